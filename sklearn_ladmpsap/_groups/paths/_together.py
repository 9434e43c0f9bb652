"""Solve the problem on several folds, at several values of ``alpha``, side by side.

A row that a fold holds out keeps its score, and has no weight in that fold's loss. So
all the fits have the same constraint, and one eigendecomposition gives the matrix
penalty for them all. They also share a working set of groups.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..._parallel import run_all
from ...engine import Block, Result, State
from ...engine._side_by_side import solve_side_by_side
from .._loss import Loss
from ..penalty import embed, staying_zero
from ..solver import Objective, Splitting, TopRows
from ._certificate import Fold, JointCertificate, stack

# Single precision reaches this gap; with the certificate's correction, the second.
_SINGLE_TOL, _CORRECTED_TOL = 1e-5, 1e-6
# It serves for losses whose scores are within this factor of 1.
_SINGLE_RANGE = 1e6
# A new working set takes in the groups whose dual ratio is above this. If it then has
# this share of all memberships, it takes the rest too.
_LIKELY = 0.8
# A fit that needs more iterations than these has stalled in single precision; in double
# precision, it is better finished alone.
_MOST_ITERATIONS: dict[type, int] = {np.float32: 150, np.float64: 500}
# From this many entries in the fits' variables, they form two runs for two threads. A
# pair of runs has at most the second number, which bounds the memory.
_TWO_RUNS, _MOST_ENTRIES = 2**18, 2**22


class Point(NamedTuple):
    """One fit's solution, or a start for it."""

    fold: Fold
    alpha: float
    v: np.ndarray
    scores: np.ndarray  # of all the rows
    theta: np.ndarray  # the dual point, in the same shape
    pulls: np.ndarray | float = 0.0  # the multiplier that ties the copies together
    steps: np.ndarray = np.array([0.4, 1.0])  # relative to the splitting's units
    gap: float = math.inf  # relative
    result: Result | None = None


