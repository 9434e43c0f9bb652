"""Choosing between a table and the logarithms of its positive columns.

The table as it is has walked its path. The logarithms get one fit at the same depth of
theirs, and walk on if they are better.
"""

from __future__ import annotations

import numpy as np

from ..convex import Settings
from ..table import Choices, Observations, Table, is_skewed
from ._holdout import is_clearly_better
from ._offsets import EXACT, has_few_levels, scales_of
from ._path import Path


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

    def errors(values: np.ndarray) -> np.ndarray:
        """Each model is best in its own units, so the errors in both count alike."""
        # An estimate at zero would have an endless error in its logarithm.
        found = Observations(pattern, table.columns.extremes.clip(values, at))
        plain = found.values - split.held_out.values
        in_logs = logs.take(found).values - rival.split.held_out.values
        plain /= table.columns.scales[at]
        return np.hypot(plain, in_logs / logged.columns.scales[at])

    if is_clearly_better(errors(logs.undo(rival.values, at)), errors(path.values)):
        return logged, rival.walk()
    return table, path
