"""What the regressor and its cross-validated form share."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from .._checks import real_array
from .._groups._estimator import GroupModel, check_magnitude
from .._groups._loss import Loss
from ._loss import SquaredError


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
        return self._scores(X)

    def _check_target(self, y: np.ndarray) -> np.ndarray:
        if y.dtype.kind in "OSU" and isinstance(y[0], str | bytes):
            raise ValueError(
                f"y must hold numbers; got {y[:1].tolist()[0]!r}. For classes, use "
                "OverlapGroupLogisticRegression."
            )
        check_magnitude("y", y := real_array("y", y))
        return y

    def _loss(self, y: np.ndarray, weights: np.ndarray) -> SquaredError:
        return SquaredError(y, weights, center=self.fit_intercept)

    def _coefficients(
        self, rows: np.ndarray, loss: Loss
    ) -> tuple[np.ndarray, np.ndarray]:
        assert isinstance(loss, SquaredError)
        return rows[:-1, 0].copy(), rows[-1, 0] + loss.offset
