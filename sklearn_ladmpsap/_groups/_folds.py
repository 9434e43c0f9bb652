"""Split the samples into folds, for the group models and the pathway models.

They differ only in what a count of folds means. `make_splits` keeps the samples' order,
as scikit-learn does. `shuffled_splits` shuffles them, and keeps each donor whole.
"""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_classifier
from sklearn.model_selection import check_cv

from .._checks import check_integer
from .._fitting import warn
from ._loss import Loss
from .design import Matrix

Split = tuple[np.ndarray, np.ndarray]


def make_splits(
    estimator: BaseEstimator, cv: Any, X: Matrix, loss: Loss, params: dict[str, Any]
) -> list[Split]:
    """Return the rows of each fold. A count of folds shares the strata evenly."""
    if isinstance(cv, Integral | None):
        n_folds, classifier = check_cv(cv).get_n_splits(), is_classifier(estimator)
        _require_samples(loss.y if classifier else np.zeros(len(loss.y)), n_folds)
        # Unlike a rare class, a stratum with fewer samples than folds does no harm.
        if loss.strata is not None and not classifier:
            if np.unique(loss.strata, return_counts=True)[1].min() < n_folds:
                order = loss.strata.argsort(kind="stable")
                return _dealt(order, np.arange(order.size), n_folds)
    return _from_splitter(cv, X, loss, params)


def shuffled_splits(
    cv: Any, X: Matrix, loss: Loss, groups: ArrayLike | None, rng: np.random.Generator
) -> list[Split]:
    """Return the folds of a splitter, or deal a count of them at random.

    Dealt folds keep each group whole and share the strata evenly. A group that alone
    holds a stratum is never held out, since no model could be fitted without it.
    """
    n = len(loss.y)
    unit = group_codes(groups, n)
    if not isinstance(cv, Integral | None):
        if isinstance(cv, str) or not (hasattr(cv, "split") or np.iterable(cv)):
            raise ValueError(
                f"cv must be a count, a splitter or a list of splits; got {cv!r}."
            )
        return _from_splitter(cv, X, loss, {} if groups is None else {"groups": groups})
    check_integer("cv", cv, 2, also=[None])
    count = check_cv(cv).get_n_splits()
    strata = np.zeros(n) if loss.strata is None else loss.strata
    stratum = group_codes(strata, n)
    holds = np.zeros((unit.max() + 1, stratum.max() + 1), dtype=bool)
    holds[unit, stratum] = True
    holders = holds.sum(axis=0)
    # A unit is dealt with the rarest stratum that it holds.
    rarest = np.where(holds, holders, n + 1).argmin(axis=1)
    order = rng.permutation(len(holds))
    order = order[holders[rarest[order]] > 1]
    what = "samples" if groups is None else "groups"
    if order.size < 2:
        raise ValueError(
            f"There are too few {what} to hold any out (n_samples={n}). The model is "
            f"judged on held-out {what}, which needs {count} or more of each outcome."
        )
    if holders.min() < count and loss.strata is loss.y:
        rare = loss.y[stratum == holders.argmin()].tolist()[0]
        warn(
            f"The class {rare!r} has only {holders.min()} {what}. At least {count} "
            f"{what} of each class are needed to judge the model reliably, one for "
            "each fold of cv.",
            UserWarning,
        )
    return _dealt(order[rarest[order].argsort(kind="stable")], unit, count)


def group_codes(groups: ArrayLike | None, n_samples: int) -> np.ndarray:
    """Number the groups in order of appearance. Without any, each sample is one."""
    if groups is None:
        return np.arange(n_samples)
    labels = np.asarray(groups, dtype=object)
    if labels.shape not in ((n_samples,), (n_samples, 1)):
        raise ValueError(
            f"groups must name the patient or donor of each of the {n_samples} "
            f"samples; got shape {labels.shape}. Gene sets go in gene_sets."
        )
    seen: dict[Any, int] = {}
    codes = np.array([seen.setdefault(x, len(seen)) for x in labels.ravel().tolist()])
    gaps = [code for label, code in seen.items() if is_gap(label)]
    if (missing := np.flatnonzero(np.isin(codes, gaps))).size:
        raise ValueError(
            f"groups is missing for {missing.size} of the samples, first in row "
            f"{missing[0]}. Give each of them a label of its own, or drop them."
        )
    return codes


def is_gap(value: object) -> bool:
    """Say whether NumPy, pandas or polars marks a missing value so. Text is no gap."""
    return not isinstance(value, str) and str(value) in ("nan", "None", "<NA>", "NaT")


def _from_splitter(
    cv: Any, X: Matrix, loss: Loss, params: dict[str, Any]
) -> list[Split]:
    labels = loss.y if loss.strata is None else loss.strata
    rows = np.arange(len(labels))
    splitter = check_cv(cv, labels, classifier=loss.strata is not None)
    splits = [(rows[a], rows[b]) for a, b in splitter.split(X, labels, **params)]
    if not splits:
        raise ValueError("cv gave no split; a generator serves one fit only.")
    return splits


def _dealt(order: np.ndarray, unit: np.ndarray, n_folds: int) -> list[Split]:
    """Deal the units in ``order`` to the folds in turn. ``unit`` is given by sample."""
    fold = np.full(unit.max() + 1, -1)
    fold[order] = np.arange(order.size) % n_folds
    return [
        (np.flatnonzero(fold[unit] != k), np.flatnonzero(fold[unit] == k))
        for k in range(min(n_folds, order.size))
    ]


def _require_samples(labels: np.ndarray, n_folds: int) -> None:
    """Refuse more folds than samples, or than the largest class has."""
    counts = np.unique(labels, return_counts=True)[1]
    if counts.max() >= n_folds:
        return
    cure = "fit at one alpha, without cross-validation"
    cure = (
        f"Pass cv={counts.min()}, or {cure}" if counts.min() > 1 else f"Instead, {cure}"
    )
    needed = (
        f"{n_folds} samples in each class, and the classes of y have "
        f"{str(counts[:9].tolist())[1:-1]}"
        if counts.size > 1
        else f"{n_folds} samples, and X has {counts[0]} sample(s)"
    )
    raise ValueError(f"cv={n_folds} needs at least {needed}. {cure}.")
