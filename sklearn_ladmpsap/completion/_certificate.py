"""The duality gap: guessed cheaply as the run goes, and proved when it may pass."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._linalg.norm_bound import norm_from_above
from .._linalg.partial_svd import thin_qr
from ..engine import Bounds, Iterate
from ._estimate import Estimate, Factors
from ._problem import Problem

# Beyond this relative gap, the work of an exact repair is wasted.
_NEAR = 1e-2


class Dual(NamedTuple):
    """A multiplier Λ that meets the conditions of `Problem.dual`."""

    matrix: Any
    on_data: np.ndarray
    norm: float  # its spectral norm, from below if there is an `svd`
    svd: Any  # the solver's PartialSVD, whose basis is about that of Λ; or None


class Certificate:
    """Turn an estimate of M and a multiplier into bounds on the optimum.

    A `rough` certificate passes on its guess, which is enough to compare penalties.
    """

    def __init__(self, problem: Problem, tol: float, rough: bool) -> None:
        self.problem, self.tol, self.rough = problem, tol, rough
        upper = math.inf if rough else problem.value(0.0, problem.data.values)
        self.trivial = Bounds(upper, 0.0, problem.zero().factors)
        self.gap, self._last = 1.0, (0, 1.0)
        self._next_gap, self._failed_at = math.inf, 0

    def guess(self, objective: float, dual: Dual) -> None:
        """Note the relative gap that a proof would find at best."""
        self._upper = objective
        self._lower = self.problem.dual(dual.on_data, dual.norm)
        self.gap = abs(objective - self._lower) / objective if objective > 0 else 0.0

    def wait(self, n_iter: int, longest: int) -> int:
        """Guess from the gap's decay how many iterations it needs to pass."""
        (then, before), self._last = self._last, (n_iter, self.gap)
        longest, goal = max(longest, n_iter // 6), 0.9 * self.tol
        if not 0 < goal < self.gap < before:
            return max(2, longest // 3)
        rate = math.log(before / self.gap) / (n_iter - then)
        return math.ceil(min(math.log(self.gap / goal) / max(rate, 1e-12), longest))

    def may_pass(self, iterate: Iterate) -> bool:
        """Whether to try a proof. After one that failed, wait for progress."""
        moved = self.gap < self._next_gap
        waited = iterate.n_iter > 1.25 * self._failed_at + 5
        return iterate.final or (self.gap <= 0.9 * self.tol and (moved or waited))

    def guessed(self, estimate: Estimate) -> Bounds:
        """Bounds for a rough run: the engine keeps the best, so only the last count."""
        upper = self._upper
        return Bounds(upper, upper * (1 - self.gap), estimate.factors)

    def prove(
        self,
        iterate: Iterate,
        estimate: Estimate,
        dual: Dual,
        lowest: np.ndarray,
        in_earnest: bool,
    ) -> Bounds:
        """Return true bounds: the closest if `in_earnest`, else ones that cost little.

        `lowest` holds the least entry of each row of M.
        """
        problem, lower = (
            self.problem,
            max(self._lower, 0.0) if dual.svd is None else 0.0,
        )
        if in_earnest and dual.svd is not None:
            slack = max(self.tol - self.gap, self.gap / 4, self.tol / 10) / 2
            norm, directions = norm_from_above(
                dual.matrix, dual.svd.basis, slack, iterate.n_iter
            )
            # Subspace iteration is slow to find a direction in a crowded spectrum.
            if norm > dual.norm * (1 + 2 * slack) and directions.size:
                kept = estimate.low_rank.right
                dual.svd.basis = thin_qr(np.c_[kept, directions][:, : len(kept)])[0]
            lower = max(problem.dual(dual.on_data, norm), 0.0)
        factors = problem.clean(estimate)
        upper, point = self._feasible(factors, lowest, lower, in_earnest)
        # A lifted point that would end the run has one term too many.
        if not in_earnest and upper - lower <= self.tol * upper:
            upper, point = self._feasible(factors, lowest, lower, True)
        if in_earnest:
            self._failed_at = iterate.n_iter
            self._next_gap = self.gap * min(
                0.5, self.tol * upper / (upper - lower or 1)
            )
        return Bounds(upper, lower, point)

    def _feasible(
        self, factors: Factors, lowest: np.ndarray, lower: float, refit: bool
    ) -> tuple[float, Factors]:
        """Return the objective at a feasible point near M, and that point."""
        problem, refitted, value = self.problem, None, math.inf
        if refit and lowest.min() < 0 and self.gap < _NEAR:
            refitted = problem.refit(factors, lowest)
        if (
            refitted
            and (value := problem.objective(refitted)) * (1 - self.tol) <= lower
        ):
            return value, refitted
        lifted = problem.lift(factors, lowest)
        upper = problem.objective(lifted)
        # The refit keeps the rank, so it is preferred unless it is far worse.
        if refitted and value - lower <= 3 * (upper - lower):
            return value, refitted
        return upper, lifted
