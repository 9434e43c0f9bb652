"""Random outcomes that are unrelated to the genes, and otherwise like the real one.

Each independent group's part of the adjusted outcome is multiplied by a Gaussian
number, and the result is adjusted and normalised again. In a balanced design that is a
uniform rotation (Langsrud, 2005), which has no end of distinct draws even for two
samples a class. Otherwise it is a wild bootstrap, which allows a gene's variance to
depend on the outcome or the covariates.
"""

from __future__ import annotations

import numpy as np

from ..._study import inverse
from ._adjustment import ROUNDING, Adjustment

# A few groups cannot show their own variances. So each group's share of the outcome is
# averaged with an equal share, which has the weight of this many groups.
_FEW_GROUPS = 10
# One batch draws at most about this many Gaussian numbers. Beyond that, its outcomes
# read overlapping stretches of them, so that a large study never holds them all.
_MOST_NUMBERS = 2**20
# This many rows of the outcomes are made at a time.
_ROWS = 1024


def amplitudes(adjustment: Adjustment, groups: np.ndarray) -> np.ndarray:
    """Return the columns whose rows the groups' Gaussian numbers multiply."""
    observed = adjustment.observed
    squares = np.bincount(groups, np.square(observed).sum(axis=1))
    effective = squares.sum() ** 2 / (squares @ squares)
    own = effective / (effective + _FEW_GROUPS)
    lengths = np.sqrt(own * squares + (1 - own) * squares.mean())[groups, None]
    if squares.size == groups.size:
        return lengths
    found = np.sqrt(np.where(squares > ROUNDING**2, squares, 0))[groups, None]
    shapes = observed * inverse(found)
    # A lone sample that the outcome leaves at 0 still shows how the genes vary.
    shapes[(np.bincount(groups)[groups] == 1) & (found[:, 0] == 0), 0] = 1
    return lengths * shapes


def rotation_dimension(adjustment: Adjustment, groups: np.ndarray) -> int:
    """Return the dimension of the space that the drawn outcomes span."""
    drawn = np.unique(groups[amplitudes(adjustment, groups).any(axis=1)]).size
    # Without blocks, the overall mean takes one of the groups' degrees of freedom.
    free = drawn * adjustment.observed.shape[1] if adjustment.block.any() else drawn - 1
    return min(adjustment.dimension, free)


class Rotations:
    """A batch of outcomes, whose rows are made on demand, in single precision.

    A call returns the shape (n_rows, n_tested * count), and is ready to multiply the
    unweighted genes. ``cosines`` has each outcome's products with the real one, in the
    shape (n_tested, n_tested * count).
    """

    def __init__(
        self,
        adjustment: Adjustment,
        amplitudes: np.ndarray,
        groups: np.ndarray,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        shape = amplitudes.shape[1], count, adjustment.observed.shape[1]
        n_groups, size = groups.max() + 1, int(np.prod(shape))
        stride = np.clip(_MOST_NUMBERS // size, 1, n_groups)
        self._numbers = rng.standard_normal(n_groups + size * stride, np.float32)
        self._starts = stride * np.arange(size).reshape(shape)
        self._places = rng.permutation(n_groups).astype(np.int32)[groups]
        self._amplitudes, self._basis, self._root = (
            x.astype(np.float32)
            for x in (amplitudes, adjustment.basis, adjustment.root)
        )
        overlaps, gram = np.zeros((count, self._basis.shape[1], shape[2])), 0.0
        pieces = [slice(i, i + _ROWS) for i in range(0, groups.size, _ROWS)]
        for rows in pieces:
            overlaps += self._basis[rows].T @ self._drawn(rows)
        self._overlaps = overlaps.astype(np.float32)
        cosines = np.zeros((count, shape[2], shape[2]))
        for rows in pieces:
            adjusted = self._adjusted(rows).astype(float)
            cosines += adjustment.observed[rows].T @ adjusted
            gram = gram + adjusted.transpose(0, 2, 1) @ adjusted
        values, vectors = np.linalg.eigh(gram)
        lengths = np.sqrt(values.clip(ROUNDING**2))
        self._whitening = (vectors / lengths[:, None]).astype(np.float32)
        cosines = (cosines @ self._whitening).transpose(1, 2, 0)
        self.cosines = cosines.reshape(shape[2], -1).astype(np.float32)

    def __call__(self, rows: slice) -> np.ndarray:
        outcomes = self._adjusted(rows) @ self._whitening * self._root[rows, None]
        count, n_rows, n_tested = outcomes.shape
        return outcomes.transpose(1, 2, 0).reshape(n_rows, n_tested * count)

    def _drawn(self, rows: slice) -> np.ndarray:
        """Return the shape (count, n_rows, n_tested)."""
        places = self._places[rows, None]
        parts = zip(self._amplitudes[rows].T, self._starts, strict=True)
        return np.asarray(
            sum(
                a[:, None] * self._numbers[starts[:, None] + places]
                for a, starts in parts
            )
        )

    def _adjusted(self, rows: slice) -> np.ndarray:
        return np.asarray(self._drawn(rows) - self._basis[rows] @ self._overlaps)
