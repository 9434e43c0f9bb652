"""Follow the path on the whole data and on every fold, and keep what is needed."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._parallel import run_all
from ._estimator import AtOneAlpha
from ._folds import Split
from ._scoring import Metric, Scorer
from .paths import (
    Branch,
    follow_path,
    follow_together,
    outgrows_newton,
    training_solver,
)
from .solver import Problem, Solution, Solver

# Progress is printed once in this many seconds.
_PRINT_EVERY = 0.5
# A fold's gap moves its held-out loss by about √(gap / samples). So side by side, folds
# may stop at this many times ``tol`` per sample, within these multiples of ``tol``.
_SLACK_PER_SAMPLE, _SLACK_RANGE = 1 / 8, (11, 100)
# They never loosen ``tol`` beyond this gap.
_LOOSEST = 1e-4
# At most this many folds go side by side at once, which bounds the memory.
_MOST_FOLDS = 10


class Scores(NamedTuple):
    """What a fold gives at one ``alpha``; or arrays of that, by fold and ``alpha``."""

    scores: np.ndarray
    converged: np.ndarray
    gaps: np.ndarray
    selected: np.ndarray
    unweighted: np.ndarray  # The scorer refused the weights.


class _Path:
    """Takes the solutions along a path in turn.

    ``verbose`` prints its ends and some points between them, or from 2 every point.
    """

    def __init__(self, alphas: np.ndarray, label: str, verbose: int) -> None:
        self.alphas, self._label, self._verbose = alphas, label, verbose
        self.count, self._shown = 0, -math.inf

    def _note(self, solution: Solution) -> None:
        self.last = self.alphas[self.count], solution
        self.count += 1
        now, size = time.perf_counter(), self.alphas.size
        due = self.count == size or now - self._shown >= _PRINT_EVERY
        if self._verbose and (due or self._verbose > 1):
            self._shown = now
            print(
                f"{self._label}  alpha {self.last[0]:.4g} ({self.count}/{size})  "
                f"groups {np.count_nonzero(solution.group_norms)}  relative gap "
                f"{solution.relative_gap:.2g}",
                flush=True,
            )

    def branch(self, solver: Solver, rows: np.ndarray) -> Branch:
        return Branch(solver, rows, self.alphas[self.count :], self.last)


class WholePath(_Path):
    """The solutions on all the data."""

    def __init__(self, solver: Solver, alphas: np.ndarray, verbose: int) -> None:
        super().__init__(alphas, "all data", verbose)
        self.solver, self.missed = solver, np.zeros(alphas.size, dtype=bool)
        self._solutions: list[tuple[Solution, sparse.coo_array]] = []
        shape = alphas.size, solver.loss.shape[1], solver.structure.n_features
        self.coefficients = np.empty(shape)
        self.norms = np.empty((alphas.size, solver.structure.names.size))

    def add(self, solution: Solution) -> None:
        # There may be far more variables than coefficients, and most of them are zero.
        small = solution._replace(variables=np.empty(0))
        self._solutions.append((small, sparse.coo_array(solution.variables)))
        self._set(self.count, solution)
        self._note(solution)

    def _set(self, k: int, solution: Solution) -> None:
        self.coefficients[k] = solution.coefficients[:-1].T
        self.norms[k], self.missed[k] = solution.group_norms, not solution.converged

    def choose(self, tied: list[int]) -> tuple[int, Solution]:
        """Among ties, prefer the first ``alpha`` at which some feature is selected."""
        penalty = self.solver.structure.penalty
        penalised = penalty.column[~penalty.free]
        selects = (
            k for k in tied if self._solutions[k][0].coefficients[penalised].any()
        )
        solution, variables = self._solutions[k := next(selects, tied[0])]
        if solution.result is None:  # Its run of the engine gives the history.
            self._set(
                k, solution := self.solver.solve(self.alphas[k], variables.toarray())
            )
        return k, solution


class FoldPath(_Path):
    """The held-out scores of one fold. ``model`` is what a scorer sees."""

    def __init__(
        self,
        model: AtOneAlpha,
        alphas: np.ndarray,
        metric: Metric | None,
        make_scorer: Callable[[np.ndarray], Scorer],
        split: Split,
        label: str,
    ) -> None:
        super().__init__(alphas, label, model.verbose)
        self._model, self.split = model, split
        self._metric, self._make_scorer = metric, make_scorer
        self.rows: list[tuple[float, bool, float, np.ndarray, bool]] = []

    def adder(self, whole: Problem, solver: Solver) -> Callable[[Solution], None]:
        """Return the function that scores the next solution of this fold's solver."""
        model, metric = self._model, self._metric
        held_out = metric and metric(solver.loss, whole.loss, *self.split)
        scorer = None if held_out else self._make_scorer(self.split[1])

        def add(solution: Solution) -> None:
            model.alpha = self.alphas[self.count]
            if held_out:
                final = model._refit(solver, solution) or solution
                score, unweighted = held_out(final.scores(whole.design)), False
            elif scorer:
                model._adopt(solver, solution)
                score, unweighted = scorer(model), scorer.unweighted
            outcome = (
                solution.converged,
                solution.relative_gap,
                solution.group_norms > 0,
            )
            self.rows.append((score, *outcome, unweighted))
            self._note(solution)

        return add


