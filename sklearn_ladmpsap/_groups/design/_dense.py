"""X as a NumPy array."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._checks import require_memory
from ._storage import PIECE, Matrix, T, pieces

# A matrix of this many entries stays in the cache, where a whole product is quick.
_CACHED = 2**17
# Gathering a column costs as much as multiplying by about this many.
_GATHER = 4


class Dense:
    gram_share, local = 1.0, True

    def __init__(self, X: np.ndarray) -> None:
        self._X, self.shape, self.cost = X, (len(X), X.shape[1]), float(X.size)

    def times(self, w: np.ndarray) -> np.ndarray:
        if self.cost > _CACHED:
            used = np.flatnonzero(w.any(axis=1))
            if used.size * _GATHER < len(w) and used.size * self.shape[0] <= 4 * PIECE:
                return self._columns(used) @ w[used]
        return self._X @ w

    def correlate(self, rows: Matrix) -> np.ndarray:
        if isinstance(rows, np.ndarray):
            return self._X.T @ rows
        # SciPy would copy all of an X that is not in C order.
        products = np.zeros((rows.shape[1], self.shape[1]))
        for part in pieces(np.diff(rows.indptr), self.shape[1]):
            products += rows[part].T @ self._X[part]
        return products.T

    def gram(self, weights: np.ndarray, offset: np.ndarray) -> np.ndarray:
        gram = np.zeros((self.shape[1],) * 2, weights.dtype)
        for rows in pieces(weights, self.shape[1]):
            part = self._X[rows] - offset if offset.any() else self._X[rows]
            part = np.multiply(part, np.sqrt(weights[rows, None]), dtype=gram.dtype)
            gram += part.T @ part
        return gram

    def squares(self, weights: np.ndarray, offset: np.ndarray) -> np.ndarray:
        squares = np.zeros(self.shape[1])
        for rows in pieces(weights, self.shape[1]):
            part = self._X[rows] - offset
            squares += weights[rows] @ np.square(part, out=part)
        return squares

    def take(self, columns: np.ndarray) -> Dense:
        if (size := self.shape[0] * columns.size) > PIECE:
            cure = "Raise alpha, or pass X as a sparse matrix."
            require_memory(16 * size, "The working set", cure)
        return Dense(self._columns(columns))

    def dense(self, rows: slice | np.ndarray) -> np.ndarray:
        return self._X[rows]

    def each(self, function: Callable[[Matrix], T]) -> list[T]:
        return [function(self._X)]

    def total(self, function: Callable[[Matrix, int], np.ndarray]) -> np.ndarray:
        return function(self._X, 0)

    def map(self, function: Callable[[Matrix], Matrix]) -> Dense:
        return Dense(function(self._X))

    def _columns(self, columns: np.ndarray) -> np.ndarray:
        X = self._X
        # take copies an array that is not in C order before it reads from it.
        return X.take(columns, axis=1) if X.flags.c_contiguous else X[:, columns]
