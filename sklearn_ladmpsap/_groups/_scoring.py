"""Score the models of a path on one held-out fold."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ._estimator import GroupModel
from ._loss import HeldOut, Loss
from .design import Matrix

#: Makes a score that needs only linear predictions. It takes the training fold's loss,
#: the whole data's, and the training and test rows.
Metric = Callable[[Any, Loss, np.ndarray, np.ndarray], HeldOut]


def log_likelihood(
    loss: Loss, whole: Loss, train: np.ndarray, test: np.ndarray
) -> HeldOut:
    return loss.held_out(whole, train, test)


class Scorer:
    """A scikit-learn scorer with its keywords, on some rows of the data.

    It checks its input at each call, which takes longer than a fit on a path. So the
    usual scores have a `Metric` in its place.
    """

    def __init__(
        self,
        scorer: Callable[..., float],
        params: dict[str, Any],
        X: Matrix,
        y: np.ndarray,
        rows: np.ndarray,
    ) -> None:
        self._scorer, self._all_params, self._all_X, self._all_y = scorer, params, X, y
        #: Whether the scorer turned out to take no weights.
        self.unweighted, self._n_added = False, 0
        self._hold_out(rows)

    def _hold_out(self, rows: np.ndarray) -> None:
        self._rows, self._X, self._y = rows, self._all_X[rows], self._all_y[rows]
        self._params = {
            name: np.asarray(value)[rows]
            if np.shape(value)[:1] == self._all_y.shape
            else value
            for name, value in self._all_params.items()
        }

    def __call__(self, model: GroupModel) -> float:
        try:
            return self._scorer(model, self._X, self._y, **self._params)
        except TypeError as error:
            if not ("sample_weight" in self._params and "sample_weight" in str(error)):
                raise
            self._hold_out(self._rows[: self._rows.size - self._n_added])
            self._params.pop("sample_weight", None)
            self.unweighted = True
        except ValueError as error:
            if not self._add_absent_classes(model, error):
                raise
        return self(model)

    def _add_absent_classes(self, model: GroupModel, error: ValueError) -> bool:
        """Metrics of probabilities want every class: add a sample of weight 0 each."""
        if not hasattr(model, "classes_"):
            return False
        if unseen := np.setdiff1d(self._y, model.classes_).tolist():
            raise ValueError(
                f"A training fold of cv lacks the classes {unseen}, which scoring "
                'needs. Merge or drop such classes, or score by "neg_log_loss".'
            ) from error
        absent = np.setdiff1d(model.classes_, self._y)
        if not absent.size or self.unweighted:
            return False
        weights = self._params.get("sample_weight", np.ones(self._y.size))
        extra = [np.argmax(self._all_y == label) for label in absent]
        self._n_added = absent.size
        self._hold_out(np.append(self._rows, extra))
        self._params["sample_weight"] = np.append(weights, np.zeros(absent.size))
        return True
