"""Tell whether the rows hold gross errors, at a fraction of the cost of removing them.

Each unit row is predicted from the others by probabilistic PCA, and its residual is
judged by `is_gross`. A row that is left out of its own prediction
cannot hide in a component of its own. Sizes are squared, and in units of a typical row.

The limits lie between the values on clean faces, objects, speech and cells, and those
on corrupted copies where repair raised the accuracy. A false alarm only costs time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._lines import Lines, chunks, row_norms, unit_rows
from ..decomposition._norms import ENTRIES, ROWS
from ._rows import RowModel, is_gross

# Rows are predicted from this share of the directions. With fewer, shadows look gross.
_RANK_SHARE = 0.25
# If the singular values drop by a factor _GAP within _MOST_SHARE, the rank ends there.
_GAP, _MOST_SHARE = 2.0, 0.75
# The noise is at least this share of the first singular value, to limit rounding error.
_LEAST_NOISE = 0.003
# A long row may owe its length to its errors, so it counts as this long at most.
_LONGEST = 2.0
# Up to this share of a Gaussian residual passes for gross errors.
_TAILS = 0.02
# Beyond that share, X is corrupted if the mean row or any one row has this much.
_MEAN_GROSS, _ROW_GROSS = 0.004, 0.75
# It is also corrupted if runs of equal entries hold this much more than their share of
# the residual. That finds blocks of one colour, which the prediction mostly absorbs.
_FLAT_SHARE = 0.03
# A patch is sought among this many directions, and is found from this score on. Clean
# faces, objects, speech and cells score up to 0.55.
_PATCH_RANK, _PATCH_SCORE = 12, 0.59
# A new row is repaired if its errors exceed every training row's by this factor.
_MARGIN = 1.5


class Screen(NamedTuple):
    """What clean rows look like. It finds new rows that do not."""

    axes: np.ndarray  # orthonormal rows
    shares: np.ndarray  # of a row's coordinates, which its prediction keeps
    deviations: np.ndarray  # of the unit rows along the axes
    length: float  # of a typical row
    residual: float = np.inf  # the median length of the unit rows' residuals
    limit: float = np.inf  # of a clean row's gross errors
    total_limit: float = np.inf  # of its whole residual

    def corrupted(self, X: np.ndarray, keep_zeros: bool) -> np.ndarray:
        """Mark the rows with larger errors than any training row had."""
        units = unit_rows(X)
        errors = units - (units @ self.axes.T * self.shares) @ self.axes
        weights, gross = (
            self.weights(row_norms(X)),
            self.gross(units, errors, keep_zeros),
        )
        large = weights * _squares(errors) > self.total_limit
        return large | (weights * gross > self.limit)

    def row_model(self) -> RowModel:
        """Return a model for rows of length about 1, with Laplace noise."""
        atoms, d = self.deviations[:, None] * self.axes, self.axes.shape[1]
        nothing = np.zeros((d, 0))
        return RowModel(atoms, (nothing, nothing), d**0.5 / self.residual, ENTRIES, 0)

    def weights(self, lengths: np.ndarray) -> np.ndarray:
        """Return what the rows count. Scaling a dim row up magnifies its noise."""
        return np.minimum(lengths[:, 0] / self.length, _LONGEST) ** 2

    def gross(
        self, units: np.ndarray, errors: np.ndarray, keep_zeros: bool
    ) -> np.ndarray:
        """Return the size of each row's gross errors; the whole row may be one."""
        fit = units - errors
        marks = is_gross(units, fit, ENTRIES) | is_gross(
            units, fit, ROWS, self.residual
        )
        if keep_zeros:
            # Sparse data has long tails, so an error must exceed all of its row's fit.
            marks &= (units != 0) & (np.abs(errors) > np.abs(fit).max(axis=1)[:, None])
        return _squares(errors * marks)


