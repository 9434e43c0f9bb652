"""The held-out error of one model, along a warm-started path of `alpha`."""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import numpy as np

from ...engine import Status
from ..convex import (
    Center,
    Estimate,
    Factors,
    Model,
    Problem,
    Settings,
    solve_roughly,
    starts_dense,
)
from ..table import Limits, Observations
from ._holdout import Split, rms

_MOST_ALPHAS = 30
# A fit fails after this many iterations, on whole arrays or on factors.
_DENSE_ITER, _FACTORED_ITER = 300, 40
# The path ends at this share of the alpha that gives L = 0.
_FLOOR = 1e-7
# Around the best alpha, the path is refined until neighbours are within this ratio.
_FINEST = 0.65
# A neighbour whose fit failed gives no sign that the error rises, so it must be nearer.
_FINEST_IF_FAILED = 0.75
# A fit stops at a gap of this share of the relative error, within these limits.
_TOL_SHARE, _TOLS = 0.05, (3e-3, 2e-2)
# Errors within this share of each other count as equal.
_TIE = 5e-4
# A fit stops early, at its error so far, once that climbs this share above the best.
_CLIMB = 0.005
# The path may end once the next alpha is expected to gain less than this share.
_LEAST_GAIN = 0.003
# It does so if the training error is below this share of a level or a rising error.
_OVERFIT_IF_LEVEL, _OVERFIT_IF_RISING = 0.5, 0.9
# The next alpha's ratio, by the log-log slope of the error: long strides while it is
# all bias, and short ones near the best alpha, past which the rank soars.
_STRIDES = (0.998, 0.02), (0.97, 0.1), (0.8, 0.25), (0.1, 0.5), (-math.inf, 0.67)
# On whole arrays a high rank costs nothing, so alpha is halved down to this slope.
_DENSE_SLOPE = 0.04
# Factors may hold this many numbers, or this share of the observations if that is more.
_FACTOR_SIZE, _FACTOR_SHARE, _ANY_RANK = 2**20, 1 / 3, 10
_SECONDS_PER_LINE = 0.5


class Validation(NamedTuple):
    """A model's fit to the training part of a split, and how it did on the rest."""

    split: Split
    model: Model
    factors: Factors  # of the scaled columns
    errors: np.ndarray


