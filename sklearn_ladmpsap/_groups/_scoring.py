"""Score the models of a path on one held-out fold."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ._estimator import GroupModel, Samples

#: Each sample's score, from the model, its linear predictions and the targets.
Metric = Callable[[GroupModel, np.ndarray, np.ndarray], np.ndarray]


class Scorer:
    """A scikit-learn scorer with its keywords, or the ``metric`` that equals it.

    A scorer checks its input at each call, which takes longer than a fit on a path.
    """

    def __init__(
        self,
        scorer: Callable[..., float],
        metric: Metric | None,
        params: dict[str, Any],
    ) -> None:
        self._scorer, self._metric, self._all_params = scorer, metric, params
        #: Whether the scorer turned out to take no weights.
        self.unweighted, self._n_added = False, 0

    def hold_out(self, samples: Samples, rows: np.ndarray) -> None:
        self._samples, self._rows = samples, np.arange(len(samples.y))[rows]
        self._X, self._y = samples.X[rows], samples.y[rows]
        self._params = {
            name: np.asarray(value)[rows]
            if np.shape(value)[:1] == samples.y.shape
            else value
            for name, value in self._all_params.items()
        }

    def __call__(self, model: GroupModel) -> float:
        if self._metric is not None:
            scores = self._X @ model.coef_.T + model.intercept_
            values = self._metric(model, scores, self._y)
            weights = self._params.get("sample_weight", np.ones(values.size))
            return float(weights @ values / (weights.sum() or 1))
        try:
            return self._scorer(model, self._X, self._y, **self._params)
        except TypeError as error:
            if not ("sample_weight" in self._params and "sample_weight" in str(error)):
                raise
            self.hold_out(self._samples, self._rows[: self._rows.size - self._n_added])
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
        extra = [np.argmax(self._samples.y == label) for label in absent]
        self._n_added = absent.size
        self.hold_out(self._samples, np.append(self._rows, extra))
        self._params["sample_weight"] = np.append(weights, np.zeros(absent.size))
        return True
