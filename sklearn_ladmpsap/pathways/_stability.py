"""Stability selection by complementary half-samples."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import comb
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch, check_random_state

from .._checks import check_integer, check_real
from .._fitting import warn
from .._groups._lookup import descriptions
from .._parallel import run_all
from ._half_samples import Choice, Halves

# Two samples of a class are the fewest that show its spread, and there are two halves.
_FEWEST = 4
# The halves with permuted labels. Each three give an estimate, so few halves will do.
_N_PERMUTED = 20
# With permuted labels, about as many sets are stable at a threshold of 0.75 as three
# unrelated halves all choose (benchmarks/accuracy/stability.py). The bound there is
# 2 q² / p. It is doubted from this share on, to allow for the estimate's noise.
_DOUBTFUL = 0.75


def stability_selection(
    estimator: BaseEstimator,
    X: ArrayLike,
    y: ArrayLike,
    *,
    threshold: float = 0.75,
    max_false: float = 1.0,
    n_pairs: int = 50,
    sample_weight: ArrayLike | None = None,
    n_jobs: int | None = None,
    random_state: int | np.random.RandomState | None = None,
) -> Bunch:
    """Select the pathways that most half-samples agree on, with a bound on false ones.

    The samples are split into halves ``n_pairs`` times, class by class. On each half,
    ``alpha`` falls until :math:`q` of the :math:`p` distinct sets have entered the
    model. The sets that a share :math:`\\pi` of the halves choose are selected, and

    .. math::
        E[\\text{false sets}] \\le \\frac{q^2}{(2 \\pi - 1) p}

    (Meinshausen and Bühlmann 2010; Shah and Samworth 2013). :math:`q` is the most that
    keeps this within ``max_false``.

    The bound needs independent samples. As it stands, it counts the selected sets that
    a half-sample chooses with a chance of at most :math:`q / p`. Those include every
    set unrelated to ``y`` if all such sets are equally likely to be chosen, and the
    choice is no worse than a random one. Sets that share or correlate with the genes of
    a true one are not unrelated, and sets of very unequal size are not equally likely.
    So 20 more halves are fitted with permuted labels, and a warning says if they favour
    some sets enough to break the bound. Another says if the halves take too few sets.
    Read more in the :ref:`User Guide <stability>`.

    Parameters
    ----------
    estimator : estimator
        Any of the group estimators, or a pipeline that ends in one. It is neither
        changed nor need be fitted. Its ``alpha`` and its options for cross-validation
        are not used. A pipeline's earlier steps are fitted once, or on each half if
        they need ``y``.
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The samples.
    y : array-like of shape (n_samples,)
        Their targets. There must be 8 samples or more, and should be 4 in each class.
    threshold : float, default=0.75
        :math:`\\pi`, above 0.5.
    max_false : float, default=1.0
        The expected number of false sets to allow.
    n_pairs : int, default=50
        The number of splits.
    sample_weight : array-like of shape (n_samples,), optional
        Weights for the group estimator's loss.
    n_jobs : int, optional
        The number of splits fitted at once, through joblib.
    random_state : int, RandomState instance or None, default=None
        Draws the splits.

    Returns
    -------
    result : Bunch
        With these attributes.

        ``names``, ``descriptions``, ``coverage``
            Of every set, in the order of ``groups``.
        ``frequencies``
            The share of the halves that choose each. Identical sets count as one, and
            have one frequency. An unpenalised set is not tested, and has 0.
        ``selected``
            The names of the sets that reach ``threshold``, the most frequent first.
        ``expected_false``
            The bound.
        ``bound_holds``
            False if the halves with permuted labels contradict the bound.
        ``mean_coef``, ``classes``
            The halves' mean coefficients, by the name of each gene that has any, and
            the classes if there are some. :func:`summarize` reads them.
        ``threshold``, ``n_chosen``, ``n_candidates``
            :math:`\\pi`, :math:`q` and :math:`p`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_ladmpsap import OverlapGroupLasso
    >>> from sklearn_ladmpsap.pathways import stability_selection
    >>> X = np.random.default_rng(0).standard_normal((80, 60))
    >>> sets = {f"set {j}": range(3 * j, 3 * j + 3) for j in range(20)}
    >>> y = X[:, 6:9].sum(axis=1) + np.random.default_rng(1).standard_normal(80)
    >>> model = OverlapGroupLasso(sets)
    >>> result = stability_selection(model, X, y, n_pairs=10, random_state=0)
    >>> result.selected.tolist(), result.expected_false
    (['set 2'], 0.9)
    """
    check_real("threshold", threshold, 0.5, 1, strict=True)
    check_real("max_false", max_false, strict=True)
    check_integer("n_pairs", n_pairs)
    study = Halves(estimator, X, y, sample_weight)
    names, kinds, n_candidates = study.names, study.kinds, study.n_candidates
    room = (2 * threshold - 1) * n_candidates
    n_chosen = min(math.floor(math.sqrt(max_false * room) + 1e-9), n_candidates - 1)
    if n_chosen < 1:
        raise ValueError(
            f"{n_candidates} distinct penalised set(s) are too few for max_false="
            f"{max_false:g} at threshold={threshold:g}. Raise either, or give more "
            "sets."
        )
    rng = check_random_state(random_state)
    strata = _strata(study)
    halves = [half for _ in range(n_pairs) for half in _halves(strata, rng)]
    permuted = [_halves(strata, rng)[0] for _ in range(_N_PERMUTED)]
    tasks = [partial(study.choose, n_chosen, rows, rows) for rows in halves]
    tasks += [
        partial(study.choose, n_chosen, rows, rng.permutation(rows))
        for rows in permuted
    ]
    choices = run_all(tasks, n_jobs, threads=not study.whole.design.local)
    choices, by_chance = choices[: len(halves)], choices[len(halves) :]

    shares = np.mean([choice.chosen for choice in choices], axis=0)
    frequencies = np.where(kinds < 0, 0, shares[kinds])
    selected = np.flatnonzero(frequencies >= threshold)
    order = sorted(selected, key=lambda g: (-frequencies[g], str(names[g])))
    if n_missed := sum(choice.n_missed for choice in choices):
        warn(
            f"{n_missed} fits on the half-samples did not converge. Raise max_iter, "
            "standardise X, or leave fewer features unpenalised.",
            ConvergenceWarning,
        )
    bound_holds = _check_bound(study, by_chance, n_chosen)
    _check_choices(study, shares.sum(), n_chosen, selected.size)
    return Bunch(
        names=names,
        descriptions=descriptions(study.model, names),
        coverage=study.whole.structure.coverage,
        frequencies=frequencies,
        selected=names[np.array(order, dtype=np.intp)],
        expected_false=n_chosen**2 / room,
        bound_holds=bound_holds,
        threshold=threshold,
        n_chosen=n_chosen,
        n_candidates=n_candidates,
        mean_coef=_mean_coefficients(choices),
        classes=getattr(study.whole.loss, "classes", None),
    )


def _strata(study: Halves) -> list[np.ndarray]:
    """Return the rows of each class, or of the events and the rest, if enough."""
    loss = study.whole.loss
    (rows,) = loss.sample_weight.nonzero()
    labels = np.zeros(rows.size) if loss.strata is None else loss.strata[rows]
    strata = {label: rows[labels == label] for label in np.unique(labels).tolist()}
    need = f"Stability selection needs at least {2 * _FEWEST} samples"
    scarce = {}
    if is_classifier(study.model):
        need += f", {_FEWEST} in each class"
        scarce = {f"of the class {label}": strata[label].size for label in strata}
    elif loss.strata is not None:
        need += f", {_FEWEST} of them with an event"
        scarce = {"with an event": strata[True].size}
    need += ", because it fits half of them at a time"
    if rows.size < 2 * _FEWEST:
        raise ValueError(f"{need}; got {rows.size}.")
    for which, count in scarce.items():
        if count == 1:
            raise ValueError(f"y has one sample {which}. {need}.")
        if count < _FEWEST:
            warn(
                f"y has {count} samples {which}, so each half rests on one. {need}.",
                UserWarning,
            )
    return list(strata.values())


def _halves(strata: list[np.ndarray], rng: np.random.RandomState) -> list[np.ndarray]:
    """Return two disjoint halves, each with half of every stratum."""
    parts = [rng.permutation(rows)[rows.size % 2 :].reshape(2, -1) for rows in strata]
    return list(np.sort(np.hstack(parts)))


def _check_bound(study: Halves, by_chance: Sequence[Choice], n_chosen: int) -> bool:
    """Say whether the bound holds with permuted labels, and warn if it does not."""
    counts = np.sum([choice.chosen for choice in by_chance], axis=0)
    shared = comb(counts, 3).sum() / comb(len(by_chance), 3)
    if shared <= _DOUBTFUL * 2 * n_chosen**2 / study.n_candidates:
        return True
    model, names = study.model, study.names.tolist()
    favourites = ", ".join(
        f"{names[np.argmax(study.kinds == k)]!r} ({counts[k]} times)"
        for k in np.argsort(-counts, kind="stable")[:3]
        if counts[k]
    )
    cure = (
        "Standardise X, or leave out those sets."
        if model.groups is None
        or (model.overlap == "latent" and model.group_weights is not None)
        else 'Pass overlap="latent" and group_weights="sqrt_size", and standardise X.'
    )
    warn(
        "The bound on false sets cannot be trusted: it needs all unrelated sets to be "
        "equally likely, but some enter whatever y is, as the largest sets tend to. In "
        f"{len(by_chance)} half-samples with permuted labels, the favourites were "
        f"{favourites}. {cure}",
        UserWarning,
    )
    return False


def _check_choices(study: Halves, taken: float, n_chosen: int, n_stable: int) -> None:
    """Warn if the halves take under half the sets that they may."""
    n_alone = study.whole.structure.singletons.size
    # A few sets that explain all of y leave no room for more, which is no fault.
    if 2 * taken >= n_chosen or (n_stable and not n_alone):
        return
    cause = (
        f"The {n_alone} features that are in no set compete with the sets; pass "
        'ungrouped="drop".'
        if n_alone
        else "The halves may have too few samples, or a few sets may outweigh the "
        'rest; standardise X, and pass group_weights="sqrt_size".'
    )
    warn(
        f"The half-samples took too few sets: {taken:.2g} on average, of the "
        f"{n_chosen} that the bound allows. A low frequency then says little. {cause}",
        UserWarning,
    )


def _mean_coefficients(choices: Sequence[Choice]) -> dict[str, np.ndarray]:
    means: dict[str, np.ndarray] = {}
    for choice in choices:
        for gene, row in zip(choice.genes, choice.coefficients, strict=True):
            means[gene] = means.get(gene, 0) + row / len(choices)
    return means
