"""What the estimators on a study share: reading new samples, and scoring sets."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import require_memory
from .._groups._printing import AbridgedEstimator
from .._groups.design import Matrix, Storage
from .._study import Recipe, Table, read_table

# A dense chunk is multiplied this many rows at a time, since SciPy copies them.
_ROWS = 256


class PathwayTransformer(TransformerMixin, AbridgedEstimator):
    """A subclass sets these two attributes in ``fit``, and names its outputs."""

    _recipe: dict[str, Any]
    #: A row per output, with the coefficients of the centred genes.
    _loadings: sparse.csr_array

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        return tags

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns that :meth:`transform` gives.

        Parameters
        ----------
        input_features : array-like of str, optional
            If given, the names of the columns that ``fit`` saw.

        Returns
        -------
        ndarray of str
            The names of the sets.
        """
        check_is_fitted(self)
        if input_features is not None:
            seen = getattr(self, "feature_names_in_", input_features)
            if list(input_features) != list(seen):
                raise ValueError("input_features is not equal to feature_names_in_.")
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    "input_features should have length equal to the number of columns "
                    f"in fit, {self.n_features_in_}; got {len(input_features)}."
                )
        return np.array([*map(str, self._output_names())], dtype=object)

    def _output_names(self) -> np.ndarray:
        raise NotImplementedError

    def _check_columns(self, table: Table, *, reset: bool) -> None:
        validate_data(self, table.header, reset=reset, skip_check_array=True)

    def _other_columns_cure(self) -> str:
        return "Give the columns of fit: X.reindex(columns=model.feature_names_in_)"

    def _read(self, X: ArrayLike) -> tuple[Storage, np.ndarray]:
        """Return the logged genes and the covariates of new samples."""
        check_is_fitted(self)
        table = read_table(X, self.feature_names, getattr(self, "covariates", None))
        try:
            self._check_columns(table, reset=False)
        except ValueError as error:
            if not table.is_named:
                raise
            raise ValueError(f"{error}\n{self._other_columns_cure()}.") from None
        table.labels()  # A frame's own names must be those of feature_names.
        return Recipe(**self._recipe).apply(table)

    def _set_scores(self, X: ArrayLike) -> np.ndarray:
        genes = self._read(X)[0]
        size = 24 * genes.shape[0] * self._loadings.shape[0]
        require_memory(size, "The scores", "Transform fewer samples at a time.")
        scores = np.vstack(genes.each(partial(_times, self._loadings.T.tocsr())))
        scores -= self._loadings @ self._recipe["gene_means"]
        return scores


def _times(loadings: sparse.csr_array, X: Matrix) -> np.ndarray:
    if sparse.issparse(X):
        return np.asarray((X @ loadings).toarray())
    starts = range(0, max(len(X), 1), _ROWS)
    return np.vstack([X[start : start + _ROWS] @ loadings for start in starts])
