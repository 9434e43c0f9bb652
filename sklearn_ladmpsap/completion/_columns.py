"""What each column of a table is like: its size, its range and its gross errors."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._linalg.factored import chunks
from ._limits import Limits
from ._observations import Observations

# A column with fewer entries says little of its own spread, or of its own range.
_FEW, _FEW_FOR_RANGE = 10, 30
# Spreads within this factor of the typical one are taken to share its unit.
_SAME_UNIT = 3
# Units are mixed if any spread is larger than that, or this share of them smaller.
_MIXED_SHARE = 0.15
# Gross errors give a column this kurtosis, and stand this many deviations out.
_KURTOSIS, _DEVIATIONS = 7, 2.5
# An error is gross at this many times the range of the rest of its column.
_GROSS = 20
# Fills may pass a column's extremes by this share of its range, unless the extreme is
# met this often, as the end of a scale is.
_BEYOND, _END_OF_SCALE = 0.25, 3
# A model with less than this share of the means' error is trusted further out.
_TRUSTED = 0.2


class Columns:
    """Statistics of each column's observed entries, computed on first use."""

    def __init__(self, data: Observations) -> None:
        self._data, self.counts = data, data.column_counts
        self.means = data.column_means(data.values)

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        data = self._data
        powers = self.means[data.pattern.indices]
        powers -= data.values
        second = data.column_means(np.square(powers, out=powers))
        return second, data.column_means(np.square(powers, out=powers))

    @cached_property
    def deviations(self) -> np.ndarray:
        """The standard deviations, and exactly zero for a constant column."""
        deviations = np.sqrt(self._moments[0])
        return np.where(deviations > 1e-9 * np.abs(self.means), deviations, 0.0)

    @cached_property
    def scales(self) -> np.ndarray:
        """The standard deviations; for a constant column its size, or else 1."""
        sizes = np.where(self.means, np.abs(self.means), 1.0)
        return np.where(self.deviations, self.deviations, sizes)

    @cached_property
    def spreads(self) -> np.ndarray:
        """The size of a typical departure from the mean.

        It is the standard deviation of a normal column. In one that is mostly constant
        it is the size of the rare other values, however rare they are.
        """
        return np.sqrt(self._moments[1] / 3) / self.scales * (self.deviations > 0)

    @cached_property
    def _is_known(self) -> np.ndarray:
        return (self.counts >= min(_FEW, self.counts.max())) & (self.spreads > 0)

    @cached_property
    def typical_spread(self) -> float:
        known = self.spreads[self._is_known]
        return float(np.median(known) if known.size else self.scales.max())

    @cached_property
    def units(self) -> np.ndarray:
        """Each column's unit over the typical one: 1 unless it clearly differs."""
        ratios = np.where(self._is_known, self.spreads / self.typical_spread, 1.0)
        return np.where(np.maximum(ratios, 1 / ratios) > _SAME_UNIT, ratios, 1.0)

    @property
    def has_mixed_units(self) -> bool:
        n_small = np.count_nonzero(self.units < 1)
        return bool(
            self.units.max() > 1 or n_small > _MIXED_SHARE * self._is_known.sum()
        )

    @cached_property
    def extremes(self) -> Limits:
        """The least and the largest entries; reversed infinities if there are none."""
        lows, highs = (np.full(self.counts.size, s) for s in (np.inf, -np.inf))
        for columns, values in chunks(self._data.pattern.indices, self._data.values):
            np.minimum.at(lows, columns, values)
            np.maximum.at(highs, columns, values)
        return Limits(lows, highs)

    def _counts_at(self, levels: np.ndarray) -> np.ndarray:
        data = self._data
        columns = data.pattern.indices
        return np.bincount(
            columns[data.values == levels[columns]], minlength=levels.size
        )

    def plausible_range(self, error: float) -> Limits:
        """Where fills may lie, for a model with this share of the means' error."""
        n_rows = self._data.shape[0]
        is_own = self.counts >= min(_FEW_FOR_RANGE, max(n_rows / 4, 2))
        further = _TRUSTED / error - 1 if error > 0 else np.inf
        ends, margins = [], []
        for own, pick in (self.extremes.lower, np.min), (self.extremes.upper, np.max):
            counts, overall = self._counts_at(own), pick(own)
            repeats = np.where(is_own, counts, counts[own == overall].sum())
            ends.append(np.where(is_own, own, overall))
            margins.append(np.maximum(_BEYOND * (repeats < _END_OF_SCALE), further / 2))
        width = ends[1] - ends[0]
        below, above = (np.where(width > 0, m, 0) * width for m in margins)
        return Limits(ends[0] - below, ends[1] + above)

    def fences(self) -> Limits | None:
        """The bounds beyond which an entry is a gross error, if any entry is."""
        second, fourth = self._moments
        suspect = (self.counts >= _FEW) & (fourth > _KURTOSIS * second**2)
        if not suspect.any():
            return None
        data = self._data.subset(suspect[self._data.pattern.indices])
        columns = data.pattern.indices
        far = (
            np.abs(data.values - self.means[columns])
            > _DEVIATIONS * self.scales[columns]
        )
        rest = Columns(data.subset(~far))
        low, high = rest.extremes.lower, rest.extremes.upper
        # In a column that mostly holds one value, any other may be large and true.
        suspect &= 2 * np.maximum(*map(rest._counts_at, (low, high))) < rest.counts
        reach = np.where(suspect, _GROSS * (high - low), np.inf)
        gross = np.abs(data.values - rest.means[columns]) > reach[columns]
        reach[np.bincount(columns[gross], minlength=reach.size) == 0] = np.inf
        return Limits(rest.means - reach, rest.means + reach) if gross.any() else None
