"""X as a SciPy sparse matrix, by rows or by columns."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ._storage import PIECE, Matrix, T, pieces

# A product with a vector costs about this many times more per entry than a dense one.
_ENTRY_COST = 4
# A product of two sparse matrices costs about this many times more per multiplication.
_PAIR_COST = 200
# A sum of squares below this share of the uncentred one is rounding.
_ROUNDING = 1e-12


class Sparse:
    local = True

    def __init__(self, X: Matrix) -> None:
        kind = sparse.csc_array if X.format == "csc" else sparse.csr_array
        X = kind(X, dtype=float)
        if not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
        self._X, self.shape, self.cost = X, X.shape, float(_ENTRY_COST * X.nnz)
        density = X.nnz / max(X.shape[0] * X.shape[1], 1)
        self.gram_share = min(_PAIR_COST * density**2, 1.0)

    def times(self, w: np.ndarray) -> np.ndarray:
        return np.asarray(self._X @ w)

    def correlate(self, rows: Matrix) -> np.ndarray:
        if isinstance(rows, np.ndarray):
            return np.asarray(self._X.T @ rows)
        # With another format or wider indices on the left, SciPy would copy X.
        left = sparse.csr_matrix(rows.T).asformat(self._X.format)
        return np.asarray((left @ self._X).toarray().T)

    def gram(self, weights: np.ndarray, offset: np.ndarray) -> np.ndarray:
        X, gram = self._X.tocsr(), np.zeros((self.shape[1],) * 2)
        if self.gram_share == 1:
            for rows in pieces(weights, self.shape[1]):
                part = (X[rows].toarray() - offset) * np.sqrt(weights[rows, None])
                gram += part.T @ part
            return gram
        scaled = X.data * weights.repeat(np.diff(X.indptr))
        gram += (
            X.T @ sparse.csr_array((scaled, X.indices, X.indptr), X.shape)
        ).toarray()
        cross = np.outer(offset, weights @ X - weights.sum() / 2 * offset)
        return gram - cross - cross.T

    def squares(self, weights: np.ndarray, offset: np.ndarray) -> np.ndarray:
        X, raw = self._X, np.zeros(self.shape[1])
        # A few rows or columns at a time, so that the squares take little memory.
        bounds = np.linspace(0, len(X.indptr) - 1, X.nnz // (8 * PIECE) + 2).astype(int)
        for part in map(slice, bounds, bounds[1:]):
            if X.format == "csr":
                raw += weights[part] @ X[part].power(2)
            else:
                raw[part] = weights @ X[:, part].power(2)
        centred = raw - offset * (2 * (weights @ X) - weights.sum() * offset)
        return np.where(centred <= _ROUNDING * raw, 0, centred)

    def take(self, columns: np.ndarray) -> Sparse:
        return Sparse(self._X[:, columns])

    def dense(self, rows: slice | np.ndarray) -> np.ndarray:
        return np.asarray(self._X[rows].toarray())

    def each(self, function: Callable[[Matrix], T]) -> list[T]:
        return [function(self._X)]

    def total(self, function: Callable[[Matrix, int], np.ndarray]) -> np.ndarray:
        return function(self._X, 0)

    def map(self, function: Callable[[Matrix], Matrix]) -> Sparse:
        return Sparse(function(self._X))
