"""Stability selection by complementary half-samples."""

from __future__ import annotations

import copy
import math
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import Pipeline
from sklearn.utils import Bunch, check_random_state

from .._checks import check_integer, check_real
from .._fitting import warn
from .._groups._estimator import GroupModel, read_problem
from .._groups._lookup import descriptions, group_names
from .._groups._path import follow_path
from .._groups.penalty import Structure, fingerprints
from .._groups.solver import Problem, Solver
from .._parallel import run_all

# Each half-sample's path, as shares of the alpha at which nothing is selected.
_PATH = np.geomspace(1, 0.01, 45)[1:]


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
        Their targets.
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
    steps, model = _take_apart(estimator)
    if steps is not None:
        # Steps that do without y cannot leak it, and so are fitted once.
        with suppress(TypeError, ValueError):
            X, steps = clone(steps).fit_transform(X), None
    problem, _ = read_problem(model, _transformed(steps, X, y), y, sample_weight)
    structure, loss = problem.structure, problem.loss
    kinds, n_candidates = _kinds(structure)
    room = (2 * threshold - 1) * n_candidates
    n_chosen = min(math.floor(math.sqrt(max_false * room) + 1e-9), n_candidates - 1)
    if n_chosen < 1:
        raise ValueError(
            f"{n_candidates} distinct penalised set(s) are too few for max_false="
            f"{max_false:g} at threshold={threshold:g}. Raise either, or give more "
            "sets."
        )
    rng = check_random_state(random_state)
    strata = np.zeros(loss.y.size) if loss.strata is None else loss.strata
    pairs = [_halves(strata, loss.sample_weight > 0, rng) for _ in range(n_pairs)]
    data = X if steps else None, problem
    choose = partial(_choose_in_pair, steps, model, data, kinds, n_chosen)
    outcomes = run_all(
        (partial(choose, pair) for pair in pairs),
        n_jobs,
        threads=not problem.design.local,
    )
    counts, n_missed = map(sum, zip(*outcomes, strict=True))
    if n_missed:
        warn(
            f"{n_missed} fits on the half-samples did not converge. Raise max_iter, "
            "standardise X, or leave fewer features unpenalised.",
            ConvergenceWarning,
        )
    frequencies = np.where(kinds < 0, 0, np.asarray(counts)[kinds]) / (2 * n_pairs)
    model.group_names_ = structure.names
    names = group_names(model)
    selected = np.flatnonzero(frequencies >= threshold)
    order = sorted(selected, key=lambda g: (-frequencies[g], str(names[g])))
    return Bunch(
        names=names,
        descriptions=descriptions(model, names),
        coverage=structure.coverage,
        frequencies=frequencies,
        selected=names[np.array(order, dtype=np.intp)],
        expected_false=n_chosen**2 / room,
        threshold=threshold,
        n_chosen=n_chosen,
        n_candidates=n_candidates,
    )


def _take_apart(estimator: BaseEstimator) -> tuple[Pipeline | None, GroupModel]:
    """Return any earlier steps, and a copy of the model that shares its groups."""
    steps: list[tuple[str, BaseEstimator]] = []
    model = estimator
    while isinstance(model, Pipeline):
        steps, model = steps + model.steps[:-1], model[-1]
    if not isinstance(model, GroupModel):
        raise ValueError(
            "estimator must be an overlapping-group estimator, or a Pipeline that ends "
            f"in one; got {type(model).__name__}."
        )
    named = [(str(k), step) for k, (_, step) in enumerate(steps)]
    return Pipeline(named) if steps else None, copy.copy(model)


def _transformed(steps: Pipeline | None, X: ArrayLike, y: ArrayLike) -> ArrayLike:
    return X if steps is None else clone(steps).fit_transform(X, y)


def _kinds(structure: Structure) -> tuple[np.ndarray, int]:
    """Number the distinct candidates, by their members; other groups get -1."""
    candidate = (structure.sizes > 0) & (structure.weights > 0)
    keys = fingerprints(structure.columns, structure.sizes)[candidate]
    kinds = np.full(candidate.size, -1)
    distinct, kinds[candidate] = np.unique(keys, return_inverse=True)
    return kinds, distinct.size


def _halves(
    strata: np.ndarray, present: np.ndarray, rng: np.random.RandomState
) -> list[np.ndarray]:
    """Return two disjoint halves, each with half of every stratum."""
    parts = []
    for label in np.unique(strata[present]):
        rows = rng.permutation(np.flatnonzero(present & (strata == label)))
        if rows.size < 2:
            raise ValueError(
                f"y has one sample of the class {label}, which half-samples cannot "
                "share. Drop it, or merge it with another class."
            )
        parts.append(rows[rows.size % 2 :].reshape(2, -1))
    return list(np.sort(np.hstack(parts)))


def _choose_in_pair(
    steps: Pipeline | None,
    model: GroupModel,
    data: tuple[ArrayLike | None, Problem],
    kinds: np.ndarray,
    n_chosen: int,
    pair: list[np.ndarray],
) -> tuple[np.ndarray, int]:
    """Count the halves that choose each candidate, and the fits that fell short."""
    X, whole = data
    model, counts, n_missed = copy.copy(model), np.zeros(kinds.max() + 1, int), 0
    for rows in pair:
        if X is None:
            half = whole.take(rows)
        else:
            y, weights = whole.loss.y[rows], whole.loss.sample_weight[rows]
            table = _transformed(steps, _take(X, rows), y)
            half, _ = read_problem(model, table, y, weights)
        chosen = np.zeros(counts.size, bool)
        with half.threads():
            solver = Solver(half, reused=True)
            for solution in follow_path(solver, (solver.alpha_max() or 1.0) * _PATH):
                n_missed += not solution.converged
                # Of those that enter together, the larger came first.
                norms = np.bincount(kinds + 1, solution.group_norms)[1:] * ~chosen
                first = np.argsort(-norms, kind="stable")[: n_chosen - chosen.sum()]
                chosen[first[norms[first] > 0]] = True
                if chosen.sum() == n_chosen:
                    break
        counts += chosen
    return counts, n_missed


def _take(X: Any, rows: np.ndarray) -> ArrayLike:
    """Return some rows of a table of any kind, with its column names."""
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    if sparse.issparse(X):
        return X.tocsr()[rows]
    return X[rows] if hasattr(X, "shape") else [X[i] for i in rows]
