"""The scikit-learn face that every loss shares, and the fit at one ``alpha``."""

from __future__ import annotations

import copy
import reprlib
from collections.abc import Collection
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import check_flag, check_option, check_real, real_array
from .._fitting import atomic, check_solver_parameters, record_result, warn
from .._matching import match_columns, match_groups
from ..engine import Status
from ._design import Matrix
from ._loss import Loss
from ._solve import Solution, Solver
from ._structure import Structure

if TYPE_CHECKING:
    from typing_extensions import Self

_SEPARABLE = (
    "The unpenalised features separate the classes, so the loss has no minimum; the "
    "coefficients are finite, but their size is arbitrary."
)
_MOST_SHOWN = 30


class _Abridged:
    def __init__(self, values: Collection[object]) -> None:
        self._values = values

    def __repr__(self) -> str:
        values = self._values
        first = (
            dict(islice(values.items(), 3))
            if isinstance(values, dict)
            else [*islice(values, 3)]
        )
        text = reprlib.repr(first)
        return f"{text[:-1]}, ... {len(values):,} in all{text[-1]}"


class Samples(NamedTuple):
    X: Matrix
    y: np.ndarray
    weights: np.ndarray

    def take(self, rows: np.ndarray) -> Samples:
        return Samples(self.X[rows], self.y[rows], self.weights[rows])


class GroupModel(SelectorMixin, BaseEstimator):
    """A linear model that is also a selector of its nonzero features.

    A subclass brings the loss, through `_check_target`, `_weigh` and `_loss`.
    """

    def __setstate__(self, state: dict[str, object]) -> None:
        # Pickles of version 0.1 lack the parameters that came later.
        later = {"unpenalized": None} | ({"selection": "best"} if "cv" in state else {})
        super().__setstate__(later | state)

    def __repr__(self, *args: int, **limits: int) -> str:
        return BaseEstimator.__repr__(self._abridged(), *args, **limits)

    def _get_params_html(self, *args: object, **options: object) -> object:
        """The table of parameters in a notebook, from scikit-learn 1.7 on."""
        return BaseEstimator._get_params_html(self._abridged(), *args, **options)

    def _abridged(self) -> Self:
        """Return a copy to print. scikit-learn formats every member before it cuts."""
        shown = copy.copy(self)
        for name in "groups", "group_weights":
            value = getattr(self, name)
            if type(value) in (dict, list, tuple) and len(value) > _MOST_SHOWN:
                setattr(shown, name, _Abridged(value))
        return shown

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _check_target(self, y: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _weigh(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the weight of each sample in the loss."""
        return weights

    def _loss(self, y: np.ndarray, weights: np.ndarray) -> Loss:
        """Return the loss, for positive weights, and note what predictions need."""
        raise NotImplementedError

    def _coefficients(
        self, rows: np.ndarray, loss: Loss
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return ``coef_`` and ``intercept_``, from a row per column of the design."""
        return np.array(rows[:-1].T, order="C"), rows[-1].copy()

    def _scores(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=["csr", "csc"], reset=False)
        return X @ self.coef_.T + self.intercept_

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return np.asarray(np.atleast_2d(self.coef_).any(axis=0))

    def _prepare(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None
    ) -> tuple[Samples, Structure]:
        """Check the parameters and the data, and lay the groups over the columns."""
        check_solver_parameters(self)
        check_real("l1_ratio", self.l1_ratio, 0, 1)
        check_option("ungrouped", self.ungrouped, ("singleton", "unpenalized", "drop"))
        check_option("overlap", self.overlap, ("zero_groups", "latent"))
        check_flag("fit_intercept", self.fit_intercept)
        check_flag("refit_selected", self.refit_selected)
        labels = getattr(X, "columns", None)
        table, target = validate_data(
            self, X, y, accept_sparse=["csr", "csc"], dtype=np.float64
        )
        check_magnitude("X", table if isinstance(table, np.ndarray) else table.data)
        n_samples, n_features = table.shape
        weights = _check_sample_weight(sample_weight, n_samples)
        samples = Samples(table, self._check_target(target), weights)
        names = getattr(self, "feature_names_in_", None)
        self._column_labels = None
        if names is None and labels is not None:  # such as Entrez ids, for summarize
            self._column_labels = np.array([*map(str, labels)])
        matched = match_groups(self.groups, n_features, names, labels)
        free = match_columns(self.unpenalized, n_features, names, labels)
        return samples, Structure(matched, free, n_features, self)

    def _solver(
        self, samples: Samples, structure: Structure, verbose: int = 0
    ) -> Solver:
        samples = samples._replace(weights=self._weigh(samples.y, samples.weights))
        if not samples.weights.all():  # A sample of weight zero is as if absent.
            samples = samples.take(np.flatnonzero(samples.weights))
        return Solver(
            samples.X,
            self._loss(samples.y, samples.weights),
            structure,
            solver=self.solver,
            tol=self.tol,
            max_iter=self.max_iter,
            verbose=verbose,
        )

    def _adopt(self, solver: Solver, solution: Solution) -> Solution | None:
        """Set the model's attributes, and return the refit if there is one."""
        structure, refit = solver.structure, None
        if self.refit_selected:
            refit = solver.refit(np.asarray(solution.coefficients[:-1].any(axis=1)))
        coefficients = (refit or solution).coefficients
        self.coef_, self.intercept_ = self._coefficients(coefficients, solver.loss)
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
                f"In the refit: {_SEPARABLE} Set refit_selected=False, or raise alpha."
                if refit.result.status is Status.CALLBACK
                else f"The refit's gap is {refit.result.dual_gap:.3g}. Raise max_iter."
            )
        cure = None
        if result.status is Status.CALLBACK:
            cure = f"{_SEPARABLE} Use alpha > 0, and penalise more of the features."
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
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,)
            Their targets.
        sample_weight : array-like of shape (n_samples,), optional
            A whole weight is the same as repeating the sample.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_real("alpha", self.alpha)
        solver = self._solver(*self._prepare(X, y, sample_weight), self.verbose)
        start = getattr(self, "_variables", None) if self.warm_start else None
        solution = solver.solve(self.alpha, start)
        self._variables = solution.variables
        self._conclude(solver, solution)
        return self


def check_magnitude(name: str, values: np.ndarray) -> None:
    """Refuse data whose squares would overflow or vanish."""
    largest = max(values.max(initial=0), -values.min(initial=0))
    if largest and not 1e-100 < largest < 1e100:
        raise ValueError(
            f"The largest value in {name} is {largest:.1e} in size; rescale {name} to "
            "between 1e-100 and 1e100."
        )


def _check_sample_weight(sample_weight: ArrayLike | None, n_samples: int) -> np.ndarray:
    weights = real_array("sample_weight", 1 if sample_weight is None else sample_weight)
    if weights.shape not in ((), (n_samples,)):
        raise ValueError(
            f"sample_weight has shape {weights.shape}; it must be ({n_samples},)."
        )
    if weights.min() < 0 or not weights.any():
        raise ValueError("sample_weight must be >= 0, and not zero for every sample.")
    return np.ones(n_samples) * weights
