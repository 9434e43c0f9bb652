"""Choosing `alpha` on held-out entries, along a warm-started path."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..engine import Status
from ._estimate import Estimate, Factors
from ._observations import Observations
from ._problem import Problem
from ._solve import Settings, solve_roughly

_HELD_OUT = 0.1
_MOST_HELD_OUT = 200_000
# The path ends at this share of the alpha that gives M = 0.
_FLOOR = 1e-7
# Neighbours of the best alpha end up no further from it than this factor.
_FINEST = 0.65
_TOLS = 1e-4, 1e-2
# Errors within this share of each other count as equal.
_TIE = 5e-4


class Choice(NamedTuple):
    """The validation curve, by falling alpha, and the fit at its lowest point."""

    alpha: float
    alphas: np.ndarray
    errors: np.ndarray
    estimate: Estimate | None


def choose_alpha(
    data: Observations,
    has_offsets: bool,
    settings: Settings,
    random: np.random.Generator,
) -> Choice:
    """Lower alpha until the held-out error stops falling, then look around the best."""
    train, held_out = data.split(min(_HELD_OUT, _MOST_HELD_OUT / data.size), random)
    largest = (train.centred() if has_offsets else train).spectral_norm()
    # Without a spread there is nothing to validate, and any small alpha will do.
    if largest <= 1e-12 * np.abs(data.values).max():
        alpha = 1e-3 * data.spectral_norm() or 1.0
        return Choice(alpha, np.array([alpha]), np.array([np.nan]), None)
    curve = _Curve(train, held_out, has_offsets, settings)
    alpha = largest / 2
    while curve.visit(alpha) and alpha > _FLOOR * largest and not curve.has_ended():
        alpha = max(alpha * curve.next_ratio(), _FLOOR * largest)
    while curve.best > _FLOOR * largest and (between := curve.widest_gap()):
        curve.visit(between)
    if vertex := curve.vertex():
        curve.visit(vertex)
    alphas = sorted(curve.errors, reverse=True)
    alphas = [alpha for alpha in alphas if math.isfinite(curve.errors[alpha])]
    errors = np.array([curve.errors[alpha] for alpha in alphas])
    return Choice(curve.best, np.array(alphas), errors, curve.estimate)


def rmse(data: Observations, factors: Factors) -> float:
    errors = np.maximum(data.pattern.read(*factors), 0) - data.values
    return float(np.linalg.norm(errors)) / math.sqrt(data.size)


class _Curve:
    """The held-out error at each alpha visited; infinite where the fit was given up."""

    def __init__(
        self,
        train: Observations,
        held_out: Observations,
        has_offsets: bool,
        settings: Settings,
    ) -> None:
        self._problem, self._held_out = Problem(train, 1.0, has_offsets), held_out
        self._size = float(np.linalg.norm(train.values)) / math.sqrt(train.size)
        # The noise that alpha must outweigh grows as the root of the entries' number.
        self._discount = math.sqrt(train.size / (train.size + held_out.size))
        self._verbose = settings.verbose
        self._settings = settings._replace(solver="auto", max_iter=300)
        # Wider factors would outweigh the observations, in memory and in time.
        self._max_rank = max(2**20, train.size / 3) / sum(train.shape) + 10
        self.errors: dict[float, float] = {}
        self.best = math.nan
        self.estimate: Estimate | None = None
        self._latest = self._problem.zero()
        self._trail: list[float] = []

    def visit(self, alpha: float) -> bool:
        """Fit at `alpha`, starting from the best fit so far; say if that went well."""
        least = self.errors.get(self.best, math.inf)
        # A fit must be well within the error that it is to be judged by.
        self._tol = float(np.clip(0.02 * least / self._size, *_TOLS))
        self._trail, settings = [], self._settings._replace(tol=self._tol)
        problem = self._problem.with_alpha(self._discount * alpha)
        result = solve_roughly(problem, self.estimate, settings, self._enough)
        finished = result.status is Status.CALLBACK
        usable = (finished and self._latest.rank <= self._max_rank) or not self.errors
        error = rmse(self._held_out, self._latest.factors) if usable else math.inf
        if self._verbose:
            print(f"alpha {alpha:.4g}  held-out RMSE {error:.6g}", flush=True)
        if error < least:
            self.best = alpha
            factors = self._problem.clean(self._latest)
            self.estimate = Estimate.from_factors(factors, self._problem.has_offsets)
        self.errors[alpha] = error
        return usable

    def _enough(self, estimate: Estimate, gap: float) -> bool:
        """Stop a fit that is close or too wide, or whose error is steady or climbs."""
        self._latest = estimate
        if gap <= self._tol or estimate.rank > self._max_rank:
            return True
        self._trail.append(rmse(self._held_out, estimate.factors))
        if len(recent := self._trail[-3:]) < 3:
            return False
        least = self.errors.get(self.best, math.inf)
        lost = 1.005 * least < recent[0] < recent[1] < recent[2]
        return lost or bool(np.ptp(recent) < 3e-4 * recent[-1])

    def has_ended(self) -> bool:
        """Whether the error has risen, or levels off while the fit nears the data.

        It can also be flat between a dominant singular value and the next, where the
        training error is as large as the held-out one.
        """
        if len(self.errors) < 3:
            return False
        *_, earlier, before, now = self.errors.values()
        gain = before - now
        if 0 < gain < earlier - before:  # Expect the gains to go on shrinking.
            gain *= gain / (earlier - before)
        if gain > 0.003 * now:
            return False
        closeness = rmse(self._problem.data, self._latest.factors) / (now or math.inf)
        return closeness < (0.9 if gain < 0 else 0.5)

    def next_ratio(self) -> float:
        """Take long strides while the error is all bias, and so falls with alpha."""
        if len(self.errors) < 2:
            return 0.5
        *_, (high, before), (low, now) = self.errors.items()
        slope = math.log(before / now) / math.log(high / low) if now and before else 0
        if slope > 0.8:
            return 0.1 if slope > 0.97 else 0.25
        # Past the best alpha the rank soars, so the last strides are short.
        return 0.5 if slope > 0.1 else 0.67

    def vertex(self) -> float | None:
        """The vertex of the parabola through the best alpha and its neighbours."""
        alphas = sorted(self.errors)
        at = alphas.index(self.best)
        trio = alphas[max(at - 1, 0) : at + 2]
        errors = np.array([self.errors[alpha] for alpha in trio])
        if len(trio) < 3 or not np.isfinite(errors).all():
            return None
        if min(errors[0], errors[2]) <= (1 + _TIE / 10) * errors[1]:
            return None
        bend, slope, _ = np.polyfit(np.log(trio) - math.log(self.best), errors, 2)
        shift = -slope / (2 * bend)
        return self.best * math.exp(shift) if 0.03 < abs(shift) < 0.5 else None

    def widest_gap(self) -> float | None:
        """An alpha next to the best that is still worth a visit."""
        alphas = sorted(self.errors)
        at = alphas.index(self.best)
        for other in alphas[at + 1 : at + 2] + alphas[:at][-1:]:
            apart = min(other / self.best, self.best / other) < _FINEST
            if apart and self.errors[other] > (1 + _TIE) * self.errors[self.best]:
                return math.sqrt(other * self.best)
        return None
