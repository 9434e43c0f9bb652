"""The held-out error of one model, along a warm-started path of `alpha`."""

from __future__ import annotations

import math
import time
from functools import cached_property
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
from ..table import Limits
from ._holdout import Split, rms

# The most alphas on a path; enough to reach the floor by halving.
_MOST_ALPHAS = 30
# A fit on whole arrays has failed after this many iterations.
_DENSE_ITER = 300
# An iteration on factors goes much further, so fewer are allowed.
_FACTORED_ITER = 40
# The path begins at this share of the alpha that gives L = 0.
_FIRST = 0.5
# It ends at this share, below which rounding error dominates.
_FLOOR = 1e-7
# A fit stops at a relative gap of this share of its relative held-out error,
_TOL_SHARE = 0.05
# kept within these limits.
_TOLS = (3e-3, 2e-2)
# The path may end once an alpha lowers the error by less than this share. The next
# alpha would gain about a tenth as much, and be the slowest to fit.
_LAST_GAIN = 0.04
# It then ends if the fit overfits: the training error is below this share of the held-
# out error,
_OVERFIT_IF_LEVEL = 0.5
# or below this share, if the held-out error has risen.
_OVERFIT_IF_RISING = 0.9
# Each pair is a slope of log error against log alpha, and the ratio of the next alpha
# above that slope. Steps are long while bias dominates the error, and short near the
# best alpha, where the rank grows quickly.
_STRIDES = (0.998, 0.02), (0.97, 0.1), (0.5, 0.25), (0.1, 0.5), (-math.inf, 0.67)
# A long stride can jump over the best alpha. Neighbours of the best that are further
# apart than this ratio get an alpha between them.
_WIDEST = 0.4
# That is so only for a neighbour whose error is larger by this share.
_WORSE = 0.003
# A fit fails if its factors hold more numbers than this,
_FACTOR_SIZE = 2**20
# and more than this share of the number of observations. That bounds the memory.
_FACTOR_SHARE = 1 / 3
# This many more terms are always allowed, for the sake of small tables.
_ANY_RANK = 10
# With verbose, a running fit prints a line this often.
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
        below = split.below and split.below.divided(scales)
        self._problem = Problem(train, 1.0, center, unbounded, below)
        # The best alpha grows as the square root of the number of entries, so it is
        # lowered for the training part.
        self.discount = math.sqrt(train.size / (train.size + split.held_out.size))
        dense = starts_dense(self._problem, settings)
        max_iter = _DENSE_ITER if dense else _FACTORED_ITER
        self._settings = settings._replace(solver="auto", max_iter=max_iter)
        size = max(_FACTOR_SIZE, _FACTOR_SHARE * train.size)
        self._max_rank = size / sum(train.shape) + _ANY_RANK
        self.curve: dict[float, float] = {}
        self.best_alpha, self._goes_on = math.inf, False
        self.estimate = self._latest = self._problem.offsets_alone
        self.errors = self._errors_of(self.estimate)

    @property
    def start(self) -> Estimate | None:
        """The best fit so far, or None if it is zero."""
        return self.estimate if self.estimate.rank or self.center else None

    @property
    def validation(self) -> Validation:
        """The best fit so far."""
        model = Model(self.discount * self.best_alpha, self.center, self.scales)
        return Validation(self.split, model, self.estimate.factors, self.errors)

    @property
    def values(self) -> np.ndarray:
        """The best fit's estimates of the held-out entries."""
        held_out, weights = self.split.held_out, self.split.weights
        return held_out.values + self.errors / weights[held_out.pattern.indices]

    def _errors_of(self, estimate: Estimate) -> np.ndarray:
        left, right = estimate.factors
        pattern = self.split.held_out.pattern
        return self.split.errors(pattern.read(left, right * self.scales[:, None]))

    @cached_property
    def largest(self) -> float:
        """The alpha that gives L = 0."""
        slopes = self._problem.slopes(self._problem.offsets_alone.factors)
        return slopes.spectral_norm() / self.discount

    @property
    def depth(self) -> float:
        """The best alpha as a share of the `largest`, up to that of a first fit."""
        return self.best_alpha / max(self.largest, self.best_alpha / _FIRST)

    def begin(self, depth: float = _FIRST) -> Path:
        """Make the first fit, at this share of the `largest` alpha."""
        train = self._problem.data
        # Without a spread there is nothing to validate, and any small alpha will do.
        if self.largest <= 1e-12 * np.abs(train.values).max():
            self.best_alpha = 1e-3 * train.spectral_norm() or 1.0
            self.curve[self.best_alpha] = rms(self.errors)
            return self
        if self.center:
            # Record the offsets alone, at an alpha that gives L = 0 on the whole table
            # too.
            self.best_alpha = self._alpha = 2 * self.largest
            self._record(rms(self.errors))
        self.visit(depth * self.largest)
        return self

    def walk(self) -> Path:
        """Lower alpha until the error stops falling, then look around the best."""
        if not self.curve:
            self.begin()
        floor = _FLOOR * self.largest
        while self._goes_on and self._alpha > floor and not self._has_ended():
            self.visit(max(self._alpha * self._next_ratio(), floor))
        while self.best_alpha > floor and (between := self._beside_best()):
            self.visit(between)
        return self

    def visit(self, alpha: float, start: Estimate | None = None) -> None:
        """Fit at `alpha`, by default from the best fit so far."""
        least, problem = self.curve.get(self.best_alpha, math.inf), self._problem
        # Keep the solver's error well below the held-out error.
        held_out = self.split.held_out
        size = rms(held_out.values * self.split.weights[held_out.pattern.indices])
        self._tol = float(np.clip(_TOL_SHARE * least / (size or 1.0), *_TOLS))
        self._alpha, self._shown = alpha, -math.inf
        self._has_moved = False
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
        self._goes_on = error < math.inf and len(self.curve) < _MOST_ALPHAS

    def _enough(self, estimate: Estimate, gap: float) -> bool:
        """Stop a fit once its gap is small, or its rank too high."""
        self._latest = estimate
        if time.perf_counter() > self._shown + _SECONDS_PER_LINE:
            self._show(f"gap {gap:.3g}")
        # Take at least one step, since at a tiny alpha the start can pass already.
        is_close, self._has_moved = self._has_moved and gap <= self._tol, True
        return is_close or estimate.rank > self._max_rank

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
        *_, before, now = self.curve.values()
        gain = before - now
        if gain > _LAST_GAIN * now:
            return False
        weights = (self.scales * self.split.weights)[self._problem.data.pattern.indices]
        training = rms(self._problem.errors(self._latest.factors) * weights)
        return training <= now * (_OVERFIT_IF_RISING if gain < 0 else _OVERFIT_IF_LEVEL)

    def _next_ratio(self) -> float:
        if len(self.curve) < 2:
            return 0.5
        *_, (high, before), (low, now) = self.curve.items()
        slope = math.log(before / now) / math.log(high / low) if now and before else 0
        return next(ratio for least, ratio in _STRIDES if slope > least)

    def _beside_best(self) -> float | None:
        """An alpha in a wide gap next to the best one, if there is such a gap."""
        alphas, largest = sorted(self.curve), self.largest
        best = min(self.best_alpha, largest)
        at = alphas.index(self.best_alpha)
        for other in alphas[max(at - 1, 0) : at + 2][::-1]:
            is_worse = self.curve[other] > (1 + _WORSE) * self.curve[self.best_alpha]
            other = min(other, largest)
            if is_worse and min(other / best, best / other) < _WIDEST:
                return math.sqrt(other * best) if len(alphas) < _MOST_ALPHAS else None
        return None
