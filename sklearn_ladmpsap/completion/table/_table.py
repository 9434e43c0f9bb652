"""A training table, checked and ready to fit."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ._columns import Columns
from ._detection import Detection
from ._input import observe, warn_if_complete
from ._limits import Limits
from ._logs import Logs, check_positive
from ._observations import Observations
from ._options import Choices, limits_of
from ._screening import check_fittable, screen, warn_of_bounds, warn_of_units


class Table(NamedTuple):
    """The observations to fit, and what is known of their columns."""

    data: Observations
    columns: Columns
    limits: Limits  # min_value and max_value
    fences: Limits | None  # entries beyond them are gross errors, and not in `data`
    has_gaps: np.ndarray  # the columns in which X lacks an entry
    detection: Detection | None
    below: Observations | None  # the gaps in columns with a limit, set to that limit
    outliers: np.ndarray  # the values of the gross errors
    logs: Logs | None = None  # they apply to `data`, `columns`, `limits` and `below`

    @property
    def ceilings(self) -> np.ndarray:
        """The detection limits in the units of `data`; infinite where there is none."""
        if self.detection is None:
            return np.full(self.data.shape[1], np.inf)
        ceilings = self.detection.ceilings
        return self.logs.of_bounds(ceilings) if self.logs else ceilings

    @property
    def censored(self) -> Observations | None:
        """The gaps that are known to lie below their limits, for the convex problem."""
        return None if self.detection and self.detection.is_mixed else self.below

    def in_logs(self) -> Table:
        """The table with its positive columns replaced by their logarithms."""
        logs = Logs.of(self.columns, self.limits)
        logs = logs._replace(columns=logs.columns & (self.ceilings > 0))
        return self._replace(
            data=(data := logs.take(self.data)),
            columns=Columns(data),
            limits=logs.of_limits(self.limits),
            below=self.below and logs.take(self.below),
            logs=logs,
        )


def read_table(
    X: Any,
    marker: Any,
    names: np.ndarray,
    choices: Choices,
    *,
    min_value: Any,
    max_value: Any,
    detection_limit: Any,
) -> Table:
    """Read a `canonical` X whose columns have these `names`, and warn of its faults."""
    limits = limits_of(min_value, max_value, names)
    warn_if_complete(X, marker)
    observed = observe(X, marker)
    check_fittable(observed)
    has_gaps = observed.column_counts < X.shape[0]
    data, columns, fences = screen(observed, limits, names, choices)
    below = None
    if detection := Detection.read(detection_limit, columns, limits, names):
        detection.check(observed)
        detection.warn_of_zeros(columns, X.shape[0])
        below = detection.gaps(observed)  # A gross error is not among them.
    warn_of_bounds(data, limits, names)
    if choices.log:
        check_positive(columns, limits, names)
    elif choices.scale is False:
        warn_of_units(data, names)
    gross = observed.outside(fences) if fences and data is not observed else slice(0)
    outliers = np.unique(observed.values[gross])
    return Table(data, columns, limits, fences, has_gaps, detection, below, outliers)
