"""Completion on whole arrays, for small or well-filled tables.

M carries the nuclear norm. A second block N = -M carries the squared error and the
sign, and ``M + N = 0`` ties them at every entry.
"""

from __future__ import annotations

import math

import numpy as np

from .._checks import require_memory
from .._linalg.factored import LowRank
from .._linalg.norm_bound import exact_norm, norm_from_below
from .._linalg.norms import norm
from .._linalg.partial_svd import PartialSVD
from .._linalg.svd import singular_values, thresholded_svd
from ..engine import Anderson, Auto, Block, Bounds, Iterate, Relaxation, Stage, State
from ..operators import Identity
from ._certificate import Certificate, Dual
from ._estimate import Estimate
from ._problem import Problem

_N_ARRAYS = 48
_FULL_SVD_SIDE = 128
# Anderson acceleration costs more than it saves in a run shorter than this, and
# for longer still on arrays that outgrow the cache.
_SHORT_RUN = 30


class Shrinkage:
    """``weight`` times the nuclear norm, of the centred matrix if there are offsets.

    The last result is kept in factors, as `estimate`.
    """

    def __init__(self, weight: float, start: Estimate) -> None:
        self.weight, self.estimate = weight, start
        partial = min(start.low_rank.shape) > _FULL_SVD_SIDE
        self.svd = (
            PartialSVD(n_spare=12, basis=start.low_rank.right) if partial else None
        )

    def value(self, x: np.ndarray) -> float:
        centred = x if self.estimate.offsets is None else x - x.mean(axis=0)
        return self.weight * float(singular_values(centred).sum())

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        offsets = None if self.estimate.offsets is None else x.mean(axis=0)
        centred = x if offsets is None else x - offsets
        threshold = float(step * self.weight)
        if self.svd and self.estimate.rank < min(x.shape) / 3:
            left, values, right = self.svd.shrink(centred, threshold, grow=False)
        else:
            left, values, transposed = thresholded_svd(centred, threshold)
            right = transposed.T
            if self.svd:
                self.svd.basis = right
        self.estimate = Estimate(LowRank(left, values, right), offsets)
        return self.estimate.toarray()


class _NegatedFit:
    """``½‖P_Ω(N + X)‖²`` for N ≤ 0."""

    def __init__(self, observed: np.ndarray, table: np.ndarray) -> None:
        self._observed, self._table, self._step = observed, table, math.nan

    def value(self, x: np.ndarray) -> float:
        return norm(self._observed * x + self._table) ** 2 / 2

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        if step != self._step:
            share = float(step / (1 + step))
            self._slope, self._shift = 1 - share * self._observed, share * self._table
            self._step = step
        result = self._slope * x
        result -= self._shift
        return np.minimum(result, 0, out=result)


class DenseCertificate(Certificate):
    """The certificate of an iterate whose multiplier is a whole array."""

    def __init__(self, problem: Problem, tol: float, rough: bool) -> None:
        super().__init__(problem, tol, rough)
        self.flat = problem.data.pattern.flat()

    def bounds(
        self,
        iterate: Iterate,
        estimate: Estimate,
        x: np.ndarray,
        multiplier: np.ndarray,
        svd: PartialSVD | None,
    ) -> Bounds:
        """Bounds from M, as `estimate` and as the array `x`."""
        problem, dual = self.problem, self._dual(multiplier, svd)
        errors = x.take(self.flat) - problem.data.values
        # To first order, the multiplier is the price of each negative entry.
        repair = abs(np.vdot(multiplier, np.minimum(x, 0)))
        self.guess(problem.value(estimate.nuclear_norm, errors) + repair, dual)
        passing = self.may_pass(iterate)
        if self.rough:
            return self.guessed(estimate) if passing else self.trivial
        lowest = problem.lowest(problem.clean(estimate))
        return self.prove(iterate, estimate, dual, lowest, passing)

    def _dual(self, multiplier: np.ndarray, svd: PartialSVD | None) -> Dual:
        problem = self.problem
        matrix = np.minimum(multiplier, 0, dtype=float, order="C")
        matrix.ravel()[self.flat] = on_data = multiplier.take(self.flat).astype(float)
        matrix[:, ~problem.live] = 0
        if not problem.live.all():
            on_data = matrix.take(self.flat)
        if problem.has_offsets:
            excess = matrix.sum(axis=0) / problem.column_counts
            on_data -= excess[problem.data.pattern.indices]
            matrix.ravel()[self.flat] = on_data
        if svd is None or svd.basis is None:
            return Dual(matrix, on_data, exact_norm(matrix), None)
        return Dual(matrix, on_data, norm_from_below(matrix, svd.basis), svd)


