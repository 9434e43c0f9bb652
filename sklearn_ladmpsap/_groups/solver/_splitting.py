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
from copy import copy
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, lapack
from scipy.sparse.linalg import aslinearoperator

from ..._linalg.kernel_bound import KernelBound
from ..._linalg.norms import product
from ...engine import Anderson, Auto, Balance, Block, Iterate, Relaxation, Stage, State
from .._loss import Loss
from ..penalty import CopyNorm, scatter
from ._objective import MANY_SCORES, OVERHEAD, PER_ENTRY, Objective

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

    It is also the operator of block z. With ``G`` the orthonormal rows that sum each
    column's copies, and ``B`` the scaled design, that is ``[B G; I - GᵀG]``. Arrays may
    have a third axis, of problems that are ``shared``. A ``brief`` run, of one
    iteration, is not worth a factor or an exact norm.
    """

    def __init__(
        self,
        objective: Objective,
        n_iter: int = 0,
        *,
        brief: bool = False,
        shared: bool = False,
    ) -> None:
        self.objective, self._brief, self._shared = objective, brief, shared
        design, loss, penalty = objective.design, objective.loss, objective.penalty
        (self._n, n_columns), self.overlaps = design.shape, penalty.overlaps
        self.roots = np.sqrt(loss.weights)
        self.tight = not brief and affords_gram(objective, n_iter)
        if shared:  # The many iterations pay for any factor that fits.
            self.tight = self._n * min(design.shape) <= _MAX_SIDE**2

        squares = penalty.group_sums(objective.squares[penalty.column])
        scales = np.where(squares > 0, np.sqrt(squares / penalty.sizes), 1)
        self._scale, self.norms = scales[penalty.owner], CopyNorm(penalty, scales)
        #: Steps that suit the two blocks: each one's size over its subgradient's.
        weight = self.norms.typical_weight() / loss.scale or 0.03
        self.step_units = np.array([0.3 / weight, 2 / loss.max_curvature])
        if self._n > n_columns and not self.tight:
            # The loss then curves in every direction, and a longer step overshoots.
            self.step_units[0] = min(self.step_units[0], 2 / loss.max_curvature)

        # A variable is the least-squares fit to its copies.
        totals = penalty.variable_sums(scales**2)
        self._share = self._scale / totals[penalty.members]
        self._column_weights = np.bincount(penalty.column, 1 / totals, n_columns)
        column = penalty.column[penalty.members]
        entries = self._share / np.sqrt(self._column_weights[column])
        rows = np.arange(column.size + 1)
        self._GT = sparse.csr_array((entries, column, rows), (column.size, n_columns))
        self._G = self._GT.T
        self._B = design.operator(loss.weights[:, 0], self._column_weights)
        self._single: np.ndarray | None = None
        if shared and design.local and design.cost >= self._n * n_columns:
            self._B = design.dense() * self.roots
            self._B *= np.sqrt(self._column_weights)
            self._single = self._B.astype(np.float32)
        transpose = self._B.H if self._single is None else self._B.T
        self._times, self._back = partial(product, self._B), partial(product, transpose)

    def rounded(self, precision: type) -> Splitting:
        """Return a copy for iterates of this precision, with the quickest products."""
        rounded, B = copy(self), self._single
        rounded._bound, rounded._GT = self._bound, self._GT.astype(precision)
        rounded._G = rounded._GT.T
        if B is not None and precision is np.float32:
            rounded._times, rounded._back = partial(product, B), partial(product, B.T)
        return rounded

    def stage(
        self, v: np.ndarray, steps: np.ndarray, parts: np.ndarray | None = None
    ) -> Stage:
        """Start at ``v``, where each copy takes these ``parts`` of the gradient."""
        loss, scores = self.objective.loss, self.objective.scores(v)
        multiplier, z = loss.gradient(scores) / self.roots, self.copies(v)
        if self.overlaps:
            rest = 0 * z if parts is None else parts / self._scale[:, None]
            multiplier = np.vstack([multiplier, rest - self._GT @ (self._G @ rest)])
        b = np.zeros_like(multiplier)
        fit = _ScaledLoss(loss, self.roots, scores)
        blocks = [Block(self.norms, self), Block(fit, TopRows(self._n, len(b)))]
        memory = 10 if scores.size < MANY_SCORES else 4
        solver = Auto(
            penalty=self.penalty,
            tight=self.tight,
            adapt=Balance(first=5),
            accelerator=Anderson(memory) if self.tight else Relaxation(1.7),
        )
        start = State([z, self.roots * scores], multiplier, steps * self.step_units)
        return Stage(blocks, b, solver, start)

    def point(self, iterate: Iterate) -> np.ndarray:
        return self.variables(iterate.x[0])

    def copies(self, v: np.ndarray) -> np.ndarray:
        return (self._scale * v[self.objective.penalty.members].T).T

    def variables(self, z: np.ndarray) -> np.ndarray:
        """Return the variables, with a zero wherever any copy has one."""
        penalty, parts = self.objective.penalty, (self._share * z.T).T
        if not self.overlaps:
            return parts
        v = scatter(penalty.members, parts.reshape(len(z), -1), penalty.l1.size)
        return self.norms.with_zeros(v.reshape(-1, *z.shape[1:]), z)

    def scores_of(self, z: sparse.csc_array) -> np.ndarray:
        """Return the scores of each column of copies, of one output."""
        w = self._G @ z
        dense = self._single is not None
        return (
            np.asarray((w.T @ self._B.T).T if dense else self._B @ w.toarray())
            / self.roots
        )

    # The operator of block z.

    def apply(self, z: np.ndarray) -> np.ndarray:
        flat, n = z.reshape(len(z), -1), self._n
        w = self._G @ flat
        image = np.empty((n + self.overlaps * len(z), flat.shape[1]), z.dtype)
        image[:n] = self._times(w)
        if self.overlaps:
            np.subtract(flat, self._GT @ w, out=image[n:])
        return image.reshape(-1, *z.shape[1:])

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        flat, n = y.reshape(len(y), -1), self._n
        w = self._back(flat[:n]).astype(y.dtype, copy=False)
        if self.overlaps:
            z = self._GT @ (w - self._G @ flat[n:])
            z += flat[n:]
        else:
            z = self._GT @ w
        return np.asarray(z.reshape(-1, *y.shape[1:]))

    def norm(self) -> float:
        return max(math.sqrt(self._frobenius), float(self.overlaps))

    # The matrix penalty.

    def penalty(self, steps: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        solve, n = self._inverse(*steps), self._n

        def with_copies(r: np.ndarray) -> np.ndarray:
            ascent = r * (1 / steps[0])
            ascent[:n] = solve(r[:n])
            return ascent

        return with_copies if self.overlaps else solve

    def _inverse(self, t_z: float, t_u: float) -> Callable[[np.ndarray], np.ndarray]:
        """Invert ``t_z B Bᵀ + t_u I`` through the smaller Gram matrix of ``B``."""
        if self._shared or not self.tight:
            return self._bound.inverse(t_z, t_u)
        matrix = t_z * self._gram
        matrix.flat[:: len(matrix) + 1] += t_u + 1e-13 * matrix.diagonal().max()
        factor = cholesky(matrix.T, overwrite_a=True, check_finite=False)

        def solve(r: np.ndarray) -> np.ndarray:
            return lapack.dpotrs(factor, r)[0]

        def solve_tall(r: np.ndarray) -> np.ndarray:
            return (r - t_z * self._times(solve(self._back(r)))) / t_u

        return solve if len(matrix) == self._n else solve_tall

    @cached_property
    def _gram(self) -> np.ndarray:
        X, right = self.objective.design, np.sqrt(self._column_weights)
        if X.shape[1] < self._n:
            return X.gram(self.objective.loss.weights[:, 0]) * right * right[:, None]
        return X.kernel(self._column_weights) * self.roots * self.roots.T

    @cached_property
    def _frobenius(self) -> float:
        """The squared Frobenius norm of ``B``."""
        return float(self.objective.squares @ self._column_weights)

    @cached_property
    def _bound(self) -> KernelBound:
        if self._brief:
            return KernelBound(self._frobenius)
        if not self.tight:
            return KernelBound.of(aslinearoperator(self._B), self._frobenius)
        if (B := self._single) is None:
            return KernelBound.exact(self._B, self._gram)
        return KernelBound.exact(B, B @ B.T if len(B) <= B.shape[1] else B.T @ B)


class _ScaledLoss:
    """The loss of ``u / roots``. Each prox starts from the last one's answer."""

    def __init__(self, loss: Loss, roots: np.ndarray, scores: np.ndarray) -> None:
        self._loss, self._roots, self._scores = loss, roots, scores

    def value(self, u: np.ndarray) -> float:
        return self._loss.value(u / self._roots)

    def prox(self, u: np.ndarray, step: float) -> np.ndarray:
        self._scores = self._loss.prox(u / self._roots, step, self._scores)
        return self._roots * self._scores


class TopRows:
    """The operator of block u: minus the identity, on the first ``n`` of all rows."""

    def __init__(self, n: int, n_rows: int) -> None:
        self._n, self._n_rows = n, n_rows

    def apply(self, u: np.ndarray) -> np.ndarray:
        image = np.zeros((self._n_rows, *u.shape[1:]), u.dtype)
        np.negative(u, out=image[: self._n])
        return image

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return -y[: self._n]

    def norm(self) -> float:
        return 1.0
