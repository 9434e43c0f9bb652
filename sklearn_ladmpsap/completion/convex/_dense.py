"""Completion on whole arrays, for small or well-filled tables.

M carries the nuclear norm. A second block N = -M carries the squared error and the
bounds, and ``M + N = 0`` ties them at every entry.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._checks import require_memory
from ..._linalg.factored import LowRank
from ..._linalg.norms import norm
from ..._linalg.partial_svd import PartialSVD
from ...engine import Anderson, Auto, Block, Iterate, Relaxation, Stage, State
from ...engine._checking import Restart
from ...engine._stage import DoublePrecision
from ...operators import Identity
from ..table import Limits
from ._certificate import Candidate
from ._estimate import Estimate
from ._problem import Multiplier, Problem, share_with_offsets
from ._spectrum import thresholded

# Arrays of the table's size that a run may hold, with Anderson's history.
_N_ARRAYS = 48
# A partial SVD is faster than a full one if both sides are longer than this,
_FULL_SVD_SIDE = 64
# while the rank is below this share of the shorter side.
_FULL_SVD_SHARE = 1 / 3
# It carries this many vectors beyond the rank, so that the rank can grow.
_N_SPARE = 12
# Anderson acceleration costs more than it saves in a run shorter than this.
_SHORT_RUN = 30
# Arrays of more entries than this outgrow the cache, and make it costlier still.
_CACHE = 2**18
# It then waits for this many iterations.
_SHORT_LARGE_RUN = 120
# The iterates that it remembers.
_MEMORY = 5
# Over-relaxation, in the range that is usual for ADMM.
_RELAXATION = 1.7
# Under Anderson acceleration a smaller one is steadier.
_LONG_RELAXATION = 1.5
# Single precision is accurate enough for a tol down to this,
_SINGLE_TOL = 1e-5
# if alpha is at least this share of the norm of X,
_SINGLE_ALPHA = 2e-3
# and both are within this factor of 1, so that their squares cannot overflow.
_SINGLE_RANGE = 1e12
# The first step is this share of the spread of M, over alpha.
_FIRST_STEP = 0.15
# At a high rank the many small singular values set the pace. So the step is at most
# this share of their geometric mean, over alpha.
_SPECTRUM_STEP = 0.7
# A long run moves constants between L and the offsets this often, or it would crawl.
_SHARE_EVERY = 5
# The step is revised this often, so that the changes since the last time can be seen.
_BALANCE_EVERY = 10
# The proof of convergence needs the revisions to end.
_MOST_BALANCES = 30


class Shrinkage:
    """`weight` times the problem's penalty on L and the offsets.

    The last result of the prox is kept in factors, as `estimate`.
    """

    def __init__(
        self, problem: Problem, start: Estimate, tol: float, weight: float = 1.0
    ) -> None:
        self._problem, self._weight, self.estimate = problem, weight, start
        self._n_calls, self._tol = 0, tol
        partial = min(start.low_rank.shape) > _FULL_SVD_SIDE
        basis = start.low_rank.right
        self.svd = PartialSVD(n_spare=_N_SPARE, basis=basis) if partial else None

    @property
    def partial_svd(self) -> PartialSVD | None:
        """`svd`, unless the rank is so high that whole decompositions are faster."""
        side = min(self._problem.shape)
        return self.svd if self.estimate.rank < _FULL_SVD_SHARE * side else None

    def value(self, x: np.ndarray) -> float:
        """The value at the prox's last result, the only point at which it is asked."""
        return self._weight * self._problem.penalty(self.estimate)

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        problem, step = self._problem, float(step * self._weight)
        old, self._n_calls = self.estimate, self._n_calls + 1
        if self._n_calls > _SHORT_RUN and self._n_calls % _SHARE_EVERY == 0:
            old = share_with_offsets(old, problem.alpha)
        part = problem.offsets_prox(x, old.low_rank, step)
        centred, threshold = x, step * problem.alpha
        for offsets, axis in (part.offsets, 0), (part.row_offsets, 1):
            if offsets is not None:
                centred = centred - np.expand_dims(offsets, axis).astype(x.dtype)
        if svd := self.partial_svd:
            low_rank = LowRank(*svd.shrink(centred, threshold, grow=False))
        else:
            low_rank = thresholded(centred, threshold, self._tol)
            if self.svd:
                self.svd.basis = low_rank.right
        self.estimate = replace(part, low_rank=low_rank)
        return self.estimate.toarray()


