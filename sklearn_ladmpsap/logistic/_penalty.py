"""The group penalty, in one form for both kinds of overlap.

The unknowns are *variables*, each a row of coefficients for one column of the design.
With ``overlap="zero_groups"`` there is one per column, and groups share them. With
``"latent"`` there is one per membership, groups are disjoint, and a column's
coefficients are the sum of its variables. The intercept is a variable like any other.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._linalg.shrink import soft_threshold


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

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def owner(self) -> np.ndarray:
        """The group of each membership."""
        return np.repeat(np.arange(self.sizes.size), self.sizes)

    @cached_property
    def free(self) -> np.ndarray:
        """Which variables cost nothing."""
        free = np.zeros(self.l1.size, dtype=bool)
        free[self.members[self.starts[self.weights == 0]]] = True
        return free & (self.l1 == 0)

    @property
    def overlaps(self) -> bool:
        return self.members.size > self.l1.size

    @cached_property
    def _incidence(self) -> tuple[Any, Any] | None:
        """The groups as a sparse matrix and its transpose, where that is quicker."""
        if self.members.size < 4000:
            return None
        bounds = np.append(self.starts, self.members.size)
        parts = np.ones(self.members.size), self.members, bounds
        matrix = sparse.csr_array(parts, shape=(self.sizes.size, self.l1.size))
        return matrix, matrix.T

    def group_sums(self, values: np.ndarray) -> np.ndarray:
        """Sum a number per variable over each group."""
        if self._incidence:
            return self._incidence[0] @ values
        return np.add.reduceat(values.take(self.members), self.starts)

    def variable_sums(self, values: np.ndarray) -> np.ndarray:
        """Sum a number per group over each variable's groups."""
        if self._incidence:
            return self._incidence[1] @ values
        return np.bincount(self.members, values.repeat(self.sizes), self.l1.size)

    def norms(self, v: np.ndarray) -> np.ndarray:
        return np.sqrt(self.group_sums(row_dots(v, v)))

    def value(self, v: np.ndarray) -> float:
        return float(self.weights @ self.norms(v) + (self.l1 @ np.abs(v)).sum())

    def excess(self, gradient: np.ndarray) -> np.ndarray:
        """Return what is left of a gradient once the ℓ1 term has taken all it can."""
        return soft_threshold(gradient, self.l1[:, None]) if self.l1.any() else gradient

    def times(self, alpha: float) -> Penalty:
        scaled = replace(self, weights=alpha * self.weights, l1=alpha * self.l1)
        for name in "starts", "owner", "_incidence":
            vars(scaled)[name] = getattr(self, name)
        return scaled

    def restrict(self, keep: np.ndarray) -> tuple[Penalty, np.ndarray]:
        """Return the penalty on the variables of a mask, and the groups that remain."""
        kept = np.flatnonzero(keep.take(self.members))
        sizes = np.bincount(self.owner[kept], minlength=self.sizes.size)
        groups = np.flatnonzero(sizes)
        members = (np.cumsum(keep) - 1)[self.members[kept]]
        parts = sizes[groups], self.weights[groups], self.l1[keep], self.column[keep]
        return Penalty(members, *parts), groups


def row_dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b).ravel() if a.shape[1] == 1 else np.einsum("ij,ij->i", a, b)


def scatter(index: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """Add each row to the row of the result that its index names."""
    if (width := rows.shape[1]) > 1:
        index = (index[:, None] * width + np.arange(width)).ravel()
    return np.bincount(index, rows.ravel(), size * width).reshape(size, width)
