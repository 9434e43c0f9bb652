"""What a way of storing X must offer."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

Matrix: TypeAlias = Any  # an array, a sparse matrix or a Dask array
T = TypeVar("T")

# A dense piece of this many entries is no burden on memory.
PIECE = 2**20


class Storage(Protocol):
    """A matrix with a row per sample. No method changes it.

    Column statistics take an ``offset`` per column, since subtracting it first saves
    digits.
    """

    shape: tuple[int, int]
    #: The work of a product, in entries of a dense matrix.
    cost: float
    #: The work of `gram`, as a share of a dense matrix's.
    gram_share: float
    #: Whether the entries are in this process.
    local: bool

    def times(self, w: np.ndarray) -> np.ndarray:
        """Return ``X @ w``."""

    def correlate(self, rows: Matrix) -> np.ndarray:
        """Return ``Xᵀ @ rows``, for an array or a CSR array."""

    def gram(self, weights: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """Return ``(X - offset)ᵀ diag(weights) (X - offset)``, for weights >= 0.

        It need be no more precise than the weights are.
        """

    def squares(self, weights: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """Return the diagonal of `gram`."""

    def take(self, columns: np.ndarray) -> Storage:
        """Return a copy of some columns, stored in the same way."""

    def dense(self, rows: slice | np.ndarray) -> np.ndarray:
        """Return some of the rows as an array, which is not to be changed."""

    def each(self, function: Callable[[Matrix], T]) -> list[T]:
        """Return the function's result on each chunk of rows, in order."""

    def total(self, function: Callable[[Matrix, int], np.ndarray]) -> np.ndarray:
        """Sum a function of each chunk and the number of its first row."""

    def map(self, function: Callable[[Matrix], Matrix]) -> Storage:
        """Replace each chunk of rows by the function's result, of the same shape."""


def pieces(weights: np.ndarray, width: int) -> Iterator[slice | np.ndarray]:
    """Yield the rows of nonzero weight a few at a time, as slices where they can be."""
    rows, step = np.flatnonzero(weights), max(256, PIECE // max(width, 1))
    for first in range(0, rows.size, step):
        part = rows[first : first + step]
        whole = part[-1] - part[0] + 1 == part.size
        yield slice(part[0], part[-1] + 1) if whole else part