class DenseRun:
    """The blocks, steps and certificate of one run."""

    def __init__(
        self, problem: Problem, start: Estimate | None, tol: float, rough: bool
    ) -> None:
        require_memory(
            8 * _N_ARRAYS * math.prod(problem.shape),
            f"A dense fit of shape {problem.shape}",
            "Use storage='factored', and read the result with predict_entries.",
        )
        self.problem, self._start = problem, start
        self._certificate = DenseCertificate(problem, tol, rough)
        self.shrinkage = Shrinkage(problem.alpha, start or problem.zero())
        self._mark: tuple[np.ndarray, np.ndarray] | None = None
        self._n_changes = 0
        self._switched = False

    def first_stage(self) -> Stage:
        problem, start, values = self.problem, self._start, self.problem.data.values
        # Single precision serves a short run, unless the threshold is lost in it.
        size = norm(values)
        fits = 1e-12 < 2e-3 * size < problem.alpha < 1e12
        dtype = np.float32 if fits and self._certificate.tol >= 1e-5 else np.float64
        observed, table = self._tables(dtype)
        if start is None:
            means = np.maximum(problem.data.column_means(values), 0).astype(dtype)
            x, multiplier = table + (1 - observed) * means, np.zeros_like(table)
        else:
            x = start.toarray().astype(dtype, copy=False)
            multiplier = observed * x - table
            size = float(PartialSVD(n_passes=2).leading(multiplier, 4)[1][0])
            multiplier *= min(1.0, problem.alpha / size) if size else 1.0
        step = max(1.0, 0.15 * norm(x - x.mean(axis=0)) / problem.alpha)
        state = State([x, -x], multiplier, np.full(2, step))
        return self._stage(state, _NegatedFit(observed, table), Relaxation(1.7))

    def _long_stage(self, state: State) -> Stage:
        """Go on in double precision, with Anderson acceleration."""
        assert state.x is not None and state.multiplier is not None
        x = [block.astype(float, copy=False) for block in state.x]
        state = State(x, state.multiplier.astype(float), state.steps)
        fit = _NegatedFit(*self._tables(np.float64))
        return self._stage(state, fit, Anderson(5, relaxation=1.5))

    def _tables(self, dtype: type) -> tuple[np.ndarray, np.ndarray]:
        """The indicator of Ω, and the observations with zeros elsewhere."""
        flat = self._certificate.flat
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
        if iterate.n_iter % 10 or self._n_changes >= 30:
            return None
        now = iterate.x[0], iterate.multiplier
        mark, self._mark = self._mark, now
        if mark is None:
            return None
        moved, pushed = (norm(a - b) for a, b in zip(now, mark, strict=True))
        if not (moved and pushed):
            return None
        ratio = moved / pushed / iterate.steps[0]
        # A step below 1, the inverse curvature of the squared error, never helps.
        ratio = max(np.clip(ratio, 0.1, 10), 1 / iterate.steps[0])
        if 0.5 < ratio < 2:
            return None
        self._n_changes += 1
        return iterate.steps * ratio

    def __call__(self, iterate: Iterate) -> Bounds:
        if iterate.n_iter == 1 and self._start is None and not iterate.final:
            return self._certificate.trivial._replace(wait=5)
        bounds = self._certificate.bounds(
            iterate,
            self.shrinkage.estimate,
            iterate.x[0],
            -iterate.subgradients[1],
            self.shrinkage.svd,
        )
        is_large = math.prod(self.problem.shape) > 2**18
        if iterate.n_iter >= _SHORT_RUN * (4 if is_large else 1) and not self._switched:
            self._switched = True
            bounds = bounds._replace(restart=self._long_stage(iterate.state))
        return bounds._replace(wait=self._certificate.wait(iterate.n_iter, 9))
