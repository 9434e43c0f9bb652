"""Completion on low-rank plus sparse iterates, for large tables.

This is the paper's Algorithm 3. M carries the nuclear norm and, as its smooth term,
the squared error. A slack s ≥ 0 equals M on a working set of entries.
"""

from __future__ import annotations

import numpy as np

from .._checks import require_memory
from .._linalg.factored import Deflated, LowRank, Pattern, Sparse, Sum
from .._linalg.partial_svd import PartialSVD
from ..engine import Auto, Block, Iterate, Relaxation, Stage, State
from ..functions import Nonnegative
from ..operators import Scaling
from ._certificate import Candidate
from ._estimate import Estimate, repeated_row
from ._problem import Problem

# Both blocks' step. It leaves M two thirds of the gradient step that is safe.
_STEP = 2.0
# The least number of new directions that a prox tries, and its passes to find them.
_N_SPARE, _N_PASSES = 10, 3
# Arrays of the factors' size that a prox or a refinement holds at once.
_N_ARRAYS = 16
# Single precision spoils a gradient by 1e-7 of its size, if its squares are in range.
_SINGLE_TOL, _SINGLE_RANGE = 1e-5, 1e6


class FactoredShrinkage:
    """The nuclear norm's prox, on the span of M and of the leading directions off it.

    `estimate` is the last result, `last_rank` the rank before it, and `outside` the
    norm of the gradient off that earlier span.
    """

    def __init__(self, alpha: float, start: Estimate, dtype: type) -> None:
        self._alpha, self._dtype, self.estimate = alpha, dtype, start
        self.svd, self._spare = PartialSVD(), PartialSVD(n_passes=_N_PASSES)
        self._took_all, self._last = False, start

    def value(self, x: Estimate) -> float:
        return self._alpha * x.nuclear_norm

    def prox(self, x: Sum, step: float) -> Estimate:
        old, offsets, height = self.estimate.low_rank, None, x.shape[0]
        if self.estimate.offsets is not None:
            offsets = (x.T @ np.ones((height, 1)))[:, 0] / height
            x = x - repeated_row(offsets, height)
        x = Sum(x.terms, self._dtype)
        # The rank doubles while every new direction is taken, and survives a restart.
        doubling = self._took_all and self.estimate is not self._last
        count = max(_N_SPARE, old.rank if doubling else old.rank // 3)
        require_memory(
            8 * _N_ARRAYS * sum(x.shape) * (old.rank + count),
            f"A factored fit of shape {x.shape} and rank {old.rank + count}",
            "A larger alpha gives a lower rank.",
        )
        if self.svd.basis is not None:
            self._spare.basis = self.svd.basis[:, self._last.rank :]
        _, sizes, spare = self._spare.leading(Deflated(x, old), count)
        self.last_rank, self.outside = old.rank, sizes[0] / step
        self.svd.basis = np.c_[old.right, spare]
        left, values, right = self.svd.leading(x, old.rank + count)
        values = values - step * self._alpha
        rank = int(np.count_nonzero(values > 0))
        self._took_all = rank == values.size
        kept = LowRank(left[:, :rank], values[:rank], right[:, :rank])
        self.estimate = self._last = Estimate(kept, offsets)
        return self.estimate


class _SquaredError:
    """``½‖P_Ω(M - X)‖²``, which remembers its last gradient."""

    lipschitz = 1.0

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._at: Estimate | None = None

    def value(self, x: Estimate) -> float:
        return self._problem.value(0.0, self.gradient(x).values)

    def gradient(self, x: Estimate) -> Sparse:
        if x is not self._at:
            errors = self._problem.errors(x.factors)
            self._at, self._gradient = x, Sparse(self._problem.data.pattern, errors)
        return self._gradient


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
        start = start or problem.zero()
        self.shrinkage = FactoredShrinkage(problem.alpha, start, self.dtype)
        # The engine needs a constraint, so the working set starts with one entry.
        self.working = Entries(np.zeros(1, np.int64), problem.data.pattern)

    def first_stage(self) -> Stage:
        return self.stage(self.shrinkage.estimate, np.zeros(1))

    def stage(self, x: Estimate, multiplier: np.ndarray) -> Stage:
        """The blocks for the present working set, starting at `x`."""
        self.shrinkage.estimate = x
        blocks = [
            Block(self.shrinkage, self.working, smooth=self.error),
            Block(Nonnegative(), Scaling(-1.0)),
        ]
        solver = Auto(
            penalty=lambda steps: lambda r: r / steps.sum(),
            adapt=lambda _: None,
            accelerator=Relaxation(1.0),
        )
        slack = np.maximum(self.working.apply(x) + _STEP * multiplier, 0)
        start = State([x, slack], multiplier, np.full(2, _STEP))
        return Stage(blocks, np.zeros_like(slack), solver, start)

    def read(self, iterate: Iterate) -> Candidate:
        """Λ is the gradient of the squared error plus the bounds' multiplier."""
        problem, estimate, working = self.problem, self.shrinkage.estimate, self.working
        pattern, errors = problem.data.pattern, self.error.gradient(estimate).values
        prices, on_data = np.minimum(iterate.multiplier, 0), errors
        if problem.has_offsets:
            sums = np.bincount(working.pattern.indices, prices, problem.shape[1])
            sums += problem.data.column_sums(errors)
            on_data = errors - (sums / problem.column_counts)[pattern.indices]
        matrix = Sparse(pattern, on_data) + working.adjoint(prices)
        if prices.any():
            on_data = on_data.copy()
            on_data[working.in_data] += prices[working.observed]
        repair = prices @ np.minimum(iterate.images[0], 0)
        objective = problem.value(estimate.nuclear_norm, errors) + repair
        return Candidate(estimate, objective, matrix, on_data, self.shrinkage.svd)
