"""Reading a user's table: its mark of missing entries, and what is amiss in it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._checks import ParameterError, real_array, require_memory
from .._fitting import warn
from ._columns import Columns
from ._limits import Limits
from ._observations import Observations, is_missing

UNSTORED = "unstored"
# Columns count as being in different units beyond this ratio of typical sizes.
_UNIT_RATIO = 100
# A column breaks a bound if this share of its entries, and this many, lie beyond it;
# and further than this many times those of the other columns, which are noise.
_BEYOND_SHARE, _BEYOND_COUNT, _BEYOND_NOISE = 0.25, 3, 3
_MOST_LISTED = 8


def marker_of(missing_values: Any) -> Any:
    """Return a float, which may be NaN, or `UNSTORED`."""
    if _is_na(missing_values):
        return math.nan
    if isinstance(missing_values, str) and missing_values == UNSTORED:
        return UNSTORED
    if isinstance(missing_values, Real) and not math.isinf(missing_values):
        return float(missing_values)
    raise ParameterError(
        "missing_values must be NaN, a finite number or 'unstored'; "
        f"got {missing_values!r}."
    )


def limits_of(min_value: Any, max_value: Any, names: np.ndarray) -> Limits:
    """Check the bounds, and give each column its own. None is no bound."""
    sides, width = [], names.size
    for name, value, default, free in (
        ("min_value", min_value, 0.0, -np.inf),
        ("max_value", max_value, np.inf, np.inf),
    ):
        value = _by_column(name, value, names, default)
        side = real_array(name, free if value is None else value, allow_infinite=True)
        if side.shape not in ((), (width,)):
            raise ValueError(
                f"{name} must be a number or have shape ({width},), one for each "
                f"feature; got shape {side.shape}."
            )
        sides.append(np.full(width, side))
    if (empty := np.flatnonzero(sides[0] >= sides[1])).size:
        raise ValueError(
            f"min_value must be below max_value, and is not in columns "
            f"{_listed(map(repr, names[empty]))}."
        )
    return Limits(*sides)


def _by_column(name: str, value: Any, names: np.ndarray, default: float) -> Any:
    """Put the entries of a dict, or of a Series with names, in the columns' order."""
    if hasattr(value, "iloc") and all(
        isinstance(a, str) for a in (*value.index, *names)
    ):
        value = value.to_dict()
    if not isinstance(value, Mapping):
        return value
    if unknown := value.keys() - set(names):
        raise ValueError(
            f"{name} names {_listed(sorted(map(repr, unknown)))}, which X lacks. Its "
            f"columns are {_listed(map(repr, names))}."
        )
    return [value.get(column, default) for column in names]


def numeric(X: Any, marker: Any) -> Any:
    """Mark masked entries and ``pandas.NA`` as missing, and refuse text and dates."""
    if np.ma.isMaskedArray(X):
        floats = X if X.dtype.kind in "fc" else X.astype(float)
        return np.asarray(
            np.ma.filled(floats, math.nan if marker == UNSTORED else marker)
        )
    if hasattr(X, "isetitem"):  # pandas
        odd = [at for at, dtype in enumerate(X.dtypes) if dtype.kind not in "biufc"]
        X = X.copy() if odd else X
        for at in odd:
            X.isetitem(at, _as_numbers(X.iloc[:, at].to_numpy(object), X.columns[at]))
    elif hasattr(X, "to_pandas") and hasattr(
        schema := getattr(X, "schema", 0), "items"
    ):
        for name, dtype in schema.items():  # polars
            if dtype.is_temporal() or str(dtype) in ("String", "Categorical", "Enum"):
                _as_numbers(np.array(X[name].to_list(), object), name)
    elif isinstance(X, np.ndarray) and X.dtype == object and X.ndim == 2 and X.size:
        return np.column_stack([_as_numbers(part, at) for at, part in enumerate(X.T)])
    return X


def _as_numbers(column: np.ndarray, name: object) -> np.ndarray:
    try:
        return np.array([math.nan if _is_na(v) else float(v) for v in column])
    except (TypeError, ValueError) as error:
        raise ParameterError(
            f"Column {name!r} of X does not hold numbers: {error}. Drop it or encode "
            "it, for example in a ColumnTransformer."
        ) from None


