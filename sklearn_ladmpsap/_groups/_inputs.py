"""Check the data that a supervised estimator is given."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from .._checks import real_array
from .._fitting import warn
from .design import Matrix, Storage, as_storage, is_dask_array

# The squares of numbers beyond this size overflow when they are summed, and those of
# numbers below its inverse vanish.
_LARGEST = 1e100


class Table(NamedTuple):
    X: Matrix  # for splitters and scorers
    storage: Storage


def read_table(estimator: BaseEstimator, X: Any, *, reset: bool) -> Table:
    """Check X for ``fit`` if ``reset``, and else against what ``fit`` saw."""
    names = getattr(X, "columns", None)
    if not reset:
        warn_of_column_order(X, getattr(estimator, "_column_labels", None))
    if is_dask_array(X):
        X = validate_data(estimator, known_shape(X), reset=reset, skip_check_array=True)
    else:
        X = validate_data(
            estimator,
            X,
            reset=reset,
            accept_sparse=["csr", "csc"],
            dtype=np.float64,
            ensure_all_finite=False,
        )
    storage = as_storage(X)
    largest = float(np.max(storage.each(largest_entry)))
    if not np.isfinite(largest):
        if names is None:
            names = getattr(estimator, "feature_names_in_", None)
        _refuse_gaps(storage, names)
    if reset:
        check_magnitude("X", largest)
    return Table(X, storage)


def known_shape(X: Matrix) -> Matrix:
    """Check a Dask array, and find the sizes of its chunks if they are unknown."""
    if X.ndim != 2 or X.dtype.kind not in "biuf":
        raise ValueError(
            "X must be a Dask array of real numbers with a row per sample; got "
            f"{X.ndim} dimension(s) of dtype {X.dtype}."
        )
    if np.isnan(X.shape).any():
        X = X.copy().compute_chunk_sizes()
    if not min(X.shape):
        raise ValueError(f"X has shape {X.shape}; it needs a sample and a feature.")
    return X


def require_targets(estimator: BaseEstimator, y: object) -> None:
    if y is None:
        raise ValueError(
            f"This {type(estimator).__name__} estimator requires y to be passed, but "
            "the target y is None."
        )


def warn_of_row_order(X: Any, **per_sample: Any) -> None:
    """Warn of each argument whose pandas index holds X's labels in another order."""
    if (rows := _row_labels(X)) is None:
        return
    for name, values in per_sample.items():
        columns = values.values() if isinstance(values, Mapping) else [values]
        for labels in map(_row_labels, columns):
            if labels is None or labels.equals(rows):
                continue
            if (k := _first_misplaced(rows.tolist(), labels.tolist())) is None:
                continue
            warn(
                f"The index of {name} holds the labels of X's index in another order: "
                f"row {k} is {rows.tolist()[k]!r} in X and {labels.tolist()[k]!r} in "
                f"{name}. Rows are paired by position. To pair them by label, pass "
                f"{name}.loc[X.index]; if the positions are right, pass "
                f"{name}.reset_index(drop=True) and X.reset_index(drop=True).",
                UserWarning,
            )
            break


def warn_of_column_order(X: Any, seen: np.ndarray | None) -> None:
    """Warn if labels such as Entrez ids, which scikit-learn ignores, have moved.

    ``seen`` has the labels from ``fit``, as text.
    """
    labels = list(getattr(X, "columns", ()))
    if seen is None or all(isinstance(label, str) for label in labels):
        return
    sides = [*map(str, seen)], [*map(str, labels)]
    positions = [*map(str, range(len(seen)))]
    if positions not in sides and (k := _first_misplaced(*sides)) is not None:
        warn(
            f"The columns of X are in another order than in fit: column {k} is "
            f"{sides[1][k]}, and was {sides[0][k]}. Labels that are not text are not "
            "matched. Put the columns in the order of fit, or pass "
            "X.rename(columns=str) throughout.",
            UserWarning,
        )


def _first_misplaced(ours: list[Any], theirs: list[Any]) -> int | None:
    """Return the first position where ``theirs`` has another of our labels.

    Numbers may only count the rows, so they must be the same ones on both sides.
    """
    named = all(isinstance(label, str) for label in ours)
    # As text, labels of any type compare, and so do missing ones.
    ours, theirs = [*map(repr, ours)], [*map(repr, theirs)]
    known = Counter(ours)
    if len(ours) != len(theirs) or not (named or known == Counter(theirs)):
        return None
    return next((k for k, x in enumerate(theirs) if x != ours[k] and x in known), None)


def _row_labels(values: Any) -> Any:
    """Return a pandas object's index; a list has a method of that name."""
    return values.index if hasattr(values, "iloc") else None


def read_vector(y: ArrayLike, n_samples: int) -> np.ndarray:
    """Return one finite target per sample, as scikit-learn's estimators read it."""
    vector = column_or_1d(y, warn=True)
    vector = check_array(vector, ensure_2d=False, dtype=None, input_name="y")
    check_length(vector, n_samples)
    return np.asarray(vector)


def check_length(y: np.ndarray, n_samples: int) -> None:
    if len(y) != n_samples:
        raise ValueError(
            "X and y have inconsistent numbers of samples: "
            f"[{n_samples}, {len(y)}]. X must have a row per sample."
        )


def read_sample_weight(sample_weight: ArrayLike | None, n_samples: int) -> np.ndarray:
    weights = real_array("sample_weight", 1 if sample_weight is None else sample_weight)
    if weights.shape not in ((), (n_samples,)):
        raise ValueError(
            f"sample_weight has shape {weights.shape}; it must be ({n_samples},)."
        )
    if weights.min() < 0 or not weights.any():
        raise ValueError("sample_weight must be >= 0, and not zero for every sample.")
    return np.ones(n_samples) * weights


def largest_entry(X: Matrix) -> float:
    """Return the largest size of an entry; NaN if any is NaN."""
    values = X.data if sparse.issparse(X) else X
    return float(np.maximum(values.max(initial=0), -values.min(initial=0)))


def check_magnitude(name: str, largest: float) -> None:
    if largest and not 1 / _LARGEST < largest < _LARGEST:
        raise ValueError(
            f"The largest value in {name} is {largest:.1e} in size; rescale {name} to "
            "between 1e-100 and 1e100."
        )


def _refuse_gaps(storage: Storage, names: Any) -> None:
    """Name the first columns that hold NaN or infinity, and the cure for each kind."""
    with np.errstate(all="ignore"):
        means = storage.correlate(np.full((storage.shape[0], 1), 1 / storage.shape[0]))
    columns = np.flatnonzero(~np.isfinite(means))
    first = columns[:3] if names is None else np.asarray(names, object)[columns[:3]]
    where = f"in {columns.size} column(s), such as {str(first.tolist())[1:-1]}"
    if not np.isnan(storage.each(largest_entry)).any():
        raise ValueError(
            f"X contains infinity {where}. If it comes from the logarithm of 0, take "
            "numpy.log1p instead; otherwise drop those columns."
        )
    raise ValueError(
        f"X contains NaN or infinity {where}. Drop those, or fill their gaps first "
        "with NonnegativeMatrixCompleter (with min_value=-numpy.inf if X has negative "
        "values)."
    )
