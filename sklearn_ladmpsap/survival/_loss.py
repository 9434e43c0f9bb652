"""Cox's negative log partial likelihood.

With ``a_i = w_i exp(u_i)``, each event adds a *term* ``mass · log(Σ a_i)``, with the
sum over the samples still at risk. Sorted by falling time, those are the first samples,
so all the sums come from one running sum, in time and memory linear in the samples.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from .._checks import check_option
from .._groups._loss import DualPoint, HeldOut, Loss, positive_weights
from .._groups.design import Design
from ._outcome import read_outcome

# A sum of hazards below this share of the largest has lost its digits to underflow.
_UNDERFLOW = 1e-290
# How far rounding may carry a probability below zero.
_ROUNDING = 1e-14
# The Gram matrix is exact on designs of up to this many entries, which it copies.
_EXACT_ENTRIES = 2**21
# On larger ones the terms are pooled into this many runs, which errs by about 1%.
_N_RUNS = 16
# The prox ends at this relative move, after which the error is far smaller still.
_LAST_MOVE = 1e-7
# Its conjugate gradients stop at this relative residual.
_CG_TOL = 1e-4
# It takes two or three steps from a warm start, and never needs these.
_MAX_STEPS = 200


def read_survival(y: Any, sample_weight: np.ndarray, ties: str) -> Cox:
    """Check an event and a time for each sample."""
    check_option("ties", ties, ("efron", "breslow"))
    return Cox(read_outcome(y, sample_weight.size), sample_weight, ties)


class RiskSets:
    """The matrix with a row per term, which holds each sample's share in its sum."""

    def __init__(self, y: np.ndarray, weights: np.ndarray, efron: bool) -> None:
        # A sample censored at the time of an event is at risk of it, and so is first.
        self._order = order = np.lexsort((y["event"], -y["time"]))
        self._place = order.argsort()
        (events,) = y["event"][order].nonzero()
        _, first, tie, count = np.unique(
            -y["time"][order[events]],
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        #: For each term: its event, and the total weight of the events tied with it.
        self.events = order[events]
        self.tied = np.bincount(tie, weights[self.events])[tie]
        self.masses = self.tied / count[tie]
        self._start, self._end = events[first][tie], (events[first] + count)[tie]
        #: Efron takes this share of the tied events out of the sum.
        self.removed = efron * (events - self._start) / count[tie]
        shares = np.column_stack([self.removed, 1 - self.removed]).ravel()
        ends = np.column_stack([self._start, self._end]).ravel()
        parts = shares * (ends > 0), (ends - 1).clip(0), 2 * np.arange(events.size + 1)
        self._pick = sparse.csr_array(parts, shape=(events.size, y.size))
        self._unpick = self._pick.T

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Multiply values per sample."""
        return np.asarray(self._pick @ values[self._order].cumsum(axis=0))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Multiply values per term by the transpose."""
        return np.asarray(
            (self._unpick @ values)[::-1].cumsum(axis=0)[::-1][self._place]
        )

    def orders(self, scores: np.ndarray) -> bool:
        """Say whether each event has a higher score than all who outlast it."""
        highest = np.append(-np.inf, np.maximum.accumulate(scores[self._order]))
        own = scores[self.events]
        leads = (own > highest[self._start]) & (own == highest[self._end])
        return bool(leads.all() and self._start.any())


class Cox:
    """The weighted mean over the samples. Tied events each have their mean weight."""

    scale, offset = 1.0, 0.0
    ignores_row_shifts, ignores_intercept = False, True

    def __init__(self, y: np.ndarray, sample_weight: np.ndarray, ties: str) -> None:
        self.y, self.sample_weight, self._ties = y, sample_weight, ties
        self.strata: np.ndarray | None = y["event"]
        self.kept, self.weights = positive_weights(sample_weight)
        y, self.shape = y[self.kept], (self.kept.size, 1)
        if not y["event"].any():
            raise ValueError(
                "y has no event among the samples of nonzero weight: every time is "
                "censored. The event must be True or 1 where it happened."
            )
        self._risk = risk = RiskSets(y, self.weights[:, 0], ties == "efron")
        self._masses, self._events = (
            risk.masses[:, None],
            self.weights * y["event"][:, None],
        )
        # The weights' unit adds a constant to the loss. Small weights would make it
        # negative, and a gap relative to it meaningless.
        self._total = max(sample_weight.sum(), self.kept.size)
        self.least = float(
            risk.masses @ np.log((1 - risk.removed) * risk.tied * self._total)
        )
        # The curvature has no useful bound, so this is the largest at zero scores.
        at_zero = self.hessian(np.zeros(self.shape)).expected / self.weights
        self.max_curvature = float(at_zero.max())

    def take(self, rows: np.ndarray) -> Cox:
        return Cox(self.y[rows], self.sample_weight[rows], self._ties)

    def value(self, scores: np.ndarray) -> float:
        scores = scores - scores.max()
        sums = self._risk.sums(self.weights * np.exp(scores))
        if not sums.min() > _UNDERFLOW:
            return math.inf
        logs = np.log(self._total * sums)
        return float(np.vdot(self._masses, logs) - np.vdot(self._events, scores))

    def gradient(self, scores: np.ndarray) -> np.ndarray:
        return self.hessian(scores).expected - self._events

    def hessian(self, scores: np.ndarray) -> _Hessian:
        return _Hessian(self._risk, self.weights * np.exp(scores - scores.max()))

    def dual_value(self, point: DualPoint) -> float:
        """Bound the conjugate, which has no closed form, by one split of the point.

        At ``scores`` each term has probabilities ``p`` over its samples, and Fenchel's
        inequality is exact. The shift moves them to ``q``, at the cost of their
        Kullback-Leibler divergence, which is at most ``Σ (q - p)² / p``. The sum of
        those is the Hessian's quadratic form. Convexity then covers the share.
        """
        scores, shift, gradient, share = point
        value = self.value(scores) - float(np.vdot(gradient, scores))
        if shift.any():
            hessian = self.hessian(scores)
            beyond = np.maximum(shift - hessian.means(shift).min() - 1, 0)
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
                weights, weights * (scores - u) - hessian.expected + self._events
            )
            if not np.abs(move).max() > _LAST_MOVE * (1 + np.abs(u).max()):
                return u + move
            # The curvature changes by at most exp(length), so this step descends.
            length = float(np.ptp(move))
            u = u + move * (math.log1p(length) / length if length > 1 / 2 else 1)
        return u

    def separates(self, scores: np.ndarray) -> bool:
        return self._risk.orders(scores[:, 0])

    def held_out(self, whole: Loss, train: np.ndarray, test: np.ndarray) -> HeldOut:
        """Verweij and van Houwelingen's: what the test rows add to the training rows'.

        The test rows' own likelihood would be noisy, since their risk sets are small.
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
        """Return the events' times, and the log of Breslow's cumulative hazard at each.

        The hazard is that of a score of zero. ``scores`` has a number for every sample.
        """
        y, weights = self.y[self.kept], self.weights[:, 0]
        order = np.argsort(-y["time"])
        at_risk = np.logaddexp.accumulate((scores[self.kept] + np.log(weights))[order])
        times, tie = np.unique(y["time"][y["event"]], return_inverse=True)
        last = np.searchsorted(-y["time"][order], -times, "right") - 1
        steps = np.log(np.bincount(tie, weights[y["event"]])) - at_risk[last]
        return times, np.logaddexp.accumulate(steps)


class _Hessian:
    """The sum over the terms of ``mass`` times the covariance under their ``p``."""

    def __init__(self, risk: RiskSets, hazards: np.ndarray) -> None:
        self._risk, self._hazards = risk, hazards
        self._sums = np.maximum(risk.sums(hazards), _UNDERFLOW)
        self._rates = risk.masses[:, None] / self._sums
        #: Each sample's expected share of the events.
        self.expected = hazards * risk.spread(self._rates)

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return each term's mean of each column."""
        return self._risk.sums(self._hazards * values) / self._sums

    def times(self, shifts: np.ndarray) -> np.ndarray:
        x = shifts.reshape(len(shifts), -1)
        pulled = self._hazards * self._risk.spread(self._rates * self.means(x))
        return (self.expected * x - pulled).reshape(shifts.shape)

    def gram(self, design: Design) -> np.ndarray:
        (n, p), masses = design.shape, self._risk.masses
        if p <= _N_RUNS or (design.local and n * p <= _EXACT_ENTRIES):
            means = np.sqrt(masses[:, None]) * self.means(design.dense())
        else:
            # The square of a run's mean is at most the mean of its terms' squares.
            run = np.arange(masses.size) * _N_RUNS // masses.size
            pools = np.empty((n, len(runs := np.unique(run))))
            for k, inside in enumerate(run == runs[:, None]):
                rates = self._rates * inside[:, None] / math.sqrt(masses @ inside)
                pools[:, [k]] = self._hazards * self._risk.spread(rates)
            means = design.correlate(pools).T
        return design.gram(self.expected[:, 0]) - means.T @ means

    def traces(self) -> np.ndarray:
        return np.asarray(self.expected.sum(axis=0))

    def solve(self, ridge: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Solve with the Hessian plus a diagonal matrix, by conjugate gradients."""
        shape, ridge, total = (
            (b.size, b.size),
            ridge[:, 0],
            (ridge + self.expected)[:, 0],
        )
        A = LinearOperator(shape, lambda x: self.times(x) + ridge * x, dtype=float)
        M = LinearOperator(shape, lambda x: x / total, dtype=float)
        return np.asarray(cg(A, b[:, 0], rtol=_CG_TOL, M=M)[0][:, None])
