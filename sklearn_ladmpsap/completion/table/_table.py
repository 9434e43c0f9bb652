"""A training table, checked and ready to fit."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ._columns import Columns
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
    logs: Logs | None = None  # they apply to `data`, `columns` and `limits`

    def in_logs(self) -> Table:
        """The table with its positive columns replaced by their logarithms."""
        logs = Logs.of(self.columns, self.limits)
        data, limits = logs.take(self.data), logs.of_limits(self.limits)
        return self._replace(data=data, columns=Columns(data), limits=limits, logs=logs)


def read_table(
    X: Any,
    marker: Any,
    names: np.ndarray,
    choices: Choices,
    *,
    min_value: Any,
    max_value: Any,
) -> Table:
    """Read a `canonical` X whose columns have these `names`, and warn of its faults."""
    limits = limits_of(min_value, max_value, names)
    warn_if_complete(X, marker)
    data = observe(X, marker)
    check_fittable(data)
    has_gaps = data.column_counts < X.shape[0]
    data, columns, fences = screen(data, limits, names, choices)
    warn_of_bounds(data, limits, names)
    if choices.log:
        check_positive(columns, limits, names)
    elif choices.scale is False:
        warn_of_units(data, names)
    return Table(data, columns, limits, fences, has_gaps)
