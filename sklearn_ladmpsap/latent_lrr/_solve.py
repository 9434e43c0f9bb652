"""Run the engine on a latent LRR problem, by the fast path or as printed."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from ..engine import (
    Auto,
    Block,
    Bounds,
    Iterate,
    Paper,
    Relaxation,
    Result,
    Stage,
    State,
    solve,
)
from ..operators import Identity
from ._certificate import Certificate, Point, dual_guess, estimate_share
from ._norms import WeightedNorm
from ._parts import Shrinkage, SpectralPenalty, StepRule, first_steps
from ._problem import Problem

_PAPER_EPS1, _PAPER_EPS2, _PAPER_RHO = 1e-3, 1e-4, 10.0
# Below this many entries, the interpreter costs more than the arithmetic.
_SMALL = 20_000
_SINGLE_ITERATIONS = 400


def solve_problem(
    problem: Problem,
    start: State | None,
    *,
    solver: str,
    tol: float,
    max_iter: int,
    verbose: int,
) -> tuple[Point, Result]:
    """Return the best feasible point, and the run with that point's bounds."""
    certificate = Certificate(problem, closed_forms=solver == "auto")
    if solver == "paper" and certificate.best.exact:
        # Where E = 0, the printed rule for β can stall for thousands of iterations.
        U, s, V, _ = problem.spectrum
        start = State(
            [*certificate.best.terms, np.zeros_like(problem.X)], -(U / s) @ V.T
        )
    if start is None:
        start = State([*problem.even_split(0), np.zeros_like(problem.X)])
    monitor = _Monitor(problem, certificate, tol)
    stage = monitor.begin(start) if solver == "auto" else _as_printed(problem, start)
    del start
    result = solve(
        stage.blocks,
        stage.b,
        solver=stage.solver,
        warm_start=stage.start,
        certificate=monitor,
        tol=tol,
        max_iter=max_iter,
        verbose=verbose,
    )
    best = certificate.best
    gap = max(best.objective - certificate.lower, 0.0)
    return best, dataclasses.replace(result, objective=best.objective, dual_gap=gap)


def _blocks(problem: Problem, *, partial: bool) -> list[Block]:
    error = Block(WeightedNorm(problem.norm, problem.weight), Identity())
    return [*(Block(Shrinkage(partial=partial), p) for p in problem.products), error]


def _as_printed(problem: Problem, start: State) -> Stage:
    largest = float(problem.spectrum.s.max(initial=0)) or 1.0
    paper = Paper(
        beta0=largest * min(problem.X.shape) * _PAPER_EPS2,
        rho=_PAPER_RHO,
        beta_max=None,
        eps1=_PAPER_EPS1,
        eps2=_PAPER_EPS2,
        stop_on="change",
    )
    blocks = _blocks(problem, partial=False)
    return Stage(blocks, problem.X, paper, start)


class _Monitor:
    """Decide when to pay for true bounds, and when single precision has run out."""

    def __init__(self, problem: Problem, certificate: Certificate, tol: float) -> None:
        self._problem, self._certificate, self._tol = problem, certificate, tol
        self._working = problem
        self._step_rule = StepRule(problem.norm)
        # Rounding each entry of the fit to single precision costs about this much.
        cost = problem.weight * problem.norm.value(problem.X)
        self._rounding = float(np.finfo(np.float32).eps) * cost
        self._optimism = 1.0

    def begin(self, start: State) -> Stage:
        """Return the first stage, in single precision if that can get anywhere."""
        problem = self._problem
        moderate = 1e-10 < problem.weight < 1e10
        single = problem.X.size >= _SMALL and moderate and self._floor() < 1e-2
        return self._stage(np.float32 if single else np.float64, start)

    def __call__(self, iterate: Iterate) -> Bounds:
        certificate, restart, wait = self._certificate, None, 1
        if iterate.final or certificate.share > self._tol:
            Y = dual_guess(self._working, iterate)
            guess = estimate_share(self._working, iterate, Y)
            share = guess * self._optimism
            if iterate.final or share <= max(self._tol, certificate.share / 20):
                certificate.tighten(iterate.x[:-1], Y)
                if guess > 0:
                    self._optimism = min(max(certificate.share / guess, 1.0), 2.0)
                share = certificate.share
            if Y.dtype == np.float32 and self._exhausted(iterate, share):
                restart = self._stage(np.float64, iterate.state)
            wait = self._wait(iterate.n_iter, share)
        best = certificate.best
        return Bounds(best.objective, certificate.lower, best, restart, wait)

    def _wait(self, n_iter: int, share: float) -> int:
        """Return half the iterations left if the gap fell as their cube."""
        excess = max(share / max(self._tol, 1e-16), 1.0)
        left = n_iter * (excess ** (1 / 3) - 1)
        return max(3, n_iter // 25, math.ceil(min(left, n_iter) / 2))

    def _floor(self) -> float:
        """Return the relative gap below which single precision is not trusted."""
        objective = self._certificate.best.objective or 1.0
        return 1e-4 + 30 * self._rounding / objective

    def _exhausted(self, iterate: Iterate, share: float) -> bool:
        return self._tol < share < self._floor() or iterate.n_iter >= _SINGLE_ITERATIONS

    def _stage(self, dtype: Any, start: State) -> Stage:
        self._working = problem = self._problem.astype(dtype)
        assert start.x is not None
        multiplier = start.multiplier
        if multiplier is None:
            multiplier = np.zeros(problem.X.shape, dtype)
        start = State(
            [x.astype(dtype) for x in start.x], multiplier.astype(dtype), start.steps
        )
        solver = Auto(
            steps=first_steps(problem),
            penalty=functools.partial(SpectralPenalty, problem, dtype),
            tight=False,
            adapt=self._step_rule,
            accelerator=Relaxation(1.7),
        )
        blocks = _blocks(problem, partial=True)
        return Stage(blocks, problem.X, solver, start)
