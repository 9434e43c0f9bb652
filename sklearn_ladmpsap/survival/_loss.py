"""Cox's negative log partial likelihood.

Each event adds ``mass · log(Σ w_i exp(u_i))`` to the loss, where the sum is over the
samples at risk of it, and the mass is the mean weight of the events tied with it.
"""

from __future__ import annotations

import math
from functools import reduce
from typing import Any

import numpy as np

from .._checks import check_option
from .._groups._loss import DualPoint, HeldOut, Loss, positive_weights
from .._groups.design import Design
from ._outcome import read_outcome, stratum_codes
from ._risk_sets import RiskSets

# A sum of hazards below this share of the largest hazard is near underflow.
_UNDERFLOW = 1e-200
# How far rounding may carry a probability below zero.
_ROUNDING = 1e-14
# The exact Gram matrix copies the design, at most this many entries at a time.
_EXACT_ENTRIES = 2**21
# For larger designs, the events are pooled into this many runs, which errs by about 1%.
_N_RUNS = 16
# Newton's method for the prox stops at a step of this relative size.
_LAST_MOVE = 1e-7
# Its conjugate gradients stop at this relative residual, or if rough at the second.
_CG_TOL, _ROUGH_TOL = 1e-4, 0.1
# A safeguard: from a warm start, it takes two or three steps.
_MAX_STEPS = 200


def read_survival(y: Any, sample_weight: np.ndarray, ties: str) -> Cox:
    """Check an event and a time for each sample."""
    check_option("ties", ties, ("efron", "breslow"))
    y = read_outcome(y, sample_weight.size)
    if y.size > 1 and stratum_codes(y).max() == y.size - 1:
        raise ValueError(
            "Each sample has its own stratum in y, so nobody else is at risk of its "
            "event. A stratum must be a group of samples, such as a hospital."
        )
    return Cox(y, sample_weight, ties)


