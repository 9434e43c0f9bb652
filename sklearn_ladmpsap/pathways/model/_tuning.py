"""Choose ``alpha`` on held-out samples, and say whether there is any signal."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._groups._folds import Split
from ..._groups.paths import follow_path, training_solver
from ..._groups.solver import Problem, Solution, Solver
from ..._parallel import side_by_side
from ._problem import JointProblem

# The relative gap of a fold's fits. A tighter one chooses the same alpha.
_FOLD_TOL = 1e-3
# The path's first step in log(alpha). It is short because a weak signal is soon spent.
_FIRST_STEP = 0.1
# Each step is this much longer than the last.
_STEP_GROWTH = 1.15
# After a longer step than this, the last solution is a poor start for the next.
_LONGEST_STEP = 0.35
# The path has at most this many points, which reach about 1/300 of the first.
_MOST_POINTS = 22
# The path ends after this many points that improve on none before them.
_PATIENCE = 2
# A point improves only if it adds this share to the gain so far.
_LEVEL = 0.002
# Either test proves a signal alone: permutations at this level,
_CHANCE = 0.05
# or a held-out gain of this many standard errors, which five folds estimate roughly.
_EVIDENCE = 4.0
# Together they need only these. In all, pure noise passes about 1 time in 14.
_SOME_CHANCE = 0.15
_SOME_EVIDENCE = 2.0


class _Choice(NamedTuple):
    alpha: float
    start: np.ndarray | None  # the folds' mean solution near it
    #: The held-out gain over the model without genes, in its standard errors.
    evidence: float


def tune_and_solve(
    joint: JointProblem,
    splits: list[Split],
    independent: bool,
    n_jobs: int | None,
    verbose: int,
) -> tuple[float, bool, Solution]:
    """Return ``alpha``, whether there is a signal, and the certified solution.

    Without a signal, only a faint background is fitted. It still ranks the samples,
    which is worth something when a true signal was too weak to prove.
    """
    with joint.problem.threads():
        solver = Solver(joint.problem)
        alpha_max = solver.alpha_max() or 1.0
        alpha, start, evidence = _choose(
            joint.problem, alpha_max, splits, n_jobs, verbose
        )
        if not (found := _is_signal(joint.p_value, evidence, independent)):
            alpha, start = alpha_max, None
            if (background := joint.background_only()) is not None:
                solver = Solver(background)
                alpha = (solver.alpha_max() or 1.0) * math.exp(-_FIRST_STEP / 2)
        return float(alpha), found, solver.solve(alpha, start)


def _is_signal(p_value: float, evidence: float, independent: bool) -> bool:
    # Samples that share a donor look like a signal when they are permuted.
    if (independent and p_value <= _CHANCE) or evidence > _EVIDENCE:
        return True
    return bool(p_value <= _SOME_CHANCE and evidence > _SOME_EVIDENCE)


def _choose(
    problem: Problem,
    alpha_max: float,
    splits: list[Split],
    n_jobs: int | None,
    verbose: int,
) -> _Choice:
    """Follow the folds' paths side by side, until their mean score has turned."""
    steps = np.minimum(
        _FIRST_STEP * _STEP_GROWTH ** np.arange(_MOST_POINTS), _LONGEST_STEP
    )
    logs = math.log(alpha_max) - np.append(0, steps.cumsum())
    rough = replace(problem, tol=_FOLD_TOL)
    folds = [_fold(rough, np.exp(logs), split) for split in splits]

    means: list[float] = []
    with side_by_side(folds, n_jobs) as advance:
        null = np.array([score for score, _ in advance(_PATIENCE)])
        best, best_gains, start, stale = 0, 0 * null, None, 0
        for k, log in enumerate(logs):
            n_rounds = min(_PATIENCE - stale, logs.size - k)
            scores, variables = zip(*advance(n_rounds), strict=True)
            means.append(mean := float(np.mean(gains := scores - null)))
            if verbose:
                line = f"alpha {math.exp(log):.4g}  held-out gain {mean:.4g}"
                print(line, flush=True)
            improved = k < 2 or mean > means[best] + _LEVEL * abs(means[best])
            stale = 0 if improved else stale + 1
            # The first point is the whole data's empty model, so it is never chosen.
            if k == 1 or (k and mean > means[best]):
                best, best_gains, start = k, gains, _mean_solution(list(variables))
            if stale == _PATIENCE:
                break
    error = best_gains.std() / math.sqrt(max(len(splits) - 1, 1))
    evidence = (
        means[best] / error if error else math.copysign(math.inf, means[best] or -1)
    )
    return _Choice(math.exp(_peak(logs, means, best)), start, evidence)


def _fold(
    whole: Problem, alphas: np.ndarray, split: Split
) -> Iterator[tuple[float, np.ndarray]]:
    """Yield the held-out score and the solution: without genes, then at each alpha."""
    solver = training_solver(whole, split[0])
    held_out = solver.loss.held_out(whole.loss, *split)
    # The gradient's noise falls as the root of the samples, and so must alpha.
    alphas = alphas * math.sqrt(whole.design.shape[0] / split[0].size)
    top = max(solver.alpha_max(), alphas[0])
    for solution in follow_path(solver, np.append(top, alphas)):
        yield held_out(solution.scores(whole.design)), solution.variables


def _mean_solution(variables: list[np.ndarray]) -> np.ndarray | None:
    """Average the folds, keeping only what most of them select."""
    if len({v.shape for v in variables}) > 1:  # A fold lacks a class.
        return None
    votes = sum(v.any(axis=1, keepdims=True).astype(int) for v in variables)
    return np.where(2 * votes > len(variables), sum(variables) / len(variables), 0)


def _peak(logs: np.ndarray, means: list[float], best: int) -> float:
    """Return the top of the parabola through the best point and its neighbours."""
    near = slice(best - 1, best + 2)
    if best + 1 == len(means) or not means[best - 1] < means[best] > means[best + 1]:
        return float(logs[best])
    a, b, _ = np.polyfit(logs[near] - logs[best], means[near], 2)
    return float(logs[best] - b / (2 * a))
