"""Replace each entry by its prediction, as far as it is likely to be an error.

An entry is either its prediction plus Student's noise, or an error whose value has
nothing to do with the prediction. The errors of a row tend to share their values, such
as black, white or the colour of a scarf. So their density is a histogram, of the
entries that the decomposition or the prediction leaves far out. By Bayes' rule, a black
pixel in a dark face is then an error if that face has clearer black errors elsewhere.

Predictions come from the repaired rows, so the two are updated in turn.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._linalg.partial_svd import PartialSVD
from .._lines import unit_rows
from ._rows import row_medians

# The number of directions that predict a row, in each round. The first rounds use few,
# since many would also fit an occlusion.
_RANKS = (1, 1, 1, 2, 2, 4, 4, 8, 16, 32, 32)
# The histogram has this many bins, and counts the entries beyond this many deviations.
_BINS, _FAR = 64, 3


class Mixture(NamedTuple):
    """The leading singular values and vectors of the repaired unit rows."""

    values: np.ndarray
    axes: np.ndarray  # orthonormal columns

    @classmethod
    def of_clean(cls, s: np.ndarray, V: np.ndarray) -> Mixture:
        """Keep what the predictions need of an SVD."""
        return cls(s[: 2 * _RANKS[-1]].copy(), V[:, : 2 * _RANKS[-1]].copy())

    @classmethod
    def fit(cls, X: np.ndarray, fit: np.ndarray, keep_zeros: bool) -> Mixture:
        """Learn from distinct nonzero rows, and their ``fit`` in the decomposition."""
        svd, count = PartialSVD(n_passes=2), 2 * _RANKS[-1]

        def residuals(rows: np.ndarray, rank: int) -> np.ndarray:
            U, *spectrum = svd.leading(unit_rows(rows), count)
            model = cls(*spectrum)
            # Leave each row out of its own prediction, or it would explain its errors.
            leverages = U**2 @ model._shares(rank)
            return model._residuals(rows, rank) / (1 - leverages[:, None])

        rows = _repair(X, fit, residuals, keep_zeros)
        return cls(*svd.leading(unit_rows(rows), count)[1:])

    def repair(self, X: np.ndarray, fit: np.ndarray, keep_zeros: bool) -> np.ndarray:
        """Repair each row alone, starting from its ``fit`` in the decomposition."""
        return _repair(X, fit, self._residuals, keep_zeros)

    def misfits(self, X: np.ndarray, repaired: np.ndarray) -> np.ndarray:
        """Return how badly each row of X is predicted from its repair."""
        misses = np.abs(X - repaired + self._residuals(repaired, _RANKS[-1]))
        # The root keeps the errors from dominating the sum.
        return np.sqrt(misses).sum(axis=1, keepdims=True)

    def _shares(self, rank: int) -> np.ndarray:
        """Return the shrinkage of a ridge regression on about ``rank`` directions."""
        s = self.values / self.values[0]
        return s**2 / (s**2 + max(s[:rank][-1] ** 2, 1e-5))

    def _residuals(self, rows: np.ndarray, rank: int) -> np.ndarray:
        """Return each entry minus its prediction from the rest of its row."""
        V, shares = self.axes, self._shares(rank)
        return (rows - (rows @ V * shares) @ V.T) / (1 - V**2 @ shares)


def _repair(
    X: np.ndarray,
    fit: np.ndarray,
    residuals: Callable[[np.ndarray, int], np.ndarray],
    keep_zeros: bool,
) -> np.ndarray:
    """Return the rows' posterior means, after a round at each rank."""
    doubted = (X != 0) | (not keep_zeros)
    # Each row is measured in its own median entry, so that no square overflows.
    unit = row_medians(np.abs(X), X != 0)
    X, fit = X / unit, fit / unit
    scale = 1.5 * row_medians(np.abs(X - fit), doubted) + 1e-3
    found = np.abs(X - fit) > _FAR * scale
    for rank in (*_RANKS, 0):
        trust = 1 / (1 + doubted * _error_odds(X, fit, scale, found, doubted))
        rows = fit + trust * (X - fit)
        if rank:
            fit = rows - residuals(rows, rank)
            trust *= doubted
            total = np.einsum("ij,ij->i", trust, np.abs(X - fit))
            # The mean size of the noise is its scale, but `trust` cuts off its tails.
            scale = 1.1 * (total / (trust.sum(axis=1) + 1e-9))[:, None] + 1e-3
    return np.where(X.any(axis=1, keepdims=True), unit * rows, 0)


def _error_odds(
    X: np.ndarray,
    fit: np.ndarray,
    scale: np.ndarray,
    found: np.ndarray,
    doubted: np.ndarray,
) -> np.ndarray:
    """Return the density of the errors at each entry, over that of the noise."""
    n, d = X.shape
    distances = np.minimum(np.abs(X - fit) / scale, 1e30)
    low = fit.min(axis=1, keepdims=True) - _FAR * scale
    width = (fit.max(axis=1, keepdims=True) + _FAR * scale - low) / _BINS
    bins = np.clip((X - low) / width, 0, _BINS - 1).astype(np.intp)
    bins += _BINS * np.arange(n)[:, None]
    far = doubted & (found | (distances > _FAR))
    counts = np.bincount(bins[far], minlength=_BINS * n) + 1 / _BINS
    # Student's density with four degrees of freedom is 3/8 (1 + t²/4)^(-5/2) / scale.
    base = 1 + distances**2 / 4
    return counts[bins] * (scale / (3 / 8 * d * width)) * base**2 * np.sqrt(base)
