"""Completion on low-rank plus sparse iterates, for large tables.

This is the paper's Algorithm 3. M carries the nuclear norm and, as its smooth term,
the squared error. A slack within the bounds equals M on a working set of entries.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._checks import require_memory
from ..._linalg.factored import Deflated, LowRank, Pattern, Sparse, Sum, bands
from ..._linalg.partial_svd import PartialSVD
from ...engine import Auto, Block, Iterate, Relaxation, Stage, State
from ...functions import Box
from ...operators import Scaling
from ._certificate import Candidate
from ._estimate import Estimate, Factors
from ._problem import Multiplier, Problem

# The step of both blocks.
_STEP = 2.0
#: The resulting step on the squared error, whose Lipschitz constant is 1.
GRADIENT_STEP = 1 / (1 / _STEP + 1)
# The least number of new directions that a prox tries.
_N_SPARE = 10
# A high rank crowds the spectrum, so a prox takes one more pass per this many terms,
_RANK_PER_PASS = 8
# up to this many passes.
_MOST_PASSES = 4
# Arrays of the factors' size that a prox or a refinement holds at once.
_N_ARRAYS = 16
# Single precision is accurate enough for a tol down to this,
_SINGLE_TOL = 1e-5
# if the entries and alpha are below this, so that their products cannot overflow.
_SINGLE_RANGE = 1e6
# M is first scanned for violated bounds at this iteration. Earlier ones mostly vanish.
_FIRST_SCAN = 4
# After a scan that found entries, the next comes at least this many iterations later.
_SOON = 3
# After one that found none, the wait is at least this long: a scan reads all of M.
_LATE = 20
# A scan may add this many entries, or as many as the working set already holds.
_QUOTA = 1000
# On a large table it may add this share of the number of observations.
_QUOTA_SHARE = 0.25


class FactoredShrinkage:
    """The nuclear norm's prox, on the span of M and of the leading directions off it.

    `estimate` is the last result, `last_rank` the rank before it, and `outside` the
    norm of the gradient off that earlier span. `took_all` says that no direction that
    it tried fell below the threshold.
    """

    def __init__(self, problem: Problem, start: Estimate, dtype: type) -> None:
        self._problem, self._dtype, self.estimate = problem, dtype, start
        self.svd, self._spare = PartialSVD(), PartialSVD()
        self.took_all, self._last = False, start

    def value(self, x: Estimate) -> float:
        return self._problem.penalty(x)

    def prox(self, x: Sum, step: float) -> Estimate:
        old = self.estimate.low_rank
        part = self._problem.offsets_prox(x, old, step)
        x = Sum((x - part).terms if self._problem.center else x.terms, self._dtype)
        # Try twice the rank if the last prox kept every direction and the refinement
        # has run since.
        doubling = self.took_all and self.estimate is not self._last
        count = max(_N_SPARE, old.rank if doubling else old.rank // 3)
        require_memory(
            8 * _N_ARRAYS * sum(x.shape) * (old.rank + count),
            f"A factored fit of shape {x.shape} and rank {old.rank + count}",
            "A larger alpha gives a lower rank.",
        )
        if self.svd.basis is not None:
            self._spare.basis = self.svd.basis[:, self._last.rank :]
        self._spare.n_passes = min(1 + old.rank // _RANK_PER_PASS, _MOST_PASSES)
        _, sizes, spare = self._spare.leading(Deflated(x, old), count)
        self.last_rank, self.outside = old.rank, sizes[0] / step
        self.svd.basis = np.c_[old.right, spare]
        left, values, right = self.svd.leading(x, old.rank + count)
        values = values - step * self._problem.alpha
        rank = int(np.count_nonzero(values > 0))
        self.took_all = rank == values.size
        kept = LowRank(left[:, :rank], values[:rank], right[:, :rank])
        self.estimate = self._last = replace(part, low_rank=kept)
        return self.estimate


class _SquaredError:
    """``½‖P_Ω(M - X)‖²``, which remembers its last gradient."""

    lipschitz = 1.0

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._at: Estimate | None = None

    def value(self, x: Estimate) -> float:
        errors = self.gradient(x).values
        return float(errors @ errors) / 2

    def gradient(self, x: Estimate) -> Sparse:
        if x is not self._at:
            self.remember(x, self._problem.errors(x.factors))
        return self._gradient

    def remember(self, x: Estimate, errors: np.ndarray) -> None:
        self._at, self._gradient = x, Sparse(self._problem.data.pattern, errors)


class Entries:
    """The operator that reads M at some ascending flat positions."""

    def __init__(self, flat: np.ndarray, data: Pattern) -> None:
        self.flat, self.pattern = flat, Pattern.from_flat(flat, data.shape)
        #: Which of the entries are observed, and where those stand in Ω.
        self.observed, self.in_data = data.find(flat)

    def apply(self, x: Estimate) -> np.ndarray:
        return self.pattern.read(*x.factors)

    def adjoint(self, y: np.ndarray) -> Sparse:
        return Sparse(self.pattern, y)

    def norm(self) -> float:
        return 1.0


class FactoredForm:
    """The blocks of a run, and how to read its iterates."""

    def __init__(self, problem: Problem, start: Estimate | None, tol: float) -> None:
        self.problem, self.error = problem, _SquaredError(problem)
        sizes = problem.alpha, np.abs(problem.data.values).max()
        in_range = _SINGLE_RANGE**-2 < min(sizes) and max(sizes) < _SINGLE_RANGE
        self.dtype = np.float32 if in_range and tol >= _SINGLE_TOL else np.float64
        start = start or problem.offsets_alone
        self.shrinkage = FactoredShrinkage(problem, start, self.dtype)
        # The engine needs a constraint, so the working set starts with one entry.
        self.working = Entries(np.zeros(1, np.int64), problem.data.pattern)

    def first_stage(self) -> Stage:
        return self.stage(self.shrinkage.estimate, np.zeros(1))

    def stage(self, x: Estimate, multiplier: np.ndarray) -> Stage:
        """The blocks for the present working set, starting at `x`."""
        self.shrinkage.estimate = x
        box = Box(*self.problem.limits.at(self.working.pattern.indices))
        blocks = [
            Block(self.shrinkage, self.working, smooth=self.error),
            Block(box, Scaling(-1.0)),
        ]
        solver = Auto(
            penalty=lambda steps: lambda r: r / steps.sum(),
            adapt=lambda _: None,
            accelerator=Relaxation(1.0),
        )
        slack = box.prox(self.working.apply(x) + _STEP * multiplier, _STEP)
        start = State([x, slack], multiplier, np.full(2, _STEP))
        return Stage(blocks, np.zeros_like(slack), solver, start)

    def read(self, iterate: Iterate) -> Candidate:
        """Λ is the gradient of the squared error plus the bounds' multiplier."""
        problem, estimate, working = self.problem, self.shrinkage.estimate, self.working
        pattern, errors = problem.data.pattern, self.error.gradient(estimate).values
        limits, columns, slack = problem.limits, working.pattern.indices, iterate.x[1]
        lower, upper = limits.at(columns)
        duals = problem.dual_limits.clip(iterate.multiplier, columns)
        duals = duals * np.where(duals < 0, slack <= lower, slack >= upper)
        on_data, off_data = errors, duals.copy()
        if problem.center:
            sums = np.bincount(columns, duals, problem.shape[1])
            on_data = errors - problem.excess(sums + problem.data.column_sums(errors))
        matrix = Sparse(pattern, on_data) + working.adjoint(duals)
        if duals.any():
            on_data, off_data[working.observed] = on_data.copy(), 0
            on_data[working.in_data] += duals[working.observed]
        dual = Multiplier(matrix, on_data, limits.least_cost(off_data, columns))
        # To first order, moving an entry to its bound costs its multiplier per unit.
        entries = iterate.images[0]
        repair = abs(duals @ (entries - limits.clip(entries, columns)))
        objective = problem.value(estimate, errors) + repair
        return Candidate(estimate, objective, dual, self.shrinkage.svd)


