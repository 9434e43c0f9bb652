"""Hand a latent LRR problem to the engine, with its hooks."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._fitting import solve_stage
from ..engine import Auto, Relaxation, Result, Stage, State
from ..engine._precision import DoublePrecision
from ._certificate import Certificate, Point
from ._dual import estimate_gap
from ._paper import printed_stage
from ._penalty import SpectralPenalty, StepRule, first_steps
from ._problem import Problem, Shrinkage
from ._tracking import TrackedShrinkage

# Below this many entries, the interpreter costs more than the arithmetic.
_SMALL = 20_000
# Single precision is tried if rounding X would cost less than this share of the best
# known objective, and if the weight is far from overflow.
_ROUNDING_SHARE, _MODERATE = 3e-4, 1e10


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

    Without ``accelerate`` every SVD is full, in double precision, and every check a
    proof.
    """
    certificate = Certificate(problem, closed_forms=solver == "auto")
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
        x = [block.astype(dtype, copy=False) for block in start.x or ()]
        start = State(x, multiplier.astype(dtype, copy=False), start.steps)
        blocks = working.blocks(TrackedShrinkage if accelerate else Shrinkage)
        return Stage(blocks, working.X, auto, start)

    start = start or State([*problem.even_split(0), np.zeros_like(problem.X)])
    if solver == "paper":
        first = printed_stage(problem, start, certificate.best)
    else:
        single = accelerate and _suits_single(problem, certificate.best.objective)
        first = stage(start, problem.single if single else problem)
    del start
    result = solve_stage(
        first,
        certificate=certificate,
        estimate=partial(estimate_gap, problem) if accelerate else None,
        restart=DoublePrecision(stage),
        tol=tol,
        max_iter=max_iter,
        verbose=verbose,
    )
    best = certificate.best
    gap = max(best.objective - certificate.lower, 0.0)
    return best, replace(result, objective=best.objective, dual_gap=gap)


def _suits_single(problem: Problem, objective: float) -> bool:
    if problem.X.size < _SMALL or not 1 / _MODERATE < problem.weight < _MODERATE:
        return False
    cost = problem.weight * problem.norm.value(problem.X)
    return float(np.finfo(np.float32).eps) * cost < _ROUNDING_SHARE * objective
