"""Solve a problem along a path of falling ``alpha``."""

from __future__ import annotations

import math
import time
from collections.abc import Container, Iterator

import numpy as np

from .penalty import nonzero_rows, row_dots
from .solver import Problem, Solution, Solver

# An extrapolation that magnifies the past solutions' errors more than this is not used.
_MOST_GAIN = 10
# Progress is printed once in this many seconds.
_PRINT_EVERY = 0.5


def follow_path(
    solver: Solver,
    alphas: np.ndarray,
    *,
    recorded: Container[int] = (),
    label: str = "",
    verbose: int = 0,
) -> Iterator[Solution]:
    """Yield the solution at each of ``alphas``, found from where the last few point.

    Newton's method corrects that prediction. The engine runs where the corrected point
    fails its check, and at the positions whose run must be ``recorded``. ``verbose``
    prints the path's ends and some points between them, or from 2 every point.
    """
    start = np.zeros((solver.structure.penalty.l1.size, solver.loss.shape[1]))
    past: list[tuple[float, np.ndarray]] = []
    shown = -math.inf
    for k, alpha in enumerate(alphas):
        if alpha and past:
            start = _extrapolate(past, alpha)
        solution = (solver.solve if k in recorded else solver.correct)(alpha, start)
        due = k + 1 == alphas.size or time.perf_counter() - shown >= _PRINT_EVERY
        if verbose and (due or verbose > 1):
            shown = time.perf_counter()
            print(
                f"{label}  alpha {alpha:.4g} ({k + 1}/{alphas.size})  groups "
                f"{np.count_nonzero(solution.group_norms)}  relative gap "
                f"{solution.relative_gap:.2g}",
                flush=True,
            )
        yield solution
        past = [known for known in past[-2:] if known[0] > alpha]
        past.append((alpha, solution.variables))


def training_solver(whole: Problem, rows: np.ndarray) -> Solver:
    """Return the solver for a path on a fold's training rows."""
    try:
        return Solver(whole.take(rows), reused=True)
    except ValueError as error:
        raise ValueError(f"In a training fold of cv, {error}") from error


def _extrapolate(past: list[tuple[float, np.ndarray]], alpha: float) -> np.ndarray:
    """Follow the parabola in ``log(alpha)``, or the line if the zeros have changed."""
    (rows,) = nonzero_rows(start := past[-1][1].copy()).nonzero()
    points, nodes = [v[rows] for _, v in past], [math.log(a / alpha) for a, _ in past]
    guess = last = points[-1]
    if len(past) > 2 and not (nonzero_rows(past[0][1]) == nonzero_rows(start)).all():
        points, nodes = points[1:], nodes[1:]
    shares = [math.prod(b / (b - a) for b in nodes if b != a) for a in nodes]
    if sum(map(abs, shares)) <= _MOST_GAIN and len(set(nodes)) == len(nodes):
        for share, x in zip(shares[:-1], points, strict=False):
            guess = guess + share * (x - last)
    start[rows] = np.where(
        (row_dots(guess, last) > 0)[:, None] & (last != 0), guess, last
    )
    return start
