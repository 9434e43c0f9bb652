"""The forms that X comes in, and the ways in which it marks its missing entries."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import assert_all_finite

from ..._checks import ParameterError, require_memory
from ..._fitting import warn
from ._observations import Observations, is_missing
from ._options import listed

UNSTORED = "unstored"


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


def warn_of_categories(X: Any) -> None:
    """Name the columns of a data frame whose numbers are declared to be categories."""
    if not (hasattr(X, "columns") and hasattr(X, "dtypes")):
        return
    names = [
        name
        for name, dtype in zip(X.columns, X.dtypes, strict=True)
        if str(dtype).startswith(("category", "Categorical", "Enum"))
    ]
    if names:
        warn(
            f"Columns {listed(map(repr, names))} of X are categorical, but are treated "
            "as numbers, so a fill may lie between two categories. One-hot encode "
            "them, or fill them with SimpleImputer(strategy='most_frequent') in a "
            "ColumnTransformer. If they are quantities, convert them to float.",
            UserWarning,
        )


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


def _check_finite(X: Any, marker: Any) -> None:
    """Refuse infinity, and NaN unless it marks the gaps."""
    values = X.data if sp.issparse(X) else X
    try:
        assert_all_finite(values, allow_nan=is_nan(marker), input_name="X")
    except ValueError as error:
        if not is_nan(marker) and np.isnan(values).any():
            raise ValueError(
                f"Input X contains NaN, but missing_values={marker!r}. Mark every gap "
                "in one way: if it is NaN, leave missing_values out."
            ) from None
        if not np.isneginf(values).any():
            raise
        raise ValueError(
            f"{error} If its -inf are logarithms of zeros that mean 'not detected', "
            "pass the intensities with missing_values=0, or replace -inf by NaN."
        ) from None


def canonical(X: Any, marker: Any, n_stored: int) -> Any:
    """Check X's entries, and sort those of a sparse X that came with `n_stored`."""
    _check_finite(X, marker)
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
