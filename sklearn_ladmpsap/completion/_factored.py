"""Completion on low-rank plus sparse iterates, for large tables.

This is the paper's Algorithm 3. M carries the nuclear norm and, as its smooth term,
the squared error. A slack s ≥ 0 equals M on a working set of entries, which grows
until a scan of the whole matrix finds nothing negative.
"""

from __future__ import annotations

import math

import numpy as np

from .._linalg.factored import Pattern, Sparse, bands, chunks
from .._linalg.norm_bound import norm_from_below
from ..engine import Auto, Block, Bounds, Iterate, Stage, State
from ..functions import Nonnegative
from ..operators import Scaling
from ._certificate import Certificate, Dual
from ._estimate import Estimate, Factors
from ._long_steps import GatedShrinkage, Move, Pace
from ._problem import Problem

# Iterations after which a constrained run gives up its momentum.
_PATIENCE = 500


class _SquaredError:
    """``½‖P_Ω(M - X)‖²``. It declares no curvature: `Pace` sets the step."""

    lipschitz = 0.0

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._known: dict[Estimate, Sparse] = {}

    def value(self, x: Estimate) -> float:
        errors = self.gradient(x).values
        return float(errors @ errors) / 2

    def gradient(self, x: Estimate) -> Sparse:
        known = self._known.pop(x, None)
        self._known = dict(list(self._known.items())[-1:])
        problem = self._problem
        self._known[x] = known or Sparse(
            problem.data.pattern, problem.errors(x.factors)
        )
        return self._known[x]


class _WorkingSet:
    """The operator that reads M at some entries, each times its weight.

    The weights give it a norm near 1 along matrices with the row or column space of
    M, as a matrix penalty would.
    """

    def __init__(self, flat: np.ndarray, estimate: Estimate) -> None:
        low = estimate.low_rank
        self.flat, self.pattern = flat, Pattern.from_flat(flat, low.shape)
        rows, columns = self.pattern.rows(), self.pattern.indices
        of_rows = np.einsum("ij,ij->i", low.left, low.left) + 1 / low.shape[0]
        of_columns = np.einsum("ij,ij->i", low.right, low.right) + 1 / low.shape[1]
        leverage = np.bincount(rows, of_columns[columns])[rows]
        leverage += np.bincount(columns, of_rows[rows])[columns]
        self.weights = np.minimum(leverage, 1) ** -0.5
        self._known: dict[Estimate, np.ndarray] = {}

    def apply(self, x: Estimate) -> np.ndarray:
        if x not in self._known:
            self._known = dict(list(self._known.items())[-1:])
            self._known[x] = self.weights * self.pattern.read(*x.factors)
        return self._known[x]

    def adjoint(self, y: np.ndarray) -> Sparse:
        return Sparse(self.pattern, self.weights * y)

    def norm(self) -> float:
        return float(self.weights.max())


class _Gauge:
    """Measures a step, on the data and on the current working set."""

    working: _WorkingSet

    def __init__(self, error: _SquaredError) -> None:
        self.error = error

    def __call__(self, old: Estimate, new: Estimate) -> Move:
        before, after = (self.error.gradient(x).values for x in (old, new))
        squared = rise = 0.0
        for was, now in chunks(before, after):
            change = now - was
            squared, rise = squared + change @ change, rise + change @ was
        before, after = (self.working.apply(x) for x in (old, new))
        change = after - before
        return Move(squared, float(change @ change), rise + squared / 2)


