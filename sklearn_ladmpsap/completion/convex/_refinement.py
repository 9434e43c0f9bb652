"""Quasi-Newton steps on the factors of M, between the engine's iterations.

The engine's step is safe for any pattern Ω, and so far too short for a sparse one. But
at a fixed rank the problem is smooth in the factors, since ``‖M‖_*`` is the least
``(‖A‖² + ‖B‖²) / 2`` with ``M = A Bᵀ``, and each row's curvature is known. The engine
finds new directions and proves the gap; this hook does most of the descent.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._linalg.factored import LowRank, Sum
from ..._linalg.lbfgs import minimise
from ..._linalg.norms import exact_norm
from ..._linalg.svd import thresholded_svd
from ...engine import Iterate, Stage
from ._estimate import Estimate, Factors, n_offsets
from ._factored import GRADIENT_STEP, FactoredForm
from ._problem import OFFSET_RIDGE, share_with_offsets

# Below, `outside` is the norm of the gradient off M's span, and `inside` that on it.

# New directions are taken once outside is this share of inside. Before that, they only
# reflect the errors within the span.
_GROW_AT = 0.7
# The fit is far from the optimum while outside is this many times alpha.
_FAR = 3.0
# The nuclear norm's weight is then this share of outside, which admits only the
# strongest directions. The others would fit the pattern of Ω.
_STRONGEST = 0.5
# At a fixed rank, the weight falls to this share of outside, or to alpha.
_FALL = 0.003
# Before the weight falls, terms that add less than this share of outside to the
# gradient are dropped. A low weight would not shrink them to zero.
_WEAK = 0.3
# The step on the singular values, times the curvature along the smaller ones. It is
# halved after a round that fails to descend.
_CORE_STEP = 0.7
# It then grows back by this factor in each round that succeeds.
_RECOVERY = 1.2
# Each pair is L-BFGS's limit on steps, and the reduction of the gradient that ends it.
# It does little while the rank keeps doubling,
_DOUBLING = (3, 0.1)
# more while the rank grows slowly,
_GROWING = (8, 0.1)
# and most at a fixed rank.
_FIXED = (16, 1e-3)
# Once the weight is this share of a row's length, the residuals are large enough to be
# computed in single precision.
_NOISY = 0.02
# The penalty on a bound is this many times the objective's curvature at its entry.
_STIFFNESS = 3.0
# It is capped, so that no entry makes L-BFGS ill conditioned.
_MOST_PENALTY = 100.0
# The multiplier oscillates if the penalty is too large, and converges slowly if it is
# too small. So the penalty is multiplied by each of these factors in turn.
_PENALTY_FACTORS = (1.0, 0.2, 5.0, 0.04, 25.0)
# The next factor is taken when the gap fails to halve in this many rounds.
_PATIENCE = 12


class Refinement:
    """A restart hook that goes on from a better M and multiplier, if it finds them."""

    def __init__(self, form: FactoredForm) -> None:
        self._form, self._core_step = form, _CORE_STEP
        self._gap, self._n_stalled, self._n_stalls = np.inf, 0, 0

    def __call__(self, iterate: Iterate) -> Stage | None:
        form, shrinkage = self._form, self._form.shrinkage
        problem, estimate = form.problem, shrinkage.estimate
        low, alpha, outside = estimate.low_rank, problem.alpha, shrinkage.outside
        errors = form.error.gradient(estimate)
        gradient = errors + form.working.adjoint(iterate.multiplier)
        image = Sum(gradient.terms, form.dtype) @ low.right
        rank = min(shrinkage.last_rank, low.rank)
        # `outside` dates from before the engine's step, which has since lowered this.
        inside = exact_norm(image[:, :rank]) if rank else 0.0
        inside /= 1 - GRADIENT_STEP * problem.data.density
        far = outside > _FAR * alpha
        if outside >= (1.0 if far else _GROW_AT) * inside:
            weight = _STRONGEST * outside if far else alpha
            effort, weakest = (
                _DOUBLING if shrinkage.took_all and not far else _GROWING,
                0.0,
            )
        else:
            weight, low = max(alpha, _FALL * outside), low.leading(rank)
            effort, weakest = _FIXED, _WEAK * outside * far
        if low.rank:
            low = self._resized(low, image, weight, weakest)
        start = share_with_offsets(replace(estimate, low_rank=low), weight).factors
        if not start.left.size:
            return None
        factor = self._next_penalty_factor(iterate)
        lagrangian = _Lagrangian(form, start, weight, iterate.multiplier, factor)
        before = lagrangian.value(estimate.factors, errors.values)
        point = minimise(lagrangian, np.vstack(start), lagrangian.scales, *effort)
        # Each step takes one gradient. Those of a round that is rejected count too.
        steps = iterate.measures.get("quasi_newton_steps", 0) + lagrangian.n_calls - 1
        iterate.measures["quasi_newton_steps"] = steps
        factors = Factors(*np.vsplit(point, [problem.shape[0]]))
        new_errors = lagrangian.last_errors
        if new_errors.dtype != np.float64:
            new_errors = problem.errors(factors)
        if not lagrangian.value(factors, new_errors) <= before * (1 + 1e-12):
            self._core_step /= 2
            return None
        self._core_step = min(_RECOVERY * self._core_step, _CORE_STEP)
        refined = Estimate.from_factors(factors, problem.center)
        form.error.remember(refined, new_errors)
        return form.stage(refined, lagrangian.multiplier(factors))

    def _next_penalty_factor(self, iterate: Iterate) -> float:
        """The factor on the bounds' penalty in this round."""
        gap, self._n_stalled = iterate.measures["estimated_gap"], self._n_stalled + 1
        self._n_stalls += self._n_stalled > _PATIENCE
        if self._n_stalled > _PATIENCE or not self._gap / 2 < gap < 10 * self._gap:
            self._gap, self._n_stalled = gap, 0
        return _PENALTY_FACTORS[self._n_stalls % len(_PENALTY_FACTORS)]

    def _resized(
        self, low: LowRank, image: np.ndarray, weight: float, weakest: float
    ) -> LowRank:
        """Take a long proximal step within M's span, given the gradient times `right`.

        Small singular values move slowly in the factors, and never reach zero there.
        Terms that add less than `weakest` to the gradient are dropped first.
        """
        pattern, dtype = self._form.problem.data.pattern, self._form.dtype
        half = slice(low.rank // 2, None)
        squares = np.square(low.right[:, half], dtype=dtype)
        on_rows = pattern.matrix(np.ones(pattern.size, dtype)) @ squares
        curvature = np.median(np.einsum("ik,ik->k", low.left[:, half] ** 2, on_rows))
        step = self._core_step / max(curvature, 1 / pattern.size)
        low = low.leading(max(int(np.sum(curvature * low.values >= weakest)), 1))
        core = np.diag(low.values) - step * low.left.T @ image[:, : low.rank]
        left, values, transposed = thresholded_svd(core, step * weight)
        return LowRank(low.left @ left, values, low.right @ transposed.T)


class _Lagrangian:
    """The objective in the stacked factors, augmented for the working set's bounds.

    A call returns the gradient. `scales` holds the inverse roots of the Hessian's
    diagonal, and zeros for the columns of ones that carry the offsets.
    """

    def __init__(
        self,
        form: FactoredForm,
        start: Factors,
        weight: float,
        multiplier: np.ndarray,
        factor: float,
    ) -> None:
        self._problem, self._dtype = form.problem, form.dtype
        self._working, self._multiplier = form.working.pattern, multiplier
        pattern, height = form.problem.data.pattern, form.problem.shape[0]
        self._ridges = np.full(start.left.shape[1], weight, form.dtype)
        squares = Factors(*(np.square(part, dtype=form.dtype) for part in start))
        curvature = pattern.products(np.ones(pattern.size, form.dtype), *squares)
        if form.problem.center:
            self._ridges[-1], curvature[:height, -1] = 0, np.inf
        if form.problem.center == "both":
            self._ridges[-2:], curvature[height:, -2] = OFFSET_RIDGE, np.inf
        curvature += self._ridges
        curvature[curvature == 0] = np.inf
        # The objective's inverse curvature along each entry of the working set.
        inverse = self._working.read(1 / curvature[:height], squares.right)
        inverse += self._working.read(squares.left, 1 / curvature[height:])
        self._penalty = _STIFFNESS / np.maximum(inverse, _STIFFNESS / _MOST_PENALTY)
        self._penalty *= factor
        active = self._penalty * (self.multiplier(start) != 0)
        curvature += self._working.products(active.astype(form.dtype), *squares)
        self.scales = curvature**-0.5
        data = form.problem.data
        size = np.linalg.norm(data.values) / np.sqrt(min(data.shape))
        self._noisy = weight > _NOISY * size
        self._weight, self.n_calls = weight, 0

    def multiplier(self, factors: Factors) -> np.ndarray:
        """The method of multipliers' update at these factors."""
        shifted = self._working.read(*factors) + self._multiplier / self._penalty
        inside = self._problem.limits.clip(shifted, self._working.indices)
        return self._penalty * (shifted - inside)

    def value(self, factors: Factors, errors: np.ndarray) -> float:
        rank = factors.left.shape[1] - n_offsets(self._problem.center)
        squares = np.add(*(np.einsum("ij,ij->j", part, part) for part in factors))
        bounds = self.multiplier(factors) ** 2 @ (1 / self._penalty)
        total = float(self._weight * squares[:rank].sum() + errors @ errors + bounds)
        return total / 2 + self._problem.offset_penalty(factors)

    def __call__(self, point: np.ndarray) -> np.ndarray:
        problem, dtype = self._problem, self._dtype
        factors = Factors(*np.vsplit(point, [problem.shape[0]]))
        self.n_calls, self.last_errors = self.n_calls + 1, np.empty(0)
        point = point.astype(dtype, copy=False)
        left, right = np.vsplit(point, [problem.shape[0]])
        errors = problem.data.pattern.read(*((left, right) if self._noisy else factors))
        self.last_errors = np.subtract(
            errors, problem.data.values, out=errors, casting="same_kind"
        )
        errors = errors.astype(dtype, copy=False)
        gradient = problem.data.pattern.products(errors, left, right)
        if (duals := self.multiplier(factors)).any():
            gradient += self._working.products(duals.astype(dtype), left, right)
        gradient += self._ridges * point
        if problem.center == "both":  # The mean of the column offsets is free.
            gradient[problem.shape[0] :, -1] -= OFFSET_RIDGE * right[:, -1].mean()
        return gradient
