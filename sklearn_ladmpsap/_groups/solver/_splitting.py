"""The two blocks with which the fast path minimises the objective.

Block ``z`` holds a copy of each group's variables and carries the penalty. Block ``u``
holds the scores and carries the loss. The constraint is ``X w(z) - u = 0`` and, where
groups share variables, ``z - Π z = 0``, with ``Π`` the projection on copies that agree.
These two sets of rows are orthogonal, so the matrix penalty treats each alone.

Scores are scaled by the root of their sample's weight and groups by the size of their
columns, so that one step per block suits all of its entries.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, lapack

from ...engine import Anderson, Auto, Balance, Block, Iterate, Relaxation, Stage, State
from .._loss import Loss
from ..penalty import CopyNorm, scatter
from ._kernel_bound import KernelBound
from ._objective import OVERHEAD, PER_ENTRY, Objective

# The largest side of a Gram matrix that is factored. Beyond it we take products.
_MAX_SIDE = 4000
# Forming that matrix may cost this many iterations, and more in a long run.
_GRAM_ITERATIONS = 100


def affords_gram(objective: Objective, n_iter: int) -> bool:
    """Say whether a run of this length so far pays for a factored Gram matrix."""
    design = objective.design
    side, length = sorted(design.shape)
    budget = (_GRAM_ITERATIONS + 2 * n_iter) * (OVERHEAD + PER_ENTRY * design.cost)
    return side <= _MAX_SIDE and length * side**2 <= budget


class Splitting:
    """The blocks of an objective, and the maps between iterates and its points.

    A ``brief`` run, of one iteration, is not worth a factor or an exact norm.
    """

    def __init__(
        self, objective: Objective, n_iter: int = 0, *, brief: bool = False
    ) -> None:
        self.objective, self._brief = objective, brief
        design, loss, penalty = objective.design, objective.loss, objective.penalty
        self._n, self._members = design.shape[0], penalty.members
        self._roots = np.sqrt(loss.weights)
        self.tight = not brief and affords_gram(objective, n_iter)

        scales = self._group_scales()
        self._scale = scales[penalty.owner, None]
        self._norm = CopyNorm(penalty, scales)
        #: Steps that suit the two blocks: each one's size over its subgradient's.
        weight = self._norm.typical_weight() / loss.scale or 0.03
        self.step_units = np.array([0.3 / weight, 2 / loss.max_curvature])
        if self._n > design.shape[1] and not self.tight:
            # The loss then curves in every direction, and a longer step overshoots.
            self.step_units[0] = min(self.step_units[0], 2 / loss.max_curvature)
        totals = penalty.variable_sums(scales**2)
        # A variable is the least-squares fit to its copies.
        self._share = self._scale / totals[penalty.members, None]
        self._overlaps, self._column = penalty.overlaps, penalty.column[penalty.members]
        self._column_weights = np.bincount(penalty.column, 1 / totals, design.shape[1])

    def stage(
        self, v: np.ndarray, steps: np.ndarray, parts: np.ndarray | None = None
    ) -> Stage:
        """Start at ``v``, where each copy takes these ``parts`` of the gradient."""
        loss, scores = self.objective.loss, self.objective.scores(v)
        multiplier = loss.gradient(scores) / self._roots
        z = self._scale * v[self._members]
        if self._overlaps:
            rest = 0 * z if parts is None else self._disagreement(parts / self._scale)
            multiplier = np.vstack([multiplier, rest])
        b = np.zeros_like(multiplier)
        fit = _ScaledLoss(loss, self._roots, scores)
        blocks = [Block(self._norm, self), Block(fit, _TopRows(self._n, b))]
        solver = Auto(
            penalty=self._penalty,
            tight=self.tight,
            adapt=Balance(first=5),
            accelerator=Anderson(10) if self.tight else Relaxation(1.7),
        )
        start = State([z, self._roots * scores], multiplier, steps * self.step_units)
        return Stage(blocks, b, solver, start)

    def point(self, iterate: Iterate) -> np.ndarray:
        """Return the variables, with a zero wherever any copy has one."""
        z = iterate.x[0]
        return self._norm.with_zeros(self._variables(z), z)

    # The operator of block z.

    def apply(self, z: np.ndarray) -> np.ndarray:
        design = self.objective.design
        w = scatter(self._column, self._share * z, design.shape[1])
        top = self._roots * (design @ w)
        return np.concatenate([top, self._disagreement(z)]) if self._overlaps else top

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        products = self.objective.design.correlate(self._roots * y[: self._n])
        z = self._share * products.take(self._column, axis=0)
        return z + self._disagreement(y[self._n :]) if self._overlaps else z

    def norm(self) -> float:
        return max(math.sqrt(self._frobenius), float(self._overlaps))

    def _variables(self, z: np.ndarray) -> np.ndarray:
        return scatter(self._members, self._share * z, self.objective.penalty.l1.size)

    def _disagreement(self, z: np.ndarray) -> np.ndarray:
        return z - self._scale * self._variables(z).take(self._members, axis=0)

    def _group_scales(self) -> np.ndarray:
        penalty = self.objective.penalty
        totals = penalty.group_sums(self.objective.squares[penalty.column])
        scales = np.sqrt(totals / penalty.sizes)
        return np.where(scales > 0, scales, 1)

    # The matrix penalty. B = roots X √column_weights is the scaled design.

    def _penalty(self, steps: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        solve, n = self._inverse(*steps), self._n
        if not self._overlaps:
            return solve
        return lambda r: np.concatenate([solve(r[:n]), r[n:] / steps[0]])

    def _inverse(self, t_z: float, t_u: float) -> Callable[[np.ndarray], np.ndarray]:
        """Invert ``t_z B Bᵀ + t_u I`` through the smaller Gram matrix of ``B``."""
        if not self.tight:
            return self._bound.inverse(t_z, t_u)
        X, left = self.objective.design, self._roots
        right, matrix = np.sqrt(self._column_weights)[:, None], t_z * self._gram
        matrix.flat[:: len(matrix) + 1] += t_u + 1e-13 * matrix.diagonal().max()
        factor = cholesky(matrix.T, overwrite_a=True, check_finite=False)

        def solve(r: np.ndarray) -> np.ndarray:
            return lapack.dpotrs(factor, r)[0]

        def solve_tall(r: np.ndarray) -> np.ndarray:
            inner = right * solve(right * X.correlate(left * r))
            return (r - t_z * left * (X @ inner)) / t_u

        return solve if len(matrix) == self._n else solve_tall

    @cached_property
    def _gram(self) -> np.ndarray:
        X, right = self.objective.design, np.sqrt(self._column_weights)
        if X.shape[1] < self._n:
            return X.gram(self.objective.loss.weights[:, 0]) * right * right[:, None]
        return X.kernel(self._column_weights) * self._roots * self._roots.T

    @cached_property
    def _frobenius(self) -> float:
        """The squared Frobenius norm of ``B``."""
        return float(self.objective.squares @ self._column_weights)

    @cached_property
    def _bound(self) -> KernelBound:
        if self._brief:
            return KernelBound(self._frobenius)
        weights = self.objective.loss.weights[:, 0]
        B = self.objective.design.operator(weights, self._column_weights)
        return KernelBound.of(B, self._frobenius)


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
