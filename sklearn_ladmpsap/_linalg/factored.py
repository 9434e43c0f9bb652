"""Matrices that are never formed: low-rank, sparse, and sums of both."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .partial_svd import thin_qr
from .svd import svd

# Entries of a dense product that are held at once; they fit the cache.
CHUNK = 2**16
# Below this share of entries, gathering the factors beats a dense product.
GATHER_DENSITY = 0.03


class Summand:
    """The vector-space operations of anything that can be a term of a `Sum`."""

    __array_ufunc__ = None

    @property
    def terms(self) -> list[tuple[float, Any]]:
        return [(1.0, self)]

    def __mul__(self, scalar: float) -> Sum:
        return Sum([(float(scalar) * weight, term) for weight, term in self.terms])

    __rmul__ = __mul__

    def __add__(self, other: Summand) -> Sum:
        return Sum(self.terms + other.terms)

    def __sub__(self, other: Summand) -> Sum:
        return self + other * -1.0


@dataclass(frozen=True, eq=False)
class LowRank(Summand):
    """The thin SVD ``left * values @ right.T``."""

    left: np.ndarray
    values: np.ndarray
    right: np.ndarray

    @classmethod
    def zeros(cls, shape: tuple[int, int]) -> LowRank:
        return cls(np.zeros((shape[0], 0)), np.zeros(0), np.zeros((shape[1], 0)))

    @classmethod
    def from_factors(cls, left: np.ndarray, right: np.ndarray) -> LowRank:
        """The SVD of ``left @ right.T``."""
        left, left_core = thin_qr(left)
        right, right_core = thin_qr(right)
        rotate_left, values, rotate_right = svd(left_core @ right_core.T)
        return cls(left @ rotate_left, values, right @ rotate_right.T)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left), len(self.right)

    @property
    def rank(self) -> int:
        return self.values.size

    @property
    def T(self) -> LowRank:
        return LowRank(self.right, self.values, self.left)

    @cached_property
    def scaled(self) -> np.ndarray:
        return self.left * self.values

    def toarray(self) -> np.ndarray:
        return self.scaled @ self.right.T

    def leading(self, rank: int) -> LowRank:
        return LowRank(self.left[:, :rank], self.values[:rank], self.right[:, :rank])


class Pattern:
    """A set of entries of a matrix, in the order of compressed sparse rows."""

    def __init__(
        self, indptr: np.ndarray, indices: np.ndarray, shape: tuple[int, int]
    ) -> None:
        index = np.int32 if max(len(indices), *shape) < 2**31 else np.int64
        self.indptr: np.ndarray = indptr.astype(index, copy=False)
        self.indices: np.ndarray = indices.astype(index, copy=False)
        self.shape = shape
        self.size = len(indices)

    @classmethod
    def from_flat(cls, flat: np.ndarray, shape: tuple[int, int]) -> Pattern:
        """The entries at these ascending positions of the flattened matrix."""
        indptr = np.searchsorted(flat, _row_starts(shape))
        return cls(indptr, flat % shape[1], shape)

    def rows(self) -> np.ndarray:
        return np.repeat(np.arange(self.shape[0], dtype=np.int64), np.diff(self.indptr))

    def flat(self) -> np.ndarray:
        return self.rows() * self.shape[1] + self.indices

    def find(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return which of these flat positions are in the set, and at which places."""
        rows, columns = np.divmod(flat, self.shape[1])
        low, high = self.indptr[rows].astype(np.int64), self.indptr[rows + 1]
        end = high = high.astype(np.int64)
        while (open_ := low < high).any():  # A bisection within every row at once.
            middle = (low + high) // 2
            before = open_ & (self.indices.take(middle, mode="clip") < columns)
            low, high = (
                np.where(before, middle + 1, low),
                np.where(before, high, middle),
            )
        (found,) = np.nonzero(low < end)
        found = found[self.indices[low[found]] == columns[found]]
        return found, low[found]

    def matrix(self, values: np.ndarray) -> sp.csr_array:
        return sp.csr_array((values, self.indices, self.indptr), shape=self.shape)

    def products(
        self, values: np.ndarray, left: np.ndarray, right: np.ndarray
    ) -> np.ndarray:
        """Stack ``S @ right`` on ``S.T @ left``, for the matrix S of these values."""
        matrix = self.matrix(values)
        return np.vstack([matrix @ right, matrix.T @ left])

    def read(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """These entries of ``left @ right.T``."""
        if self.size < GATHER_DENSITY * self.shape[0] * self.shape[1]:
            return gather(left, right, self._rows, self.indices)
        values = np.empty(self.size, np.result_type(left, right))
        for rows, band in bands(left, right):
            part = slice(self.indptr[rows.start], self.indptr[rows.stop])
            band.take(self._in_band[part], out=values[part], mode="clip")
        return values

    @cached_property
    def _rows(self) -> np.ndarray:
        return self.rows().astype(self.indices.dtype)

    @cached_property
    def _in_band(self) -> np.ndarray:
        width = self.shape[1]
        first = np.arange(self.shape[0], dtype=np.int64) % _band_height(width) * width
        first = first.astype(self.indices.dtype if width < 2**27 else np.int64)
        return np.repeat(first, np.diff(self.indptr)) + self.indices


@dataclass(frozen=True, eq=False)
class Sparse(Summand):
    """A matrix that is `values` on `pattern` and zero elsewhere."""

    pattern: Pattern
    values: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return self.pattern.shape


class Sum(Summand):
    """A weighted sum of `LowRank` and `Sparse` matrices, to multiply by.

    The sparse terms are multiplied in `precision`; single is faster.
    """

    dtype = np.dtype(np.float64)

    def __init__(
        self, terms: list[tuple[float, LowRank | Sparse]], precision: type = np.float64
    ) -> None:
        self._terms, self.precision = terms, precision
        self.shape = terms[0][1].shape

    @property
    def terms(self) -> list[tuple[float, LowRank | Sparse]]:
        return self._terms

    @cached_property
    def T(self) -> _Products:
        return self._products.T

    def __matmul__(self, block: np.ndarray) -> np.ndarray:
        return self._products @ block

    @cached_property
    def _products(self) -> _Products:
        """The terms, with one sparse matrix for each pattern."""
        matrices: list[tuple[float, LowRank | sp.csr_array]] = []
        totals: dict[Pattern, np.ndarray] = {}
        for weight, term in self.terms:
            if isinstance(term, LowRank):
                matrices.append((weight, term))
            elif term.values[0] or term.values.any():
                part = term.values
                if weight != 1 or part.dtype != self.precision:
                    part = np.multiply(part, weight, dtype=self.precision)
                known = totals.get(term.pattern)
                totals[term.pattern] = part if known is None else part + known
        matrices += [(1.0, pattern.matrix(total)) for pattern, total in totals.items()]
        return _Products(matrices, self.shape)


@dataclass(frozen=True, eq=False)
class _Products:
    matrices: list[tuple[float, LowRank | sp.csr_array]]
    shape: tuple[int, int]

    @property
    def T(self) -> _Products:
        matrices = [(weight, matrix.T) for weight, matrix in self.matrices]
        return _Products(matrices, self.shape[::-1])

    def __matmul__(self, block: np.ndarray) -> np.ndarray:
        total = np.zeros((self.shape[0], block.shape[1]))
        for weight, matrix in self.matrices:
            if isinstance(matrix, LowRank):
                total += matrix.left @ (
                    weight * matrix.values[:, None] * (matrix.right.T @ block)
                )
            else:
                total += matrix @ block.astype(matrix.dtype, copy=False)
        return total


@dataclass(frozen=True, eq=False)
class Deflated:
    """A matrix with the column and row spaces of `span` projected out."""

    matrix: Sum | _Products
    span: LowRank
    dtype = np.dtype(np.float64)

    @property
    def shape(self) -> tuple[int, int]:
        return self.span.shape

    @property
    def T(self) -> Deflated:
        return Deflated(self.matrix.T, self.span.T)

    def __matmul__(self, block: np.ndarray) -> np.ndarray:
        left, right = self.span.left, self.span.right
        image = self.matrix @ (block - right @ (right.T @ block))
        return image - left @ (left.T @ image)


def _row_starts(shape: tuple[int, int]) -> np.ndarray:
    return np.arange(shape[0] + 1, dtype=np.int64) * shape[1]


def chunks(*arrays: np.ndarray) -> Iterator[list[np.ndarray]]:
    """Yield views of equally long arrays, in pieces whose temporaries fit the cache."""
    for first in range(0, len(arrays[0]), CHUNK):
        yield [array[first : first + CHUNK] for array in arrays]


def _band_height(width: int) -> int:
    return max(8, CHUNK // max(width, 1))


def bands(left: np.ndarray, right: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield ``left @ right.T`` a few rows at a time, in one reused buffer."""
    height = _band_height(len(right))
    columns = np.ascontiguousarray(right.T)
    buffer = np.empty((min(height, len(left)), len(right)), np.result_type(left, right))
    for first in range(0, len(left), height):
        rows = slice(first, min(first + height, len(left)))
        yield rows, np.matmul(left[rows], columns, out=buffer[: rows.stop - first])


def gather(
    left: np.ndarray, right: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """The entries of ``left @ right.T`` at (`rows`, `columns`)."""
    left, right = np.ascontiguousarray(left), np.ascontiguousarray(right)
    values = np.empty(len(rows), np.result_type(left, right))
    size = max(1, CHUNK // (2 * max(left.shape[1], 1)))
    for first in range(0, len(rows), size):
        part = slice(first, first + size)
        pairs = left.take(rows[part], axis=0), right.take(columns[part], axis=0)
        np.einsum("ij,ij->i", *pairs, out=values[part])
    return values
