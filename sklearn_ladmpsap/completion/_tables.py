"""Reading a user's table: its mark of missing entries, and its columns' units."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._checks import ParameterError, require_memory
from .._fitting import warn
from ._observations import Observations, is_missing

UNSTORED = "unstored"
# Columns count as being in different units beyond this ratio of typical sizes.
_UNIT_RATIO = 100


def marker_of(missing_values: Any) -> Any:
    """Return a float, which may be NaN, or `UNSTORED`."""
    if missing_values is None or type(missing_values).__name__ == "NAType":
        return math.nan
    if isinstance(missing_values, str) and missing_values == UNSTORED:
        return UNSTORED
    if isinstance(missing_values, Real) and not math.isinf(missing_values):
        return float(missing_values)
    raise ParameterError(
        "missing_values must be NaN, a finite number or 'unstored'; "
        f"got {missing_values!r}."
    )


def is_nan(marker: Any) -> bool:
    return isinstance(marker, float) and math.isnan(marker)


def unstored_is_zero(X: Any, marker: Any) -> bool:
    """Whether `X` is sparse and its unstored entries are observed zeros."""
    return sp.issparse(X) and marker != UNSTORED and marker != 0


def canonical(X: Any, marker: Any) -> Any:
    """Return a validated X with sorted, unrepeated entries if it is sparse."""
    if not sp.issparse(X) and marker == UNSTORED:
        raise ValueError(
            "missing_values='unstored' needs a sparse matrix, and X is dense. "
            "Pass a sparse X, or set missing_values to NaN or a number."
        )
    if sp.issparse(X) and not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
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


def column_scales(data: Observations) -> np.ndarray:
    """Each column's standard deviation; for a constant column its size, or else 1."""
    sizes = np.sqrt(data.column_means(data.values**2))
    deviations = np.sqrt(data.column_means(data.centred().values ** 2))
    return np.where(deviations > 1e-9 * sizes, deviations, np.where(sizes, sizes, 1.0))


def warn_of_units(data: Observations) -> None:
    """Warn if some columns are so small that the squared error ignores them."""
    sizes = np.abs(data.values)
    counts = data.column_sums(sizes > 0)
    # A few entries can be small by chance.
    (columns,) = np.nonzero(counts >= min(10, max(counts.max(), 3)))
    typical = data.column_sums(sizes)[columns] / counts[columns]
    if columns.size and typical.max() > _UNIT_RATIO * typical.min():
        large, small = typical.argmax(), typical.argmin()
        warn(
            f"The columns of X seem to be in different units: entries are about "
            f"{typical[large]:.3g} in column {columns[large]} and {typical[small]:.3g} "
            f"in column {columns[small]}, so the small ones will be filled poorly. "
            "Set scale=True, and center=True as well for a table of measurements.",
            UserWarning,
        )
