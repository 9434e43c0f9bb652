"""Quasi-Newton steps on the factors of M, between the engine's iterations.

The engine's step is safe for any pattern Ω, and so far too short for a sparse one. But
at a fixed rank the problem is smooth in the factors, since ``‖M‖_*`` is the least
``(‖A‖² + ‖B‖²) / 2`` with ``M = A Bᵀ``, and each row's curvature is known. The engine
finds new directions and proves the gap; this hook covers the distance.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._linalg.factored import LowRank, Sum
from .._linalg.lbfgs import minimise
from .._linalg.norms import exact_norm
from .._linalg.svd import thresholded_svd
from ..engine import Iterate, Stage
from ._estimate import Estimate, Factors, n_offsets
from ._factored import FactoredForm
from ._problem import OFFSET_RIDGE

# New directions are taken once the gradient off M's span is this share of that on it.
# Until then they are the echo of errors within the span.
_GROW_AT = 0.8
# Far above alpha, only directions within this share of the strongest are taken, with
# the nuclear norm's weight raised to match: the rest would fit the pattern of Ω.
_FAR, _STRONGEST = 3.0, 0.5
# At a fixed rank, the weight falls to this share of the gradient off the span.
_FALL = 0.003
# The step on the singular values, times the curvature along the smaller ones. It is
# halved by a round that fails to descend, and regained slowly.
_CORE_STEP, _RECOVERY = 0.7, 1.2
# L-BFGS's most steps and the fall of the gradient that ends it, as the rank grows and
# at a fixed rank.
_GROWING, _FIXED = (8, 0.1), (16, 1e-3)
# The penalty on a bound, over the objective's curvature at its entry; and its cap.
_STIFFNESS, _MOST_PENALTY = 3.0, 100.0


class Refinement:
    """A restart hook that goes on from a better M and multiplier, if it finds them."""

    def __init__(self, form: FactoredForm) -> None:
        self._form, self._core_step = form, _CORE_STEP

    def __call__(self, iterate: Iterate) -> Stage | None:
        form, shrinkage = self._form, self._form.shrinkage
        problem, estimate = form.problem, shrinkage.estimate
        low, alpha, outside = estimate.low_rank, problem.alpha, shrinkage.outside
        errors = form.error.gradient(estimate)
        gradient = errors + form.working.adjoint(iterate.multiplier)
        image = Sum(gradient.terms, form.dtype) @ low.right
        rank = min(shrinkage.last_rank, low.rank)
        if not rank or outside > _GROW_AT * exact_norm(image[:, :rank]):
            weight = _STRONGEST * outside if outside > _FAR * alpha else alpha
            rank, effort = low.rank, _GROWING
        else:
            weight, effort = max(alpha, _FALL * outside), _FIXED
        if rank:
            low = self._resized(low.leading(rank), image[:, :rank], weight)
        start = replace(estimate, low_rank=low).factors
        if not start.left.size:
            return None
        lagrangian = _Lagrangian(form, start, weight, iterate.multiplier)
        before = lagrangian.value(estimate.factors, errors.values)
        point = minimise(lagrangian, np.vstack(start), lagrangian.scales, *effort)
        if not lagrangian.last_value <= before * (1 + 1e-12):
            self._core_step /= 2
            return None
        self._core_step = min(_RECOVERY * self._core_step, _CORE_STEP)
        factors = Factors(*np.vsplit(point, [problem.shape[0]]))
        refined = Estimate.from_factors(factors, problem.center)
        return form.stage(refined, lagrangian.multiplier(factors))

    def _resized(self, low: LowRank, image: np.ndarray, weight: float) -> LowRank:
        """Take a long proximal step within M's span, given the gradient times `right`.

        Small singular values move slowly in the factors, and never reach zero there.
        """
        pattern, dtype = self._form.problem.data.pattern, self._form.dtype
        half = slice(low.rank // 2, None)
        squares = np.square(low.right[:, half], dtype=dtype)
        on_rows = pattern.matrix(np.ones(pattern.size, dtype)) @ squares
        curvature = np.median(np.einsum("ik,ik->k", low.left[:, half] ** 2, on_rows))
        step = self._core_step / max(curvature, 1 / pattern.size)
        core = np.diag(low.values) - step * low.left.T @ image
        left, values, transposed = thresholded_svd(core, step * weight)
        return LowRank(low.left @ left, values, low.right @ transposed.T)


class _Lagrangian:
    """The objective in the stacked factors, augmented for the working set's bounds.

    A call returns the gradient. `scales` holds the inverse roots of the Hessian's
    diagonal, and zeros for the columns of ones that carry the offsets.
    """

    def __init__(
        self, form: FactoredForm, start: Factors, weight: float, multiplier: np.ndarray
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
        # How far a unit force moves each entry of the working set.
        give = self._working.read(1 / curvature[:height], squares.right)
        give += self._working.read(squares.left, 1 / curvature[height:])
        self._penalty = _STIFFNESS / np.maximum(give, _STIFFNESS / _MOST_PENALTY)
        active = self._penalty * (self.multiplier(start) != 0)
        curvature += self._working.products(active.astype(form.dtype), *squares)
        self.scales = curvature**-0.5
        self._weight = weight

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
        errors = problem.errors(factors)
        self.last_value = self.value(factors, errors)
        point = point.astype(dtype, copy=False)
        left, right = np.vsplit(point, [problem.shape[0]])
        errors = errors.astype(dtype, copy=False)
        gradient = problem.data.pattern.products(errors, left, right)
        if (prices := self.multiplier(factors)).any():
            gradient += self._working.products(prices.astype(dtype), left, right)
        gradient += self._ridges * point
        if problem.center == "both":  # The mean of the column offsets is free.
            gradient[problem.shape[0] :, -1] -= OFFSET_RIDGE * right[:, -1].mean()
        return gradient
