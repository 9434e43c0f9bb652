"""Hand a latent LRR problem to the engine, with its hooks."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..._fitting import solve_stage
from ..._linalg.partial_svd import PartialSVD
from ...engine import Auto, Paper, Relaxation, Result, Stage, State
from ...engine._stage import DoublePrecision
from ._certificate import Certificate, Point
from ._dual import DualGuess, estimate_gap
from ._penalty import SpectralPenalty, StepRule, first_steps
from ._problem import Problem, Product, Shrinkage, Term

# Below this many entries, the interpreter costs more than the arithmetic.
_SMALL = 2000
# Single precision is tried if rounding X would cost less than this share of the best
# known objective, and if the weight is far from overflow.
_ROUNDING_SHARE, _MODERATE = 3e-4, 1e10
# The share of the tolerance that leaving out weak directions may cost.
_TRUNCATION_SHARE = 0.25
# Keep this many more directions, since that cost is only estimated on average.
_SPARE_COLUMNS = 20
# A full SVD is as cheap as a partial one up to this side, or beyond this share of it.
_SMALL_SIDE, _HIGH_RANK = 64, 1 / 3


def solve_problem(
    problem: Problem,
    start: State | None,
    *,
    solver: str,
    tol: float,
    max_iter: int,
    verbose: int,
    accelerate: bool = True,
) -> tuple[Point, Result]:
    """Return the best feasible point, and the run with that point's bounds.

    Without ``accelerate``, SVDs are full and in double, and no gap is estimated.
    """
    dual = DualGuess(problem)
    certificate = Certificate(problem, dual, closed_forms=solver == "auto")
    step_rule = StepRule(problem.norm)

    def stage(start: State, working: Problem = problem) -> Stage:
        dtype = working.X.dtype
        auto = Auto(
            steps=first_steps(problem),
            penalty=partial(SpectralPenalty, problem, dtype),
            tight=False,
            adapt=step_rule,
            accelerator=Relaxation(),
        )
        multiplier = 0 * working.X if start.multiplier is None else start.multiplier
        *terms, error = (block.astype(dtype, copy=False) for block in start.x or ())
        pairs = zip(terms, working.products, strict=True)
        x = [*(term.with_columns(A.shape[1]) for term, (A, _) in pairs), error]
        start = State(x, multiplier.astype(dtype, copy=False), start.steps)
        blocks = working.blocks(_TrackedShrinkage if accelerate else Shrinkage)
        return Stage(blocks, working.X, auto, start)

    start = start or State([*problem.even_split(0), np.zeros_like(problem.X)])
    if solver == "paper":
        first = _printed_stage(problem, start, certificate.best)
    else:
        single = accelerate and _suits_single(problem, certificate.best.objective)
        first = stage(start, _truncated(problem.single, tol) if single else problem)
    del start
    result = solve_stage(
        first,
        certificate=certificate,
        estimate=partial(estimate_gap, dual) if accelerate else None,
        restart=DoublePrecision(stage),
        tol=tol,
        max_iter=max_iter,
        verbose=verbose,
    )
    best = certificate.best
    gap = max(best.objective - certificate.lower, 0.0)
    return best, replace(result, objective=best.objective, dual_gap=gap)


def _truncated(problem: Problem, tol: float) -> Problem:
    """Leave X's weakest directions out of the dictionaries, as far as ``tol`` allows.

    With a multiplier whose entries have size y, leaving out a direction of singular
    value s raises the objective by about ``(y s)² / 2``.
    """
    n_parts = problem.norm.sizes(problem.X).size
    mean_square = problem.weight**2 * n_parts / problem.X.size
    losses = mean_square * np.cumsum(problem.spectrum.s[::-1] ** 2) / 2
    count = np.count_nonzero(losses > _TRUNCATION_SHARE * tol) + _SPARE_COLUMNS
    products = [Product(A[:, :count], side) for A, side in problem.products]
    return replace(problem, products=products)


def _suits_single(problem: Problem, objective: float) -> bool:
    if problem.X.size < _SMALL or not 1 / _MODERATE < problem.weight < _MODERATE:
        return False
    cost = problem.weight * problem.norm.value(problem.X)
    return float(np.finfo(np.float32).eps) * cost < _ROUNDING_SHARE * objective


def _printed_stage(problem: Problem, start: State, known: Point) -> Stage:
    """Return the paper's section 6.1, from ``start`` or a ``known`` exact minimiser."""
    U, s, V, _ = problem.spectrum
    if known.exact:
        # Where E = 0, the printed rule for β can stall for thousands of iterations.
        start = State([*known.terms, np.zeros_like(problem.X)], -(U / s) @ V.T)
    eps1, eps2 = 1e-3, 1e-4
    beta0 = (float(s.max(initial=0)) or 1.0) * min(problem.X.shape) * eps2
    paper = Paper(
        beta0=beta0, rho=10.0, beta_max=None, eps1=eps1, eps2=eps2, stop_on="change"
    )
    return Stage(problem.blocks(), problem.X, paper, start)


class _TrackedShrinkage(Shrinkage):
    """While the rank is low, take one subspace iteration from the last result."""

    _tracker: PartialSVD | None = None

    def prox(self, x: np.ndarray, step: float) -> Term:
        tracker, side = self._tracker, x.shape[1]
        term = Term(*tracker.shrink(x, step)) if tracker else super().prox(x, step)
        if side <= _SMALL_SIDE or term.rank > _HIGH_RANK * side:
            self._tracker = None
        elif tracker is None and term.rank:
            self._tracker = PartialSVD(basis=term.right)
        return term