class Together:
    """Solves fits of one objective side by side. Its working set only grows."""

    def __init__(self, whole: Objective, max_iter: int, n_jobs: int | None) -> None:
        self._whole, self._max_iter, self._n_jobs = whole, max_iter, n_jobs
        #: The groups outside the working set, and the variables in it.
        self._zero = whole.penalty.group_sums(1.0 * whole.penalty.free) == 0
        self._keep = np.zeros(whole.penalty.l1.size, dtype=bool)

    def solve(self, points: Sequence[Point], tol: float) -> list[Point]:
        """Return each point improved until its gap is ``tol``, if that is reached."""
        penalty, points = self._whole.penalty, list(points)
        support = np.any([p.v for p in points], axis=(0, 2))
        self._zero &= penalty.group_sums(1.0 * support) == 0
        self._widen(points)
        single = 1 / _SINGLE_RANGE < self._whole.loss.scale < _SINGLE_RANGE
        floor = _CORRECTED_TOL if penalty.overlaps else _SINGLE_TOL
        while True:
            # A point that has been through single precision gains little from more.
            if single and (penalty.overlaps or points[0].result is None):
                self._improve(points, max(tol, floor), np.float32)
            self._improve(points, tol, np.float64)
            if not self._widen(points):
                return points
            points = [p._replace(gap=math.inf, result=None) for p in points]

    def _widen(self, points: list[Point]) -> bool:
        """Add the groups outside that cannot hold a gradient; say if there were any."""
        if self._keep.all():
            return False
        whole, penalty = self._whole, self._whole.penalty
        thetas = np.concatenate([p.theta / p.alpha for p in points], axis=1)
        energy = penalty.largest_energies(whole.design.correlate(thetas), len(points))
        zero = staying_zero(penalty, energy, self._zero)
        needed = penalty.variable_sums(1.0 * zero) == 0
        if self._keep.any() and self._keep[needed].all():
            return False
        # A new set costs an eigendecomposition, so leave room for what comes next.
        self._zero = staying_zero(penalty, energy / _LIKELY**2, zero)
        self._keep = keep = penalty.variable_sums(1.0 * self._zero) == 0
        keep[0] |= not keep.any()
        keep |= keep[penalty.members].mean() > _LIKELY
        self._splitting = Splitting(whole.restrict(keep), shared=True)
        return True

    def _improve(self, points: list[Point], tol: float, precision: type) -> None:
        """Replace the points whose gap is above ``tol`` by their solutions."""
        if not (chosen := [k for k, p in enumerate(points) if not p.gap <= tol]):
            return
        splitting = self._splitting.rounded(precision)
        size = splitting.objective.penalty.members.size * points[0].v.shape[1]
        entries = len(chosen) * size
        # The runs do not depend on n_jobs, so that the results do not either.
        n_runs = 2 * math.ceil(entries / _MOST_ENTRIES) if entries > _TWO_RUNS else 1
        n_runs = min(n_runs, len(chosen))
        # Later points take longer, so they are dealt out in turn.
        runs = [chosen[first::n_runs] for first in range(n_runs)]
        fits = ([points[k] for k in run] for run in runs)
        tasks = (partial(self._run, splitting, own, tol, precision) for own in fits)
        solved = run_all(tasks, self._n_jobs if n_runs > 1 else 1, threads=True)
        for k, point in zip(chain(*runs), chain(*solved), strict=True):
            points[k] = point

    def _run(
        self, splitting: Splitting, fits: list[Point], tol: float, precision: type
    ) -> list[Point]:
        folds, alphas = [p.fold for p in fits], np.array([p.alpha for p in fits])
        keep, roots = self._keep, splitting.roots[..., None]
        copied = keep[self._whole.penalty.members]
        z = splitting.copies(stack([p.v[keep] for p in fits]))
        scores = stack([p.scores for p in fits])
        multiplier = stack([p.theta for p in fits]) / roots
        if splitting.overlaps:
            shape = copied.size, z.shape[1]
            pulls = stack([np.broadcast_to(p.pulls, shape)[copied] for p in fits])
            multiplier = np.concatenate([multiplier, pulls])
        x: list[np.ndarray] = [a.astype(precision, "C") for a in (z, roots * scores)]
        multiplier = multiplier.astype(precision)
        units = splitting.step_units[:, None] / [alphas, np.ones_like(alphas)]
        losses = _Losses(self._whole.loss, folds, scores.astype(precision))
        correct = splitting.overlaps and tol < _SINGLE_TOL
        results = solve_side_by_side(
            [
                Block(splitting.norms.times(alphas, precision), splitting),
                Block(losses, TopRows(len(scores), len(multiplier))),
            ],
            np.zeros_like(multiplier),
            State(x, multiplier, units * stack([p.steps for p in fits])),
            penalty=splitting.penalty,
            certificate=JointCertificate(self._splitting, folds, alphas, correct),
            tol=tol,
            max_iter=min(self._max_iter, _MOST_ITERATIONS[precision]),
        )

        def read(start: Point, result: Result, unit: np.ndarray) -> Point:
            if not math.isfinite(result.objective):
                return start
            (v, scores, theta), pulls = result.x, result.multiplier[len(roots) :]
            state = (
                embed(pulls, copied) if pulls.size else 0.0,
                result.state.steps / unit,
            )
            gap = result.dual_gap and result.dual_gap / abs(result.objective)
            record = replace(result, x=None, state=State())
            return Point(*start[:2], embed(v, keep), scores, theta, *state, gap, record)

        return [*map(read, fits, results, units.T)]


class _Losses:
    """Each fit's loss of ``u / roots``. A prox starts from the last one's answer."""

    def __init__(self, whole: Loss, folds: list[Fold], scores: np.ndarray) -> None:
        self._whole, self._folds, self._scores = whole, folds, scores
        self._shares = stack([fold.shares for fold in folds]).astype(scores.dtype)
        self._roots = np.empty_like(scores)
        self._roots[...] = np.sqrt(whole.weights)[..., None]

    def take(self, fits: np.ndarray) -> _Losses:
        folds = [self._folds[k] for k in fits]
        return _Losses(self._whole, folds, self._scores.take(fits, -1))

    def value(self, u: np.ndarray) -> float:
        return math.nan  # Each fit has its own, from the certificate.

    def prox(self, u: np.ndarray, steps: Any) -> np.ndarray:
        scores, steps, guess = u / self._roots, steps * self._shares, self._scores
        if self._whole.separable:
            scores = self._whole.rough_prox(scores, steps, guess)
        else:
            for fold in dict.fromkeys(self._folds):
                fits = [k for k, own in enumerate(self._folds) if own is fold]
                at = fold.rows[:, None], 0, fits
                scores[at] = fold.loss.rough_prox(scores[at], steps[at], guess[at])
        self._scores = scores
        return self._roots * scores
