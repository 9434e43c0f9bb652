"""Choosing `alpha` on held-out entries, along a warm-started path."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ._estimate import Estimate, Factors
from ._observations import Observations
from ._problem import Problem
from ._runs import Settings

_HELD_OUT = 0.1
_MOST_HELD_OUT = 200_000
# The path ends at this share of the alpha that gives M = 0.
_FLOOR = 1e-7
# Neighbours of the best alpha end up no further from it than this factor.
_FINEST = 0.65
_TOLS = 1e-4, 1e-2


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
        self._verbose = settings.verbose
        self._settings = replace(
            settings,
            solver="auto",
            max_iter=300,
            verbose=0,
            rough=True,
            # Wider factors would outweigh the observations, in memory and in time.
            max_rank=max(2**20, train.size / 3) / sum(train.shape) + 10,
        )
        self.errors: dict[float, float] = {}
        self.best = math.nan
        self.estimate: Estimate | None = None
        self._latest: Factors | None = None

    def visit(self, alpha: float) -> bool:
        """Fit at `alpha`, starting from the best fit so far; say if it converged."""
        problem = self._problem.with_alpha(alpha)
        # A fit must be well within the error that it is to be judged by.
        tol = np.clip(0.02 * self.errors.get(self.best, math.inf) / self._size, *_TOLS)
        result = replace(self._settings, tol=tol).solve(problem, self.estimate)
        usable = result.converged or not self.errors
        error = rmse(self._held_out, result.x) if usable else math.inf
        if self._verbose:
            print(f"alpha {alpha:.4g}  held-out RMSE {error:.6g}", flush=True)
        if error < self.errors.get(self.best, math.inf):
            self.best = alpha
            self.estimate = Estimate.from_factors(result.x, problem.has_offsets)
        self.errors[alpha], self._latest = error, result.x
        return usable

    def has_ended(self) -> bool:
        """Whether the error has risen, or is levelling off while the fit nears the data.

        It can also be flat between a dominant singular value and the next, where the
        training error is as large as the held-out one.
        """
        if len(self.errors) < 3 or self._latest is None:
            return False
        *_, earlier, before, now = self.errors.values()
        gain = before - now
        if 0 < gain < earlier - before:  # Expect the gains to go on shrinking.
            gain *= gain / (earlier - before)
        if gain > 0.003 * now:
            return False
        closeness = rmse(self._problem.data, self._latest) / (now or math.inf)
        return closeness < (0.9 if gain < 0 else 0.5)

    def next_ratio(self) -> float:
        """Take long strides while the error is all bias, and so falls with alpha."""
        if len(self.errors) < 2:
            return 0.5
        *_, (high, before), (low, now) = self.errors.items()
        slope = math.log(before / now) / math.log(high / low) if now and before else 0
        if slope > 0.8:
            return 0.1 if slope > 0.97 else 0.25
        return 0.5

    def vertex(self) -> float | None:
        """The lowest point of the parabola through the best alpha and its neighbours."""
        alphas = sorted(self.errors)
        at = alphas.index(self.best)
        trio = alphas[max(at - 1, 0) : at + 2]
        errors = np.array([self.errors[alpha] for alpha in trio])
        if len(trio) < 3 or not np.isfinite(errors).all() or not np.ptp(errors):
            return None
        bend, slope, _ = np.polyfit(np.log(trio) - math.log(self.best), errors, 2)
        shift = -slope / (2 * bend)
        return self.best * math.exp(shift) if 0.03 < abs(shift) < 0.5 else None

    def widest_gap(self) -> float | None:
        """An alpha next to the best that is still worth a visit."""
        alphas = sorted(self.errors)
        at = alphas.index(self.best)
        for other in alphas[at + 1 : at + 2] + alphas[:at][-1:]:
            if min(other / self.best, self.best / other) < _FINEST:
                return math.sqrt(other * self.best)
        return None
