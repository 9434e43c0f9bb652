"""The data matrix, dense or sparse, and the products that the solvers take of it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._checks import require_memory

Matrix: TypeAlias = np.ndarray | sparse.sparray | sparse.spmatrix

# A dense piece of this many entries is no burden on memory.
_PIECE = 2**20
# A product costs about this many times more per stored entry if the matrix is sparse.
_SPARSE_COST = 4
# The last columns taken serve again, unless they are this many times too many.
_SLACK = 1.3


class Design:
    """``[X - offset, 1]`` without forming it; the column of ones is optional.

    Centring saves digits and takes away the matrix's strongest direction. The intercept
    absorbs the offset.
    """

    def __init__(self, X: Matrix, offset: np.ndarray | None, ones: bool) -> None:
        self.X, self.offset, self._ones = X, offset, ones
        self.shape = X.shape[0], X.shape[1] + ones
        self.is_sparse = not isinstance(X, np.ndarray)
        #: The work of a product, in entries of a dense matrix.
        self.cost = X.size * (_SPARSE_COST if self.is_sparse else 1)
        self._last: tuple[Design, np.ndarray] | None = None
        self._mean_squares: np.ndarray | None = None

    def __matmul__(self, w: np.ndarray) -> np.ndarray:
        if self._last is not None and self.cost > _PIECE / 8:
            part, held = self._last
            if np.count_nonzero(w[held] != 0) == np.count_nonzero(w != 0):
                return part @ w[held]
        slopes = w[: self.X.shape[1]]
        scores = self.X @ slopes
        if self.offset is not None:
            scores -= self.offset @ slopes
        return scores + w[-1] if self._ones else scores

    def correlate(self, rows: np.ndarray) -> np.ndarray:
        """Multiply by the transpose."""
        products = self.X.T @ rows
        if self.offset is not None:
            products -= self.offset[:, None] * rows.sum(axis=0)
        return np.vstack([products, rows.sum(axis=0)]) if self._ones else products

    def for_reuse(self) -> Design:
        """Return the design in the form that is quickest to use many times."""
        if self.is_sparse or self.cost > 8 * _PIECE:
            return self
        return Design(np.asfortranarray(self.dense()), None, False)

    def covering(self, columns: np.ndarray) -> tuple[Design, np.ndarray]:
        """Return a design that holds these columns, and where each is in it."""
        wanted = np.zeros(self.shape[1], dtype=bool)
        wanted[columns] = True
        count = np.count_nonzero(wanted)
        if self.cost > _PIECE and 2 * count > self.shape[1]:
            return self, columns  # A copy of most of a large matrix saves little.
        if self._last is not None:
            part, held = self._last
            if wanted[held].sum() == count and held.size <= _SLACK * count:
                return part, held.searchsorted(columns)
        self._last = None  # Free it first.
        held = np.flatnonzero(wanted)
        self._last = self.take(held), held
        return self._last[0], held.searchsorted(columns)

    def take(self, columns: np.ndarray) -> Design:
        """Return some columns, given in rising order; dense if that is as quick."""
        X, stored = self.X, columns[columns < self.X.shape[1]]
        if isinstance(X, np.ndarray):
            cure = "Raise alpha, or pass X as a sparse matrix."
            require_memory(16 * len(X) * stored.size, "The working set", cure)
        # take copies an array that is not in C order before it reads from it.
        in_c_order = not self.is_sparse and X.flags.c_contiguous
        X = X.take(stored, axis=1) if in_c_order else X[:, stored]
        offset = None if self.offset is None else self.offset[stored]
        part = Design(X, offset, stored.size < columns.size)
        if part.shape[0] * stored.size > part.cost + _PIECE / 8:
            return part
        return Design(part.dense(), None, False)

    def dense(self, rows: slice = slice(None)) -> np.ndarray:
        """Return some of the rows as an array, which is not to be changed."""
        X = self.X[rows]
        X = X if isinstance(X, np.ndarray) else X.toarray()
        if self.offset is None and not self._ones:
            return X
        dense = np.empty((len(X), self.shape[1]))
        dense[:, X.shape[1] :] = 1
        offset = 0 if self.offset is None else self.offset
        np.subtract(X, offset, out=dense[:, : X.shape[1]])
        return dense

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """Return ``Xᵀ diag(weights) X``, for weights >= 0."""
        if self.shape[0] * self.shape[1] <= _PIECE:
            scaled = self.dense() * np.sqrt(weights)[:, None]
            return scaled.T @ scaled
        parts = (X * np.sqrt(weights[rows, None]) for rows, X in self.pieces())
        return np.asarray(sum(part.T @ part for part in parts))

    def kernel(self, weights: np.ndarray) -> np.ndarray:
        """Return ``X diag(weights) Xᵀ``, for weights >= 0."""
        n, p = self.shape
        if n * p <= 8 * _PIECE or p <= n:
            scaled = self.dense() * np.sqrt(weights)
            return scaled @ scaled.T
        pieces = np.array_split(np.arange(p), -(-p // max(n, 8 * _PIECE // n)))
        return np.asarray(sum(self.take(j).kernel(weights[j]) for j in pieces))

    def mean_squares(self, weights: np.ndarray) -> np.ndarray:
        """Return `squares` under the loss's weights, which never change."""
        if self._mean_squares is None:
            self._mean_squares = self.squares(weights[:, 0])
        return self._mean_squares

    def squares(self, weights: np.ndarray) -> np.ndarray:
        """Return the diagonal of `gram`."""
        if isinstance(self.X, np.ndarray):
            return np.asarray(
                sum(np.einsum("i,ij,ij->j", weights[i], X, X) for i, X in self.pieces())
            )
        X, total = self.X, weights.sum()
        raw = weights @ type(X)((X.data**2, X.indices, X.indptr), shape=X.shape)
        if (offset := self.offset) is not None:
            centred = raw - offset * (2 * (weights @ X) - total * offset)
            raw = np.where(centred > 1e-12 * raw, centred, 0)  # The rest is rounding.
        return np.append(raw, total) if self._ones else raw

    def operator(
        self, weights: np.ndarray, column_weights: np.ndarray
    ) -> LinearOperator:
        """Return the design with its rows and columns times their weights' roots."""
        left, right = np.sqrt(weights)[:, None], np.sqrt(column_weights)[:, None]

        def times(w: np.ndarray) -> np.ndarray:
            return left * (self @ (right * w.reshape(len(w), -1)))

        def back(r: np.ndarray) -> np.ndarray:
            return right * self.correlate(left * r.reshape(len(r), -1))

        return LinearOperator(self.shape, times, back, times, float, back)

    def pieces(self, copies: int = 1) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the rows, a few at a time, as arrays."""
        step = max(256, _PIECE // (copies * self.shape[1] or 1))
        for first in range(0, self.shape[0], step):
            yield (rows := slice(first, first + step)), self.dense(rows)
