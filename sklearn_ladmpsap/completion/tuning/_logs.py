"""Choosing between a table and the logarithms of its positive columns.

The table as it is has walked its path. The logarithms get one fit at the same depth of
theirs, and walk on if they are better.
"""

from __future__ import annotations

import numpy as np

from ..convex import Settings
from ..table import Choices, Observations, Table, is_skewed
from ._holdout import is_clearly_better, rms
from ._offsets import EXACT, has_few_levels, scales_of
from ._path import Path

# Each model tends to win in its own units, and those of X come first. The error there
# may rise by this many percent for each percent by which the logarithms' error falls.
_EXCHANGE = 0.25


def with_better_units(
    table: Table, path: Path, choices: Choices, settings: Settings
) -> tuple[Table, Path]:
    """Return `table` and its `path`, or else its logarithms and theirs."""
    split = path.split
    if split.relative(path.errors) < EXACT or has_few_levels(table.data):
        return table, path
    if not is_skewed(table.data, table.columns, table.limits):
        return table, path
    logged = table.in_logs()
    logs = logged.logs
    assert logs is not None
    center = (path.center or True) if choices.center is None else choices.center
    scales = scales_of(logged, choices)
    rival = Path(split.in_logs(logged, choices), center, scales, settings)
    rival.begin(path.depth)

    pattern, at = split.held_out.pattern, split.held_out.pattern.indices

    def errors(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the values and of their logarithms, in deviations."""
        # An estimate at zero would have an endless error in its logarithm.
        found = Observations(pattern, table.columns.extremes.clip(values, at))
        plain = found.values - split.held_out.values
        in_logs = logs.take(found).values - rival.split.held_out.values
        return plain / table.columns.scales[at], in_logs / logged.columns.scales[at]

    plain, in_logs = errors(path.values)
    new_plain, new_in_logs = errors(logs.undo(rival.values, at))
    if is_clearly_better(new_in_logs, in_logs):
        allowed = (rms(new_in_logs) / rms(in_logs)) ** _EXCHANGE
        if rms(new_plain) * allowed <= rms(plain):
            return logged, rival.walk()
    return table, path
