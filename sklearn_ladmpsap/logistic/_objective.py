"""The objective: a design, a loss and a penalty, whole or on some of the variables."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import require_memory
from ._loss import Loss
from ._penalty import Penalty, scatter

_CHUNK_ENTRIES = 2**20


class Design:
    """``[X - offset, 1]`` without forming it.

    The intercept absorbs the offset, which is there to save digits. Sparse data has
    none, and so stays sparse.
    """

    def __init__(self, X: Any, offset: np.ndarray | None = None) -> None:
        self.X, self.offset = X, offset
        self._columns = self._taken = np.empty(0)

    def covering(self, columns: np.ndarray) -> tuple[Any, np.ndarray]:
        """Return a matrix that holds each of these columns once, and where it does."""
        distinct = np.unique(columns)
        if _nearly_all(self.X, distinct):
            distinct = np.arange(self.X.shape[1] + 1)
        if not np.array_equal(distinct, self._columns):
            self._columns, self._taken = distinct, self.take(distinct)
        return self._taken, np.searchsorted(distinct, columns)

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


@dataclass(frozen=True, eq=False)
class Objective:
    """``loss(X w) + penalty(v)``, where ``w`` sums each column's variables."""

    X: Any
    loss: Loss
    penalty: Penalty

    @classmethod
    def on(cls, design: Design, loss: Loss, penalty: Penalty) -> Objective:
        """Take from the design, once each, the columns that the penalty names."""
        X, column = design.covering(penalty.column)
        return cls(X, loss, replace(penalty, column=column))

    def restrict(self, keep: np.ndarray) -> Objective:
        if keep.all():
            return self
        penalty, _ = self.penalty.restrict(keep)
        if _nearly_all(self.X, np.unique(penalty.column)):
            return replace(self, penalty=penalty)
        return self.on(Design(self.X), self.loss, penalty)

    def scores(self, v: np.ndarray) -> np.ndarray:
        return self.X @ scatter(self.penalty.column, v, self.X.shape[1])

    def correlate(self, rows: np.ndarray) -> np.ndarray:
        return (self.X.T @ rows).take(self.penalty.column, axis=0)

    def value(self, v: np.ndarray, scores: np.ndarray) -> float:
        return self.loss.value(scores) + self.penalty.value(v)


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


def loss_hessian(X: Any, loss: Loss, p: np.ndarray) -> np.ndarray:
    """Return the loss's Hessian in the coefficients, indexed by column, then class."""
    size, width = X.shape[1], p.shape[1]
    hessian = np.empty((size, width, size, width))
    s = loss.weights[:, 0]
    for k in range(width):
        hessian[:, k, :, k] = weighted_gram(X, s * p[:, k] * (1 - p[:, k]))
        for j in range(k):
            block = -weighted_gram(X, s * p[:, k] * p[:, j])
            hessian[:, k, :, j] = hessian[:, j, :, k] = block
    return hessian.reshape(size * width, size * width)


def _nearly_all(X: Any, columns: np.ndarray) -> bool:
    """Say whether one copy of all of a large, tall matrix beats several of most."""
    n, p = X.shape
    return n > 4 * p and X.size > _CHUNK_ENTRIES and 2 * columns.size > p


def _columns(X: np.ndarray, columns: np.ndarray) -> np.ndarray:
    # take copies an array that is not in C order before it reads from it.
    return X.take(columns, axis=1) if X.flags.c_contiguous else X[:, columns]
