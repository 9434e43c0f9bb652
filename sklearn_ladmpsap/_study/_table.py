"""Read any kind of X, and split it into genes, which are numbers, and covariates."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array

from .._checks import require_memory
from .._fitting import warn
from .._groups._inputs import known_shape, warn_of_column_order, warn_of_row_order
from .._groups.design import Storage, as_storage, is_dask_array
from .._matching import match_columns


@dataclass(frozen=True)
class Table:
    """X with the names of its rows and columns.

    Its columns are those of ``matrix``, followed by those ``beside`` it.
    """

    matrix: Any  # a data frame, an array, a sparse matrix or a Dask array
    beside: dict[str, Any]  # covariates from an AnnData's obs, or from a table
    listed: Any  # the covariates among the matrix's columns, as the user lists them
    given_names: Any  # feature_names, or an AnnData's var_names
    obs: Any = None  # an AnnData's table of samples

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape[0], self.matrix.shape[1] + len(self.beside)

    @property
    def labelled(self) -> Any:
        """Whichever part has the rows' labels, if any has."""
        return self.matrix if self.obs is None else self.obs

    @property
    def header(self) -> Any:
        """Something from which scikit-learn can read the columns' count and names."""
        if self.obs is None:
            return self.matrix
        return type(self.obs)(np.empty((0, self.shape[1])), columns=self.names())

    @property
    def is_named(self) -> bool:
        """Whether the columns have names or labels, and not only positions."""
        width = self.matrix.shape[1]
        return self.names()[:width].tolist() != [*map(str, range(width))]

    def labels(self) -> tuple[list[str] | None, Any]:
        """Return the matrix's column names if they are text, and a frame's labels."""
        X = self.matrix
        labels = getattr(X, "columns", None)
        own = np.asarray([None] if labels is None else labels, dtype=object).tolist()
        is_text = all(isinstance(label, str) for label in own)
        if self.given_names is None:
            return (own if is_text else None), labels
        names = np.asarray(self.given_names, dtype=object)
        if names.shape != X.shape[1:]:
            turned = " X seems to have its genes in rows: pass X.T."
            raise ValueError(
                f"feature_names must name each of the {X.shape[1]} columns of X; got "
                f"shape {names.shape}." + turned * (names.shape == X.shape[:1])
            )
        if is_text and own != [*map(str, names)]:
            raise ValueError(_TWO_NAMINGS)
        return [*map(str, names)], None

    def names(self) -> np.ndarray:
        """Return every column's name, or else its label or position as text."""
        names, labels = self.labels()
        own = names or (range(self.matrix.shape[1]) if labels is None else labels)
        return np.array([*map(str, own), *self.beside], dtype=object)

    def covariate_positions(self) -> np.ndarray:
        width = self.matrix.shape[1]
        found = match_columns(self.listed, width, *self.labels(), argument="covariates")
        if width and np.unique(found).size == width:
            raise ValueError("covariates lists every column of X, so no gene is left.")
        return np.append(np.unique(found), np.arange(width, self.shape[1]))

    def split(self, names: np.ndarray, at: np.ndarray) -> tuple[Storage, list[Any]]:
        """Return the genes, and the covariates ``at`` these positions as given."""
        X, beside = self.matrix, list(self.beside.values())
        at = at[at < X.shape[1]]
        genes = np.delete(np.arange(X.shape[1]), at)
        if sparse.issparse(X) or is_dask_array(X):
            storage = as_storage(X)
            if not at.size:
                return storage, beside
            given = list(storage.take(at).dense(slice(None)).T)
            return storage.take(genes), given + beside
        warn_of_column_order(X, names[: X.shape[1]])
        cells = getattr(X, "iloc", X)
        given = [cells[:, int(j)] for j in at]
        X = cells[:, genes.tolist()] if at.size else X
        try:
            return as_storage(_checked(_unwrapped(X), np.float64)), given + beside
        except (ValueError, TypeError):
            _refuse_text(X, names[genes])
            raise

    def column(self, argument: str, value: Any) -> Any:
        """Return the column or columns of ``obs`` that ``value`` names, or itself."""
        if self.obs is None:
            return value
        if isinstance(value, str):
            if value not in self.obs:
                raise ValueError(
                    f"{argument} names {value!r}, which is not a column of obs. Its "
                    f"columns are {list(self.obs)[:20]}."
                )
            return self.obs[value]
        short = isinstance(value, list | tuple) and 1 < len(value) < len(self.obs)
        if short and all(isinstance(x, str) and x in self.obs for x in value):
            return self.obs[list(value)]
        return value

    def sample(self, row: int) -> str:
        """Return how a message names this row."""
        if not hasattr(self.labelled, "iloc"):
            return f"in row {row}"
        return repr(self.labelled.index[[row]].tolist()[0])


_TWO_NAMINGS = (
    "X has column names of its own, which differ from feature_names. Leave "
    "feature_names out, or rename the columns."
)


def read_table(X: Any, feature_names: Any = None, covariates: Any = None) -> Table:
    """Check the kind of X. ``covariates`` lists columns, or is a table of its own."""
    obs, beside = None, {}
    if hasattr(X, "var_names"):
        X, obs, feature_names = _from_anndata(X, feature_names)
    X = _as_matrix(X, mixed=covariates is not None)
    if is_table(covariates, X.shape):
        warn_of_row_order(X if obs is None else obs, covariates=covariates)
        beside, covariates = _columns_of(covariates, X.shape[0]), None
    elif obs is not None and covariates is not None:
        listed = list(covariates) if np.ndim(covariates) else [covariates]
        genes = set(feature_names)
        own = [x for x in listed if isinstance(x, str) and (x in obs or x not in genes)]
        whole = Table(X, {}, None, None, obs)
        beside = {name: whole.column("covariates", name) for name in own}
        covariates = [x for x in listed if x not in own]
    return Table(X, beside, covariates, feature_names, obs)


