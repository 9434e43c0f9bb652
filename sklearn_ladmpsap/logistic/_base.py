"""What the classifier and its cross-validated form share."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import check_flag, check_option, check_real
from .._fitting import check_solver_parameters
from ._groups import Structure
from ._matching import match_groups
from ._problem import Problem, Solution
from ._samples import check_class_weight, check_magnitude, check_sample_weight, weigh


class GroupClassifier(ClassifierMixin, SelectorMixin, BaseEstimator):
    """A linear classifier that is also a selector of its nonzero features."""

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """Return the scores :math:`w \\cdot x + b`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, the score of ``classes_[1]``.
        """
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=["csr", "csc"], reset=False)
        scores = X @ self.coef_.T + self.intercept_
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the most probable class of each sample.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples,)
            Members of ``classes_``.
        """
        best = self._class_scores(X).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Return the probability of each class.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``.
        """
        return softmax(self._class_scores(X), axis=1)

    def predict_log_proba(self, X: ArrayLike) -> np.ndarray:
        """Return the logarithm of each class's probability, without underflow.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``.
        """
        return log_softmax(self._class_scores(X), axis=1)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _class_scores(self, X: ArrayLike) -> np.ndarray:
        scores = self.decision_function(X)
        return scores if scores.ndim == 2 else np.column_stack([0 * scores, scores])

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return np.asarray(self.coef_.any(axis=0))

    def _prepare(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[Any, np.ndarray, np.ndarray, Structure]:
        """Check the parameters and the data, and lay the groups over the columns."""
        check_solver_parameters(self)
        check_real("l1_ratio", self.l1_ratio, 0, 1)
        check_option("ungrouped", self.ungrouped, ("singleton", "unpenalized", "drop"))
        check_option("overlap", self.overlap, ("zero_groups", "latent"))
        check_flag("fit_intercept", self.fit_intercept)
        check_flag("refit_selected", self.refit_selected)
        labels = getattr(X, "columns", None)
        X, y = validate_data(self, X, y, accept_sparse=["csc", "csr"], dtype=np.float64)
        check_magnitude(X)
        check_classification_targets(y)
        check_class_weight(self.class_weight, y)
        weights = check_sample_weight(sample_weight, len(y))
        names = getattr(self, "feature_names_in_", None)
        structure = Structure(
            match_groups(self.groups, X.shape[1], names, labels),
            X.shape[1],
            group_weights=self.group_weights,
            ungrouped=self.ungrouped,
            overlap=self.overlap,
            l1_ratio=self.l1_ratio,
            fit_intercept=self.fit_intercept,
        )
        return X, y, weights, structure

    def _problem(
        self, X: Any, y: np.ndarray, weights: np.ndarray, structure: Structure
    ) -> Problem:
        return Problem(
            weigh(X, y, weights, self.class_weight),
            structure,
            solver=self.solver,
            tol=self.tol,
            max_iter=self.max_iter,
            verbose=self.verbose,
        )

    def _adopt(self, problem: Problem, solution: Solution) -> Solution | None:
        """Set the model's attributes, and return the refit if there is one."""
        matched, refit = problem.structure.matched, None
        if self.refit_selected:
            refit = problem.refit(np.asarray(solution.coefficients[:-1].any(axis=1)))
        coefficients = (refit or solution).coefficients
        self.classes_ = problem.classes
        self.coef_ = np.array(coefficients[:-1].T, order="C")
        self.intercept_ = coefficients[-1].copy()
        self.group_names_ = matched.names
        self.group_norms_ = solution.group_norms
        self.selected_groups_ = matched.names[solution.group_norms > 0]
        self.coverage_ = np.diff(matched.indptr) / np.maximum(matched.n_listed, 1)
        return refit
