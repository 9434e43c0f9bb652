"""The objective: a design, a loss and a penalty, whole or on some of the variables."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._linalg.norms import spectral_norm
from ._design import Design, nearly_all, weighted_gram
from ._loss import Loss
from ._penalty import Penalty, scatter


@dataclass(frozen=True, eq=False)
class Objective:
    """``loss(X w) + penalty(v)``, where ``w`` sums each column's variables."""

    X: Any
    loss: Loss
    penalty: Penalty
    design: Design
    columns: np.ndarray  # those of the design that X holds

    @classmethod
    def on(cls, design: Design, loss: Loss, penalty: Penalty) -> Objective:
        """Take from the design, once each, the columns that the penalty names."""
        X, columns = design.covering(penalty.column)
        penalty = replace(penalty, column=np.searchsorted(columns, penalty.column))
        return cls(X, loss, penalty, design, columns)

    def restrict(self, keep: np.ndarray) -> Objective:
        if keep.all():
            return self
        penalty, _ = self.penalty.restrict(keep)
        if nearly_all(self.X, np.unique(penalty.column)):
            return replace(self, penalty=penalty)
        return self.on(Design(self.X), self.loss, penalty)

    def scores(self, v: np.ndarray) -> np.ndarray:
        return self.X @ scatter(self.penalty.column, v, self.X.shape[1])

    def correlate(self, rows: np.ndarray) -> np.ndarray:
        return (self.X.T @ rows).take(self.penalty.column, axis=0)

    def design_norm(self, column_weights: np.ndarray) -> float:
        """Return the norm of ``X`` with rows and columns times their weights' roots."""
        left = sparse.diags(np.sqrt(self.loss.weights[:, 0]))
        return spectral_norm(left @ self.X @ sparse.diags(np.sqrt(column_weights)))

    def value(self, v: np.ndarray, scores: np.ndarray) -> float:
        return self.loss.value(scores) + self.penalty.value(v)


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
