"""The group penalty, in one form for both kinds of overlap.

The unknowns are *variables*, each a row of coefficients for one column of the design.
With ``overlap="zero_groups"`` there is one per column, and groups share them. With
``"latent"`` there is one per membership, groups are disjoint, and a column's
coefficients are the sum of its variables. The intercept is a variable like any other.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._linalg.proxes import shrinkage, soft_threshold

# From this many memberships, sparse sums are quicker than plain ones.
_MANY_MEMBERS = 4000


@dataclass(frozen=True, eq=False)
class Penalty:
    """``Σ_g weights_g ‖v_g‖ + Σ_j l1_j ‖v_j‖₁``.

    Every variable is in a group, and a group of weight 0 has only one.
    """

    members: np.ndarray  # the variables of each group in turn
    sizes: np.ndarray  # per group
    weights: np.ndarray  # per group
    l1: np.ndarray  # per variable
    column: np.ndarray  # per variable
    overlaps: bool = False  # if not, members is 0, 1, 2, ...

    @classmethod
    def none(cls, columns: np.ndarray) -> Penalty:
        """Return the penalty that leaves these columns free."""
        n = columns.size
        return cls(np.arange(n), np.ones(n, np.intp), np.zeros(n), np.zeros(n), columns)

    @cached_property
    def starts(self) -> np.ndarray:
        return self.sizes.cumsum() - self.sizes

    @cached_property
    def owner(self) -> np.ndarray:
        """The group of each membership."""
        return np.arange(self.sizes.size).repeat(self.sizes)

    @cached_property
    def free(self) -> np.ndarray:
        """Which variables cost nothing."""
        free = np.zeros(self.l1.size, dtype=bool)
        free[self.members[self.starts[self.weights == 0]]] = True
        return free & (self.l1 == 0)

    @cached_property
    def has_l1(self) -> bool:
        return bool(self.l1.any())

    @cached_property
    def _incidence(self) -> tuple[sparse.csr_array, sparse.csc_array] | None:
        if self.members.size < _MANY_MEMBERS or not self.overlaps:
            return None
        bounds = np.append(self.starts, self.members.size)
        parts = np.ones(self.members.size), self.members, bounds
        matrix = sparse.csr_array(parts, shape=(self.sizes.size, self.l1.size))
        return matrix, matrix.T

    def group_sums(self, values: np.ndarray) -> np.ndarray:
        """Sum a number per variable over each group."""
        if self._incidence:
            return self._incidence[0] @ values
        listed = values.take(self.members) if self.overlaps else values
        return np.add.reduceat(listed, self.starts)

    def variable_sums(self, values: np.ndarray) -> np.ndarray:
        """Sum a number per group over each variable's groups."""
        if self._incidence:
            return self._incidence[1] @ values
        listed = values.repeat(self.sizes)
        return np.bincount(self.members, listed) if self.overlaps else listed

    def norms(self, v: np.ndarray) -> np.ndarray:
        if len(v) >= _MANY_MEMBERS and not self.overlaps:  # Most are zero.
            (rows,) = nonzero_rows(v).nonzero()
            squares = row_dots(v[rows], v[rows])
            return np.sqrt(np.bincount(self.owner[rows], squares, self.sizes.size))
        return np.sqrt(self.group_sums(row_dots(v, v)))

    def support(self, v: np.ndarray) -> np.ndarray:
        """Return which variables are nonzero or free."""
        return nonzero_rows(v) | self.free

    def value(self, v: np.ndarray) -> float:
        l1 = (self.l1 @ np.abs(v)).sum() if self.has_l1 else 0
        return float(self.weights @ self.norms(v) + l1)

    def excess(self, gradient: np.ndarray) -> np.ndarray:
        """Return what is left of a gradient once the ℓ1 term has taken all it can."""
        return soft_threshold(gradient, self.l1[:, None]) if self.has_l1 else gradient

    def largest_energies(self, gradients: np.ndarray, count: int) -> np.ndarray:
        """Return each variable's largest squared `excess` in ``count`` gradients.

        They have a row per column of the design, and stand one after another.
        """
        if self.has_l1:
            l1 = np.zeros((len(gradients), 1))
            l1[self.column, 0] = self.l1
            gradients = soft_threshold(gradients, l1)
        gradients = gradients.reshape(len(gradients), count, -1)
        return np.einsum("ijk,ijk->ij", gradients, gradients).max(axis=1)[self.column]

    def times(self, alpha: float) -> Penalty:
        """Return a positive multiple of the penalty."""
        scaled = object.__new__(Penalty)  # It shares all that does not depend on alpha.
        vars(scaled).update(vars(self), weights=alpha * self.weights, free=self.free)
        vars(scaled).update(owner=self.owner, _incidence=self._incidence)
        if self.has_l1:
            vars(scaled)["l1"] = alpha * self.l1
        return scaled

    def restrict(self, keep: np.ndarray) -> tuple[Penalty, np.ndarray]:
        """Return the penalty on the variables of a mask, and the groups that remain."""
        rows = kept = keep.nonzero()[0]
        members = np.arange(rows.size)
        if self.overlaps:
            kept = keep.take(self.members).nonzero()[0]
            members = (keep.cumsum() - 1)[self.members[kept]]
        sizes = np.bincount(self.owner[kept])
        (groups,) = sizes.nonzero()
        parts = sizes[groups], self.weights[groups], self.l1[rows], self.column[rows]
        return Penalty(members, *parts, self.overlaps), groups