def is_table(covariates: Any, shape: tuple[int, ...] = ()) -> bool:
    """Say whether ``covariates`` holds values, not columns of an X of this shape."""
    if isinstance(covariates, Mapping) or hasattr(covariates, "columns"):
        return True
    values = np.asarray(covariates, dtype=object)
    if values.ndim != 1:
        return values.ndim == 2
    # A vector with an entry per sample is one covariate, unless it could list columns.
    cells = values.tolist()
    is_mask = values.shape == shape[1:] and all(isinstance(x, bool) for x in cells)
    could_list = len(set(cells)) == len(cells) and not hasattr(covariates, "iloc")
    could_list = could_list and not any(isinstance(x, float) for x in cells)
    return values.shape == shape[:1] and not (is_mask or could_list)


def warn_if_transposed(X: Any, y: Any, gene_sets: Mapping[Any, Any] | None) -> None:
    """Warn if y has an entry per column, or if the sets' members name the rows."""
    sized = hasattr(y, "__len__") and not isinstance(y, dict)
    transposed = sized and X.shape[0] != len(y) == X.shape[1]
    if gene_sets is not None and hasattr(X, "iloc"):
        lists = [members for members in gene_sets.values() if np.iterable(members)]
        if (in_rows := _count_listed(X.index, lists)) > 1:
            transposed = in_rows > _count_listed(X.columns, lists)
    if transposed:
        warn(
            "X seems to have its genes in rows. It needs a row per sample and a column "
            "per gene, so pass X.T.",
            UserWarning,
        )


def _from_anndata(adata: Any, feature_names: Any) -> tuple[Any, Any, list[str]]:
    X, names = adata.X, [*map(str, adata.var_names)]
    if not (isinstance(X, np.ndarray) or sparse.issparse(X) or is_dask_array(X)):
        raise ValueError(
            "X is an AnnData whose matrix is not in memory. If it is backed by a file, "
            "pass adata.to_memory(), or set adata.X to a Dask array that reads it. If "
            "the values are in a layer, set adata.X to that layer."
        )
    if feature_names is not None and [*map(str, feature_names)] != names:
        raise ValueError(_TWO_NAMINGS)
    return X, adata.obs, names


def _as_matrix(X: Any, mixed: bool) -> Any:
    """Return a frame, an array, a sparse matrix or a Dask array."""
    if is_dask_array(X):
        return known_shape(X)
    if hasattr(X, "column_names"):  # from pyarrow
        X = X.to_pandas()
    elif hasattr(X, "iloc") and X.ndim == 1 and X.index.inferred_type == "string":
        X = X.to_frame().T  # one sample
    elif np.ma.isMaskedArray(X):
        X = np.where(np.ma.getmaskarray(X), np.nan, X.data)
    if not hasattr(X, "columns"):
        return _checked(X, None if mixed and not sparse.issparse(X) else np.float64)
    if repeated := [name for name, n in Counter(X.columns).items() if n > 1]:
        raise ValueError(
            f"X has {len(repeated)} repeated column name(s), such as "
            f"{repeated[0]!r}. Give each gene one column: X.T.groupby(level=0)"
            ".mean().T for logged values, or with sum for counts and intensities."
        )
    return X


def _columns_of(table: Any, n_samples: int) -> dict[str, Any]:
    if hasattr(table, "columns") or isinstance(table, Mapping):
        columns = {str(name): table[name] for name in getattr(table, "columns", table)}
    elif np.ndim(table) == 1:
        columns = {str(getattr(table, "name", None) or "covariate"): table}
    else:
        columns = {f"column {j}": x for j, x in enumerate(np.asarray(table).T)}
    for name, column in columns.items():
        if np.shape(column) != (n_samples,):
            raise ValueError(
                f"covariates must have a row for each of the {n_samples} samples, and "
                f"one column of each name; {name!r} has shape {np.shape(column)}."
            )
    return columns


def _unwrapped(X: Any) -> Any:
    """Return a pandas frame's values, which scikit-learn would check one by one."""
    if not hasattr(X, "iloc"):
        return X
    dtypes = X.dtypes.unique()
    if X.size and all(getattr(dtype, "fill_value", None) == 0 for dtype in dtypes):
        # pandas's own conversion refuses the older versions of SciPy that we support.
        columns = [column.array for _, column in X.items()]
        rows = [column.sp_index.to_int_index().indices for column in columns]
        values = np.concatenate([column.sp_values for column in columns])
        bounds = np.cumsum([0, *map(len, rows)])
        return sparse.csc_array((values, np.concatenate(rows), bounds), X.shape).tocsr()
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in dtypes):
        return X.to_numpy()
    require_memory(48 * X.size, "Converting X", "Give its columns one numeric type.")
    values = X.to_numpy(object)
    return np.where(X.isna(), np.nan, values)  # NumPy refuses pandas.NA.


def _checked(X: Any, dtype: type | None) -> Any:
    formats = ["csr", "csc"]
    return check_array(X, formats, dtype=dtype, ensure_all_finite=False, input_name="X")


def _count_listed(labels: Any, lists: list[Any]) -> int:
    names = {label for label in labels if isinstance(label, str)}
    return len(set().union(*map(names.intersection, lists))) if names else 0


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
