"""From a table and the user's choices to the model to fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..convex import Estimate, Model, Settings
from ..table import Choices, Observations, Table, is_skewed
from ._holdout import Split, is_clearly_better, rms
from ._offsets import EXACT, best_path, has_few_levels, is_uneven, scales_of
from ._path import Path, Validation

# Logarithms are accepted if the error in X's own units rises by at most this many
# percent for each percent by which the error of the logarithms falls.
_EXCHANGE = 0.25


class Selection(NamedTuple):
    """The model to fit, and what the held-out entries showed of it."""

    table: Table  # in the model's units
    model: Model
    start: Estimate | None  # its fit without the held-out entries
    alphas: np.ndarray  # those that were tried, falling
    rmse: np.ndarray  # the held-out error at each
    relative_error: float | None  # the least one over the column means', if measured
    validation: Validation | None  # what the refit is tuned on; None rules it out


def choose_model(
    table: Table, choices: Choices, settings: Settings, random: np.random.Generator
) -> Selection:
    """Settle the `choices` that are None."""
    if choices.log is None and table.detection:
        # Held-out entries lie just above a limit, and say nothing of the tail's shape.
        is_signed = (table.limits.lower < 0).all()
        log = not is_signed and is_skewed(table.data, table.columns, table.limits)
        choices = choices._replace(log=log)
    table = table.in_logs() if choices.log else table
    if choices.alpha is not None:
        return _given_model(table, choices.alpha, choices, settings, random)
    path = best_path(table, Split.draw(table, choices, random), choices, settings)
    if choices.log is None:
        table, path = _with_better_units(table, path, choices, settings)
    curve = sorted(pair for pair in path.curve.items() if np.isfinite(pair[1]))
    alphas, rmse = np.array(curve[::-1]).T.copy()
    error, may_refit = path.split.relative(path.errors), choices.refit
    if may_refit is None:
        # An exact M cannot be improved, and rows with few ratings need M's shrinkage.
        may_refit = error >= EXACT and not (
            table.below is None and is_uneven(table.data)
        )
    model = Model(path.best_alpha, path.center, path.scales)
    validation = path.validation if may_refit else None
    return Selection(table, model, path.start, alphas, rmse, error, validation)


def _given_model(
    table: Table,
    alpha: float,
    choices: Choices,
    settings: Settings,
    random: np.random.Generator,
) -> Selection:
    """With a number for alpha, entries are held out only to tune a refit."""
    scales, validation = scales_of(table, choices), None
    model = Model(alpha, choices.center or False, scales)
    if choices.refit:
        path = Path(Split.draw(table, choices, random), model.center, scales, settings)
        path.visit(alpha)
        validation = path.validation
    return Selection(table, model, None, np.empty(0), np.empty(0), None, validation)


def _with_better_units(
    table: Table, path: Path, choices: Choices, settings: Settings
) -> tuple[Table, Path]:
    """Return `table` and its `path`, unless one fit of its logarithms is better."""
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
        """The errors of the values and of their logarithms, in deviations."""
        # An estimate at zero would have an infinite error in its logarithm.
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