def _is_na(value: object) -> bool:
    return value is None or type(value).__name__ == "NAType"


def is_nan(marker: Any) -> bool:
    return isinstance(marker, float) and math.isnan(marker)


def unstored_is_zero(X: Any, marker: Any) -> bool:
    """Whether `X` is sparse and its unstored entries are observed zeros."""
    return sp.issparse(X) and marker != UNSTORED and marker != 0


def canonical(X: Any, marker: Any, n_stored: int) -> Any:
    """Sort the entries of a validated sparse X, which first came with `n_stored`."""
    if not sp.issparse(X) and marker == UNSTORED:
        raise ValueError(
            "missing_values='unstored' needs a sparse matrix, and X is dense. "
            "Pass a sparse X, or set missing_values to NaN or a number."
        )
    if sp.issparse(X) and not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    if sp.issparse(X) and not unstored_is_zero(X, marker) and n_stored > X.nnz:
        warn(
            f"X stores some positions more than once (repeats: {n_stored - X.nnz}), "
            "and their values were added up. Keep one value for each, or their mean.",
            UserWarning,
        )
    return X


def warn_if_complete(X: Any, marker: Any) -> None:
    if unstored_is_zero(X, marker) and not is_missing(X.data, marker).any():
        warn(
            "X is sparse and has no missing entry, since an unstored entry counts as "
            "an observed zero. If those are the missing ones, set "
            "missing_values='unstored'.",
            UserWarning,
        )


def observe(X: Any, marker: Any) -> Observations:
    """Return the observed entries of a `canonical` table."""
    if not sp.issparse(X):
        return Observations.from_dense(X, marker)
    if unstored_is_zero(X, marker):
        require_memory(
            24 * math.prod(X.shape),
            f"Treating every unstored entry of shape {X.shape} as an observed zero",
            "If they are missing, set missing_values='unstored'.",
        )
        return Observations.from_dense(X.toarray(), marker)
    data = Observations.from_stored(X)
    return data if marker == UNSTORED else data.subset(data.values != 0)


def check_fittable(data: Observations) -> None:
    """Refuse a table with nothing to learn from, or whose squares leave the floats."""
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
    data: Observations, names: np.ndarray, drop: bool
) -> tuple[Observations, Columns, Limits | None]:
    """Warn of gross errors. If `drop`, return the rest and the fences that hold it."""
    columns, fences, listed = Columns(data), None, []
    while found := columns.fences():
        gross = data.outside(found)
        places = (
            data.pattern.rows()[gross],
            names[data.pattern.indices[gross]],
            data.values[gross],
        )
        listed += [
            f"{v:g} in row {i}, column {j!r}" for i, j, v in zip(*places, strict=True)
        ]
        if not drop:
            break
        # The largest errors can hide smaller ones.
        data, fences = data.subset(~gross), found.within(fences or found)
        columns = Columns(data)
    if listed:
        effect = "They are left out of the fit" if drop else "They will distort the fit"
        warn(
            f"X has outliers, far beyond the rest of their columns: "
            f"{_listed(listed, '; ')}. {effect}. If they stand for missing entries, "
            "mark them as missing_values says.",
            UserWarning,
        )
    return data, columns, fences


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
                f"Many entries of columns {_listed(map(repr, names[broken]))} lie "
                f"{where}, which no estimate passes. Set {where.split()[1]}={cure} to "
                "lift the bound, or give one bound for each column.",
                UserWarning,
            )


def _listed(items: Iterable[object], separator: str = ", ") -> str:
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - _MOST_LISTED} more" if len(texts) > _MOST_LISTED else ""
    return separator.join(texts[:_MOST_LISTED]) + rest


def warn_of_units(data: Observations, names: np.ndarray) -> None:
    """Warn if some columns are so small that the squared error ignores them."""
    sizes = np.abs(data.values)
    counts = data.column_sums(sizes > 0)
    # A few entries can be small by chance.
    (columns,) = np.nonzero(counts >= min(10, max(counts.max(), 3)))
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
