"""What the classifier and its cross-validated form share."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax, softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets

from .._checks import check_option, real_array, require_memory
from .._groups._estimator import GroupModel
from ._loss import Logistic, Multinomial

# The arrays of a number per sample and class, and per feature and class, in a fit.
_SCORE_ARRAYS, _COEFFICIENT_ARRAYS = 50, 10
# With more samples than this, a class for each is surely a continuous target.
_FEW_SAMPLES = 20


class GroupClassifier(ClassifierMixin, GroupModel):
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

    def _check_target(self, y: np.ndarray) -> np.ndarray:
        self._check_classes(y)
        given = self.class_weight
        if isinstance(given, str | None):
            check_option("class_weight", given, (None, "balanced"))
            return y
        if not isinstance(given, Mapping):
            raise ValueError(
                "class_weight must be None, 'balanced' or a dict by label."
            )
        if given and real_array("class_weight", [*given.values()]).min() < 0:
            raise ValueError(f"class_weight must be >= 0; got {given}.")
        classes = np.unique(y).tolist()
        # A stray key is harmless if no class can have been meant by it.
        stray = [label for label in given if label not in classes]
        if stray and any(label not in given for label in classes):
            raise ValueError(
                f"class_weight names {stray}, but y has the classes {classes}."
            )
        return y

    def _check_classes(self, y: np.ndarray) -> None:
        if y.dtype.kind != "f" or not (y % 1).any():
            n_classes = len(set(y.tolist()))
            cure = "For a continuous target, use OverlapGroupLasso."
            rows = _SCORE_ARRAYS * y.size + _COEFFICIENT_ARRAYS * self.n_features_in_
            if n_classes > 2:
                require_memory(
                    8 * rows * n_classes, f"y with {n_classes} classes", cure
                )
            if n_classes == y.size > _FEW_SAMPLES:
                raise ValueError(f"y has as many classes as samples, {y.size}. {cure}")
        check_classification_targets(y)

    def _weigh(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        classes, labels = np.unique(y, return_inverse=True)
        if self.class_weight == "balanced":
            totals = np.bincount(labels, weights)
            return weights / np.where(totals > 0, totals, np.inf)[labels]
        given = self.class_weight or {}
        return weights * np.array([given.get(k, 1.0) for k in classes.tolist()])[labels]

    def _loss(self, y: np.ndarray, weights: np.ndarray) -> Logistic | Multinomial:
        self.classes_, labels = np.unique(y, return_inverse=True)
        if self.classes_.size < 2:
            raise ValueError(
                "y must hold at least 2 classes among the samples of nonzero weight; "
                f"got {self.classes_.size} class: {self.classes_.tolist()}."
            )
        return (Logistic if self.classes_.size == 2 else Multinomial)(labels, weights)


def class_scores(scores: np.ndarray) -> np.ndarray:
    """Return a column per class; of two, the first one's score is zero."""
    return (
        np.hstack([np.zeros_like(scores), scores]) if scores.shape[1] == 1 else scores
    )
