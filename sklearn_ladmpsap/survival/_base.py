"""What the survival models share."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from .._checks import real_array
from .._groups._estimator import GroupModel
from .._groups._inputs import read_sample_weight
from .._groups.solver import Problem, Solution
from ._concordance import concordance
from ._loss import Cox, read_survival
from ._outcome import read_outcome


class ProportionalHazards(BaseEstimator):
    """The predictions of a model that has linear scores and a baseline hazard."""

    event_times_: np.ndarray
    log_cumulative_hazard_: np.ndarray

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the log relative risk :math:`w \\cdot x`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples,)
            A higher value means an earlier event.
        """
        return self._linear(X)[:, 0]

    def predict_survival(self, X: ArrayLike, times: ArrayLike) -> np.ndarray:
        """Return the probability of having no event up to and at each time.

        The baseline is Breslow's. It stays level after the last event seen in ``fit``,
        so it says nothing of times beyond the study's follow-up.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        times : float or array-like of shape (n_times,)
            In the units of the times in ``y``.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            The probabilities.
        """
        risks = self.predict(X)
        times = np.atleast_1d(real_array("times", times, allow_infinite=True))
        if times.ndim != 1 or times.min() < 0:
            raise ValueError("times must be a number >= 0, or a flat list of them.")
        steps = np.append(-np.inf, self.log_cumulative_hazard_)
        baseline = steps[self.event_times_.searchsorted(times, "right")]
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(-np.exp(risks[:, None] + baseline)))

    def score(
        self, X: ArrayLike, y: Any, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return Harrell's concordance: 0.5 for a guess, and 1 for a perfect order.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : structured array or table of shape (n_samples,)
            Their events and times.
        sample_weight : array-like of shape (n_samples,), optional
            A pair counts by the product of its weights.

        Returns
        -------
        float
            The share of comparable pairs in which the earlier event has more risk.
        """
        risks = self.predict(X)
        weights = read_sample_weight(sample_weight, risks.size)
        return concordance(read_outcome(y, risks.size), risks, weights)


class GroupCox(ProportionalHazards, GroupModel):
    """A Cox model that is also a selector of its nonzero features."""

    def _loss(self, y: Any, sample_weight: np.ndarray) -> Cox:
        return read_survival(y, sample_weight, self.ties)

    def _keep(self, problem: Problem, solution: Solution) -> None:
        assert isinstance(problem.loss, Cox)
        self.coef_ = solution.coefficients[:-1, 0].copy()
        risks = (problem.design @ self.coef_[:, None])[:, 0]
        self.event_times_, self.log_cumulative_hazard_ = problem.loss.baseline(risks)
