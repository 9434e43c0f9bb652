"""What the regressor and its cross-validated form share."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from .._groups._estimator import GroupModel
from .._groups.solver import Problem, Solution
from ._loss import SquaredError, read_numbers


class GroupRegressor(RegressorMixin, GroupModel):
    """A linear regressor that is also a selector of its nonzero features."""

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return :math:`w \\cdot x + b`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.
        """
        return self._linear(X)[:, 0] + self.intercept_

    def _loss(self, y: ArrayLike, sample_weight: np.ndarray) -> SquaredError:
        return read_numbers(y, sample_weight, center=self.fit_intercept)

    def _keep(self, problem: Problem, solution: Solution) -> None:
        rows = solution.coefficients
        self.coef_, self.intercept_ = rows[:-1, 0].copy(), rows[-1, 0]