def screen_if_clean(lines: Lines, keep_zeros: bool) -> Screen | None:
    """Return the screen of rows that hold no gross errors, and else ``None``."""
    U, s, V, _ = lines.spectrum
    if not keep_zeros and _has_patch(U, s, V):
        return None
    rank = _signal_rank(s, min(len(U), len(V)))
    noise = s[rank:].max(initial=_LEAST_NOISE * s[0])
    rank = int(np.count_nonzero(s > noise))
    U, s, lengths = U[:, :rank], s[:rank], lines.lengths[lines.first]
    screen = Screen(
        V[:, :rank].T.copy(),
        1 - (noise / s) ** 2,
        s / len(U) ** 0.5,
        float(np.median(lengths)),
    )

    # Single precision halves the time, and no error of its size is gross.
    units = lines.units.astype(np.float32)[lines.first]
    scores = (U * (s * screen.shares)).astype(np.float32)
    errors = units - scores @ screen.axes.astype(np.float32)
    leverages = U**2 @ screen.shares
    errors /= (1 - leverages[:, None]).astype(np.float32)  # as if the row were left out

    totals, weights = _squares(errors), screen.weights(lengths)
    screen = screen._replace(
        residual=max(float(np.median(totals)) ** 0.5, _LEAST_NOISE)
    )
    gross, flat = np.empty((2, len(U)))
    for run in chunks(*units.shape):
        gross[run] = screen.gross(units[run], errors[run], keep_zeros)
        flat[run] = _flat_excess(units[run], errors[run], totals[run], keep_zeros)
    total, worst = weights @ totals, float(np.max(weights * gross))
    least = _MEAN_GROSS * weights.sum()
    if (
        weights @ gross > _TAILS * total + least
        or worst > _ROW_GROSS
        or weights @ flat > _FLAT_SHARE * max(total, least)
    ):
        return None
    limits = (_MARGIN * max(a, _MEAN_GROSS) for a in (worst, np.max(weights * totals)))
    return Screen(*screen[:-2], *limits)


def _has_patch(U: np.ndarray, s: np.ndarray, V: np.ndarray) -> bool:
    """Look for an occlusion that many pictures share, such as sunglasses.

    It is of low rank, so the prediction absorbs it. But it is a direction that covers
    few pixels, moves them all one way, and is either there or not.
    """
    (n, d), r = (len(U), len(V)), _PATCH_RANK
    if d < 16 * 16 or s.size < 2 * r:
        return False
    # Alternate between shrinking the loadings and projecting, to make them sparse.
    V, rotation = V[:, :r], np.eye(r)
    for _ in range(20):
        loadings = V @ rotation
        rotation = unit_rows((loadings - loadings.clip(-(d**-0.5), d**-0.5)).T @ V).T
    loadings, scores = V @ rotation, (U[:, :r] * s[:r]) @ rotation
    local = 1 - np.median(np.abs(loadings), axis=0) * d**0.5
    one_way = np.abs(np.sum(loadings * np.abs(loadings), axis=0))
    # The share of the scores' variance that their best split in two explains.
    sums = np.cumsum(np.sort(scores - scores.mean(axis=0), axis=0), axis=0)[:-1]
    below = np.arange(1, n)[:, None]
    between = np.max(sums**2 / (below * (n - below)), axis=0)
    return bool(np.any(local * one_way * between > _PATCH_SCORE * scores.var(axis=0)))


def _signal_rank(s: np.ndarray, side: int) -> int:
    """Return how many directions predict a row: more if a gap ends the signal."""
    usual, most = int(_RANK_SHARE * side), int(_MOST_SHARE * side)
    if s.size <= most:
        return s.size
    gaps = np.flatnonzero(s[usual:most] > _GAP * s[usual + 1 : most + 1])
    return usual + 1 + int(gaps[0]) if gaps.size else usual


def _flat_excess(
    X: np.ndarray, errors: np.ndarray, totals: np.ndarray, keep_zeros: bool
) -> np.ndarray:
    """Return by how much each row's runs of three equal entries or more fit worse."""
    equal = (X[:, 1:] == X[:, :-1]) & ((X[:, 1:] != 0) | (not keep_zeros))
    starts, flat = equal[:, 1:] & equal[:, :-1], np.zeros(X.shape, dtype=bool)
    for part in flat[:, :-2], flat[:, 1:-1], flat[:, 2:]:
        part |= starts
    due = totals * np.count_nonzero(flat, axis=1) / X.shape[1]
    return np.maximum(_squares(errors * flat) - due, 0)


def _squares(a: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, a)
