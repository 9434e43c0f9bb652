"""The observed entries of a table, however the missing ones are marked."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._linalg.factored import Pattern
from ..._linalg.partial_svd import PartialSVD
from ._limits import Limits

#: Entries of the largest temporary array in a batch of rows, so that it fits the cache.
BATCH = 2**19


@dataclass(frozen=True, eq=False)
class Observations:
    """The entries Ω and their values, which are never written to."""

    pattern: Pattern
    values: np.ndarray

    @classmethod
    def from_dense(cls, X: np.ndarray, missing: float) -> Observations:
        """The entries of `X` that are not `missing`, found a few rows at a time."""
        parts = [X[rows] for rows in batches(*X.shape)]
        counts = [np.count_nonzero(~is_missing(p, missing), axis=1) for p in parts]
        indptr = np.r_[0, np.concatenate(counts).cumsum()]
        indices, values = np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
        columns, filled = np.tile(np.arange(X.shape[1]), len(parts[0])), 0
        for part in parts:
            flat = np.flatnonzero(~is_missing(part, missing))
            span = slice(filled, filled + flat.size)
            indices[span], values[span] = columns.take(flat), part.take(flat)
            filled = span.stop
        return cls(Pattern(indptr, indices, (len(X), X.shape[1])), values)

    @classmethod
    def from_stored(cls, X: sp.csr_array) -> Observations:
        """The stored entries of a matrix in canonical form."""
        values = X.data.astype(float, copy=False)
        return cls(Pattern(X.indptr, X.indices, X.shape), values)

    @property
    def shape(self) -> tuple[int, int]:
        return self.pattern.shape

    @property
    def size(self) -> int:
        return self.pattern.size

    @property
    def density(self) -> float:
        return self.size / (self.shape[0] * self.shape[1])

    @property
    def is_wide(self) -> bool:
        return self.shape[1] > self.shape[0]

    def row_counts(self) -> np.ndarray:
        return np.diff(self.pattern.indptr)

    @cached_property
    def column_counts(self) -> np.ndarray:
        return self.column_sums(np.ones(self.size))

    def column_sums(self, values: np.ndarray) -> np.ndarray:
        """Sum one value per entry over each column."""
        matrix = self.pattern.matrix(values.astype(float, copy=False))
        return matrix.T @ np.ones(self.shape[0])

    def column_means(self, values: np.ndarray) -> np.ndarray:
        return self.column_sums(values) / np.maximum(self.column_counts, 1)

    def toarray(self) -> np.ndarray:
        """The table, with NaN for what is missing."""
        table = np.full(self.shape, np.nan)
        table.ravel()[self.pattern.flat()] = self.values
        return table

    def spectral_norm(self) -> float:
        """About ``‖P_Ω(X)‖₂``, from below."""
        matrix = self.pattern.matrix(self.values)
        return float(PartialSVD(n_passes=4).leading(matrix, 4)[1][0])

    def divided(self, scales: np.ndarray) -> Observations:
        """The observations with each column divided by its scale."""
        if (scales == 1).all():
            return self
        return Observations(self.pattern, self.values / scales[self.pattern.indices])

    def subset(self, keep: np.ndarray) -> Observations:
        """The entries that the mask `keep` marks."""
        before = np.zeros(self.size + 1, self.pattern.indptr.dtype)
        np.cumsum(keep, out=before[1:])
        indptr, indices = before[self.pattern.indptr], self.pattern.indices[keep]
        return Observations(Pattern(indptr, indices, self.shape), self.values[keep])

    def joined(self, other: Observations) -> Observations:
        """These entries and the `other` ones, which lie elsewhere."""
        flat = np.r_[self.pattern.flat(), other.pattern.flat()]
        order = np.argsort(flat, kind="stable")
        values = np.r_[self.values, other.values][order]
        return Observations(Pattern.from_flat(flat[order], self.shape), values)

    def take_rows(self, rows: np.ndarray) -> Observations:
        return self.from_stored(self.pattern.matrix(self.values)[rows])

    def outside(self, limits: Limits) -> np.ndarray:
        """Mark the entries beyond `limits`."""
        lower, upper = limits.at(self.pattern.indices)
        return (self.values < lower) | (self.values > upper)

    def draw(self, share: float, random: np.random.Generator) -> np.ndarray:
        """Mark about `share` of the entries at random, and one at least."""
        drawn = random.random(self.size, np.float32) < share
        if self.size and not drawn.any():
            drawn[random.integers(self.size)] = True
        return drawn


def is_missing(X: np.ndarray, missing: float) -> np.ndarray:
    return np.isnan(X) if np.isnan(missing) else X == X.dtype.type(missing)


def batches(n_rows: int, width: int) -> list[slice]:
    """Split the rows into slices of about `BATCH` entries."""
    height = max(1, BATCH // max(width, 1))
    return [slice(first, first + height) for first in range(0, n_rows, height)]
