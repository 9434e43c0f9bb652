"""Choosing the centring and the scaling.

A path of alphas costs many fits, so only the likeliest model gets one. If that
has no offsets and is not exact, offsets get one fit at its best alpha, and a path of
their own only if that fit is clearly better.
"""

from __future__ import annotations

import numpy as np

from ..convex import Center, Estimate, Settings
from ..table import FEW_ENTRIES, Choices, Observations, Table
from ._holdout import SPARSE, Split, is_clearly_better, rms
from ._path import Path

#: A model is exact if its held-out error is below this share of the column means'.
EXACT = 1e-3
# A sparse table is uneven if its rows' or columns' mean count is this times the median,
_SKEW = 1.3
# or if a tenth of them have at most this many entries.
_THIN = 5
# A table with at most this many distinct values holds grades or counts.
_N_LEVELS = 21
# The distinct values are counted on this many entries.
_SAMPLE = 10_000


def best_path(table: Table, split: Split, choices: Choices, settings: Settings) -> Path:
    """Return the path of the best centring, unless the user has chosen one."""
    data, mixed = table.data, table.columns.has_mixed_units
    scales = scales_of(table, choices)

    def path_of(center: Center) -> Path:
        return Path(split, center, scales, settings)

    if choices.center is not None:
        return path_of(choices.center).walk()
    offsets = _offsets_alone(data, path_of(True), path_of("both"), mixed)
    path = path_of(_likeliest(data, mixed, offsets.center)).walk()
    if path.center or split.relative(path.errors) < EXACT:
        return path
    other = _one_fit(path_of(offsets.center), like=path)
    if is_clearly_better(other.errors, path.errors):
        path = offsets.walk()
        if rms(other.errors) < rms(path.errors):
            path.visit(other.best_alpha, other.estimate)
    elif rms(offsets.errors) < rms(path.errors):
        path = offsets.walk()
    return path


def scales_of(table: Table, choices: Choices) -> np.ndarray:
    """What to divide the columns by."""
    columns, ones = table.columns, np.ones(table.data.shape[1])
    if choices.scale is not None:
        return columns.scales if choices.scale else ones
    # Logarithms share one unit, and a few rows cannot show a better one.
    if not columns.has_mixed_units or (table.logs and table.data.is_wide):
        return ones
    # A column with one value has no spread, and its size may be far above the others'.
    most = np.where(columns.counts < FEW_ENTRIES, columns.typical_spread, np.inf)
    return np.where(
        columns.deviations, columns.scales, np.minimum(columns.scales, most)
    )


def is_uneven(data: Observations) -> bool:
    """Whether a sparse table has heavy rows or columns, or many near-empty ones."""
    return data.density < SPARSE and any(
        counts.mean() > _SKEW * np.median(counts) or np.quantile(counts, 0.1) <= _THIN
        for counts in (data.row_counts(), data.column_counts)
    )


def has_few_levels(data: Observations) -> bool:
    sample = data.values[:: -(-data.size // _SAMPLE)]
    return np.unique(sample).size <= min(_N_LEVELS, sample.size / 5)


def _offsets_alone(
    data: Observations, by_column: Path, by_both: Path, mixed: bool
) -> Path:
    """The better model without L. Only "both" can estimate a column with no data."""
    if not (mixed or data.column_counts.all()):
        if is_uneven(data) or has_few_levels(data) or not data.row_counts().all():
            return by_both
    return by_both if is_clearly_better(by_both.errors, by_column.errors) else by_column


def _likeliest(data: Observations, mixed: bool, offsets: Center) -> Center:
    """The centring to begin with. Offsets never cost much accuracy, only memory."""
    if is_uneven(data) or (offsets == "both" and not data.column_counts.all()):
        return offsets
    if mixed:
        return True
    # Without offsets, an empty row would be zero.
    if has_few_levels(data) or not data.row_counts().all():
        return offsets
    return bool(data.density >= SPARSE)


def _one_fit(path: Path, like: Path) -> Path:
    """Visit the best alpha of another centring's path, starting from its fit."""
    path.visit(
        like.best_alpha, Estimate.from_product(like.estimate.factors, path.center)
    )
    return path
