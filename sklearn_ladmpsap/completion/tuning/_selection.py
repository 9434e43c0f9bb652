"""From a table and the user's choices to the model to fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..convex import Estimate, Model, Settings
from ..table import Choices, Table, is_skewed
from ._holdout import Split
from ._logs import with_better_units
from ._offsets import EXACT, best_path, is_uneven, scales_of
from ._path import Path, Validation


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
        # Entries hidden just above a limit cannot tell one shape of tail from another.
        is_signed = (table.limits.lower < 0).all()
        log = not is_signed and is_skewed(table.data, table.columns, table.limits)
        choices = choices._replace(log=log)
    table = table.in_logs() if choices.log else table
    if choices.alpha is not None:
        return _given_model(table, choices.alpha, choices, settings, random)
    path = best_path(table, Split.draw(table, choices, random), choices, settings)
    if choices.log is None:
        table, path = with_better_units(table, path, choices, settings)
    curve = sorted(pair for pair in path.curve.items() if np.isfinite(pair[1]))
    alphas, rmse = np.array(curve[::-1]).T.copy()
    error, may_refit = path.split.relative(path.errors), choices.refit
    if may_refit is None:
        # An exact M cannot gain, and the thin rows of ratings need all their shrinkage.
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
