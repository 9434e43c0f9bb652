"""Bounds on the optimum of latent LRR.

The dual is to maximise ``⟨Y, X⟩`` over the dual ball of the error term, subject to the
spectral conditions ``‖Y Xᵀ‖₂ ≤ 1`` and, if latent, ``‖Xᵀ Y‖₂ ≤ 1``.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._linalg.norms import exact_norm, inner, norm
from ...engine import Bounds, Iterate
from ._dual import DualGuess
from ._problem import Problem, Term, exact_weight

# Objectives this close are a tie, which the closed form wins.
_TIE = 1e-9


class Point(NamedTuple):
    """A feasible point. If ``exact``, its error is zero by construction."""

    objective: float
    terms: list[Term]
    exact: bool = False


class Certificate:
    """The best feasible point and the best lower bound so far, in double precision."""

    def __init__(
        self, problem: Problem, dual: DualGuess, *, closed_forms: bool
    ) -> None:
        self._problem, self._dual = problem, dual
        s = problem.spectrum.s
        excess = exact_weight(problem.spectrum, problem.norm) / problem.weight
        self.lower = s.size / max(excess, 1.0)
        self.best = Point(math.inf, problem.even_split(0))
        if closed_forms or excess <= 1:
            self._offer(Point(float(s.size), problem.even_split(s.size), exact=True))
        if closed_forms:
            self._offer(self._complete(problem.even_split(0)))

    def __call__(self, iterate: Iterate) -> Bounds:
        problem, rank = self._problem, self._problem.spectrum.s.size
        terms = [term.astype(float).with_columns(rank) for term in iterate.x[:-1]]
        self._offer(self._complete(terms))
        is_zero = not any(term.rank for term in terms)
        if not is_zero or iterate.n_iter > 1 or iterate.final:
            Y = self._dual(iterate)
            self._try_dual(
                problem.norm.clip(Y.astype(float, copy=False), problem.weight)
            )
        if is_zero and self._zero_may_be_optimal():
            # This dual point proves that zero is optimal, unless X has zero entries.
            self._try_dual(problem.weight * problem.norm.direction(problem.X))
        return Bounds(self.best.objective, self.lower, self.best)

    def _zero_may_be_optimal(self) -> bool:
        """Test the spectral condition on X's strongest direction alone."""
        problem = self._problem
        Y = problem.weight * problem.norm.direction(problem.X)
        return all(norm(Y @ A[:, 0]) <= 1 for A, _ in problem.products[:1])

    def _try_dual(self, Y: np.ndarray) -> None:
        """Scale a point of the dual ball until it meets the spectral conditions."""
        problem = self._problem
        gain = max((exact_norm(p.adjoint(Y)) for p in problem.products), default=0)
        gain += problem.spectrum.dropped * norm(Y)
        self.lower = max(self.lower, inner(Y, problem.X) / max(gain, 1.0))

    def _complete(self, terms: list[Term]) -> Point:
        terms = [_unit_factors(term) for term in terms]
        nuclear = sum(float(term.values.sum()) for term in terms)
        problem = self._problem
        error = problem.weight * problem.norm.value(problem.error(terms))
        return Point(nuclear + error, terms)

    def _offer(self, point: Point) -> None:
        margin = _TIE * self.best.objective if self.best.exact else 0.0
        if point.objective < self.best.objective - margin:
            self.best = point


def _unit_factors(term: Term) -> Term:
    """Rescale the factors, so that the values add up to at least the nuclear norm."""
    left, right = (np.linalg.norm(a, axis=0) for a in (term.left, term.right))
    return Term(term.left / left, term.values * left * right, term.right / right)
