"""Finding faults in a table: gross errors, broken bounds and mixed units."""

from __future__ import annotations

import numpy as np

from ..._fitting import warn
from ._columns import FEW_ENTRIES, Columns
from ._limits import Limits
from ._logs import Logs, skew_of
from ._observations import Observations
from ._options import Choices, listed

# Only columns above this kurtosis are searched for gross errors. One huge entry among
# ten gives about 8.
_KURTOSIS = 7
# Entries this many deviations from the mean are set aside, to measure the rest.
_DEVIATIONS = 2.5
# An entry is a gross error at this many times the range of the rest of its column.
_GROSS = 20
# In a skewed table its logarithm must also lie this many deviations above the others'.
_GROSS_IN_LOGS = 8
# A column breaks a bound if this share of its entries lie beyond it.
_BEYOND_SHARE = 0.25
# Fewer entries than this can lie beyond a bound by chance.
_BEYOND_COUNT = 3
# They must also lie this many times further out than those of the other columns,
# which show the size of the noise.
_BEYOND_NOISE = 3
# Columns count as being in different units beyond this ratio of typical sizes.
_UNIT_RATIO = 100


def check_fittable(data: Observations) -> None:
    """Refuse a table with nothing to learn from, or whose squares would overflow."""
    if not data.size:
        raise ValueError(
            "X has no observed entry, so there is nothing to fit. Check missing_values."
        )
    largest = max(data.values.max(), -data.values.min())
    if largest and not 1e-60 < largest < 1e60:
        raise ValueError(
            f"X's largest entry has size {largest:.3g}, too extreme to compute with. "
            "Multiply X by a constant that brings it between 1e-60 and 1e60."
        )


def screen(
    observed: Observations, limits: Limits, names: np.ndarray, choices: Choices
) -> tuple[Observations, Columns, Limits | None]:
    """Warn of gross errors. With no alpha given, drop them and return the fences."""
    data, columns, fences = observed, Columns(observed), None
    while found := _fences(data, columns, limits, choices.log):
        fences = found.within(fences or found)
        if choices.alpha is not None:
            break
        # The largest errors can hide smaller ones.
        data = data.subset(~data.outside(found))
        columns = Columns(data)
    if fences:
        effect = "will distort the fit" if choices.alpha else "are left out of the fit"
        warn_of_outliers(observed.subset(observed.outside(fences)), names, effect)
    if choices.alpha is not None:
        return data, columns, None
    # New rows may have errors in the other columns too.
    reach = _reach(columns, columns.counts >= FEW_ENTRIES)
    tails = _log_normal_tails(data, columns, limits, choices.log)
    others = Limits(columns.means - reach, np.maximum(columns.means + reach, tails))
    return data, columns, others.within(fences or others)


def warn_of_outliers(
    gross: Observations, names: np.ndarray, effect: str, rows: np.ndarray | None = None
) -> None:
    """List the `gross` errors. They are in these `rows` of X; by default in all."""
    at = gross.pattern.rows() if rows is None else rows[gross.pattern.rows()]
    entries = at, names[gross.pattern.indices], gross.values
    places = [
        f"{v:g} in row {i}, column {j!r}" for i, j, v in zip(*entries, strict=True)
    ]
    warn(
        f"X has outliers, far beyond the rest of their columns: "
        f"{listed(places, '; ')}. They {effect}. If they stand for missing entries, "
        "mark them as missing_values says.",
        UserWarning,
    )


def _reach(columns: Columns, among: np.ndarray) -> np.ndarray:
    """How far from the mean an entry may lie, in the columns that `among` marks."""
    low, high = columns.extremes
    # Skip columns that mostly hold one value: their range says nothing of the rest.
    n_equal = np.maximum(columns.counts_at(low), columns.counts_at(high))
    return np.where(
        among & (2 * n_equal < columns.counts), _GROSS * (high - low), np.inf
    )


