"""Score every sample on every gene set, without an outcome."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._fitting import atomic
from .._study import centred, inverse, prepare, read_table
from ..gene_sets._loading import load_sets
from ._transformer import PathwayTransformer

if TYPE_CHECKING:
    from typing_extensions import Self


class PathwayActivity(PathwayTransformer):
    """Score each sample on each gene set.

    A score is the weighted mean of the set's genes, each standardised as in ``fit``:

    .. math::
        s_g(x) = \\frac{\\sum_{j \\in g} w_j (x_j - \\mu_j) / \\sigma_j}
        {\\sum_{j \\in g} |w_j|}.

    A row's scores do not depend on the other rows, so it is safe in a pipeline. Read
    more in the :ref:`guide <activity>`.

    Parameters
    ----------
    gene_sets : path, dict or None, default=None
        A file of gene sets, or a dict from each set's name to its genes. A set may be a
        dict from gene to weight; other weights are 1. With None, each gene is a set.
    min_size : int, default=5
        Sets with fewer members in X are left out.
    max_size : int or None, default=500
        Sets with more members in X are left out.
    counts : "auto" or bool, default="auto"
        Whether to filter, normalise and log X as counts. ``"auto"`` does so for whole
        numbers and for estimated counts.
    feature_names : array-like of str, optional
        The columns of an X that has no names.

    Attributes
    ----------
    set_names_ : ndarray of shape (n_sets,)
        The sets that are scored.
    coverage_ : ndarray of shape (n_sets,)
        The share of each set's members that it is scored on.
    counts_ : bool
        Whether X was taken for counts.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had text for names.

    Examples
    --------
    >>> from sklearn_ladmpsap import PathwayActivity
    >>> from sklearn_ladmpsap.datasets import make_pathway_study
    >>> X, y, gene_sets, planted = make_pathway_study(random_state=0)
    >>> model = PathwayActivity(gene_sets).set_output(transform="pandas")
    >>> gaps = model.fit_transform(X).groupby(y).mean().diff().iloc[1]
    >>> sorted(gaps.abs().nlargest(3).index) == planted
    True
    """

    def __init__(
        self,
        gene_sets: str | PathLike[str] | Mapping[Any, Any] | None = None,
        *,
        min_size: int = 5,
        max_size: int | None = 500,
        counts: bool | str = "auto",
        feature_names: ArrayLike | None = None,
    ) -> None:
        self.gene_sets = gene_sets
        self.min_size = min_size
        self.max_size = max_size
        self.counts = counts
        self.feature_names = feature_names

    @atomic
    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Learn each gene's mean and standard deviation.

        Parameters
        ----------
        X : table, sparse matrix, Dask array or AnnData of shape (n_samples, n_features)
            A row per sample and a column per gene: raw counts, or logged expression.
        y : ignored
            It is there for pipelines.

        Returns
        -------
        self
            The fitted estimator.
        """
        table, sizes = read_table(X, self.feature_names), (self.min_size, self.max_size)
        self._check_columns(table, reset=True)
        study, _ = prepare(
            table, load_sets(self.gene_sets), counts=self.counts, sizes=sizes
        )
        self.set_names_, _, weights, self.coverage_ = study.sets
        if self.gene_sets is None:
            self.set_names_, self.coverage_ = (
                study.gene_names,
                np.ones(weights.shape[1]),
            )
            weights = sparse.csr_array(sparse.identity(weights.shape[1]))
        totals = inverse(abs(weights).sum(axis=1)).repeat(np.diff(weights.indptr))
        self._loadings = weights
        self._loadings.data *= (
            totals * inverse(centred(study.genes)[1])[weights.indices]
        )
        self._recipe, self.counts_ = study.recipe._asdict(), study.recipe.counts
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Score each sample on each set.

        Parameters
        ----------
        X : table, sparse matrix, Dask array or AnnData of shape (n_samples, n_features)
            The samples, with the columns that ``fit`` saw.

        Returns
        -------
        ndarray of shape (n_samples, n_sets)
            A column for each of ``set_names_``.
        """
        return self._set_scores(X)

    def _output_names(self) -> np.ndarray:
        return self.set_names_
