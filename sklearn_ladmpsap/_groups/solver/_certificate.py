"""Bounds on the optimum, from the loss's gradient at any point.

The dual problem maximises ``-loss*(θ)``, where ``Xᵀθ`` must vanish on the free columns
and lie in the penalty's dual ball on the others. The gradient is moved to meet the
first condition, and shrunk to meet the second.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._checks import require_memory
from ..._linalg.svd import eigh
from .._loss import DualPoint
from ..design import as_design
from ..penalty import Sharing, share
from ._objective import Objective

# What may be left of a free column's gradient, relative to its terms.
_ROUNDING = 1e-12
# Eigenvalues below this share of the largest are rounding.
_RANK_CUT = 1e-13
# One round cancels the free columns' gradient if the loss's Gram matrix is exact.
_BALANCING_ROUNDS = 6
# A longer run is worth a more careful check: this many rounds of sharing an iteration.
_SHARING_PER_ITERATION = 8
# This many rounds cost little beside a product with the data.
_LEAST_SHARING = 64
# More rounds than these gain nothing.
_MOST_SHARING = 4096


class Check(NamedTuple):
    v: np.ndarray
    upper: float
    lower: float
    gradient: np.ndarray  # of the loss, per variable
    sharing: Sharing
    separated: bool  # The free variables alone prove that there is no minimum.

    def passes(self, tol: float) -> bool:
        return self.upper - self.lower <= tol * abs(self.upper)


class Certificate:
    """Checks points against every variable. ``last`` is the latest check."""

    def __init__(self, objective: Objective, free: FreeColumns) -> None:
        self._objective, self._free = objective, free
        self.last: Check | None = None

    def check(self, v: np.ndarray, n_iter: int) -> Check:
        """Bound the optimum from ``v``; with more care, the longer the run has been."""
        if self.last is not None and self.last.v is v:
            return self.last
        whole, loss = self._objective, self._objective.loss
        scores, free = whole.scores(v), whole.penalty.free
        dual, balanced = self._free.balance(whole, scores)
        gradient = whole.correlate(dual.gradient)
        rounds = min(
            max(_LEAST_SHARING, _SHARING_PER_ITERATION * n_iter), _MOST_SHARING
        )
        sharing = share(whole.penalty, gradient, v, rounds)
        dual = dual._replace(share=1 / max(sharing.ratio, 1))
        lower = loss.dual_value(dual) if balanced else loss.least
        # The last column is the intercept's, which alone never separates.
        may_separate = self._free.columns[:1] < whole.design.shape[1] - 1
        separated = may_separate.any() and loss.separates(
            whole.scores(v * free[:, None])
        )
        bounds = whole.value(v, scores), max(loss.least, lower)
        self.last = Check(v, *bounds, gradient, sharing, bool(separated))
        return self.last


class FreeColumns:
    """The unpenalised columns, on which a dual point's gradient must vanish."""

    def __init__(self, objective: Objective) -> None:
        loss, penalty = objective.loss, objective.penalty
        self.columns = columns = np.sort(penalty.column[penalty.free])
        n, width = loss.shape
        side = min(n, columns.size)
        size = 32 * (side * width) ** 2 + 24 * n * side
        cure = "Penalise more of the features, or raise alpha above 0."
        require_memory(size, "Certifying so many unpenalised features", cure)
        X = objective.design.take(columns)
        if columns.size > n:  # An orthonormal basis has the same span.
            squares = X.squares(np.ones(n))
            values, vectors = eigh(X.kernel(1 / np.where(squares > 0, squares, 1)))
            X = as_design(vectors[:, values > _RANK_CUT / 10 * values[-1]])
        self._X, self._sizes = X, np.sqrt(X.squares(loss.weights[:, 0]))[:, None]

    def balance(
        self, objective: Objective, scores: np.ndarray, start: DualPoint | None = None
    ) -> tuple[DualPoint, bool]:
        """Move the gradient along these columns' Newton step; say if that sufficed."""
        X, loss = self._X, objective.loss
        if start is None:
            start = DualPoint(
                scores, np.zeros(scores.shape), loss.gradient(scores), 1.0
            )
        if not (gradient := X.correlate((point := start).gradient)).any():
            return point, True
        gram = (hessian := loss.hessian(scores)).gram(X)
        for _ in range(_BALANCING_ROUNDS):
            step = least_squares(gram, gradient.ravel()).reshape(gradient.shape)
            theta = point.gradient - hessian.times(shift := X @ step)
            point = DualPoint(scores, point.shift + shift, theta, 1.0)
            terms = np.abs(point.gradient / loss.weights).max() * self._sizes
            gradient = X.correlate(point.gradient)
            if (np.abs(gradient) <= _ROUNDING * terms).all():
                return point, True
        return start, False


def least_squares(gram: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Solve with a semidefinite matrix, whatever the units of its columns."""
    if b.size == 1:
        return b / (gram[0, 0] or 1)
    sizes = np.sqrt(gram.diagonal())
    sizes = np.where(sizes > 0, sizes, 1)
    values, vectors = eigh(gram / sizes / sizes[:, None])
    kept = values > _RANK_CUT * values[-1]
    root = vectors[:, kept] / np.sqrt(values[kept]) / sizes[:, None]
    return root @ (root.T @ b)
