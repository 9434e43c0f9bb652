"""Choose the folds and the path's values, and then one of those from its scores."""

from __future__ import annotations

import math
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.model_selection import check_cv

from .._checks import check_integer, check_real, real_array, require_memory
from .._fitting import warn
from ._loss import Loss
from .design import Matrix
from .solver import Solver

Split = tuple[np.ndarray, np.ndarray]

# Columns are taken to be in different units below this ratio of their deviations.
_SCALES_APART = 0.01
# scikit-learn's default number of folds.
N_FOLDS = 5


def make_splits(
    estimator: BaseEstimator, cv: Any, X: Matrix, loss: Loss, params: dict[str, Any]
) -> list[Split]:
    """Return the rows of each fold. A count of folds shares the strata evenly."""
    labels = loss.y if loss.strata is None else loss.strata
    stratify = loss.strata is not None
    if stratify and not is_classifier(estimator) and isinstance(cv, Integral | None):
        # Unlike a rare class, a stratum with fewer samples than folds does no harm.
        if np.unique(labels, return_counts=True)[1].min() < (cv or N_FOLDS):
            check_cv(cv)
            return _dealt(labels, int(cv or N_FOLDS))
    rows = np.arange(len(labels))
    splitter = check_cv(cv, labels, classifier=stratify)
    splits = [(rows[a], rows[b]) for a, b in splitter.split(X, labels, **params)]
    if not splits:
        raise ValueError("cv gave no split; a generator serves one fit only.")
    return splits


def make_alphas(alphas: Any, eps: float, solver: Solver) -> np.ndarray:
    """Return the given values, or this many of them, largest first."""
    check_real("eps", eps, 0, 1, strict=True)
    count, given = alphas, None
    if np.ndim(alphas) == 0:
        check_integer("alphas", count)
    else:
        given = real_array("alphas", alphas)
        if given.ndim != 1 or given.min() < 0:
            raise ValueError("alphas must be a count, or a list of numbers >= 0.")
        count = given.size
    size = 16 * count * solver.structure.n_features * solver.loss.shape[1]
    require_memory(size, "coef_path_", "Ask for fewer alphas.")
    if given is not None:
        return np.sort(given)[::-1].copy()
    _warn_of_scales(solver.deviations(), eps)
    # Where no feature can leave zero, any alpha is as good as another.
    return (solver.alpha_max() or 1.0) * np.geomspace(1, eps, count)


def best_positions(scores: np.ndarray, selection: str) -> list[int]:
    """Return the positions on the path that the rule finds equally good."""
    means = scores.mean(axis=0)
    if np.isnan(means).all():
        raise ValueError(
            "scoring gave NaN on some fold at every alpha; choose a cv whose test "
            "folds are larger, and hold every class."
        )
    best = np.flatnonzero(np.isclose(means, np.nanmax(means), rtol=1e-12, atol=0))
    if selection == "one_se":
        error = scores[:, best[0]].std() / math.sqrt(max(len(scores) - 1, 1))
        if (first := int(np.argmax(means >= means[best[0]] - error))) < best[0]:
            return [first]
    return best.tolist()


def _dealt(strata: np.ndarray, n_folds: int) -> list[Split]:
    """Deal the samples to the folds in turn, one stratum after another."""
    if strata.size < n_folds:
        raise ValueError(f"cv={n_folds} needs at least {n_folds} samples; lower cv.")
    fold = strata.argsort(kind="stable").argsort() % n_folds
    return [
        (np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(n_folds)
    ]


def _warn_of_scales(deviations: np.ndarray, eps: float) -> None:
    """A column enters at an alpha in proportion to its scale, if the path has it."""
    varying = deviations[deviations > 0]
    if varying.size and np.median(varying) < min(eps, _SCALES_APART) * varying.max():
        warn(
            "The columns of X differ so much in scale that the path of alphas ends "
            "before most of them can enter. Put StandardScaler first, or lower eps.",
            UserWarning,
        )