def _fences(
    whole: Observations, columns: Columns, limits: Limits, log: bool | None
) -> Limits | None:
    """The bounds beyond which an entry is a gross error, if any entry is."""
    second, fourth = columns.moments
    suspect = (columns.counts >= FEW_ENTRIES) & (fourth > _KURTOSIS * second**2)
    if not suspect.any():
        return None
    data = whole.subset(suspect[whole.pattern.indices])
    at = data.pattern.indices
    far = np.abs(data.values - columns.means[at]) > _DEVIATIONS * columns.scales[at]
    rest = Columns(data.subset(~far))
    reach = _reach(rest, suspect)
    gross = np.abs(data.values - rest.means[at]) > reach[at]
    if gross.any() and log is not False:
        kept = whole.subset(
            ~whole.outside(Limits(rest.means - reach, rest.means + reach))
        )
        tails = _log_normal_tails(kept, Columns(kept), limits, log)
        reach = np.maximum(reach, tails - rest.means)
        gross = np.abs(data.values - rest.means[at]) > reach[at]
    reach[np.bincount(at[gross], minlength=reach.size) == 0] = np.inf
    return Limits(rest.means - reach, rest.means + reach) if gross.any() else None


def _log_normal_tails(
    data: Observations, columns: Columns, limits: Limits, log: bool | None
) -> np.ndarray:
    """The largest credible value of each positive column of a skewed table."""
    if log is False or not (log or skew_of(data, columns, limits)):
        return np.full(data.shape[1], -np.inf)
    logs = Logs.of(columns, limits)
    logged = Columns(logs.take(data))
    # With few rows, a column that looks steady may be as variable as nearly any other.
    least = np.quantile(logged.deviations * logs.columns, 0.99) if data.is_wide else 0
    deviations = np.maximum(logged.deviations, least)
    tails = logs.undo(logged.means + _GROSS_IN_LOGS * deviations)
    return np.where(logs.columns, tails, -np.inf)


def warn_of_bounds(data: Observations, limits: Limits, names: np.ndarray) -> None:
    """Warn of columns that lie beyond a bound by more than noise would explain."""
    sides = (
        (limits.lower, -1, "below min_value", "-np.inf"),
        (limits.upper, 1, "above max_value", "np.inf"),
    )
    if not (outside := data.outside(limits)).any():
        return
    beyond = data.subset(outside)
    for bound, sign, where, cure in sides:
        excess = np.maximum(sign * (beyond.values - bound[beyond.pattern.indices]), 0)
        counts, squares = (beyond.column_sums(v) for v in (excess > 0, excess**2))
        broken = counts >= np.maximum(_BEYOND_SHARE * data.column_counts, _BEYOND_COUNT)
        if counts.sum() < _BEYOND_SHARE * data.size:
            noise = squares[~broken].sum() / max(counts[~broken].sum(), 1)
            broken &= squares > _BEYOND_NOISE**2 * noise * counts
        if broken.any():
            warn(
                f"Many entries of columns {listed(map(repr, names[broken]))} lie "
                f"{where}, which no estimate passes. Set {where.split()[1]}={cure} to "
                "lift the bound, or give one bound for each column.",
                UserWarning,
            )


def warn_of_units(data: Observations, names: np.ndarray) -> None:
    """Warn if some columns are so small that the squared error ignores them."""
    sizes = np.abs(data.values)
    counts = data.column_sums(sizes > 0)
    # A few entries can be small by chance.
    (columns,) = np.nonzero(counts >= min(FEW_ENTRIES, max(counts.max(), 3)))
    typical = data.column_sums(sizes)[columns] / counts[columns]
    if columns.size and typical.max() > _UNIT_RATIO * typical.min():
        large, small = names[columns[[typical.argmax(), typical.argmin()]]]
        warn(
            f"The columns of X seem to be in different units: entries in column "
            f"{large!r} are over {_UNIT_RATIO} times those in column {small!r}, so the "
            "small ones will be filled poorly. "
            "Set scale=True, and center=True as well for a table of measurements.",
            UserWarning,
        )