class _NegatedFit:
    """``½‖P_Ω(N + X)‖²`` for -N within the bounds, and the cost of passing a limit."""

    def __init__(
        self, observed: np.ndarray, table: np.ndarray, problem: Problem
    ) -> None:
        self._limits = Limits(-problem.limits.upper, -problem.limits.lower)
        below = problem.below
        self._gaps = below.pattern.flat() if below else np.empty(0, int)
        self._ceilings = below.values if below else np.empty(0)
        self._observed, self._table, self._step = observed, table, math.nan

    def value(self, x: np.ndarray) -> float:
        errors, overshoots = self._observed * x + self._table, self._overshoots(x)
        return (norm(errors) ** 2 + float(overshoots @ overshoots)) / 2

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        if step != self._step:
            share = float(step / (1 + step))
            self._slope, self._shift = 1 - share * self._observed, share * self._table
            self._step = step
        result = self._slope * x
        result -= self._shift
        result.flat[self._gaps] += step / (1 + step) * self._overshoots(x)
        return self._limits.clip(result)

    def _overshoots(self, x: np.ndarray) -> np.ndarray:
        return np.maximum(-x.take(self._gaps) - self._ceilings, 0)


def read_arrays(
    problem: Problem, shrinkage: Shrinkage, x: np.ndarray, multiplier: np.ndarray
) -> Candidate:
    """The candidate in the arrays M and Λ, once Λ meets the dual's conditions."""
    flat, estimate, limits = problem.flat, shrinkage.estimate, problem.limits
    errors = x.take(flat) - problem.data.values
    # To first order, moving an entry to its bound costs its multiplier per unit.
    repair = abs(np.vdot(multiplier, x - limits.clip(x)))
    matrix = problem.dual_limits.clip(multiplier.astype(float, order="C"))
    matrix.ravel()[flat] = 0
    if problem.below is None:
        off_data = limits.least_cost(matrix)
    else:
        gaps = problem.below.pattern.flat()
        duals, cost = problem.dual_at_gaps(multiplier.take(gaps).astype(float))
        matrix.ravel()[gaps] = 0
        off_data = limits.least_cost(matrix) + cost
        matrix.ravel()[gaps] = duals
    on_data = multiplier.take(flat).astype(float)
    if not problem.live.all():
        on_data *= problem.live[problem.data.pattern.indices]
    if problem.center:
        on_data -= problem.excess(
            matrix.sum(axis=0) + problem.data.column_sums(on_data)
        )
    matrix.ravel()[flat] = on_data
    objective = problem.value(estimate, errors) + repair
    dual = Multiplier(matrix, on_data, off_data)
    return Candidate(estimate, objective, dual, shrinkage.partial_svd)


def dense_bytes(problem: Problem) -> int:
    return 8 * _N_ARRAYS * math.prod(problem.shape)


