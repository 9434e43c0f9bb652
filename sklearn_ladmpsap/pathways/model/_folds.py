"""Split a cohort for choosing ``alpha``."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import check_integer
from ..._fitting import warn
from ..._groups._loss import Loss
from ..._groups._selection import N_FOLDS, Split
from ..._groups.design import Matrix


def make_folds(
    cv: Any, X: Matrix, loss: Loss, groups: ArrayLike | None, rng: np.random.Generator
) -> list[Split]:
    """Return the folds of a splitter, or deal a count of them at random.

    Dealt folds keep each group whole and share the strata evenly. The only holder of a
    stratum is never held out, since no model could be fitted without it.
    """
    n = len(loss.y)
    if groups is not None and np.shape(groups) != (n,):
        raise ValueError(
            f"groups must name the patient or donor of each of the {n} samples; got "
            f"shape {np.shape(groups)}. Gene sets go in gene_sets."
        )
    if not isinstance(cv, Integral | None):
        return _given(cv, X, loss, groups)
    check_integer("cv", count := N_FOLDS if cv is None else int(cv), 2)
    unit = np.arange(n) if groups is None else _codes(groups)
    stratum = np.zeros(n, int) if loss.strata is None else _codes(loss.strata)
    holds = np.zeros((unit.max() + 1, stratum.max() + 1), dtype=bool)
    holds[unit, stratum] = True
    holders = holds.sum(axis=0)
    # A unit is dealt with the rarest stratum that it holds.
    rarest = np.where(holds, holders, n + 1).argmin(axis=1)
    order = rng.permutation(len(holds))
    order = order[holders[rarest[order]] > 1]
    order = order[rarest[order].argsort(kind="stable")]
    what = "samples" if groups is None else "groups"
    if order.size < 2:
        raise ValueError(
            f"There are too few {what} to hold any out (n_samples={n}). The penalty is "
            f"chosen on held-out {what}, which needs {count} or more of each outcome."
        )
    if holders.min() < count and loss.strata is loss.y:
        rare = loss.y[stratum == holders.argmin()].tolist()[0]
        warn(
            f"The class {rare!r} has only {holders.min()} {what}. At least {count} "
            f"{what} of each class are needed to choose the penalty reliably, one for "
            "each fold of cv.",
            UserWarning,
        )
    fold = np.full(len(holds), -1)
    fold[order] = np.arange(order.size) % count
    fold = fold[unit]
    return [
        (np.flatnonzero(fold != k), np.flatnonzero(fold == k))
        for k in range(min(count, order.size))
    ]


def _given(cv: Any, X: Matrix, loss: Loss, groups: ArrayLike | None) -> list[Split]:
    if isinstance(cv, str) or not (hasattr(cv, "split") or np.iterable(cv)):
        raise ValueError(
            f"cv must be a count, a splitter or a list of splits; got {cv!r}."
        )
    labels = loss.y if loss.strata is None else loss.strata
    rows = np.arange(len(labels))
    pairs = cv.split(X, labels, groups) if hasattr(cv, "split") else cv
    if not (splits := [(rows[train], rows[test]) for train, test in pairs]):
        raise ValueError("cv gave no split; a generator serves one fit only.")
    return splits


def _codes(labels: ArrayLike) -> np.ndarray:
    """Number the distinct labels, which need not be comparable."""
    seen: dict[Any, int] = {}
    values = np.asarray(labels).tolist()
    if any(label is None or str(label) in ("nan", "<NA>") for label in set(values)):
        raise ValueError("groups has missing labels; give every sample its group.")
    return np.array([seen.setdefault(label, len(seen)) for label in values])
