"""Taking the logarithms of the positive columns, and undoing them."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..._fitting import warn
from ._columns import Columns
from ._limits import Limits
from ._observations import Observations
from ._options import listed

# The exponential of more than this overflows.
_LARGEST = 700.0
# A table is skewed only if this share of its columns are positive. With fewer, the
# others lose more by logarithms than these gain.
_POSITIVE = 1 / 3
# A log-normal must also fit those columns better than a normal does, by this much
# log-likelihood per entry. Below that, logarithms barely change the fills.
_SKEWED = 0.01
# A table holds intensities if this share of its columns are positive,
_NEARLY_ALL = 0.9
# and the log-normal fits better by this much. Few rows cannot show that, so in a wide
# table it is enough that logarithms make the columns' spreads this many times more
# even.
_VERY_SKEWED, _MORE_EVEN = 0.1, 1.5


class Logs(NamedTuple):
    """The columns that are modelled by their logarithms."""

    columns: np.ndarray  # a mask
    floors: np.ndarray  # the value used for a new entry of zero or less
    lower: np.ndarray  # the bounds, which rounding in `undo` must not pass
    upper: np.ndarray

    @classmethod
    def of(cls, columns: Columns, limits: Limits) -> Logs:
        """Take all the positive columns; choosing column by column fills worse."""
        taken = columns.is_positive & (limits.upper > 0)
        return cls(taken, columns.extremes.lower / 2, limits.lower, limits.upper)

    def take(self, data: Observations) -> Observations:
        at, values = data.pattern.indices, data.values.copy()
        taken = self.columns[at]
        np.copyto(values, self.floors[at], where=taken & (values <= 0))
        return Observations(data.pattern, np.log(values, out=values, where=taken))

    def of_bounds(self, bounds: np.ndarray) -> np.ndarray:
        """A bound for each column, in the model's units."""
        logs = np.log(bounds, out=np.full(bounds.shape, -np.inf), where=bounds > 0)
        return np.where(self.columns, logs, bounds)

    def of_limits(self, limits: Limits) -> Limits:
        return Limits(*map(self.of_bounds, limits))

    def undo(self, values: np.ndarray, columns: np.ndarray | None = None) -> np.ndarray:
        """Estimates in these `columns`, or whole rows, in the table's units."""
        taken = self.columns if columns is None else self.columns[columns]
        values = np.where(taken, np.exp(np.minimum(values, _LARGEST)), values)
        return Limits(self.lower, self.upper).clip(values, columns)


class Skew(IntEnum):
    """How strongly the columns' own distributions favour logarithms."""

    NONE, SOME, INTENSITIES = range(3)


def skew_of(data: Observations, raw: Columns, limits: Limits) -> Skew:
    """Compare a log-normal with a normal on the positive columns."""
    logs, varies = Logs.of(raw, limits), raw.deviations > 0
    positive = logs.columns & varies
    if positive.sum() <= _POSITIVE * varies.sum():
        return Skew.NONE
    logged = Columns(logs.take(data))
    # Box and Cox's likelihood. The mean of the logarithms is its Jacobian.
    gains = np.log(raw.scales / logged.scales) - logged.means
    gain = np.average(gains[positive], weights=raw.counts[positive])
    before, after = (np.log(part.scales[positive]).std() for part in (raw, logged))
    evens_out = data.is_wide and before > _MORE_EVEN * after
    if positive.sum() >= _NEARLY_ALL * varies.sum() and (
        gain > _VERY_SKEWED or evens_out
    ):
        return Skew.INTENSITIES
    return Skew.SOME if gain > _SKEWED else Skew.NONE


def check_positive(columns: Columns, limits: Limits, names: np.ndarray) -> None:
    """For ``log=True``, name the columns that have no logarithm."""
    taken, (low, high) = Logs.of(columns, limits).columns, columns.extremes
    cure = "If their zeros mean 'not detected', set missing_values=0."
    if not taken.any():
        raise ValueError(
            f"log=True needs a positive column, and X has none. {cure} If X holds "
            "logarithms already, set log=False."
        )
    # Nobody expects the logarithm of a 0/1 column.
    if (left := ~taken & (columns.counts > 0) & ((low != 0) | (high != 1))).any():
        warn(
            f"log=True leaves columns {listed(map(repr, names[left]))} as they are, "
            f"since they are not positive. {cure}",
            UserWarning,
        )
