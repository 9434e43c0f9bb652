"""The objective, its dual, and feasible points near an iterate."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._linalg.factored import LowRank, Sum, bands, chunks
from ..table import Limits, Observations
from ._estimate import Center, Estimate, Factors, n_offsets
from ._rows import solve_rows

#: With ``center="both"``, an offset is shrunk as by this many more entries at the mean.
OFFSET_RIDGE = 5.0
# Sweeps over rows and columns that fit the offsets alone, well enough for a start.
_N_SWEEPS = 8
# A repaired entry lies inside its bound by this share of its terms, to allow for
# rounding.
_MARGIN = 1e-13


class Model(NamedTuple):
    """Which problem to pose for a table."""

    alpha: float
    center: Center
    scales: np.ndarray  # each column is divided by its scale


class Multiplier(NamedTuple):
    """A matrix Λ for the dual. Its sums vanish wherever an offset is unpenalised."""

    matrix: np.ndarray | Sum
    on_data: np.ndarray  # Λ on Ω
    off_data: float  # the least -⟨Λ, M⟩ off Ω, for M within the bounds


class Problem:
    """Minimise ``alpha ‖L‖_* + ½‖P_Ω(M - X)‖²`` for M within `limits`.

    M is L plus the offsets of `center`. With "both", the row offsets and the column
    offsets less their mean cost ``OFFSET_RIDGE / 2`` times their squares. A gap in
    `below`, whose detection limit is d, costs ``½ max(M - d, 0)²``.
    """

    def __init__(
        self,
        data: Observations,
        alpha: float,
        center: Center,
        limits: Limits,
        below: Observations | None = None,
    ) -> None:
        self.below = below
        self.alpha, self.center, self.limits = alpha, center, limits
        self.data, self.shape, self.constant = data, data.shape, 0.0
        # A column bounded at zero and never seen above it is zero at the optimum.
        self.live = (limits.lower != 0) | (center == "both")
        if not self.live.all():
            self.live |= data.column_sums(data.values > 0) > 0
        if not self.live.all():
            values = np.where(self.live[data.pattern.indices], data.values, 0.0)
            self.data = Observations(data.pattern, values)
            self.constant = _half_square(data.values - values)

    def with_alpha(self, alpha: float) -> Problem:
        problem = copy.copy(self)
        problem.alpha = alpha
        return problem

    @cached_property
    def flat(self) -> np.ndarray:
        return self.data.pattern.flat()

    # The objective.

    def errors(self, factors: Factors) -> np.ndarray:
        """``M - X`` on Ω."""
        errors = self.data.pattern.read(*factors).astype(float, copy=False)
        errors -= self.data.values
        return errors

    def overshoots(self, factors: Factors) -> np.ndarray:
        """How far M passes the detection limit at each gap in `below`."""
        if self.below is None:
            return np.empty(0)
        return np.maximum(self.below.pattern.read(*factors) - self.below.values, 0)

    def slopes(self, factors: Factors) -> Observations:
        """The gradient of the squared errors."""
        slopes = Observations(self.data.pattern, self.errors(factors))
        if self.below is None:
            return slopes
        return slopes.joined(Observations(self.below.pattern, self.overshoots(factors)))

    def penalty(self, estimate: Estimate) -> float:
        total = self.alpha * float(estimate.low_rank.values.sum())
        return total + self.offset_penalty(estimate.offset_part)

    def offset_penalty(self, factors: Factors | LowRank) -> float:
        if self.center != "both":
            return 0.0
        rows, columns = factors.left[:, -2], factors.right[:, -1]
        columns = columns - columns.mean()
        return OFFSET_RIDGE * (_half_square(rows) + _half_square(columns))

    def value(self, estimate: Estimate, errors: np.ndarray) -> float:
        total = self.penalty(estimate) + _half_square(errors) + self.constant
        if self.below is not None:
            total += _half_square(self.overshoots(estimate.factors))
        return total

    def objective(self, factors: Factors) -> float:
        estimate = Estimate.from_factors(factors, self.center)
        return self.value(estimate, self.errors(factors))

    def offsets_prox(self, x: np.ndarray | Sum, old: LowRank, step: float) -> Estimate:
        """The best offsets in a prox at `x`, while L stays at `old`.

        With "both", a prox is this and then L's own step: one round of block descent,
        whose fixed points are those of the exact prox.
        """
        nothing, (height, width) = LowRank.zeros(self.shape), self.shape
        if not self.center:
            return Estimate(nothing)
        columns = (x.T @ np.ones((height, 1), x.dtype))[:, 0] / height
        if self.center != "both":
            return Estimate(nothing, columns)
        rows = (x @ np.ones((width, 1), x.dtype))[:, 0] / width
        rows = rows - old.left @ (old.values * old.right.mean(axis=0))
        columns = columns - old.right @ (old.values * old.left.mean(axis=0))
        mean, ridge = columns.mean(), OFFSET_RIDGE * float(step)
        columns = mean + (columns - mean) * (height / (height + ridge))
        return Estimate(nothing, columns, (rows - mean) * (width / (width + ridge)))

    @cached_property
    def offsets_alone(self) -> Estimate:
        """About the best M with L = 0, bounds aside."""
        data = self.data.joined(self.below) if self.below else self.data
        nothing = LowRank.zeros(self.shape)
        if self.center != "both":
            return Estimate(
                nothing, data.column_means(data.values) if self.center else None
            )
        mask, values = (
            data.pattern.matrix(v) for v in (np.ones(data.size), data.values)
        )
        by_row, by_column = values.sum(axis=1), values.sum(axis=0)
        rows, counts = np.zeros(self.shape[0]), data.column_counts
        weights = 1 / (counts + OFFSET_RIDGE)
        for _ in range(_N_SWEEPS):
            sums = by_column - mask.T @ rows
            columns = weights * (
                sums + OFFSET_RIDGE * (weights @ sums) / (weights @ counts)
            )
            rows = (by_row - mask @ columns) / (data.row_counts() + OFFSET_RIDGE)
            rows, columns = rows - rows.mean(), columns + rows.mean()
        return Estimate(nothing, columns, rows)

    # The dual.

    @cached_property
    def dual_limits(self) -> Limits:
        """The bounds on Λ off Ω, where its sign must be that of a finite bound."""
        seen = (self.data.column_counts > 0) | (self.center is not True)
        lower, upper = (
            np.where(np.isfinite(side) & self.live & seen, np.inf, 0)
            for side in (self.limits.lower, self.limits.upper)
        )
        return Limits(-lower, upper)

    def dual_at_gaps(self, duals: np.ndarray) -> tuple[np.ndarray, float]:
        """Make Λ on `below` admissible, and give the least ``cost - ⟨Λ, M⟩`` there.

        That is concave in Λ and zero at zero, so scaling it with Λ keeps a bound.
        """
        assert self.below is not None
        columns, ceilings = self.below.pattern.indices, self.below.values
        has_data = self.data.column_counts[columns] > 0
        may_rise = self.live[columns] & (has_data | (self.center is not True))
        duals = np.clip(
            duals, self.dual_limits.lower[columns], np.where(may_rise, np.inf, 0)
        )
        best = self.limits.clip(np.where(duals < 0, -np.inf, ceilings + duals), columns)
        return duals, _half_square(np.maximum(best - ceilings, 0)) - duals @ best

    def excess(self, column_sums: np.ndarray) -> np.ndarray | float:
        """What to take from Λ on Ω, so that no unpenalised offset has a slope."""
        if self.center == "both":
            return float(column_sums.sum()) / self.data.size
        shares = column_sums / np.maximum(self.data.column_counts, 1)
        return shares[self.data.pattern.indices]

    def dual(self, multiplier: Multiplier, norm: float) -> float:
        """The dual value of Λ shrunk to norm `alpha`; a bound if ``‖Λ‖₂ ≤ norm``."""
        shrink, data = min(1.0, self.alpha / norm) if norm else 1.0, self.data
        total = self.constant + shrink * multiplier.off_data
        parts = data.values, multiplier.on_data, data.pattern.indices
        for values, duals, columns in chunks(*parts):
            # The M within the bounds that minimises (M - X)² / 2 - Λ M.
            best = self.limits.clip(values + (duals := shrink * duals), columns)
            total += _half_square(best - values) - duals @ best
        if self.center == "both":
            for side in multiplier.matrix, multiplier.matrix.T:
                sums = shrink * (side @ np.ones((side.shape[1], 1)))[:, 0]
                total -= _half_square(sums) / OFFSET_RIDGE
        return total

    # Feasible points.

    def clean(self, estimate: Estimate) -> Factors:
        """The factors in double precision, exactly zero where M is known to be."""
        left, right = estimate.factors
        return Factors(left.astype(float), right * self.live[:, None].astype(float))

    @cached_property
    def _anchor(self) -> np.ndarray:
        """A row well inside the bounds of every live column."""
        data = self.data
        depth = float(np.linalg.norm(data.values)) / data.size**0.5 or 1.0
        return self.live * self.limits.inside(data.column_means(data.values), depth)

    def at_zero(self) -> tuple[float, Factors] | None:
        """The objective and the factors of M = 0, if that is feasible."""
        if self.limits.clip(np.zeros(self.shape[1])).any():
            return None
        empty = Factors(*(np.zeros((size, 0)) for size in self.shape))
        zero = Estimate.from_product(empty, self.center)
        return self.value(zero, self.data.values), zero.factors

    def slack(self, factors: Factors) -> tuple[Factors, np.ndarray]:
        """Each row's distance from each bound over `_anchor`'s, and their columns."""
        columns, signs, floors = self.limits.halfspaces(self.live)
        left, right = factors.left, signs[:, None] * factors.right[columns]
        if floors.any():
            left, right = np.c_[left, np.ones(len(left))], np.c_[right, -floors]
        room = signs * self._anchor[columns] - floors
        return Factors(left, right / room[:, None]), columns

    def least_slack(self, factors: Factors) -> np.ndarray:
        """The least `slack` of each row; negative where the row breaks a bound."""
        parts = bands(*self.slack(factors)[0])
        return np.concatenate([band.min(axis=1, initial=1.0) for _, band in parts])

    def move_inside(self, factors: Factors, least: np.ndarray) -> Factors:
        """Make M feasible by moving rows towards `_anchor`; the rank grows by one."""
        if least.min() >= 0:
            return factors
        slack = self.slack(factors)[0]
        size = np.abs(slack.left).sum(axis=1).max() * np.abs(slack.right).max()
        short = np.maximum(-least, 0) + 10 * _MARGIN * size
        share, (left, right) = short / (1 + short), factors
        left = (1 - share[:, None]) * left
        towards = self._anchor
        if self.center:
            left[:, -1], towards = 1.0, towards - right[:, -1]
        moved = Factors(np.c_[share, left], np.c_[towards, right])
        return self.clean(Estimate.from_factors(moved, self.center))

    def solve_rows_outside(self, factors: Factors, least: np.ndarray) -> Factors | None:
        """Make M feasible by solving its infeasible rows anew, which keeps the rank."""
        rows, inner = np.flatnonzero(least < 0), factors.left.mean(axis=0)
        middle, normals = self.slack(Factors(inner[None], factors.right))[0]
        if (room := normals @ middle[0]).min() <= 0:
            return None
        left, right = factors.left.copy(), factors.right
        ridges = row_ridges(self.alpha, self.center, right.shape[1])
        data, below = (
            self.data.take_rows(rows),
            self.below and self.below.take_rows(rows),
        )
        left[rows] = solve_rows(data, right, ridges, self.limits, inner, below)
        # Rounding leaves entries on either side of a bound. The mean row lies inside.
        solved = self.slack(Factors(left[rows], right))[0].left
        lengths = np.linalg.norm(solved, axis=1)
        margins = _MARGIN * np.linalg.norm(normals, axis=1)
        for part, band in bands(np.c_[solved, lengths], np.c_[-normals, margins]):
            short = np.maximum((band / room).max(axis=1), 0)[:, None]
            left[rows[part]] = (left[rows[part]] + short * inner) / (1 + short)
        if self.center:
            left[:, -1] = 1.0
        return Factors(left, right)


def row_ridges(alpha: float, center: Center, width: int) -> np.ndarray:
    """The ridge on each free entry of a row of the left factor, `width` long."""
    ridges = np.full(width - n_offsets(center), float(alpha))
    return np.append(ridges, OFFSET_RIDGE) if center == "both" else ridges


def share_with_offsets(estimate: Estimate, alpha: float) -> Estimate:
    """Move constants between L and shrunken offsets, to where they cost least.

    Such a move changes only the penalties and not M, so gradient steps make it slowly.
    """
    rows, columns, rank = estimate.row_offsets, estimate.offsets, estimate.rank
    if rows is None or columns is None or not rank:
        return estimate
    left, right = (part[:, :rank] for part in estimate.factors)
    left, columns = _shifted(left, right, columns, alpha)
    right, rows = _shifted(right, left, rows, alpha)
    low_rank = LowRank.from_factors(left, right)
    return Estimate(low_rank, columns + rows.mean(), rows - rows.mean())


def _shifted(
    own: np.ndarray, other: np.ndarray, offsets: np.ndarray, alpha: float
) -> tuple[np.ndarray, np.ndarray]:
    """Take the best constant row from `own`, and add its image to `offsets`."""
    centred = other - other.mean(axis=0)
    gram = OFFSET_RIDGE * centred.T @ centred + alpha * len(own) * np.eye(own.shape[1])
    slope = alpha * own.sum(axis=0) - OFFSET_RIDGE * offsets @ centred
    shift = np.linalg.lstsq(gram, slope, rcond=None)[0]
    return own - shift, offsets + other @ shift


def _half_square(values: np.ndarray) -> float:
    return float(values @ values) / 2
