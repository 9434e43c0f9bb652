"""A true lower bound on the optimum, from the gradient at any point."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._checks import require_memory
from .._linalg.norms import row_gram
from .._linalg.svd import eigh
from ._design import Design
from ._loss import Loss
from ._objective import loss_hessian
from ._penalty import Penalty
from ._sharing import Sharing, share

_ROUNDING = 1e-12


class DualPoint(NamedTuple):
    lower: float
    gradient: np.ndarray  # of the loss, per variable
    sharing: Sharing


class Dual:
    """The dual problem: maximise the mean entropy of probabilities ``p``.

    Their gradient ``Xᵀ s (p - y)`` must vanish on the free columns, and lie in the
    penalty's dual ball on the others.
    """

    def __init__(self, design: Design, loss: Loss, free_columns: np.ndarray) -> None:
        self._design, self._loss = design, loss
        n, width = loss.targets.shape
        side = min(n, free_columns.size) * width
        cure = "Penalise more of the features, or raise alpha above 0."
        require_memory(32 * side**2, "Certifying so many unpenalised features", cure)
        self._free = _spanning(design.take(free_columns))
        self._free_sizes = abs(self._free).T @ loss.weights

    def at(
        self, penalty: Penalty, v: np.ndarray, scores: np.ndarray, rounds: int
    ) -> DualPoint:
        loss = self._loss
        raw = loss.probabilities(scores)
        p = self._balanced(raw)
        residual = loss.gradient(raw if p is None else p)
        gradient = self._design.correlate(residual).take(penalty.column, axis=0)
        sharing = share(penalty, gradient, v, rounds)
        if p is None:
            return DualPoint(0.0, gradient, sharing)
        feasible = loss.targets + (p - loss.targets) / max(sharing.load, 1.0)
        return DualPoint(loss.entropy(feasible.clip(0, 1)), gradient, sharing)

    def _balanced(self, p: np.ndarray) -> np.ndarray | None:
        """Zero the free columns' gradient, by moving ``p`` along their Newton step."""
        X, loss = self._free, self._loss
        if self._is_balanced(p, 1e-15):
            return p
        hessian = loss_hessian(X, loss, p)
        sizes = np.sqrt(hessian.diagonal())
        sizes = np.where(sizes > 0, sizes, 1)
        values, vectors = eigh(hessian / sizes / sizes[:, None])
        kept = values > 1e-13 * values[-1]
        root = vectors[:, kept] / np.sqrt(values[kept]) / sizes[:, None]
        gradient = X.T @ loss.gradient(p)
        move = X @ (root @ (root.T @ gradient.ravel())).reshape(gradient.shape)
        p = p - p * (move - np.sum(p * move, axis=1, keepdims=True))
        p = p.clip(0, 1)
        inside = loss.binary or np.abs(p.sum(axis=1) - 1).max() <= _ROUNDING
        return p if inside and self._is_balanced(p, _ROUNDING) else None

    def _is_balanced(self, p: np.ndarray, tol: float) -> bool:
        gradient = self._free.T @ self._loss.gradient(p)
        misfit = np.abs(p - self._loss.targets).max()
        return bool((np.abs(gradient) <= tol * misfit * self._free_sizes).all())


def _spanning(X: Any) -> Any:
    """Return a matrix with the same column space and no more columns than rows."""
    if X.shape[1] <= X.shape[0]:
        return X
    sizes = abs(X).max(axis=0)
    sizes = np.ravel(sizes.toarray()) if sparse.issparse(sizes) else sizes
    values, vectors = eigh(
        row_gram(X @ sparse.diags(1 / np.where(sizes > 0, sizes, 1)))
    )
    return vectors[:, values > 1e-14 * values[-1]]
