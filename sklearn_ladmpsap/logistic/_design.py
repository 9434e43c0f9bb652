"""The data matrix, dense or sparse, and the products that the solvers take of it."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._checks import require_memory

_CHUNK_ENTRIES = 2**20


class Design:
    """``[X - offset, 1]`` without forming it.

    The intercept absorbs the offset, which is there to save digits. Sparse data has
    none, and so stays sparse.
    """

    def __init__(self, X: Any, offset: np.ndarray | None = None) -> None:
        self.X, self.offset = X, offset
        self._columns = self._taken = np.empty(0)
        self._kernel: Any = 0.0
        self._kernel_weights: np.ndarray = np.zeros(X.shape[1] + 1)

    def covering(self, columns: np.ndarray) -> tuple[Any, np.ndarray]:
        """Return a matrix that holds each of these columns once, and all it holds."""
        distinct = np.unique(columns)
        if nearly_all(self.X, distinct):
            distinct = np.arange(self.X.shape[1] + 1)
        if not np.array_equal(distinct, self._columns):
            self._columns, self._taken = distinct, self.take(distinct)
        return self._taken, distinct

    def take(self, columns: np.ndarray) -> Any:
        """Return some columns, given in rising order, as a matrix."""
        n, p = self.X.shape
        has_ones = bool(columns.size) and columns[-1] == p
        if sparse.issparse(self.X):
            taken = self.X[:, columns[columns < p]]
            ones = sparse.csc_array(np.ones((n, 1)))
            return sparse.hstack([taken, ones], format="csc") if has_ones else taken
        cure = "Raise alpha, or pass X as a sparse matrix."
        require_memory(8 * n * columns.size, "The working set of columns", cure)
        taken = _columns(self.X, np.minimum(columns, p - 1))
        if self.offset is not None:
            taken -= self.offset.take(columns, mode="clip")
        if has_ones:
            taken[:, -1] = 1
        return taken

    def correlate(self, rows: np.ndarray) -> np.ndarray:
        """Multiply by the transpose."""
        total = rows.sum(axis=0, keepdims=True)
        products = self.X.T @ rows
        if self.offset is not None:
            products -= self.offset[:, None] * total
        return np.concatenate([products, total])

    def kernel(self, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return ``Σ_j weights_j x_j x_jᵀ``, from the last one if few terms differ."""
        wanted = np.bincount(columns, weights, self._kernel_weights.size)
        # A weight that differs by rounding alone keeps its old value.
        same = np.isclose(wanted, self._kernel_weights, rtol=1e-12, atol=0)
        wanted[same] = self._kernel_weights[same]
        change = wanted - self._kernel_weights
        if np.count_nonzero(change) >= columns.size:
            self._kernel, change = 0.0, wanted
        for sign in 1, -1:
            if (part := np.flatnonzero(sign * change > 0)).size:
                at_hand = np.array_equal(part, self._columns)
                X = self._taken if at_hand else self.take(part)
                self._kernel += sign * weighted_gram(X.T, sign * change[part])
        self._kernel_weights = wanted
        return self._kernel


def weighted_gram(X: Any, weights: np.ndarray) -> np.ndarray:
    """Return ``Xᵀ diag(weights) X`` for weights >= 0, without a whole copy of ``X``."""
    if sparse.issparse(X):
        return (X.T @ X.multiply(weights[:, None])).toarray()
    roots, rows = (
        np.sqrt(weights)[:, None],
        max(256, _CHUNK_ENTRIES // (X.shape[1] or 1)),
    )
    parts = (X[i : i + rows] * roots[i : i + rows] for i in range(0, len(X), rows))
    return np.asarray(sum(part.T @ part for part in parts))


def weighted_squares(X: Any, weights: np.ndarray) -> np.ndarray:
    """Return the diagonal of `weighted_gram`."""
    if sparse.issparse(X):
        return weights @ X.power(2)
    return np.einsum("i,ij,ij->j", weights, X, X)


def nearly_all(X: Any, columns: np.ndarray) -> bool:
    """Say whether one copy of all of a large, tall matrix beats several of most."""
    n, p = X.shape
    return n > 4 * p and X.size > _CHUNK_ENTRIES and 2 * columns.size > p


def _columns(X: np.ndarray, columns: np.ndarray) -> np.ndarray:
    # take copies an array that is not in C order before it reads from it.
    return X.take(columns, axis=1) if X.flags.c_contiguous else X[:, columns]