class Path:
    """The held-out error at each alpha visited; infinite where a fit failed.

    The fits leave out the bounds, which cost iterations and barely move the best
    alpha; their estimates are clipped. `estimate` and `errors` belong to the fit at
    `best_alpha`.
    """

    def __init__(
        self, split: Split, center: Center, scales: np.ndarray, settings: Settings
    ) -> None:
        self.split, self.center, self.scales = split, center, scales
        train, unbounded = (
            split.train.divided(scales),
            Limits.above(-np.inf, scales.size),
        )
        self._problem = Problem(train, 1.0, center, unbounded)
        # The noise that alpha must outweigh grows as the root of the entries' number.
        self.discount = math.sqrt(train.size / (train.size + split.held_out.size))
        self._dense = starts_dense(self._problem, settings)
        max_iter = _DENSE_ITER if self._dense else _FACTORED_ITER
        self._settings = settings._replace(solver="auto", max_iter=max_iter)
        size = max(_FACTOR_SIZE, _FACTOR_SHARE * train.size)
        self._max_rank = size / sum(train.shape) + _ANY_RANK
        self.curve: dict[float, float] = {}
        self.best_alpha = math.inf
        self.estimate = self._latest = self._problem.offsets_alone
        self.errors = self._errors_of(self.estimate)

    @property
    def start(self) -> Estimate | None:
        """The best fit so far, unless it is no better than a cold start."""
        return self.estimate if self.estimate.rank or self.center else None

    @property
    def validation(self) -> Validation:
        """The best fit so far."""
        model = Model(self.discount * self.best_alpha, self.center, self.scales)
        return Validation(self.split, model, self.estimate.factors, self.errors)

    def _errors_of(self, estimate: Estimate) -> np.ndarray:
        left, right = estimate.factors
        pattern = self.split.held_out.pattern
        return self.split.errors(pattern.read(left, right * self.scales[:, None]))

    def walk(self) -> Path:
        """Lower alpha until the error stops falling, then look around the best."""
        problem, train = self._problem, self._problem.data
        residuals = problem.errors(self.estimate.factors)
        largest = Observations(train.pattern, residuals).spectral_norm() / self.discount
        del residuals
        # Without a spread there is nothing to validate, and any small alpha will do.
        if largest <= 1e-12 * np.abs(train.values).max():
            self.best_alpha = 1e-3 * train.spectral_norm() or 1.0
            self.curve[self.best_alpha] = rms(self.errors)
            return self
        if self.center:
            # The offsets alone. Twice the norm leaves L = 0 on all the entries too.
            self.best_alpha = self._alpha = 2 * largest
            self._record(rms(self.errors))
        alpha, floor = largest / 2, _FLOOR * largest
        while self.visit(alpha) and alpha > floor and not self._has_ended():
            alpha = max(alpha * self._next_ratio(), floor)
        while self.best_alpha > floor and (between := self._widest_gap(largest)):
            self.visit(between)
        if vertex := self._vertex(largest):
            self.visit(vertex)
        return self

    def visit(self, alpha: float, start: Estimate | None = None) -> bool:
        """Fit at `alpha`, by default from the best fit so far; say whether to go on."""
        least, problem = self.curve.get(self.best_alpha, math.inf), self._problem
        # A fit must be well within the error that it is to be judged by.
        held_out = self.split.held_out
        size = rms(held_out.values * self.split.weights[held_out.pattern.indices])
        self._tol = float(np.clip(_TOL_SHARE * least / (size or 1.0), *_TOLS))
        self._alpha, self._shown = alpha, -math.inf
        self._trail: list[float] = []
        settings = self._settings._replace(tol=self._tol)
        problem = problem.with_alpha(self.discount * alpha)
        result = solve_roughly(problem, start or self.start, settings, self._enough)
        settled = (
            result.status is Status.CALLBACK and self._latest.rank <= self._max_rank
        )
        errors = self._errors_of(self._latest)
        error = rms(errors) if settled or not self.curve else math.inf
        if error < least:
            self.best_alpha, self.errors = alpha, errors
            self.estimate = Estimate.from_factors(
                problem.clean(self._latest), self.center
            )
        self._record(error)
        return error < math.inf and len(self.curve) < _MOST_ALPHAS

    def _enough(self, estimate: Estimate, gap: float) -> bool:
        """Stop a fit that is close or too wide, or whose error is steady or climbs."""
        self._latest = estimate
        if time.perf_counter() > self._shown + _SECONDS_PER_LINE:
            self._show(f"gap {gap:.3g}")
        # At a tiny alpha the start can pass already, and would show no progress.
        if (self._trail and gap <= self._tol) or estimate.rank > self._max_rank:
            return True
        self._trail.append(rms(self._errors_of(estimate)))
        if len(recent := self._trail[-3:]) < 3:
            return False
        least = self.curve.get(self.best_alpha, math.inf)
        climbs = max((1 + _CLIMB) * least, recent[0]) < recent[1] < recent[2]
        return climbs or bool(np.ptp(recent) < _TIE * recent[-1])

    def _record(self, error: float) -> None:
        self._show(f"held-out RMSE {error:.6g}")
        self.curve[self._alpha] = error

    def _show(self, news: str) -> None:
        self._shown = time.perf_counter()
        if self._settings.verbose:
            model = f"center={self.center!r}, scale={bool((self.scales != 1).any())}"
            place = f"alpha {len(self.curve) + 1} of {_MOST_ALPHAS} at most ({model})"
            rank = self._latest.rank
            print(f"{place}: {self._alpha:.4g}  rank {rank}  {news}", flush=True)

    def _has_ended(self) -> bool:
        """Whether the error has risen, or levels off while the fit nears the data.

        It can also be flat between a dominant singular value and the next, where the
        training error is as large as the held-out one.
        """
        if len(self.curve) < 3:
            return False
        *_, earlier, before, now = self.curve.values()
        gain = before - now
        if 0 < gain < earlier - before:  # Expect the gains to go on shrinking.
            gain *= gain / (earlier - before)
        if gain > _LEAST_GAIN * now:
            return False
        weights = (self.scales * self.split.weights)[self._problem.data.pattern.indices]
        training = rms(self._problem.errors(self._latest.factors) * weights)
        return training <= now * (_OVERFIT_IF_RISING if gain < 0 else _OVERFIT_IF_LEVEL)

    def _next_ratio(self) -> float:
        if len(self.curve) < 2:
            return 0.5
        *_, (high, before), (low, now) = self.curve.items()
        slope = math.log(before / now) / math.log(high / low) if now and before else 0
        ratio = next(ratio for least, ratio in _STRIDES if slope > least)
        return min(ratio, 0.5) if self._dense and slope > _DENSE_SLOPE else ratio

    def _around_best(self, largest: float) -> list[tuple[float, float]]:
        """The best alpha and its neighbours, cut to `largest`, with their errors."""
        alphas = sorted(self.curve)
        at = alphas.index(self.best_alpha)
        near = alphas[max(at - 1, 0) : at + 2] if len(alphas) < _MOST_ALPHAS else []
        return [(min(alpha, largest), self.curve[alpha]) for alpha in near]

    def _widest_gap(self, largest: float) -> float | None:
        """An alpha next to the best that is still worth a visit."""
        best = min(self.best_alpha, largest)
        for other, error in self._around_best(largest)[::-1]:
            finest = _FINEST if error < math.inf else _FINEST_IF_FAILED
            apart = min(other / best, best / other) < finest
            if apart and error > (1 + _TIE) * self.curve[self.best_alpha]:
                return math.sqrt(other * best)
        return None

    def _vertex(self, largest: float) -> float | None:
        """The vertex of the parabola through the best alpha and its neighbours."""
        trio = np.array(self._around_best(largest))
        if len(trio) < 3 or not np.isfinite(trio).all():
            return None
        places, errors = np.log(trio[:, 0] / self.best_alpha), trio[:, 1]
        bend, slope, _ = np.polyfit(places, errors, 2)
        if not (bend > 0 and slope**2 / (4 * bend) > _TIE * errors[1]):
            return None
        return self.best_alpha * math.exp(-slope / (2 * bend))
