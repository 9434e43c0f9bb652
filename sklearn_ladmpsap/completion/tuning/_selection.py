"""From a table and the user's choices to the model to fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..convex import Estimate, Model, Settings
from ..table import Choices, Observations, Skew, Table, skew_of
from ._holdout import Split, is_clearly_better, rms
from ._offsets import EXACT, best_path, has_few_levels, is_uneven, scales_of
from ._path import Path, Validation

# Logarithms are accepted if the error in X's own units rises by at most this many
# percent for each percent by which the error of the logarithms falls.
_EXCHANGE = 0.3
# A few huge entries decide the error of intensities in their own units. So they keep
# those units only if that lowers the error of the logarithms to this share.
_MUCH_BETTER = 0.8


class Selection(NamedTuple):
    """The model to fit, and what the held-out entries showed of it."""

    table: Table  # in the model's units
    model: Model
    start: Estimate | None  # its fit without the held-out entries
    alphas: np.ndarray  # those that were tried, falling
    rmse: np.ndarray  # the held-out error at each
    relative_error: float | None  # the least one over the column means', if measured
    validation: Validation | None  # what the refit and the draws are tuned on
    may_refit: bool


def choose_model(
    table: Table, choices: Choices, settings: Settings, random: np.random.Generator
) -> Selection:
    """Settle the `choices` that are None."""
    if choices.log is None and table.detection:
        # Held-out entries lie just above a limit, and say nothing of the tail's shape.
        is_signed = (table.limits.lower < 0).all()
        log = not is_signed and bool(skew_of(table.data, table.columns, table.limits))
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
        may_refit = bool(table.detection) or (
            error >= EXACT and not is_uneven(table.data)
        )
    model = Model(path.best_alpha, path.center, path.scales)
    return Selection(
        table, model, path.start, alphas, rmse, error, path.validation, may_refit
    )


def _given_model(
    table: Table,
    alpha: float,
    choices: Choices,
    settings: Settings,
    random: np.random.Generator,
) -> Selection:
    """With a number for alpha, entries are held out only for a refit or for draws."""
    scales, validation = scales_of(table, choices), None
    model = Model(alpha, choices.center or False, scales)
    if (choices.refit or choices.draws) and not table.detection:
        path = Path(Split.draw(table, choices, random), model.center, scales, settings)
        path.visit(alpha)
        validation = path.validation
    empty, may_refit = np.empty(0), bool(choices.refit)
    return Selection(
        table, model, None, empty, empty.copy(), None, validation, may_refit
    )


def _with_better_units(
    table: Table, path: Path, choices: Choices, settings: Settings
) -> tuple[Table, Path]:
    """Return `table` and its `path`, unless one fit of its logarithms is better."""
    split = path.split
    if split.relative(path.errors) < EXACT or has_few_levels(table.data):
        return table, path
    if not (skew := skew_of(table.data, table.columns, table.limits)):
        return table, path
    logged = table.in_logs()
    logs = logged.logs
    assert logs is not None
    center = (path.center or True) if choices.center is None else choices.center
    scales = scales_of(logged, choices)
    rival = Path(split.in_logs(logged, choices), center, scales, settings)
    rival.begin(path.depth)
    if skew is Skew.INTENSITIES:
        rival.walk()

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
    if skew is Skew.INTENSITIES:
        if rms(in_logs) >= _MUCH_BETTER * rms(new_in_logs):
            return logged, rival
    elif is_clearly_better(new_in_logs, in_logs):
        allowed = (rms(new_in_logs) / rms(in_logs)) ** _EXCHANGE
        if rms(new_plain) * allowed <= rms(plain):
            return logged, rival.walk()
    return table, path
