"""What the classifier and its cross-validated form share."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax, softmax
from sklearn.base import ClassifierMixin

from .._groups._estimator import GroupModel
from .._groups.solver import Problem, Solution
from ._loss import LogLoss, class_scores, read_classes


class LinearClassifier(ClassifierMixin):
    """The predictions of a classifier that has ``classes_`` and linear `_scores`."""

    def _scores(self, X: ArrayLike) -> np.ndarray:
        return self._linear(X) + self.intercept_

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
        scores = self._scores(X)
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
        best = class_scores(self._scores(X)).argmax(axis=1)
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
        return softmax(class_scores(self._scores(X)), axis=1)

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
        return log_softmax(class_scores(self._scores(X)), axis=1)


class GroupClassifier(LinearClassifier, GroupModel):
    """A linear classifier that is also a selector of its nonzero features."""

    def _loss(self, y: ArrayLike, sample_weight: np.ndarray) -> LogLoss:
        return read_classes(y, sample_weight, self.class_weight, self.n_features_in_)

    def _keep(self, problem: Problem, solution: Solution) -> None:
        assert isinstance(problem.loss, LogLoss)
        rows, self.classes_ = solution.coefficients, problem.loss.classes
        self.coef_, self.intercept_ = np.array(rows[:-1].T, order="C"), rows[-1].copy()
