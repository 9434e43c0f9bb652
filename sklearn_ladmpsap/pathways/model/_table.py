"""Split X into its genes, which must be numbers, and its covariates."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array

from ..._groups._inputs import known_shape, warn_of_column_order
from ..._groups.design import Storage, as_storage, is_dask_array
from ..._matching import match_columns


class Columns(NamedTuple):
    """The columns' names, or their positions as text, and which are covariates."""

    names: np.ndarray
    covariates: np.ndarray

    @property
    def genes(self) -> np.ndarray:
        return np.delete(np.arange(self.names.size), self.covariates)

    @property
    def gene_names(self) -> np.ndarray:
        return np.delete(self.names, self.covariates)

    @property
    def covariate_names(self) -> np.ndarray:
        return self.names[self.covariates]


def as_table(X: Any, covariates: Any) -> Any:
    """Return X as a data frame, an array, a sparse matrix or a Dask array."""
    if hasattr(X, "var_names"):
        raise ValueError(
            "X is an AnnData. Pass adata.X, and give the estimator "
            "feature_names=adata.var_names."
        )
    if getattr(covariates, "ndim", 1) == 2:
        raise ValueError(
            "covariates must name columns of X; got a table. Join it to X. For a "
            "sparse X, take table = pandas.get_dummies(table, dtype=float), then "
            "scipy.sparse.hstack([X, table]), and add its columns to feature_names."
        )
    if is_dask_array(X):
        return known_shape(X)
    if hasattr(X, "columns"):
        if repeated := [name for name, n in Counter(X.columns).items() if n > 1]:
            raise ValueError(
                f"X has {len(repeated)} repeated column name(s), such as "
                f"{repeated[0]!r}. Give each gene one column: X.T.groupby(level=0)"
                ".mean().T for logged values, or the same with sum for counts."
            )
        return X
    mixed = covariates is not None and not sparse.issparse(X)
    return _checked(X, None if mixed else np.float64)


def has_names(X: Any) -> bool:
    return all(isinstance(label, str) for label in getattr(X, "columns", [None]))


def column_labels(X: Any, feature_names: Any) -> tuple[list[str] | None, Any]:
    """Return the names of the columns if they are text, and a frame's own labels."""
    if feature_names is None:
        return (list(X.columns) if has_names(X) else None), getattr(X, "columns", None)
    names = np.asarray(feature_names, dtype=object)
    if names.shape != X.shape[1:]:
        turned = names.shape == X.shape[:1]
        raise ValueError(
            f"feature_names must name each of the {X.shape[1]} columns of X; got shape "
            f"{names.shape}." + " X seems to have its genes in rows: pass X.T." * turned
        )
    if has_names(X) and list(X.columns) != [*map(str, names)]:
        raise ValueError(
            "X has column names of its own, which differ from feature_names. Leave "
            "feature_names out, or rename the columns."
        )
    return [*map(str, names)], None


def read_columns(X: Any, feature_names: Any, covariates: Any) -> Columns:
    names, labels = column_labels(X, feature_names)
    width = X.shape[1]
    found = match_columns(covariates, width, names, labels, argument="covariates")
    shown = names or map(str, range(width) if labels is None else labels)
    columns = Columns(np.array([*shown], dtype=object), np.unique(found))
    if width and not columns.genes.size:
        raise ValueError("covariates lists every column of X, so no gene is left.")
    return columns


def split_table(X: Any, columns: Columns) -> tuple[Storage, list[Any]]:
    """Return the genes, and each covariate's column as it was given."""
    at, genes = columns.covariates, columns.genes
    if sparse.issparse(X) or is_dask_array(X):
        storage = as_storage(X)
        if not at.size:
            return storage, []
        return storage.take(genes), list(storage.take(at).dense(slice(None)).T)
    warn_of_column_order(X, columns.names)
    cells = getattr(X, "iloc", X)
    given = [cells[:, int(j)] for j in at]
    if at.size:
        X = cells[:, genes.tolist()]
    if hasattr(X, "iloc") and "O" in {dtype.kind for dtype in X.dtypes.unique()}:
        X = np.where(X.isna(), np.nan, X.to_numpy(object))  # NumPy refuses pandas.NA.
    try:
        return as_storage(_checked(X, np.float64)), given
    except (ValueError, TypeError):
        _refuse_text(X, columns.gene_names)
        raise


def _checked(X: Any, dtype: type | None) -> Any:
    formats = ["csr", "csc"]
    # scikit-learn looks at each of a frame's columns, which is slow with many genes.
    if hasattr(X, "iloc") and dtype is not None:
        if all(isinstance(t, np.dtype) and t.kind in "iuf" for t in set(X.dtypes)):
            X = X.to_numpy()
    return check_array(X, formats, dtype=dtype, ensure_all_finite=False, input_name="X")


def _refuse_text(X: Any, names: np.ndarray) -> None:
    for name, column in zip(names, np.asarray(X, dtype=object).T, strict=True):
        try:
            np.array([x for x in column if isinstance(x, str)], dtype=float)
        except ValueError as error:
            raise ValueError(
                f"Column {name!r} of X is no gene's expression ({error}). List it in "
                "covariates, or drop it. A column of sample names belongs in the "
                "index, as with pandas.read_csv(path, index_col=0). If it holds gene "
                "names, make it the index and pass X.T."
            ) from None