class FactoredRun:
    """The blocks, steps and certificate of one run."""

    def __init__(
        self, problem: Problem, start: Estimate | None, tol: float, rough: bool
    ) -> None:
        self.problem, self._gauge = problem, _Gauge(_SquaredError(problem))
        self._certificate = Certificate(problem, tol, rough)
        start = start or problem.zero()
        # Single precision spoils the gradient by a ten-millionth of its own size.
        unit = float(np.abs(problem.data.values).max()) if tol >= 1e-5 else None
        self.shrinkage = GatedShrinkage(
            problem.alpha, start, self._gauge, problem.data.pattern, unit
        )
        self._longest = 1 / problem.data.density
        self._pace = Pace(self.shrinkage, self._longest)
        self._scan_due = 0
        self._shared = np.zeros(0, int), np.zeros(0, int)

    def first_stage(self) -> Stage:
        # The engine needs a constraint; a weight of zero makes this one idle.
        working = _WorkingSet(np.zeros(1, int), self.shrinkage.estimate)
        working.weights[:] = 0
        return self._stage(working, np.zeros(1), max(1.0, 0.7 * self._longest))

    def _stage(
        self, working: _WorkingSet, multiplier: np.ndarray, step: float
    ) -> Stage:
        self._gauge.working, x = working, self.shrinkage.estimate
        blocks = [
            Block(self.shrinkage, working, smooth=self._gauge.error),
            Block(Nonnegative(), Scaling(-1.0)),
        ]
        solver = Auto(
            penalty=self._pace.penalty,
            adapt=self._pace.adapt,
            accelerator=self._pace,
        )
        slack = np.maximum(working.apply(x) + step * multiplier, 0)
        start = State([x, slack], multiplier, np.full(2, step))
        return Stage(blocks, np.zeros_like(slack), solver, start)

    def is_crowded(self, size: int | None = None) -> bool:
        """Whether the working set is large enough to set the pace of the run."""
        return (size or self._gauge.working.flat.size) > self.problem.data.size / 10

    def __call__(self, iterate: Iterate) -> Bounds:
        certificate, estimate = self._certificate, self.shrinkage.estimate
        if self.shrinkage.weight > self.problem.alpha and not iterate.final:
            return certificate.trivial._replace(wait=2)
        dual = self._guess(iterate, estimate)
        wait = certificate.wait(iterate.n_iter, 5)
        passing = certificate.may_pass(iterate)
        if certificate.rough and passing:
            return certificate.guessed(estimate)
        due = iterate.n_iter >= self._scan_due
        if certificate.rough or not (passing or due):
            return certificate.trivial._replace(wait=wait)
        return self._scan(iterate, estimate, dual, passing)._replace(wait=wait)

    def _guess(self, iterate: Iterate, estimate: Estimate) -> Dual:
        """Form the multiplier of the whole problem, and guess the gap from it."""
        problem, gradient = self.problem, self._gauge.error.gradient(estimate)
        prices = np.minimum(iterate.multiplier, 0)
        signs, on_data = self._gauge.working.adjoint(prices), gradient.values
        if problem.has_offsets:
            sums = problem.data.column_sums(on_data) + np.bincount(
                signs.pattern.indices, signs.values, problem.shape[1]
            )
            on_data = on_data - (sums / problem.column_counts)[gradient.pattern.indices]
        matrix = Sparse(gradient.pattern, on_data) + signs
        if prices.any():
            here, there = self._shared
            on_data = on_data.copy()
            on_data[there] += signs.values[here]
        svd = self.shrinkage.svd
        assert svd.basis is not None
        dual = Dual(matrix, on_data, norm_from_below(matrix, svd.basis), svd)
        repair = prices @ np.minimum(self._gauge.working.apply(estimate), 0)
        objective = problem.value(estimate.nuclear_norm, gradient.values)
        self._certificate.guess(objective + repair, dual)
        return dual

    def _scan(
        self, iterate: Iterate, estimate: Estimate, dual: Dual, passing: bool
    ) -> Bounds:
        """Look at every entry of M: for true bounds, and to widen the working set."""
        problem, certificate = self.problem, self._certificate
        factors = problem.clean(estimate)
        lowest = problem.lowest(factors)
        bounds = certificate.prove(iterate, estimate, dual, lowest, passing)
        if iterate.n_iter > _PATIENCE and self._pace.constrained:
            self._pace.drop_momentum()
        if lowest.min() >= 0 or iterate.final:
            self._scan_due = 2 * iterate.n_iter + 20
            return bounds
        self._scan_due = iterate.n_iter + max(20, iterate.n_iter // 5)
        quota = max(problem.data.size // 4, self._gauge.working.flat.size, 1000)
        found = _negative_entries(factors, lowest, quota)
        fresh = np.setdiff1d(found, self._gauge.working.flat, assume_unique=True)
        if not fresh.size and self._pace.constrained:
            return bounds
        return bounds._replace(restart=self._widened(iterate, estimate, found))

    def _widened(
        self, iterate: Iterate, estimate: Estimate, found: np.ndarray
    ) -> Stage:
        old = self._gauge.working
        working = _WorkingSet(np.union1d(old.flat, found), estimate)
        multiplier = np.zeros(working.flat.size)
        kept = np.searchsorted(working.flat, old.flat)
        multiplier[kept] = iterate.multiplier * old.weights / working.weights[kept]
        observed = self.problem.data.pattern.flat()
        at = np.searchsorted(observed, working.flat).clip(max=observed.size - 1)
        (here,) = np.nonzero(observed[at] == working.flat)
        self._shared = here, at[here]
        self._pace.constrained = True
        if self.is_crowded(working.flat.size):
            self._pace.drop_momentum()
        return self._stage(working, multiplier, iterate.steps[0])


def _negative_entries(factors: Factors, lowest: np.ndarray, quota: int) -> np.ndarray:
    """The flat positions of M's negative entries; beyond `quota`, the lowest ones."""
    rows, width = np.flatnonzero(lowest < 0), len(factors.right)
    found = []
    for part, band in bands(factors.left[rows], factors.right):
        flat = np.flatnonzero(band < 0)
        share = math.ceil(quota * len(band) / len(rows))
        if flat.size > share:
            flat = np.sort(flat[np.argpartition(band.take(flat), share)[:share]])
        found.append(rows[part][flat // width] * width + flat % width)
    return np.concatenate(found)
