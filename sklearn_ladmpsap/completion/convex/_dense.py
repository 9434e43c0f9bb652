"""Completion on whole arrays, for small or well-filled tables.

M carries the nuclear norm. A second block N = -M carries the squared error and the
bounds, and ``M + N = 0`` ties them at every entry.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from ..._checks import require_memory
from ..._linalg.factored import LowRank
from ..._linalg.norms import norm
from ..._linalg.partial_svd import PartialSVD
from ..._linalg.svd import thresholded_svd
from ...engine import Auto, Block, Iterate, Stage, State
from ...engine._checking import Restart
from ...engine._stage import DoublePrecision
from ...operators import Identity
from ..table import Limits
from ._certificate import Candidate
from ._estimate import Estimate
from ._problem import Multiplier, Problem, share_with_offsets

# Arrays of the table's size that a run may hold, with Anderson's history.
_N_ARRAYS = 48
# A partial SVD is faster than a full one if both sides are longer than this,
_FULL_SVD_SIDE = 64
# or than twice this on a table this many times as tall as wide, or as wide as tall,
_ELONGATED = 10
# while the rank is below this share of the shorter side.
_FULL_SVD_SHARE = 1 / 3
# It carries this many vectors beyond the rank, so that the rank can grow.
_N_SPARE = 12
# Single precision is accurate enough for a tol down to this,
_SINGLE_TOL = 1e-5
# if alpha is at least this share of the norm of X,
_SINGLE_ALPHA = 2e-3
# and both are within this factor of 1, so that their squares cannot overflow.
_SINGLE_RANGE = 1e12
# Constants are moved between L and the offsets this often, which speeds up a run.
_SHARE_EVERY = 5


class Shrinkage:
    """`weight` times the problem's penalty on L and the offsets.

    The last result of the prox is kept in factors, as `estimate`.
    """

    def __init__(self, problem: Problem, start: Estimate, weight: float = 1.0) -> None:
        self._problem, self._weight, self.estimate = problem, weight, start
        self._n_calls = 0
        short, long = sorted(problem.shape)
        partial = short > _FULL_SVD_SIDE * (2 if long > _ELONGATED * short else 1)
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
        if self._n_calls % _SHARE_EVERY == 0:
            old = share_with_offsets(old, problem.alpha)
        part = problem.offsets_prox(x, old.low_rank, step)
        centred, threshold = x, step * problem.alpha
        for offsets, axis in (part.offsets, 0), (part.row_offsets, 1):
            if offsets is not None:
                centred = centred - np.expand_dims(offsets, axis).astype(x.dtype)
        if svd := self.partial_svd:
            low_rank = LowRank(*svd.shrink(centred, threshold, grow=False))
        else:
            left, values, transposed = thresholded_svd(centred, threshold)
            low_rank = LowRank(left, values, transposed.T)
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
        self.shrinkage = Shrinkage(problem, start or problem.offsets_alone)
        least = _SINGLE_ALPHA * norm(problem.data.values)
        in_range = 1 / _SINGLE_RANGE < least < problem.alpha < _SINGLE_RANGE
        self._single = accelerate and in_range and tol >= _SINGLE_TOL
        self.restarts: list[Restart] = [DoublePrecision(self._stage)]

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
        return self._stage(State([x, -x], multiplier))

    def read(self, iterate: Iterate) -> Candidate:
        multiplier = -iterate.subgradients[1]
        return read_arrays(self.problem, self.shrinkage, iterate.x[0], multiplier)

    def _tables(self, dtype: DTypeLike) -> tuple[np.ndarray, np.ndarray]:
        """The indicator of Ω, and the observations with zeros elsewhere."""
        flat = self.problem.flat
        table: np.ndarray = np.zeros(self.problem.shape, dtype)
        observed = np.zeros_like(table)
        observed.ravel()[flat], table.ravel()[flat] = 1, self.problem.data.values
        return observed, table

    def _stage(self, state: State) -> Stage:
        """The two blocks, in the precision of `state`."""
        assert state.multiplier is not None
        b = np.zeros_like(state.multiplier)
        fit = _NegatedFit(*self._tables(b.dtype), self.problem)
        blocks = [Block(self.shrinkage, Identity()), Block(fit, Identity())]
        return Stage(blocks, b, Auto(), state)
