"""Choosing the centring, the scaling and `alpha` on held-out entries.

A path costs many fits, so one model is guessed from the table and walks it. The others
then get one fit each at its best alpha, and one that is clearly better walks its own.
A guess whose error is next to nothing is set only against the model with no offsets.
"""

from __future__ import annotations

import numpy as np

from ..convex import Center, Estimate, Factors, Settings
from ..table import Columns, Observations
from ._holdout import Split, is_clearly_better, rms
from ._path import Path

#: A model is exact if its held-out error is below this share of the column means'.
EXACT = 1e-3
# Below this density a table is sparse. Offsets then cost memory, and are tried second.
_SPARSE = 0.25
# Its rows or columns are uneven if their mean count is this many times the median,
_SKEW = 1.3
# or if a tenth of them have at most this many entries.
_THIN = 5
# A table with at most this many distinct values holds grades or counts.
_N_LEVELS = 21
# The distinct values are counted on this many entries.
_SAMPLE = 10_000
# The other scaling is tried if the deviations' 90th percentile is this many times
# their 10th. Below that, scaling changes little.
_WORTH_SCALING = 1.5
# The columns' spreads say much of their units, so the other scaling must win by this
# many standard errors.
_SCALE_MARGIN = 2.5
# A model replaces the guess only if it gains this share of the error.
_SWITCH = 0.001


def best_path(
    data: Observations,
    columns: Columns,
    split: Split,
    center: Center | None,
    scale: bool | None,
    settings: Settings,
) -> Path:
    """Return the path of the best model. `center` or `scale` is None if it is free."""

    def model(center: Center, scale: bool) -> Path:
        scales = columns.scales if scale else np.ones(data.shape[1])
        return Path(split, center, scales, settings)

    uneven = is_uneven(data)
    mixed = columns.has_mixed_units
    scaled = mixed if scale is None else scale
    centers, offsets = [center or False], None
    if center is None:
        offsets = _offsets_alone(
            data, uneven, model(True, scaled), model("both", scaled), mixed
        )
        centers = _centers(data, uneven, mixed, offsets.center)
    path = model(centers[0], scaled).walk()
    best, exact = path, split.relative(path.errors) < EXACT
    if exact and (not path.center or False not in centers):
        return path
    for other in [False] if exact else centers[1:]:
        best = _better(best, model(other, scaled), split)
    low, high = np.quantile(columns.deviations[columns.counts > 0], [0.1, 0.9])
    if scale is None and not (uneven or exact) and high > _WORTH_SCALING * low:
        best = _better(best, model(best.center, not scaled), split, _SCALE_MARGIN)
    if offsets and not best.center and rms(offsets.errors) < rms(best.errors):
        return offsets.walk()
    if best is path:
        return path
    again = Path(split, best.center, best.scales, settings).walk()
    if rms(best.errors) < rms(again.errors):
        again.visit(best.best_alpha, best.estimate)
    return again


def is_uneven(data: Observations) -> bool:
    """Whether a sparse table has heavy rows or columns, or many near-empty ones."""
    return data.density < _SPARSE and any(
        counts.mean() > _SKEW * np.median(counts) or np.quantile(counts, 0.1) <= _THIN
        for counts in (data.row_counts(), data.column_counts)
    )


def _has_few_levels(data: Observations) -> bool:
    sample = data.values[:: -(-data.size // _SAMPLE)]
    return np.unique(sample).size <= min(_N_LEVELS, sample.size / 5)


def _offsets_alone(
    data: Observations, uneven: bool, by_column: Path, by_both: Path, mixed: bool
) -> Path:
    """The better model without L. Only "both" can estimate a column with no data."""
    like_ratings = uneven or _has_few_levels(data) or not data.row_counts().all()
    if like_ratings and not mixed and not data.column_counts.all():
        return by_both
    return by_both if is_clearly_better(by_both.errors, by_column.errors) else by_column


def _centers(
    data: Observations, uneven: bool, mixed: bool, offsets: Center
) -> list[Center]:
    """The centrings to try, with the likeliest first."""
    if uneven or (offsets == "both" and not data.column_counts.all()):
        return [offsets]
    with_offsets: list[Center] = [True, "both"] if offsets == "both" else [True]
    if mixed:
        return with_offsets
    if not data.row_counts().all():  # Without offsets, an empty row is zero.
        return with_offsets[::-1]
    if _has_few_levels(data):
        return [*with_offsets[::-1], False]
    if data.density >= _SPARSE:
        return [*with_offsets, False]
    return [False, offsets]


def _better(best: Path, other: Path, split: Split, margin: float = 1.0) -> Path:
    """Fit `other` from the best fit, at the alpha that suits the same noise."""
    columns, change = split.held_out.pattern.indices, best.scales / other.scales
    noise = best.errors / (split.weights * best.scales)[columns]
    left, right = best.estimate.factors
    start = Estimate.from_product(Factors(left, right * change[:, None]), other.center)
    ratio = rms(noise * change[columns]) / rms(noise) if noise.any() else 1.0
    other.visit(ratio * best.best_alpha, start)
    if not other.center and split.relative(other.errors) < EXACT:
        return other  # An exact model needs no offsets.
    gains = rms(other.errors) < (1 - _SWITCH) * rms(best.errors)
    sure = is_clearly_better(other.errors, best.errors, margin)
    return other if gains and sure else best