class WorkingSet:
    """A restart hook that scans the whole of M, and adds the entries out of bounds."""

    def __init__(self, form: FactoredForm, tol: float) -> None:
        self._form, self._tol, self._due = form, tol, _FIRST_SCAN

    def __call__(self, iterate: Iterate) -> Stage | None:
        form, n_iter = self._form, iterate.n_iter
        if n_iter < self._due and iterate.measures["estimated_gap"] > self._tol:
            return None
        problem, old, estimate = form.problem, form.working, form.shrinkage.estimate
        factors = problem.clean(estimate)
        quota = max(_QUOTA_SHARE * problem.data.size, old.flat.size, _QUOTA)
        flat = np.union1d(old.flat, _violations(problem, factors, quota))
        self._due = 2 * n_iter + _LATE
        if flat.size == old.flat.size:
            return None
        self._due = n_iter + max(_SOON, n_iter // 5)
        form.working = Entries(flat, problem.data.pattern)
        multiplier = np.zeros(flat.size)
        multiplier[np.searchsorted(flat, old.flat)] = iterate.multiplier
        return form.stage(estimate, multiplier)


def _violations(problem: Problem, factors: Factors, quota: float) -> np.ndarray:
    """The flat positions of entries out of bounds; beyond `quota`, the worst ones."""
    rows = np.flatnonzero(problem.least_slack(factors) < 0).astype(np.int64)
    slack, columns = problem.slack(Factors(factors.left[rows], factors.right))
    found = [rows[:0]]
    for part, band in bands(*slack):
        flat = np.flatnonzero(band < 0)
        share = math.ceil(quota * len(band) / len(rows))
        if flat.size > share:
            flat = flat[np.argpartition(band.take(flat), share)[:share]]
        row, bound = np.divmod(flat, columns.size)
        found.append(rows[part][row] * problem.shape[1] + columns[bound])
    return np.concatenate(found)