class CopyNorm:
    """The penalty as a function of a copy ``z_g = scale_g v_g`` of each group.

    A variable's copies share its ℓ1 weight. After `times`, it is a function of problems
    side by side, along a third axis of ``z``.
    """

    def __init__(self, penalty: Penalty, scales: np.ndarray) -> None:
        self._penalty, self._weights = penalty, (penalty.weights / scales)[:, None]
        l1 = penalty.l1 / np.bincount(penalty.members)
        self._l1 = (l1[penalty.members] / scales[penalty.owner])[:, None]
        self._sums: sparse.csr_array | None = None

    def times(self, alphas: np.ndarray, precision: type) -> CopyNorm:
        """Return these multiples of the function."""
        scaled, size = copy(self), self._l1.size
        scaled._weights = (self._weights[..., None] * alphas).astype(precision)
        if self._penalty.has_l1:
            scaled._l1 = (self._l1[..., None] * alphas).astype(precision)
        bounds = np.append(self._penalty.starts, size)
        scaled._sums = sparse.csr_array(
            (np.ones(size, precision), np.arange(size), bounds)
        )
        return scaled

    def take(self, problems: np.ndarray) -> CopyNorm:
        part = copy(self)
        part._weights = self._weights.take(problems, -1)
        if self._penalty.has_l1:
            part._l1 = self._l1.take(problems, -1)
        return part

    def typical_weight(self) -> float:
        """Return the geometric mean of the groups' weights; 0 if all are free."""
        weights = self._weights + self._l1[self._penalty.starts]
        logs = np.log(weights[weights > 0])
        return float(np.exp(logs.mean())) if logs.size else 0.0

    def value(self, z: np.ndarray) -> float:
        return float(self.values(z).sum())

    def values(self, z: np.ndarray) -> np.ndarray:
        """Return each problem's value."""
        values = np.sum(self._weights * self._norms(z), axis=(0, 1))
        if self._penalty.has_l1:
            values += np.sum(self._l1 * np.abs(z), axis=(0, 1))
        return np.asarray(values)

    def prox(self, z: np.ndarray, step: float) -> np.ndarray:
        if self._penalty.has_l1:
            z = soft_threshold(z, step * self._l1)
        kept = shrinkage(self._norms(z), step * self._weights)
        return z * kept.take(self._penalty.owner, axis=0)

    def excess(self, y: np.ndarray) -> np.ndarray:
        """Return what the groups must hold of ``y``, beside the ℓ1 term."""
        shared = self._penalty.has_l1 and self._penalty.weights.any()
        return soft_threshold(y, self._l1) if shared else y

    def ratios(self, excess: np.ndarray) -> np.ndarray:
        """Return each group's dual ratio in each problem: 1 is the ball's edge."""
        if self._penalty.has_l1 and not self._penalty.weights.any():
            return np.asarray(over(np.abs(excess), self._l1).max(axis=1))
        return over(self._norms(excess), self._weights)[:, 0]

    def with_zeros(self, v: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return ``v`` with a zero wherever one of its copies in ``z`` has one."""
        zeros = scatter(self._penalty.members, (z == 0).reshape(len(z), -1), len(v))
        return np.where(zeros.reshape(v.shape) > 0, 0.0, v)

    def _norms(self, z: np.ndarray) -> np.ndarray:
        if self._sums is None:
            squares = np.add.reduceat(row_dots(z, z), self._penalty.starts)
        else:
            squares = (
                z[:, 0] ** 2 if z.shape[1] == 1 else np.einsum("ijk,ijk->ik", z, z)
            )
            squares = self._sums @ squares
        return np.sqrt(squares)[:, None]


# Helpers for arrays with a row per variable and a column per output.


def nonzero_rows(v: np.ndarray) -> np.ndarray:
    return v[:, 0] != 0 if v.shape[1] == 1 else np.asarray(v.any(axis=1))


def row_dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b).ravel() if a.shape[1] == 1 else np.einsum("ij,ij->i", a, b)


def scatter(index: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """Add each row to the row of the result that its index names."""
    if (width := rows.shape[1]) > 1:
        index = (index[:, None] * width + np.arange(width)).ravel()
    sums = np.bincount(index, rows.ravel(), size * width)  # integers, if there are none
    return sums.astype(float, copy=False).reshape(size, width)


def embed(x: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """Return the variables that are ``x`` on a mask, and zero elsewhere."""
    v = np.zeros((keep.size, x.shape[1]))
    v[keep.nonzero()[0]] = x
    return v


def over(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Divide, with 0 where ``b`` is 0."""
    return a / np.where(b > 0, b, np.inf)
