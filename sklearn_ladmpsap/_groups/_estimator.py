"""The scikit-learn face that every loss shares, and the fit at one ``alpha``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import check_flag, check_option, check_real
from .._fitting import atomic, check_solver_parameters, record_result, warn
from .._matching import match_columns, match_groups
from ..engine import Status
from ._inputs import (
    known_shape,
    read_sample_weight,
    read_table,
    require_targets,
    warn_of_column_order,
    warn_of_row_order,
)
from ._loss import Loss
from ._printing import AbridgedEstimator
from .design import Design, Matrix, is_dask_array, select_columns
from .penalty import Structure
from .solver import Problem, Solution, Solver

if TYPE_CHECKING:
    from typing_extensions import Self

SEPARABLE = (
    "The unpenalised features separate the classes, or order the events perfectly, so "
    "the loss has no minimum; the coefficients are finite, but their size is arbitrary."
)


class GroupModel(SelectorMixin, AbridgedEstimator):
    """A linear model that is also a selector of its nonzero features.

    A subclass brings the loss in `_loss`, and keeps what it predicts from in `_keep`.
    """

    def __setstate__(self, state: dict[str, object]) -> None:
        # Pickles of version 0.1 lack the parameters that came later.
        later = {"unpenalized": None} | ({"selection": "best"} if "cv" in state else {})
        super().__setstate__(later | state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def transform(self, X: ArrayLike) -> Matrix:
        """Keep the selected features.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask array of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        array, sparse matrix or Dask array of shape (n_samples, n_selected)
            The columns with a nonzero coefficient.
        """
        if not is_dask_array(X):
            warn_of_column_order(X, getattr(self, "_column_labels", None))
            try:
                return super().transform(X)
            except ValueError as error:
                if "NaN" in str(error) or "infinity" in str(error):
                    read_table(self, X, reset=False)  # Our error names the gene.
                raise
        columns = self.get_support(indices=True)
        X = validate_data(self, known_shape(X), reset=False, skip_check_array=True)
        return select_columns(X, columns)

    def _loss(self, y: Any, sample_weight: np.ndarray) -> Loss:
        """Read the targets, of which there must be one for each weight."""
        raise NotImplementedError

    def _keep(self, problem: Problem, solution: Solution) -> None:
        """Set ``coef_``, and whatever else predictions need."""
        raise NotImplementedError

    def _linear(self, X: ArrayLike) -> np.ndarray:
        """Return ``X @ coef_.T``, with a column per output."""
        check_is_fitted(self)
        return read_table(self, X, reset=False).storage.times(
            np.atleast_2d(self.coef_).T
        )

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return np.asarray(np.atleast_2d(self.coef_).any(axis=0))

    def _refit(self, solver: Solver, solution: Solution) -> Solution | None:
        selected = np.asarray(solution.coefficients[:-1].any(axis=1))
        return solver.refit(selected) if self.refit_selected else None

    def _adopt(self, solver: Solver, solution: Solution) -> Solution | None:
        """Set the model's attributes, and return the refit if there is one."""
        structure, refit = solver.structure, self._refit(solver, solution)
        self._keep(solver.problem, refit or solution)
        self.group_names_, self.coverage_ = structure.names, structure.coverage
        self.group_norms_ = solution.group_norms
        self.selected_groups_ = structure.names[solution.group_norms > 0]
        return refit

    def _conclude(self, solver: Solver, solution: Solution, *notes: str) -> None:
        """Adopt a solution. A failed refit, or any note, goes into the one warning."""
        result, troubles = solution.result, [*notes]
        assert result is not None
        refit, structure = self._adopt(solver, solution), solver.structure
        self._group_sizes, self._group_columns = structure.sizes, structure.columns
        n_alone = solution.coefficients[structure.singletons].any(axis=1).sum()
        if n_alone and not self.selected_groups_.size:
            warn(
                f"No group is selected: the model rests on {n_alone} of the "
                f"{structure.singletons.size} features that are in no group, each of "
                'which competes as a group of its own. Pass ungrouped="drop" to choose '
                "among the groups only.",
                UserWarning,
            )
        if refit and refit.result and result.converged and not refit.converged:
            troubles.append(
                f"In the refit: {SEPARABLE} Set refit_selected=False, or raise alpha."
                if refit.result.status is Status.CALLBACK
                else f"The refit's gap is {refit.result.dual_gap:.3g}. Raise max_iter."
            )
        cure = None
        if result.status is Status.CALLBACK:
            cure = f"{SEPARABLE} Use alpha > 0, and penalise more of the features."
        elif result.status is Status.MAX_ITER:
            troubles.append("Standardised features need far fewer iterations.")
        record_result(self, result, cure=cure, advice=" ".join(troubles))
        if result.converged and troubles:
            self.converged_ = False
            warn(" ".join(troubles), ConvergenceWarning)


class AtOneAlpha(GroupModel):
    """The fit at a given ``alpha``."""

    @atomic
    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Minimise the objective.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask array of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,)
            Their targets.
        sample_weight : array-like of shape (n_samples,), optional
            A whole weight is the same as repeating the sample, except in Efron's
            treatment of tied times.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_real("alpha", self.alpha)
        solver = Solver(read_problem(self, X, y, sample_weight, self.verbose)[0])
        start = getattr(self, "_variables", None) if self.warm_start else None
        solution = solver.solve(self.alpha, start)
        self._variables = solution.variables
        self._conclude(solver, solution)
        return self


def read_problem(
    model: GroupModel,
    X: ArrayLike,
    y: Any,
    sample_weight: ArrayLike | None,
    verbose: int = 0,
) -> tuple[Problem, Matrix]:
    """Check a model's parameters and data, and lay its groups over the columns.

    It returns the checked X too, and notes the columns' names in the model.
    """
    check_solver_parameters(model)
    check_real("l1_ratio", model.l1_ratio, 0, 1)
    check_option("ungrouped", model.ungrouped, ("singleton", "unpenalized", "drop"))
    check_option("overlap", model.overlap, ("zero_groups", "latent"))
    check_flag("fit_intercept", intercept := getattr(model, "fit_intercept", False))
    check_flag("refit_selected", model.refit_selected)
    require_targets(model, y)
    warn_of_row_order(X, y=y, sample_weight=sample_weight)
    labels = getattr(X, "columns", None)
    table, storage = read_table(model, X, reset=True)
    n_samples, n_features = storage.shape
    loss = model._loss(y, read_sample_weight(sample_weight, n_samples))
    names = getattr(model, "feature_names_in_", None)
    model._column_labels = None
    if names is None and labels is not None:  # such as Entrez ids, for summarize
        model._column_labels = np.array([*map(str, labels)])
    paper = model.solver == "paper"
    structure = Structure(
        match_groups(model.groups, n_features, names, labels),
        match_columns(model.unpenalized, n_features, names, labels),
        n_features,
        group_weights=model.group_weights,
        ungrouped=model.ungrouped,
        overlap=model.overlap,
        l1_ratio=model.l1_ratio,
        fit_intercept=intercept,
        merge=not paper,
    )
    limits = model.tol, model.max_iter
    return Problem(Design(storage), loss, structure, *limits, paper, verbose), table