def follow_all(path: WholePath, folds: list[FoldPath], n_jobs: int | None) -> Scores:
    """Fill in all the paths: each alone at first, and then side by side."""
    solver, whole = path.solver, path.solver.problem
    with whole.threads():
        solutions = follow_path(solver, path.alphas)
        # Cold starts are costly alone, so a very short head is left to the joint run.
        head = [*islice(solutions, 2)]
        short = any(outgrows_newton(solver, solution) for solution in head)
        for solution in chain(head, solutions):
            if short or outgrows_newton(solver, solution):
                for each in path, *folds:  # A fold's own head replaces this.
                    each.last = path.alphas[path.count], solution
                break
            path.add(solution)
    done = path.count == path.alphas.size
    if path.count:
        tasks = (partial(_begin, whole, fold, path.count) for fold in folds)
        # Only this process can reach the chunks of a Dask array.
        folds = run_all(tasks, n_jobs, threads=not (done and whole.design.local))
    # Cox's held-out loss is as sensitive as a sum's over a quarter of the samples.
    n_samples = solver.loss.shape[0] / (1 if solver.loss.separable else 4)
    slack = float(np.clip(_SLACK_PER_SAMPLE * n_samples, *_SLACK_RANGE))
    rough = replace(whole, tol=max(whole.tol, min(slack * whole.tol, _LOOSEST)))
    for first in range(0, 0 if done else len(folds), _MOST_FOLDS):
        branches, adders = [], []
        for fold in folds[first : first + _MOST_FOLDS]:
            own = training_solver(rough, fold.split[0], reused=False)
            branches.append(fold.branch(own, fold.split[0]))
            adders.append(fold.adder(whole, own))
        if not first:
            branches.append(path.branch(solver, np.arange(whole.design.shape[0])))
            adders.append(path.add)
        with whole.threads():
            for k, solution in follow_together(solver, branches, n_jobs):
                adders[k](solution)
    columns = zip(*(zip(*fold.rows, strict=True) for fold in folds), strict=True)
    return Scores(*map(np.array, columns))


def _begin(whole: Problem, fold: FoldPath, count: int) -> FoldPath:
    """Follow a fold alone, for this many points."""
    with whole.threads():
        # A copy of the fold's rows pays only along a whole path.
        solver = training_solver(whole, fold.split[0], reused=count == fold.alphas.size)
        add = fold.adder(whole, solver)
        for solution in follow_path(solver, fold.alphas[:count]):
            add(solution)
    return fold
