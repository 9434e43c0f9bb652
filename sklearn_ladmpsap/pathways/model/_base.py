"""What the three pathway estimators share: the steps of a fit, and the report."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from ..._checks import check_flag, check_verbose
from ..._fitting import atomic, record_result, warn
from ..._groups._folds import shuffled_splits
from ..._groups._inputs import require_targets
from ..._groups._loss import Loss
from ..._groups.solver import Solution
from ..._study import Outcome, Recipe, Study, Table, centred, prepare, read_table
from ..._study._covariates import widths
from ..._study._table import is_table
from ...engine import Status
from ...gene_sets._loading import load_sets
from .._transformer import PathwayTransformer
from ..report import build_report
from ._cohorts import (
    adapt,
    could_be_counts,
    sets_by_name,
    spread,
    stored_sets,
    warn_if_outside,
)
from ._problem import JointProblem
from ._separation import tempered, warn_of_separation
from ._tuning import tune_and_solve

if TYPE_CHECKING:
    from pandas import DataFrame
    from typing_extensions import Self


class PathwayModel(PathwayTransformer):
    """A subclass names its kind of outcome, and keeps its intercept in `_keep`."""

    _outcome: ClassVar[type[Outcome]]
    # Pickles of version 0.3 lack these three.
    #: The whole collection, since a second cohort may have more of its genes.
    _gene_sets: Mapping[Any, Any] | None = None
    _gene_deviations: np.ndarray | None = None
    #: What an adapted model without an intercept adds to its scores.
    _offset: np.ndarray | float = 0.0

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

    @atomic
    def fit(self, X: ArrayLike, y: Any, groups: ArrayLike | None = None) -> Self:
        """Choose the penalty on held-out samples, and fit all samples with it.

        Parameters
        ----------
        X : table, sparse matrix, Dask array or AnnData of shape (n_samples, n_features)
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
        self._gene_sets = load_sets(self.gene_sets)
        table = read_table(X, self.feature_names, self.covariates)
        self._check_columns(table, reset=True)
        groups = table.column("groups", groups)
        study, outcome = self._prepare(table, self._gene_sets, y, groups, pool=False)
        self._recipe, self.counts_ = study.recipe._asdict(), study.recipe.counts
        self._seed = int(check_random_state(self.random_state).randint(2**31))
        self._grouped, rng = groups is not None, np.random.default_rng(self._seed)
        splits = shuffled_splits(self.cv, table.matrix, outcome.loss, groups, rng)

        price = None if self.pathways_only else self._background_price(outcome.loss)
        joint = JointProblem(study, outcome.loss, price, rng, self.n_jobs)
        self.alpha_, self.signal_found_, solution = tune_and_solve(
            joint, splits, groups is None, self.n_jobs, self.verbose
        )
        self._conclude(solution)
        warn_of_separation(study, outcome)

        model = tempered(joint.linear_model(solution), study, outcome)
        self._set_coefficients(model.genes, model.covariates)
        self._keep(outcome.loss, model.intercept, model.scores)
        selected, self._loadings = joint.pathways(solution)
        self.selected_groups_ = study.sets.names[selected]
        self._gene_deviations = joint.deviations
        self._gene_spread = spread(study.genes, model.genes)
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Score each sample on each selected pathway.

        A score is the pathway's share of the linear prediction, so it is 0 for an
        average sample and rises with the outcome. With several classes it is the
        pathway's main contrast between them, and rises with most of its genes.

        Parameters
        ----------
        X : table, sparse matrix, Dask array or AnnData of shape (n_samples, n_features)
            The samples, with the columns that ``fit`` saw.

        Returns
        -------
        ndarray of shape (n_samples, n_selected)
            A column for each of ``selected_groups_``.
        """
        return self._set_scores(X)

    def report(
        self,
        X: ArrayLike,
        y: Any,
        *,
        groups: ArrayLike | None = None,
        contrast: tuple[Any, Any] | Mapping[Any, float] | None = None,
        feature_names: ArrayLike | None = None,
    ) -> DataFrame:
        """Return the :func:`~sklearn_ladmpsap.pathways.pathway_report` of a cohort.

        It takes the model's sets, covariates and options, and adds the column
        ``selected``. The tests do not use the fitted coefficients, so they are valid on
        the training samples too.

        Parameters
        ----------
        X : table, sparse matrix, Dask array or AnnData of shape (n_samples, n_features)
            The samples of ``fit``, or a second cohort. If both have named columns, it
            may have other genes, in any order, and all of them are tested.
        y : array-like of shape (n_samples,)
            Their outcomes.
        groups : array-like of shape (n_samples,), optional
            Each sample's patient or donor, if some have several samples.
        contrast : tuple or dict, optional
            Two classes to compare, or a dict from class to weight that sums to 0.
        feature_names : array-like of str, optional
            The columns of an X that has no names, if they are not those of ``fit``.

        Returns
        -------
        pandas.DataFrame
            A row per set, the best first. The :ref:`guide <report>` explains the
            columns.
        """
        study, outcome = self._study(X, y, groups, feature_names, pool=True)
        if self._grouped and groups is None:
            warn(
                "fit was given groups, but report was not, so its tests take every "
                "sample as independent. Pass groups here too; if the samples are "
                "independent, pass groups=range(len(y)).",
                UserWarning,
            )
        options = self._seed, self.n_jobs, self.verbose
        table = build_report(study, outcome, contrast, *options)
        selected = table["name"].isin(self.selected_groups_)
        table.insert(table.columns.get_loc("top_genes"), "selected", selected)
        return table

    def adapted_to(
        self, X_new: ArrayLike, *, feature_names: ArrayLike | None = None
    ) -> Self:
        """Return a copy that predicts the samples of another cohort or platform.

        Genes are matched by name, and each is given the mean and spread that it had in
        ``fit``. That assumes a similar mix of patients, so ``X_new`` should be a whole
        cohort. The genes that it has make up for those that it lacks. No outcome is
        used, and covariates must keep their units.

        Parameters
        ----------
        X_new : table, sparse matrix, Dask array or AnnData
            A row per sample of the new cohort: raw counts, or logged expression.
        feature_names : array-like of str, optional
            The columns of an ``X_new`` that has no names, if they are not those of
            ``fit``.

        Returns
        -------
        estimator
            A fitted copy. It takes any rows with the columns of ``X_new``, even one at
            a time.
        """
        table = self._cohort(X_new, feature_names)
        if self._gene_deviations is None:
            raise ValueError(
                "This model was fitted by version 0.3, which did not keep the genes' "
                "spreads. Fit it again, and then adapt it."
            )
        old, model = Recipe(**self._recipe), copy.deepcopy(self)
        if old.is_named:
            model._gene_sets = sets_by_name(self._gene_sets, old.names)
        else:  # The columns are matched by position.
            old = old._replace(names=table.names())
        if self.counts != "auto":  # It need not hold for another platform.
            model.counts = bool(self.counts) and could_be_counts(table)
        study, _ = prepare(table, None, counts=model.counts, sizes=(1, None))
        coef = np.atleast_2d(self.coef_).T[old.genes]
        deviations = centred(study.genes)[1]
        recipe, carry, order = adapt(
            old, self._gene_deviations, coef, self._gene_spread, study, deviations
        )
        model._recipe, model._gene_deviations = recipe._asdict(), deviations
        model._set_coefficients(moved := carry @ coef, self._covariate_coef[order])
        model._loadings = (self._loadings @ carry.T).tocsr()
        model.counts_ = recipe.counts
        shift = old.gene_means @ coef - recipe.gene_means @ moved
        if hasattr(self, "intercept_"):
            model.intercept_ = self.intercept_ + shift.reshape(
                np.shape(self.intercept_)
            )
        else:
            model._offset = self._offset + shift
        model.feature_names = table.given_names if table.obs is None else None
        if table.is_named:
            model.covariates = recipe.names[recipe.covariates].tolist() or None
        model._check_columns(table, reset=True)
        return model

    def _background_price(self, loss: Loss) -> float:
        """Return what the background costs, as a share of its gradient by chance."""
        return 1.0

    def _keep(self, loss: Loss, intercept: np.ndarray, scores: np.ndarray) -> None:
        """Keep what predictions need. ``scores`` is `_linear` of the training table."""
        raise NotImplementedError

    def _output_names(self) -> np.ndarray:
        return self.selected_groups_

    def _check_parameters(self) -> None:
        check_flag("pathways_only", self.pathways_only)
        check_verbose(self.verbose)
        if self.pathways_only and self.gene_sets is None:
            raise ValueError("pathways_only=True needs gene_sets.")
        if is_table(self.covariates):
            raise ValueError(
                "covariates must name columns of X, or of an AnnData's obs; got a "
                "table. Join it to X. For a sparse X, take table = pandas.get_dummies("
                "table, dtype=float), then scipy.sparse.hstack([X, table]), and add "
                "its columns to feature_names."
            )

    def _prepare(
        self, table: Table, gene_sets: Any, y: Any, groups: Any, *, pool: bool
    ) -> tuple[Study, Outcome]:
        return prepare(
            table,
            gene_sets,
            counts=self.counts,
            sizes=(self.min_size, self.max_size),
            read=self._outcome,
            y=table.column("y", y),
            groups=table.column("groups", groups),
            pool=pool,
        )

    def _cohort(self, X: ArrayLike, feature_names: Any) -> Table:
        """Read a table that has names of its own, or else the columns of ``fit``."""
        check_is_fitted(self)
        names, at = self._recipe["names"], self._recipe["covariates"]
        named = Recipe(**self._recipe).is_named
        table = read_table(X, feature_names, self.covariates)
        if named and table.is_named:
            return read_table(X, feature_names, names[at].tolist() or None)
        self._check_columns(table, reset=False)
        return read_table(X, names if named else feature_names, self.covariates)

    def _study(
        self, X: ArrayLike, y: Any, groups: Any, feature_names: Any, *, pool: bool
    ) -> tuple[Study, Outcome]:
        """Prepare a cohort from its own values, with this model's sets and options."""
        table = self._cohort(X, feature_names)
        require_targets(self, y)
        gene_sets, recipe = self._gene_sets, Recipe(**self._recipe)
        if gene_sets is None and self.gene_sets is not None:
            gene_sets = stored_sets(self.gene_sets, self._sets, recipe)
        if recipe.is_named:
            gene_sets = sets_by_name(gene_sets, recipe.names)
        return self._prepare(table, gene_sets, y, groups, pool=pool)

    def _other_columns_cure(self) -> str:
        cure = super()._other_columns_cure()
        return f"{cure}, or for another platform use model.adapted_to(X)"

    def _conclude(self, solution: Solution) -> None:
        assert solution.result is not None
        cure = "Check X for extreme values."
        if solution.result.status is Status.CALLBACK:
            names = self._recipe["names"][self._recipe["covariates"]].tolist()
            cure = (
                f"The covariates {names} separate the classes, or order the events "
                "perfectly, so the size of the coefficients is arbitrary. Leave out "
                "any that follows from the outcome, and merge rare levels."
            )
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
        coef[recipe.genes], self.category_coef_ = by_gene, {}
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
        self.coef_ = coef.T.copy() if is_classifier(self) else coef[:, 0]
        self._covariate_coef = by_covariate

    def _linear(self, X: ArrayLike) -> np.ndarray:
        """Return the predictions less the intercept, with a column per output."""
        (genes, covariates), recipe = self._read(X), Recipe(**self._recipe)
        if self._gene_deviations is not None:
            warn_if_outside(genes, recipe.gene_means, self._gene_deviations)
        by_gene = np.atleast_2d(self.coef_).T[recipe.genes]
        return genes.times(by_gene) + covariates @ self._covariate_coef + self._offset
