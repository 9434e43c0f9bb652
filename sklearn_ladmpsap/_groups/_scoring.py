"""Score the models of a path on one held-out fold."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ._estimator import GroupModel
from ._loss import HeldOut, Loss
from .design import Matrix

# Two sums of the same terms, and of some zeros, agree to this relative error.
_ROUNDING = 1e-10

#: Makes a score that needs only linear predictions. It takes the training fold's loss,
#: the whole data's, and the training and test rows.
Metric = Callable[[Any, Loss, np.ndarray, np.ndarray], HeldOut]


def log_likelihood(
    loss: Loss, whole: Loss, train: np.ndarray, test: np.ndarray
) -> HeldOut:
    return loss.held_out(whole, train, test)


def _take(y: Any, rows: np.ndarray) -> Any:
    if isinstance(y, dict):
        return {k: _take(v, rows) if np.ndim(v) else v for k, v in y.items()}
    if isinstance(y, list | tuple | range):
        return [y[row] for row in rows]
    return getattr(y, "iloc", y)[rows]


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
        y: Any,
        rows: np.ndarray,
    ) -> None:
        self._scorer, self._X, self._y, self._rows = scorer, X, y, rows
        self._params, self._held_out = dict(params), X[rows]
        #: Whether the scorer turned out to take no weights.
        self.unweighted = False

    def __call__(self, model: GroupModel) -> float:
        y, params = _take(self._y, self._rows), self._params_of(self._rows)
        try:
            return self._scorer(model, self._held_out, y, **params)
        except TypeError as error:
            if not ("sample_weight" in params and "sample_weight" in str(error)):
                raise
            del self._params["sample_weight"]
            self.unweighted = True
            return self(model)
        except ValueError as error:
            classes = getattr(model, "classes_", None)
            if classes is None or set(classes) == set(y):
                raise
            return self._with_absent_classes(model, error)

    def _params_of(self, rows: np.ndarray) -> dict[str, Any]:
        return {
            name: np.asarray(value)[rows]
            if np.shape(value)[:1] == self._X.shape[:1]
            else value
            for name, value in self._params.items()
        }

    def _with_absent_classes(self, model: GroupModel, error: ValueError) -> float:
        """Metrics of probabilities want every class: add a sample of weight 0 each.

        A scorer may take the weights and ignore them. So the score stands only if more
        such samples, with other features, leave it as it is.
        """
        y = self._y[self._rows]
        if unseen := np.setdiff1d(y, model.classes_).tolist():
            raise ValueError(
                f"A training fold of cv lacks the classes {unseen}, which scoring "
                'needs. Merge or drop such classes, or score by "neg_log_loss".'
            ) from error
        absent = np.setdiff1d(model.classes_, y)
        added = np.array([np.argmax(self._y == label) for label in absent])
        others = np.append(added, np.full(added.size, self._rows[0]))
        try:
            score = self._padded(model, added, added)
            again = self._padded(model, others, np.tile(added, 2))
        except TypeError as refusal:
            if "sample_weight" not in str(refusal):
                raise
        else:
            if np.isclose(score, again, rtol=_ROUNDING, atol=0, equal_nan=True):
                return score
        raise ValueError(
            f"scoring failed on a test fold of cv that lacks the classes "
            f"{absent.tolist()}. Give its metric labels=estimator.classes_, use a cv "
            f'whose test folds hold every class, or score by "neg_log_loss". It said: '
            f"{error}"
        ) from error

    def _padded(
        self, model: GroupModel, features: np.ndarray, labels: np.ndarray
    ) -> float:
        """Score with added samples of weight 0, made from these rows of X and of y."""
        rows = np.append(self._rows, labels)
        params = self._params_of(rows)
        weights = params.get("sample_weight", 1.0)
        params["sample_weight"] = weights * (np.arange(rows.size) < self._rows.size)
        X = self._X[np.append(self._rows, features)]
        return self._scorer(model, X, self._y[rows], **params)
