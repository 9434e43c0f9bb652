"""The duality gap: estimated cheaply as the run goes, and proved when it may pass."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._linalg.norm_bound import norm_from_above, norm_from_below
from ..._linalg.norms import exact_norm
from ..._linalg.partial_svd import PartialSVD, thin_qr
from ...engine import Bounds, Iterate
from ._estimate import Estimate, Factors
from ._problem import Multiplier, Problem

# An iterate that breaks a bound is repaired in one of two ways. The exact repair solves
# its rows anew and keeps the rank; the cheap one adds a term of rank one.

# While the relative gap is above this, the exact repair is wasted work.
_NEAR = 1e-2
# The exact repair is preferred unless its gap is this many times the cheap one's.
_WORTH_OF_RANK = 3
# Its cost grows as the cube of the rank, so above this rank it is tried last.
_HIGH_RANK = 150
# A proof costs several iterations, so one that cannot pass is skipped this early.
_SHORT_RUN = 16
# Errors of this share of the entries are rounding, and count as an objective of zero.
_ROUNDING = 1e-15


class Candidate(NamedTuple):
    """An iterate as M and a multiplier Λ."""

    estimate: Estimate
    objective: float  # at M, plus the first-order cost of making it feasible
    multiplier: Multiplier
    svd: PartialSVD | None  # the solver's, whose basis is about that of Λ


class Certificate:
    """Turn the candidate that `read` finds in an iterate into bounds on the optimum."""

    def __init__(
        self, problem: Problem, tol: float, read: Callable[[Iterate], Candidate]
    ) -> None:
        self._problem, self._tol, self._read = problem, tol, read
        self._n_iter = 0
        self._zero = float(_ROUNDING * np.linalg.norm(problem.data.values)) ** 2

    def estimate(self, iterate: Iterate) -> float:
        """Return the relative gap that a proof would find at best."""
        self._candidate = candidate = self._read(iterate)
        _, upper, multiplier, svd = candidate
        if svd is None or svd.basis is None:
            self._norm = exact_norm(multiplier.matrix)
        else:
            self._norm = norm_from_below(multiplier.matrix, svd.basis)
        lower = self._problem.dual(multiplier, self._norm)
        self._gap = abs(upper - lower) / upper if upper > self._zero else 0.0
        self._n_iter = iterate.n_iter
        return self._gap

    def __call__(self, iterate: Iterate) -> Bounds:
        problem = self._problem
        if self._n_iter != iterate.n_iter:
            self.estimate(iterate)
        hopeless = self._gap > self._tol and not iterate.final
        if hopeless and iterate.n_iter < _SHORT_RUN and (zero := problem.at_zero()):
            return Bounds(zero[0], 0.0, zero[1])
        norm = self._norm_from_above(seed=iterate.n_iter)
        lower = max(problem.dual(self._candidate.multiplier, norm), 0.0)
        upper, point = self._feasible(lower, hopeless)
        if upper <= self._zero:
            upper = lower = 0.0
        return Bounds(upper, lower, point)

    def _norm_from_above(self, seed: int) -> float:
        estimate, _, multiplier, svd = self._candidate
        if svd is None or svd.basis is None:
            return self._norm
        # The norm may be overestimated by half of what remains of tol, or a share of
        # the gap.
        slack = max(self._tol - self._gap, self._gap / 4, self._tol / 10) / 2
        norm, directions = norm_from_above(multiplier.matrix, svd.basis, slack, seed)
        # Give the solver any direction that the bound found and its own basis lacks.
        if norm > self._norm * (1 + 2 * slack) and directions.size:
            kept = estimate.low_rank.right
            svd.basis = thin_qr(np.c_[kept, directions][:, : len(kept)])[0]
        return norm

    def _feasible(self, lower: float, hopeless: bool) -> tuple[float, Factors]:
        """Return the objective at a feasible point near M, and that point."""
        problem, solved, value = self._problem, None, math.inf
        factors = problem.clean(self._candidate.estimate)
        least = problem.least_slack(factors)

        @cache
        def move_inside() -> tuple[float, Factors]:
            point = problem.move_inside(factors, least)
            return problem.objective(point), point

        if self._candidate.estimate.rank > _HIGH_RANK:
            upper, moved = move_inside()
            if upper - lower <= _WORTH_OF_RANK * self._tol * upper:
                return upper, moved
        if not hopeless and least.min() < 0 and self._gap < _NEAR:
            solved = problem.solve_rows_outside(factors, least)
        if solved and (value := problem.objective(solved)) * (1 - self._tol) <= lower:
            return value, solved
        upper, moved = move_inside()
        if solved and value - lower <= _WORTH_OF_RANK * (upper - lower):
            return value, solved
        return upper, moved
