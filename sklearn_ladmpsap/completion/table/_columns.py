"""What each column of a table is like: its mean, its spread, its unit and its range."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._linalg.factored import chunks
from ._limits import Limits
from ._observations import Observations

#: A column's spread is unreliable with fewer entries than this.
FEW_ENTRIES = 10
# Spreads within this factor of the typical one are taken to share its unit.
_SAME_UNIT = 3
# The table has mixed units if any column's spread is above that range, or this share of
# them are below it. A few small spreads are normal, as at an image's edge.
_MIXED_SHARE = 0.15


class Columns:
    """Statistics of each column's observed entries, computed on first use."""

    def __init__(self, data: Observations) -> None:
        self._data, self.counts = data, data.column_counts
        self.means = data.column_means(data.values)

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The second and the fourth moments about the mean."""
        data = self._data
        powers = self.means[data.pattern.indices]
        powers -= data.values
        second = data.column_means(np.square(powers, out=powers))
        return second, data.column_means(np.square(powers, out=powers))

    @cached_property
    def deviations(self) -> np.ndarray:
        """The standard deviations, and exactly zero for a constant column."""
        deviations = np.sqrt(self.moments[0])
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
        return np.sqrt(self.moments[1] / 3) / self.scales * (self.deviations > 0)

    @cached_property
    def _is_known(self) -> np.ndarray:
        return (self.counts >= min(FEW_ENTRIES, self.counts.max())) & (self.spreads > 0)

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

    @cached_property
    def is_positive(self) -> np.ndarray:
        """Mark the columns that have entries, all above zero."""
        return (self.extremes.lower > 0) & (self.counts > 0)

    def counts_at(self, levels: np.ndarray) -> np.ndarray:
        """How many entries of each column equal its level."""
        data = self._data
        columns = data.pattern.indices
        return np.bincount(
            columns[data.values == levels[columns]], minlength=levels.size
        )
