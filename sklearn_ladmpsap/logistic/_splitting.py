"""The objective as two blocks for the fast path, with their tight penalty.

Block ``z`` holds a copy of each group's variables and carries the penalty. Block ``u``
holds the scores and carries the loss. The constraint is ``X w(z) - u = 0`` and, where
groups share variables, ``z - Π z = 0``, with ``Π`` the projection on copies that agree.
These two sets of rows are orthogonal, so the matrix penalty treats each alone.

Scores are scaled by the root of their sample's weight and groups by the size of their
columns, so that one step per block suits all of its entries.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, lapack

from ..engine import Anderson, Auto, Balance, Block, Relaxation, Stage, State
from ._copies import CopyNorm
from ._design import weighted_gram, weighted_squares
from ._loss import Loss
from ._objective import Objective
from ._penalty import scatter
from ._sharing import shared_parts

_MAX_SIDE = 4000
# Longer steps all but eliminate the free variables, as centring does the intercept.
_FREE_REACH = 30.0


class Splitting:
    """The blocks of an objective, and the maps between iterates and its points.

    A ``brief`` run, from a point that is already certified, is not worth a factor.
    """

    def __init__(self, objective: Objective, *, brief: bool) -> None:
        self.objective, self._brief = objective, brief
        X, penalty = objective.X, objective.penalty
        self._n, self._members = X.shape[0], penalty.members
        self._roots = np.sqrt(objective.loss.weights)
        self._tight = min(X.shape) <= _MAX_SIDE and not brief

        self._squares = weighted_squares(X, objective.loss.weights[:, 0])
        scales = self._group_scales()
        self._scale = scales[penalty.owner, None]
        self._norm = CopyNorm(penalty, scales)
        #: The size of steps that suit the two blocks: z's grows as the penalty weakens.
        self.step_units = np.array([0.3 / (self._norm.typical_weight() or 0.03), 8.0])
        totals = penalty.variable_sums(scales**2)
        # A variable is the least-squares fit to its copies.
        self._share = self._scale / totals[penalty.members, None]
        self._overlaps, self._column = penalty.overlaps, penalty.column[penalty.members]
        self._reach = np.bincount(penalty.column, 1 / totals, X.shape[1])

    def stage(
        self, v: np.ndarray, gradient: np.ndarray, pulls: np.ndarray, steps: np.ndarray
    ) -> Stage:
        """Start at ``v``, with a multiplier that shares its gradient by these pulls."""
        loss, scores = self.objective.loss, self.objective.scores(v)
        multiplier = loss.gradient(loss.probabilities(scores)) / self._roots
        if self._overlaps:
            parts = shared_parts(self.objective.penalty, gradient, pulls) / self._scale
            multiplier = np.vstack([multiplier, self._disagreement(parts)])
        b = np.zeros_like(multiplier)
        fit = _ScaledLoss(loss, self._roots, scores)
        blocks = [Block(self._norm, self), Block(fit, _TopRows(self._n, b))]
        solver = Auto(
            penalty=self._penalty,
            tight=self._tight,
            adapt=Balance(first=5),
            accelerator=Anderson(10) if self._tight else Relaxation(1.7),
        )
        x = [self._scale * v[self._members], self._roots * scores]
        return Stage(blocks, b, solver, State(x, multiplier, steps * self.step_units))

    def point(self, z: np.ndarray) -> np.ndarray:
        """Return the variables, with a zero wherever any copy has one."""
        return self._norm.with_zeros(self._variables(z), z)

    # The operator of block z.

    def apply(self, z: np.ndarray) -> np.ndarray:
        X = self.objective.X
        scores = self._roots * (X @ scatter(self._column, self._share * z, X.shape[1]))
        return (
            np.concatenate([scores, self._disagreement(z)])
            if self._overlaps
            else scores
        )

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        products = self.objective.X.T @ (self._roots * y[: self._n])
        z = self._share * products.take(self._column, axis=0)
        return z + self._disagreement(y[self._n :]) if self._overlaps else z

    def norm(self) -> float:
        return max(self._design_norm, float(self._overlaps))

    def _variables(self, z: np.ndarray) -> np.ndarray:
        return scatter(self._members, self._share * z, self.objective.penalty.l1.size)

    def _disagreement(self, z: np.ndarray) -> np.ndarray:
        return z - self._scale * self._variables(z).take(self._members, axis=0)

    def _group_scales(self) -> np.ndarray:
        penalty = self.objective.penalty
        totals = penalty.group_sums(self._squares[penalty.column])
        scales = np.sqrt(totals / penalty.sizes)
        scales[scales == 0] = 1
        if self._tight:
            scales[penalty.group_sums(penalty.free * 1.0) > 0] /= _FREE_REACH
        return scales

    # The matrix penalty. B = roots X √reach is the scaled design.

    def _penalty(self, steps: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        solve, n = self._inverse(*steps), self._n
        if not self._overlaps:
            return solve
        return lambda r: np.concatenate([solve(r[:n]), r[n:] / steps[0]])

    def _inverse(self, t_z: float, t_u: float) -> Callable[[np.ndarray], np.ndarray]:
        """Invert ``t_z B Bᵀ + t_u I`` through the smaller Gram matrix of ``B``."""
        X, roots, reach = self.objective.X, self._roots, np.sqrt(self._reach)[:, None]
        if not self._tight:
            return lambda r: r / (t_z * 1.02 * self._design_norm**2 + t_u)
        matrix = t_z * self._gram
        matrix.flat[:: len(matrix) + 1] += t_u + 1e-13 * matrix.diagonal().max()
        factor = cholesky(matrix.T, overwrite_a=True, check_finite=False)

        def solve(r: np.ndarray) -> np.ndarray:
            return lapack.dpotrs(factor, r)[0]

        def solve_tall(r: np.ndarray) -> np.ndarray:
            inner = reach * solve(reach * (X.T @ (roots * r)))
            return (r - t_z * roots * (X @ inner)) / t_u

        return solve if len(matrix) == self._n else solve_tall

    @cached_property
    def _gram(self) -> np.ndarray:
        X, reach = self.objective.X, np.sqrt(self._reach)
        if X.shape[1] < self._n:
            weights = self.objective.loss.weights[:, 0]
            return weighted_gram(X, weights) * reach * reach[:, None]
        kernel = self.objective.design.kernel(self.objective.columns, self._reach)
        return kernel * self._roots * self._roots.T

    @cached_property
    def _design_norm(self) -> float:
        if self._brief:
            return float(np.sqrt(self._squares @ self._reach))
        return self.objective.design_norm(self._reach)


class _ScaledLoss:
    """The loss of ``u / roots``. Each prox starts from the last one's answer."""

    def __init__(self, loss: Loss, roots: np.ndarray, scores: np.ndarray) -> None:
        self._loss, self._roots, self._scores = loss, roots, scores

    def value(self, u: np.ndarray) -> float:
        return self._loss.value(u / self._roots)

    def prox(self, u: np.ndarray, step: float) -> np.ndarray:
        self._scores = self._loss.prox(u / self._roots, step, self._scores)
        return self._roots * self._scores


class _TopRows:
    """The operator of block u: minus the identity, on the constraint's first rows."""

    def __init__(self, n: int, like: np.ndarray) -> None:
        self._n, self._padding = n, np.zeros_like(like[n:])

    def apply(self, u: np.ndarray) -> np.ndarray:
        return np.concatenate([-u, self._padding])

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return -y[: self._n]

    def norm(self) -> float:
        return 1.0
