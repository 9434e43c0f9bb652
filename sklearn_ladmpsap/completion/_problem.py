"""The objective, its dual, and feasible points near an iterate."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np

from .._linalg.factored import LowRank, bands, chunks
from ._estimate import Estimate, Factors
from ._observations import Observations
from ._rows import solve_rows

# A repaired entry clears zero by this share of its terms, so no rounding can undo it.
_MARGIN = 1e-13


class Problem:
    """Minimise ``alpha ‖M‖_* + ½‖P_Ω(M - X)‖²`` subject to ``M ≥ 0``.

    With offsets, the norm is that of M with centred columns.
    """

    def __init__(self, data: Observations, alpha: float, has_offsets: bool) -> None:
        self.alpha, self.has_offsets, self.shape = alpha, has_offsets, data.shape
        # A column without a positive observation is zero at the optimum.
        self.live = data.column_sums(data.values > 0) > 0
        self.data, self.constant = data, 0.0
        if not self.live.all():
            values = np.where(self.live[data.pattern.indices], data.values, 0.0)
            self.data = Observations(data.pattern, values)
            self.constant = _half_square(data.values - values)

    def with_alpha(self, alpha: float) -> Problem:
        problem = copy.copy(self)
        problem.alpha = alpha
        return problem

    @cached_property
    def column_counts(self) -> np.ndarray:
        return np.maximum(self.data.column_sums(), 1)

    @cached_property
    def flat(self) -> np.ndarray:
        return self.data.pattern.flat()

    def zero(self) -> Estimate:
        offsets = np.zeros(self.shape[1]) if self.has_offsets else None
        return Estimate(LowRank.zeros(self.shape), offsets)

    def errors(self, factors: Factors) -> np.ndarray:
        """``M - X`` on Ω."""
        errors = self.data.pattern.read(*factors)
        errors -= self.data.values
        return errors

    def value(self, nuclear_norm: float, errors: np.ndarray) -> float:
        return self.alpha * nuclear_norm + _half_square(errors) + self.constant

    def objective(self, factors: Factors) -> float:
        estimate = Estimate.from_factors(factors, self.has_offsets)
        return self.value(estimate.nuclear_norm, self.errors(factors))

    def dual(self, on_data: np.ndarray, norm: float) -> float:
        """Return the dual value of a multiplier Λ, once shrunk to norm `alpha`.

        It is a lower bound if ``‖Λ‖₂ ≤ norm``, Λ ≤ 0 off Ω and, with offsets, the
        columns of Λ sum to zero. `on_data` is Λ on Ω.
        """
        shrink = min(1.0, self.alpha / norm) if norm else 1.0
        total = self.constant
        for values, multiplier in chunks(self.data.values, on_data):
            # The error e = M - X that minimises e²/2 - Λ M subject to M ≥ 0.
            error = np.maximum(multiplier := shrink * multiplier, -values)
            total += _half_square(error) - multiplier @ (values + error)
        return total

    def lowest(self, factors: Factors) -> np.ndarray:
        """The least entry of each row, over the columns that need not be zero."""
        if not self.live.any():
            return np.zeros(self.shape[0])
        parts = bands(factors.left, factors.right[self.live])
        return np.concatenate([band.min(axis=1) for _, band in parts])

    def clean(self, estimate: Estimate) -> Factors:
        """The factors in double precision, exactly zero where M is known to be."""
        left, right = estimate.factors
        return Factors(left.astype(float), right * self.live[:, None].astype(float))

    def lift(self, factors: Factors, lowest: np.ndarray) -> Factors:
        """Make M feasible by raising each row by a constant; the rank grows by one."""
        if lowest.min() >= 0:
            return factors
        left, right = factors
        size = np.abs(left).sum(axis=1).max() * np.abs(right).max()
        rise = np.maximum(-lowest, 0) + 10 * _MARGIN * size
        raised = Factors(np.c_[rise, left], np.c_[self.live, right])
        return self.clean(Estimate.from_factors(raised, self.has_offsets))

    def solve_negative_rows(
        self, factors: Factors, lowest: np.ndarray
    ) -> Factors | None:
        """Make M feasible by solving its negative rows anew, which keeps the rank."""
        rows = np.flatnonzero(lowest < 0)
        left, right = factors.left.copy(), factors.right
        data = self.data.take_rows(rows)
        left[rows] = solve_rows(data, right, self.alpha, self.has_offsets)
        # Rounding leaves entries on either side of zero. The mean row lies inside.
        inner, live = left.mean(axis=0), right[self.live]
        if (room := live @ inner).min() <= 0:
            return None
        lengths = np.linalg.norm(left[rows], axis=1)
        margins = _MARGIN * np.linalg.norm(live, axis=1)
        for part, band in bands(np.c_[left[rows], lengths], np.c_[-live, margins]):
            short = np.maximum((band / room).max(axis=1), 0)[:, None]
            left[rows[part]] = (left[rows[part]] + short * inner) / (1 + short)
        if self.has_offsets:
            left[:, -1] = 1.0
        return Factors(left, right)


def _half_square(values: np.ndarray) -> float:
    return float(values @ values) / 2
