"""Choose the path's values of ``alpha``, and then one of them from its scores."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import check_integer, check_real, real_array, require_memory
from .._fitting import warn
from ._folds import Split
from .solver import Solver

# Columns are taken to be in different units below this ratio of their deviations.
_SCALES_APART = 0.01
# A score has levelled off if a tenth of the alpha would add less than this share of
# what the whole path gained.
_LEVEL = 0.01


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


def standard_errors(scores: np.ndarray, splits: Sequence[Split] = ()) -> np.ndarray:
    """Return the standard error of the mean score over the folds, at each alpha.

    Testing the same samples again brings no new evidence, so the folds count only as
    many as it takes to test each sample once. Without ``splits``, all count.
    """
    n_folds = float(len(scores))
    if splits:
        tested = np.concatenate([test for _, test in splits])
        n_folds *= np.unique(tested).size / max(tested.size, 1)
    with np.errstate(invalid="ignore"):  # A score may be infinite.
        return np.asarray(scores.std(axis=0) / math.sqrt(max(n_folds - 1, 1)))


def best_positions(scores: np.ndarray, errors: np.ndarray, selection: str) -> list[int]:
    """Return the positions on the path that the rule finds equally good."""
    means = scores.mean(axis=0)
    if np.isnan(means).all():
        raise ValueError(
            "scoring gave NaN on some fold at every alpha; choose a cv whose test "
            "folds are larger, and hold every class."
        )
    best = np.flatnonzero(np.isclose(means, np.nanmax(means), rtol=1e-12, atol=0))
    if selection == "one_se":
        least = means[best[0]] - errors[best[0]]
        if (first := int(np.argmax(means >= least))) < best[0]:
            return [first]
    return best.tolist()


def warn_of_short_path(alphas: np.ndarray, scores: np.ndarray, chosen: int) -> None:
    """Warn if the path's last alpha is chosen while the score is still rising."""
    # Two values are a comparison, and show no trend. Nothing lies beyond zero.
    if not (
        2 <= chosen == alphas.size - 1 and 0 < alphas[-1] < alphas[-2] < alphas[-3]
    ):
        return
    means = scores.mean(axis=0)
    if not np.isfinite(means[-3:]).all():
        return
    steps = -np.diff(np.log10(alphas[-3:]))
    before, slope = np.diff(means[-3:]) / steps
    gain = slope  # over the next decade
    if 0 < slope < before:  # A falling slope is taken to go on falling at this rate.
        rate = math.log(before / slope) / steps.mean()
        gain *= math.exp(-rate * steps[1] / 2) / max(rate, 1)
    if gain > _LEVEL * (means[-1] - means[np.isfinite(means)].min()):
        warn(
            f"alpha_={alphas[-1]:.3g} is the last and smallest of the grid, and the "
            "score is still rising there, so a smaller alpha may do better. Lower eps, "
            'or give smaller alphas; selection="one_se" prefers a sparser model.',
            UserWarning,
        )


def _warn_of_scales(deviations: np.ndarray, eps: float) -> None:
    """A column enters at an alpha in proportion to its scale, if the path has it."""
    varying = deviations[deviations > 0]
    if varying.size and np.median(varying) < min(eps, _SCALES_APART) * varying.max():
        warn(
            "The columns of X differ so much in scale that the path of alphas ends "
            "before most of them can enter. Put StandardScaler first, or lower eps.",
            UserWarning,
        )
