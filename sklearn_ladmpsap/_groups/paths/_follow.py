"""Solve a problem along a path of falling ``alpha``.

While few coefficients are nonzero, Newton's method follows each path alone. Its cost
grows as their cube, so later the paths of all the folds go on side by side.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..penalty import nonzero_rows, row_dots
from ..solver import MANY_SCORES, Problem, Solution, Solver
from ._certificate import Fold
from ._together import Point, Together

# An extrapolation that magnifies the past solutions' errors more than this is not used.
_MOST_GAIN = 10
# The side of Newton's system from which paths go side by side: for disjoint groups, and
# for groups that share variables, where Newton's method often has the wrong support.
_DISJOINT_SIDE, _OVERLAP_SIDE = 150, 60
# Matrix products are near their full speed with this many columns.
_COLUMNS = 30
# Newton's method stays the quicker on at most this many scores. For disjoint groups it
# does on twice as many, and on over this many columns per score, since the folds'
# working sets then differ.
_FEW_SCORES, _MOST_WIDTH = 250, 2
# But not once it has failed so often that the engine has run this many iterations.
_MOST_RESCUE = 60


class Branch(NamedTuple):
    """The rest of a path, on some ``rows`` of the whole data."""

    solver: Solver
    rows: np.ndarray
    alphas: np.ndarray
    #: The last solution so far, and its ``alpha``.
    last: tuple[float, Solution]


def follow_path(solver: Solver, alphas: np.ndarray) -> Iterator[Solution]:
    """Yield the solution at each of ``alphas``, predicted from the last few.

    Newton's method corrects that prediction, and the engine runs if that fails.
    """
    start = np.zeros((solver.structure.penalty.l1.size, solver.loss.shape[1]))
    past: list[tuple[float, np.ndarray]] = []
    for alpha in alphas:
        if alpha and past:
            start = _extrapolate(past, alpha)
        yield (solution := solver.correct(alpha, start))
        past = [known for known in past[-2:] if known[0] > alpha]
        past.append((alpha, solution.variables))


def outgrows_newton(solver: Solver, solution: Solution) -> bool:
    """Say whether the path from this solution on is quicker side by side."""
    (n, width), penalty = solver.loss.shape, solver.structure.penalty
    if solver.problem.paper or not solution.converged or n * width > MANY_SCORES:
        return False
    side = width * min(n, int(nonzero_rows(solution.coefficients).sum()))
    failing = solver.n_iter > _MOST_RESCUE
    if penalty.overlaps:
        return side > _OVERLAP_SIDE and (failing or n * width > _FEW_SCORES)
    narrow = int(solver.structure.in_model.sum()) <= _MOST_WIDTH * n * width
    many = n * width > 2 * _FEW_SCORES
    return side > _DISJOINT_SIDE and (failing or (narrow and many))


def follow_together(
    whole: Solver, branches: Sequence[Branch], n_jobs: int | None
) -> Iterator[tuple[int, Solution]]:
    """Yield the number of a branch and its next solution, until all have ended.

    They advance in waves of several ``alpha`` each. A branch with a tight ``tol`` is
    finished later, when enough of its points can be refined at once.
    """
    together = Together(whole.objective, whole.problem.max_iter, n_jobs)
    rough = max(branch.solver.problem.tol for branch in branches)
    pasts = {k: [p] for k, b in enumerate(branches) if (p := _start(whole, b))}
    alone = {
        k: follow_path(b.solver, b.alphas)
        for k, b in enumerate(branches)
        if k not in pasts
    }
    width, n_alphas = whole.loss.shape[1], np.count_nonzero(branches[0].alphas)
    n_waves = math.ceil(n_alphas / max(round(_COLUMNS / len(branches) / width), 1))
    waiting: list[tuple[int, Point]] = []
    for wave in np.array_split(np.arange(n_alphas), n_waves) if n_waves else ():
        owners = [k for _ in wave for k in pasts]
        starts = [
            _predict(pasts[k], branches[k].alphas[j]) for j in wave for k in pasts
        ]
        for k, point in zip(owners, together.solve(starts, rough), strict=True):
            pasts[k] = [pasts[k][-1], point]
            if branches[k].solver.problem.tol < rough:
                waiting.append((k, point))
            else:
                yield k, _solution(whole, branches[k].solver, point)
        if waiting and (len(waiting) * width >= _COLUMNS or wave[-1] + 1 == n_alphas):
            owners, starts, waiting = *map(list, zip(*waiting, strict=True)), []
            tol = min(branches[k].solver.problem.tol for k in owners)
            for k, point in zip(owners, together.solve(starts, tol), strict=True):
                yield k, _solution(whole, branches[k].solver, point)
        yield from ((k, next(path)) for _ in wave for k, path in alone.items())
    for k, branch in enumerate(branches):
        yield from ((k, branch.solver.solve(0)) for _ in branch.alphas[n_alphas:])


def training_solver(whole: Problem, rows: np.ndarray, *, reused: bool = True) -> Solver:
    """Return the solver for a path on a fold's training rows."""
    try:
        return Solver(whole.take(rows), reused=reused)
    except ValueError as error:
        raise ValueError(f"In a training fold of cv, {error}") from error


def _start(whole: Solver, branch: Branch) -> Point | None:
    """Return the branch's last point, unless it lacks a class or repeats a row."""
    loss, (alpha, solution), kept = branch.solver.loss, branch.last, whole.loss.kept
    rows = kept.searchsorted(branch.rows[loss.kept])
    if loss.shape[1] != whole.loss.shape[1] or np.unique(rows).size < rows.size:
        return None
    scores = solution.scores(whole.problem.design)[kept] - whole.loss.offset
    fold = Fold(whole.objective, loss, rows)
    theta = fold.spread(loss.gradient(fold.own(scores)))
    return Point(fold, alpha, solution.variables, scores, theta)


def _predict(past: list[Point], alpha: float) -> Point:
    """Follow the line through the last two points, in ``alpha``."""
    last = past[-1]
    if len(past) < 2 or past[0].alpha == last.alpha:
        return Point(
            last.fold, alpha, *last[2:5], last.pulls * alpha / last.alpha, last.steps
        )
    share = (alpha - last.alpha) / (last.alpha - past[0].alpha)
    v, *rest = (
        b + share * (b - a) for a, b in zip(past[0][2:6], last[2:6], strict=True)
    )
    v, (scores, theta, pulls) = v * (last.v != 0), map(np.asarray, rest)
    return Point(last.fold, alpha, v, scores, theta, pulls, last.steps)


def _solution(whole: Solver, solver: Solver, point: Point) -> Solution:
    """Read a point of the joint run. One that fell short is finished alone."""
    if not point.gap <= solver.problem.tol:
        return solver.solve(point.alpha, np.nan_to_num(point.v))
    read = whole.read(whole.structure.penalty, point.v)
    known = len(point.scores) == whole.problem.design.shape[0]
    fitted = point.scores + whole.loss.offset if known else None
    return Solution(*read, point.v, True, point.gap, point.result, fitted)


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