class DenseForm:
    """The blocks and steps of a run, and how to read its iterates."""

    def __init__(
        self, problem: Problem, start: Estimate | None, tol: float, accelerate: bool
    ) -> None:
        require_memory(
            dense_bytes(problem),
            f"A dense fit of shape {problem.shape}",
            "Use storage='factored', and read the result with predict_entries."
            if problem.below is None
            else "detection_limit needs one, so pass fewer rows or columns.",
        )
        self.problem, self._start = problem, start
        self.shrinkage = Shrinkage(problem, start or problem.offsets_alone, tol)
        least = _SINGLE_ALPHA * norm(problem.data.values)
        in_range = 1 / _SINGLE_RANGE < least < problem.alpha < _SINGLE_RANGE
        self._single = accelerate and in_range and tol >= _SINGLE_TOL
        self._mark: tuple[np.ndarray, np.ndarray] | None = None
        self._n_changes, self._is_long = 0, False
        hooks: list[Restart] = [DoublePrecision(self._long_stage), self._start_anderson]
        self.restarts = hooks if accelerate else []

    def first_stage(self) -> Stage:
        problem, start, values = self.problem, self._start, self.problem.data.values
        dtype = np.float32 if self._single else np.float64
        observed, table = self._tables(dtype)
        if start is None:
            means = problem.limits.clip(problem.data.column_means(values)).astype(dtype)
            x, multiplier = table + (1 - observed) * means, np.zeros_like(table)
        else:
            x = start.toarray().astype(dtype, copy=False)
            multiplier = observed * x - table
            if problem.below:
                gaps = problem.below.pattern.flat()
                multiplier.put(gaps, problem.overshoots(start.factors))
            size = float(PartialSVD(n_passes=2).leading(multiplier, 4)[1][0])
            multiplier *= min(1.0, problem.alpha / size) if size else 1.0
        size = _FIRST_STEP * norm(x - x.mean(axis=0))
        if start is not None and start.rank:
            logs = np.log(start.low_rank.values + problem.alpha)
            size = min(size, _SPECTRUM_STEP * math.exp(logs.mean()))
        step = max(1.0, size / problem.alpha)
        state = State([x, -x], multiplier, np.full(2, step))
        return self._stage(
            state, _NegatedFit(observed, table, problem), Relaxation(_RELAXATION)
        )

    def read(self, iterate: Iterate) -> Candidate:
        multiplier = -iterate.subgradients[1]
        return read_arrays(self.problem, self.shrinkage, iterate.x[0], multiplier)

    def _start_anderson(self, iterate: Iterate) -> Stage | None:
        """A restart hook for a run that has turned out to be long."""
        short = _SHORT_LARGE_RUN if iterate.multiplier.size > _CACHE else _SHORT_RUN
        if self._is_long or iterate.n_iter < short:
            return None
        return self._long_stage(iterate.state)

    def _long_stage(self, state: State) -> Stage:
        """Go on in double precision, with Anderson acceleration."""
        assert state.x is not None and state.multiplier is not None
        self._is_long, x = True, [block.astype(float) for block in state.x]
        state = State(x, state.multiplier.astype(float), state.steps)
        fit = _NegatedFit(*self._tables(np.float64), self.problem)
        return self._stage(state, fit, Anderson(_MEMORY, relaxation=_LONG_RELAXATION))

    def _tables(self, dtype: type) -> tuple[np.ndarray, np.ndarray]:
        """The indicator of Ω, and the observations with zeros elsewhere."""
        flat = self.problem.flat
        table: np.ndarray = np.zeros(self.problem.shape, dtype)
        observed = np.zeros_like(table)
        observed.ravel()[flat], table.ravel()[flat] = 1, self.problem.data.values
        return observed, table

    def _stage(
        self, state: State, fit: _NegatedFit, accelerator: Anderson | Relaxation
    ) -> Stage:
        blocks = [Block(self.shrinkage, Identity()), Block(fit, Identity())]
        solver = Auto(
            penalty=lambda steps: lambda r: r * float(1 / steps.sum()),
            adapt=self._balance,
            accelerator=accelerator,
        )
        return Stage(blocks, np.zeros(self.problem.shape), solver, state)

    def _balance(self, iterate: Iterate) -> np.ndarray | None:
        """Move the step towards the ratio of M's recent change to the multiplier's."""
        if iterate.n_iter % _BALANCE_EVERY or self._n_changes >= _MOST_BALANCES:
            return None
        now = iterate.x[0], iterate.multiplier
        mark, self._mark = self._mark, now
        if mark is None:
            return None
        primal, dual = (norm(a - b) for a, b in zip(now, mark, strict=True))
        if not (primal and dual):
            return None
        ratio = primal / dual / iterate.steps[0]
        # A step below 1, the inverse curvature of the squared error, never helps.
        ratio = max(np.clip(ratio, 0.1, 10), 1 / iterate.steps[0])
        if 0.5 < ratio < 2:
            return None
        self._n_changes += 1
        return iterate.steps * ratio