class Cox:
    """The weighted mean over the samples. Tied events each have their mean weight."""

    scale, offset = 1.0, 0.0
    ignores_row_shifts, ignores_intercept, separable = False, True, False

    def __init__(self, y: np.ndarray, sample_weight: np.ndarray, ties: str) -> None:
        self.y, self.sample_weight, self._ties = y, sample_weight, ties
        # Folds share the events evenly. These are not the strata of the baseline.
        self.strata: np.ndarray | None = y["event"]
        self.kept, self.weights = positive_weights(sample_weight)
        y, self.shape = y[self.kept], (self.kept.size, 1)
        if not y["event"].any():
            raise ValueError(
                "y has no event among the samples of nonzero weight: every time is "
                "censored. The event must be True or 1 where it happened."
            )
        self._risk = risk = RiskSets(y, ties == "efron")
        tied = np.bincount(risk.tie, self.weights[risk.events, 0])[risk.tie]
        masses = tied / np.bincount(risk.tie)[risk.tie]
        self._masses, self._events = masses[:, None], self.weights * y["event"][:, None]
        self._log_weights = np.log(self.weights)
        # Scaling the weights adds a constant to the loss. Scale them to a mean of at
        # least 1, so that the loss is positive and a gap relative to it has a meaning.
        total = max(sample_weight.sum(), self.kept.size)
        self._constant = math.log(total) * float(masses.sum())
        self.least = float(masses @ np.log((1 - risk.removed) * tied * total))
        # The curvature has no useful bound, so this is the largest at zero scores.
        at_zero = self.hessian(np.zeros(self.shape)).expected / self.weights
        self.max_curvature = float(at_zero.max())

    def take(self, rows: np.ndarray) -> Cox:
        return Cox(self.y[rows], self.sample_weight[rows], self._ties)

    def value(self, scores: np.ndarray) -> float:
        scores = scores - scores.max()
        logs = _Shares(self._risk, scores + self._log_weights).log_sums
        value = np.vdot(self._masses, logs) - np.vdot(self._events, scores)
        return float(value) + self._constant if np.isfinite(value) else math.inf

    def gradient(self, scores: np.ndarray) -> np.ndarray:
        return self.hessian(scores).expected - self._events

    def hessian(self, scores: np.ndarray) -> _Hessian:
        shares = _Shares(self._risk, scores - scores.max() + self._log_weights)
        return _Hessian(shares, self._masses)

    def dual_value(self, point: DualPoint) -> float:
        """Return a lower bound on minus the conjugate, which has no closed form.

        At ``scores``, each event has probabilities ``p`` over its risk set, and
        Fenchel's inequality is an equality. The shift changes them to ``q``, which
        lowers the value by their Kullback-Leibler divergence. That is at most
        ``Σ (q - p)² / p``, whose sum over the events is the Hessian's quadratic form.
        For a ``share`` below 1, concavity gives a bound between this one and ``least``.
        """
        scores, shift, gradient, share = point
        value = self.value(scores) - float(np.vdot(gradient, scores))
        if shift.any():
            hessian = self.hessian(scores)
            beyond = np.maximum(shift - hessian.shares.means(shift).min() - 1, 0)
            if not np.vdot(hessian.expected, beyond) <= _ROUNDING:  # some q is negative
                return -math.inf
            value -= float(np.vdot(shift, hessian.times(shift)))
        return (
            share * value + (1 - share) * self.least if value < math.inf else -math.inf
        )

    def prox(self, scores: np.ndarray, step: float, guess: np.ndarray) -> np.ndarray:
        u, weights = guess, self.weights / step
        for _ in range(_MAX_STEPS):
            hessian = self.hessian(u)
            move = hessian.solve(
                weights,
                weights * (scores - u) - hessian.expected + self._events,
                _CG_TOL,
            )
            if not np.abs(move).max() > _LAST_MOVE * (1 + np.abs(u).max()):
                return u + move
            # The curvature changes by at most exp(length), so this step descends.
            length = float(np.ptp(move))
            u = u + move * (math.log1p(length) / length if length > 1 / 2 else 1)
        return u

    def rough_prox(
        self, scores: np.ndarray, steps: np.ndarray, guess: np.ndarray
    ) -> np.ndarray:
        """Take one damped Newton step, solved roughly."""
        hessian = _Hessian(_Shares(self._risk, guess + self._log_weights), self._masses)
        ridge = self.weights / steps
        b = ridge * (scores - guess) - hessian.expected + self._events
        move = hessian.solve(ridge, b, _ROUGH_TOL)
        length = np.maximum(np.ptp(move, axis=0), _LAST_MOVE)
        return guess + move * (np.log1p(length) / length)

    def separates(self, scores: np.ndarray) -> bool:
        return self._risk.orders(scores[:, 0])

    def held_out(self, whole: Loss, train: np.ndarray, test: np.ndarray) -> HeldOut:
        """Return the log likelihood of all the rows, minus that of the training rows.

        This is Verweij and van Houwelingen's score. The test rows' own likelihood would
        be noisy, since their risk sets are small.
        """
        rows = np.concatenate([train, test])
        both = whole.take(rows)
        all_rows, own_rows = rows[both.kept], train[self.kept]
        total, own = both.sample_weight.sum(), self.sample_weight.sum()
        added = whole.sample_weight[test].sum() or 1

        def score(scores: np.ndarray) -> float:
            with np.errstate(all="ignore"):
                before = own * self.value(scores[own_rows])
                return float(before - total * both.value(scores[all_rows])) / added

        return score

    def baseline(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return Breslow's cumulative hazard for a score of zero, as logarithms.

        It comes second, after a row of ``y`` for each distinct time of an event in each
        stratum. ``scores`` has a number for every sample.
        """
        risk = self._risk
        shares = _Shares(risk, scores[self.kept, None] + self._log_weights)
        tied = np.bincount(risk.tie, self._masses[:, 0])
        steps = np.log(tied) - shares.log_sums[risk.leaders, 0]
        events = self.y[self.kept[risk.events[risk.leaders]]]
        strata = np.split(steps, 1 + np.diff(stratum_codes(events)).nonzero()[0])
        return events, np.concatenate([np.logaddexp.accumulate(s) for s in strata])


class _Shares:
    """The matrix ``p`` of each sample's share in the hazard of each event's risk set.

    Hazards are divided by the largest, so that they do not overflow. A risk set far
    below that one would underflow, so it waits for another pass, which divides by the
    largest hazard in the sets that are left. One pass is almost always enough.
    """

    def __init__(self, risk: RiskSets, log_hazards: np.ndarray) -> None:
        self.risk = risk
        #: The logarithm of each risk set's total hazard.
        self.log_sums = np.full((risk.events.size, log_hazards.shape[1]), -np.inf)
        # For each pass: the hazards, and 1 / sum in the risk sets that it settled.
        self._passes: list[tuple[np.ndarray, np.ndarray]] = []
        left = np.ones(self.log_sums.shape, bool)
        while True:
            shift = log_hazards.max(axis=0, initial=np.finfo(float).min)
            sums = risk.sums(hazards := np.exp(log_hazards - shift))
            settled = left & ~(sums < _UNDERFLOW)
            sums = np.maximum(sums, _UNDERFLOW)
            np.copyto(self.log_sums, np.log(sums) + shift, where=settled)
            self._passes.append((hazards, settled / sums))
            left ^= settled
            # Only scores of -inf can leave a later pass with nothing settled.
            if not left.any() or (len(self._passes) > 1 and not settled.any()):
                break
            log_hazards = np.where(risk.spread(1.0 * left) > 0, log_hazards, -np.inf)

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return ``p @ values``: the mean of each column in each risk set."""
        parts = (self.risk.sums(h * values) * inverse for h, inverse in self._passes)
        return reduce(np.add, parts)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Return ``p.T @ values``."""
        parts = (h * self.risk.spread(inverse * values) for h, inverse in self._passes)
        return reduce(np.add, parts)


class _Hessian:
    """The sum over the events of ``mass`` times the covariance in their risk sets."""

    def __init__(self, shares: _Shares, masses: np.ndarray) -> None:
        self.shares, self._masses = shares, masses
        #: Each sample's expected share of the events, which bounds its curvature.
        self.expected = shares.spread(masses)

    def times(self, shifts: np.ndarray) -> np.ndarray:
        x = shifts.reshape(len(shifts), -1)
        means = self.shares.spread(self._masses * self.shares.means(x))
        return (self.expected * x - means).reshape(shifts.shape)

    def gram(self, design: Design) -> np.ndarray:
        (n, p), masses = design.shape, self._masses
        if p <= _N_RUNS or (design.local and n * p <= _EXACT_ENTRIES):
            means = np.sqrt(masses) * self.shares.means(design.dense())
        elif self.shares.risk.nested:
            # Successive risk sets are alike, so a run of them can share one mean. By
            # Jensen's inequality, the result is then above the exact matrix.
            run = np.arange(masses.size)[:, None] * _N_RUNS // masses.size
            pools = masses * (run == np.unique(run))
            means = design.correlate(self.shares.spread(pools / pools.sum(0) ** 0.5)).T
        else:
            width = max(_EXACT_ENTRIES // n, 1)
            blocks = map(design.take, np.split(np.arange(p), range(width, p, width)))
            return np.hstack([design.correlate(self.times(b.dense())) for b in blocks])
        return design.gram(self.expected[:, 0]) - means.T @ means

    def traces(self) -> np.ndarray:
        return np.asarray(self.expected.sum(axis=0))

    def solve(self, ridge: np.ndarray, b: np.ndarray, tol: float) -> np.ndarray:
        """Solve with the Hessian plus a diagonal matrix, by conjugate gradients.

        Unlike SciPy's, these take a system for each column at once.
        """
        diagonal, x = ridge + self.expected, np.zeros(b.shape)
        direction = b / diagonal
        size = first = np.sum(b * direction, axis=0)
        for _ in range(_MAX_STEPS):
            if not (size > tol**2 * first).any():
                break
            image = self.times(direction) + ridge * direction
            length = size / (np.sum(direction * image, axis=0) + (size == 0))
            x, b = x + length * direction, b - length * image
            last, size = size, np.sum(b * (scaled := b / diagonal), axis=0)
            direction = scaled + size / (last + (last == 0)) * direction
        return x
