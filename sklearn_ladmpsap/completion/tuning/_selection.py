"""From a table and the user's choices to the model to fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..convex import Estimate, Model, Settings
from ..table import Choices, Table
from ._holdout import Split
from ._offsets import EXACT, best_path, is_uneven
from ._path import Path, Validation


class Selection(NamedTuple):
    """The model to fit, and what the held-out entries showed of it."""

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
    if choices.alpha is not None:
        return _given_model(table, choices.alpha, choices, settings, random)
    data, columns = table.data, table.columns
    split = Split.draw(
        table, columns.scales if choices.scale else columns.units, random
    )
    path = best_path(table, split, choices, settings)
    curve = sorted(pair for pair in path.curve.items() if np.isfinite(pair[1]))
    alphas, rmse = np.array(curve[::-1]).T.copy()
    error, may_refit = split.relative(path.errors), choices.refit
    if may_refit is None:
        # An exact M cannot gain, and the thin rows of ratings need all their shrinkage.
        may_refit = error >= EXACT and not is_uneven(data)
    model = Model(path.best_alpha, path.center, path.scales)
    validation = path.validation if may_refit else None
    return Selection(model, path.start, alphas, rmse, error, validation)


def _given_model(
    table: Table,
    alpha: float,
    choices: Choices,
    settings: Settings,
    random: np.random.Generator,
) -> Selection:
    """With a number for alpha, entries are held out only to tune a refit."""
    columns, validation = table.columns, None
    scales = columns.scales if choices.scale else np.ones(table.data.shape[1])
    model = Model(alpha, choices.center or False, scales)
    if choices.refit:
        split = Split.draw(table, scales if choices.scale else columns.units, random)
        path = Path(split, model.center, scales, settings)
        path.visit(alpha)
        validation = path.validation
    return Selection(model, None, np.empty(0), np.empty(0), None, validation)
