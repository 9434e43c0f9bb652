"""What the three pathway estimators share: the steps of a fit, and the report."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from ..._checks import ParameterError, check_flag, check_verbose
from ..._fitting import atomic, record_result, warn
from ..._groups._estimator import SEPARABLE
from ..._groups._folds import shuffled_splits
from ..._groups._inputs import require_targets, warn_of_row_order
from ..._groups._loss import Loss
from ..._groups._printing import AbridgedEstimator
from ..._groups.design import Design
from ..._groups.solver import Solution
from ...engine import Status
from ..report import Sets, build_report
from ._cohort import Cohort, Recipe
from ._covariates import widths
from ._genes import centred, inverse
from ._problem import JointProblem
from ._sets import lay_sets, load_sets, membership, moved, warn_if_transposed
from ._table import as_table, has_names, read_columns
from ._tuning import tune_and_solve

if TYPE_CHECKING:
    from pandas import DataFrame
    from typing_extensions import Self


class Study(NamedTuple):
    """A table and its outcomes, as the report and the heat map see them."""

    genes: Design  # standardised on these samples
    deviations: np.ndarray
    gene_names: np.ndarray
    sets: Sets
    y: np.ndarray
    kind: str
    covariates: np.ndarray


class PathwayModel(TransformerMixin, AbridgedEstimator):
    """A subclass brings the loss in `_loss`, and keeps its intercept in `_keep`."""

    #: The kind of outcome, as the report calls it.
    _kind: ClassVar[str]

    def __init__(
        self,
        gene_sets: str | PathLike[str] | Mapping[Any, Any] | None = None,
        *,
        min_size: int = 5,
        max_size: int | None = 500,
        covariates: Any = None,
        pathways_only: bool = False,
        counts: bool | str = "auto",
        feature_names: ArrayLike | None = None,
        cv: Any = 5,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.gene_sets = gene_sets
        self.min_size = min_size
        self.max_size = max_size
        self.covariates = covariates
        self.pathways_only = pathways_only
        self.counts = counts
        self.feature_names = feature_names
        self.cv = cv
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        return tags

    @atomic
    def fit(self, X: ArrayLike, y: Any, groups: ArrayLike | None = None) -> Self:
        """Choose the penalty on held-out samples, and fit all samples with it.

        Parameters
        ----------
        X : table, sparse matrix or Dask array of shape (n_samples, n_features)
            A row per sample and a column per gene or covariate: logged expression, or
            raw counts. A missing value is filled with its gene's mean.
        y : array-like of shape (n_samples,)
            The outcomes.
        groups : array-like of shape (n_samples,), optional
            Each sample's patient or donor, whose samples are then held out together.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_parameters()
        require_targets(self, y)
        gene_sets, table = load_sets(self.gene_sets), as_table(X, self.covariates)
        warn_if_transposed(table, y, gene_sets)
        warn_of_row_order(table, y=y, groups=groups)
        validate_data(self, table, skip_check_array=True)
        columns = read_columns(table, self.feature_names, self.covariates)
        sets = lay_sets(gene_sets, table, columns, self)
        recipe, cohort = Recipe.learn(table, columns, self.counts)
        loss = self._loss(y, table.shape)
        self._recipe, self._sets = recipe._asdict(), sets._asdict()
        self._seed = int(check_random_state(self.random_state).randint(2**31))
        self.counts_, rng = recipe.counts, np.random.default_rng(self._seed)
        self._grouped = groups is not None
        splits = shuffled_splits(self.cv, table, loss, groups, rng)

        price = None if self.pathways_only else self._background_price(loss)
        members = membership(sets, columns.genes.size)
        joint = JointProblem(cohort, members, loss, price, rng, self.n_jobs)
        self.alpha_, self.signal_found_, solution = tune_and_solve(
            joint, splits, groups is None, self.n_jobs, self.verbose
        )
        self._conclude(solution)

        model = joint.linear_model(solution)
        self._set_coefficients(model.genes, model.covariates)
        self._keep(loss, model.intercept, model.scores)
        selected, self._loadings = joint.pathways(solution)
        self.selected_groups_ = sets.names[selected]
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Score each sample on each selected pathway.

        A score is the pathway's share of the linear prediction, so it is 0 for an
        average sample and rises with the outcome. With several classes it is the
        pathway's main contrast between them, and rises with most of its genes.

        Parameters
        ----------
        X : table, sparse matrix or Dask array of shape (n_samples, n_features)
            The samples, with the columns that ``fit`` saw.

        Returns
        -------
        ndarray of shape (n_samples, n_selected)
            A column for each of ``selected_groups_``.
        """
        genes = self._read(X).genes
        if not (used := np.unique(self._loadings.indices)).size:
            return np.zeros((genes.shape[0], 0))
        loadings = self._loadings[:, used].toarray().T
        means = self._recipe["gene_means"][used]
        return np.asarray(genes.take(used).times(loadings) - means @ loadings)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns that :meth:`transform` gives.

        Parameters
        ----------
        input_features : array-like of str, optional
            If given, the names of the columns that ``fit`` saw.

        Returns
        -------
        ndarray of str
            The selected pathways.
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
        return np.array([*map(str, self.selected_groups_)], dtype=object)

    def report(
        self, X: ArrayLike, y: Any, *, groups: ArrayLike | None = None
    ) -> DataFrame:
        """Test every gene set on these samples, by permuting their outcomes.

        The tests adjust for the covariates and do not use the fitted coefficients, so
        they are valid on the training samples too. The :ref:`guide <report>` explains
        the columns.

        Parameters
        ----------
        X : table, sparse matrix or Dask array of shape (n_samples, n_features)
            The samples of ``fit``, or a second cohort. A data frame may have other
            genes, in any order; the sets are then cut to the genes that both have.
        y : array-like of shape (n_samples,)
            Their outcomes.
        groups : array-like of shape (n_samples,), optional
            Each sample's patient or donor, if some have several samples.

        Returns
        -------
        pandas.DataFrame
            A row per set, the best first, with the columns ``name``, ``description``,
            ``size``, ``coverage``, ``direction``, ``effect``, ``p_value``, ``fdr``,
            ``association_fdr``, ``selected``, ``top_genes`` and ``covered_by``.
        """
        warn_of_row_order(X, groups=groups)
        study, selected = read_study(self, X, y), set(self.selected_groups_)
        if self._grouped and groups is None:
            warn(
                "fit was given groups, but report was not, so its tests take every "
                "sample as independent. Pass groups here too; if the samples are "
                "independent, pass groups=range(len(y)).",
                UserWarning,
            )
        return build_report(
            **study._asdict(),
            groups=groups,
            selected=np.array([name in selected for name in study.sets.names], bool),
            random_state=self._seed,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )

    def _background_price(self, loss: Loss) -> float:
        """Return what the background costs, as a share of its gradient by chance."""
        return 1.0

    def _loss(self, y: Any, shape: tuple[int, int]) -> Loss:
        """Read an outcome for each row of a table of this shape."""
        raise NotImplementedError

    def _keep(self, loss: Loss, intercept: np.ndarray, scores: np.ndarray) -> None:
        """Keep what predictions need. ``scores`` is `_linear` of the training table."""
        raise NotImplementedError

    def _check_parameters(self) -> None:
        check_flag("pathways_only", self.pathways_only)
        check_verbose(self.verbose)
        if not (isinstance(self.counts, bool | np.bool_) or self.counts == "auto"):
            raise ParameterError(
                f"counts must be 'auto', True or False; got {self.counts!r}."
            )
        if self.pathways_only and self.gene_sets is None:
            raise ValueError("pathways_only=True needs gene_sets.")

    def _conclude(self, solution: Solution) -> None:
        assert solution.result is not None
        cure = "Check X for extreme values."
        if solution.result.status is Status.CALLBACK:
            cure = f"{SEPARABLE} Give fewer covariates, or merge their rare levels."
        record_result(self, solution.result, cure=cure)
        if not self.signal_found_:
            warn(
                f"{type(self).__name__} found no signal: the genes predict y no better "
                "than chance. It selects no pathway, and its predictions differ "
                "little from those of a model without genes.",
                UserWarning,
            )

    def _set_coefficients(self, by_gene: np.ndarray, by_covariate: np.ndarray) -> None:
        recipe = Recipe(**self._recipe)
        coef = np.zeros((recipe.names.size, by_gene.shape[1]))
        coef[recipe.columns.genes], self.category_coef_ = by_gene, {}
        parts = np.split(by_covariate, widths(recipe.levels).cumsum())[:-1]
        for j, levels, part in zip(
            recipe.covariates, recipe.levels, parts, strict=True
        ):
            if levels is None:
                coef[j] = part[0]
            else:
                values = part[:, 0].tolist() if part.shape[1] == 1 else part
                by_level = dict(zip(levels, values, strict=True))
                self.category_coef_[recipe.names[j]] = by_level
        self.coef_ = coef.T.copy() if self._kind == "classes" else coef[:, 0]
        self._covariate_coef = by_covariate

    def _read(self, X: ArrayLike) -> Cohort:
        check_is_fitted(self)
        table = as_table(X, self.covariates)
        validate_data(self, table, reset=False, skip_check_array=True)
        if self.feature_names is not None:  # A frame's own names must be the same.
            read_columns(table, self.feature_names, None)
        return Recipe(**self._recipe).apply(table)

    def _linear(self, X: ArrayLike) -> np.ndarray:
        """Return the predictions less the intercept, with a column per output."""
        cohort = self._read(X)
        by_gene = np.atleast_2d(self.coef_).T[Recipe(**self._recipe).columns.genes]
        return cohort.genes.times(by_gene) + cohort.covariates @ self._covariate_coef


def read_study(model: PathwayModel, X: ArrayLike, y: Any) -> Study:
    """Prepare a cohort from its own values, and lay a fitted model's sets over it."""
    if not isinstance(model, PathwayModel):
        raise TypeError(
            "model must be a PathwayClassifier, PathwayRegressor or PathwaySurvival; "
            f"got {type(model).__name__}. Of a search, pass its best_estimator_."
        )
    check_is_fitted(model)
    require_targets(model, y)
    table, sets = as_table(X, model.covariates), Sets(**model._sets)
    warn_if_transposed(table, y, None)
    warn_of_row_order(table, y=y)
    columns = fitted = Recipe(**model._recipe).columns
    named = hasattr(model, "feature_names_in_") or model.feature_names is not None
    if named and has_names(table) and list(table.columns) != list(fitted.names):
        columns = read_columns(table, None, fitted.covariate_names.tolist())
        sets = moved(sets, fitted.gene_names, columns.gene_names, model.min_size)
    elif not (named and has_names(table)):
        validate_data(model, table, reset=False, skip_check_array=True)
    cohort = Recipe.learn(table, columns, model.counts)[1]
    genes, deviations = centred(cohort.genes)
    return Study(
        replace(genes, scale=inverse(deviations)),
        deviations,
        columns.gene_names,
        sets,
        model._loss(y, table.shape).y,
        model._kind,
        cohort.covariates,
    )
