"""Take apart a Pipeline, and take rows of whatever it is given."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline


def take_apart(estimator: BaseEstimator) -> tuple[Pipeline | None, BaseEstimator]:
    """Return any earlier steps, and the last one."""
    steps: list[tuple[str, BaseEstimator]] = []
    while isinstance(estimator, Pipeline):
        steps, estimator = steps + estimator.steps[:-1], estimator[-1]
    named = [(str(k), step) for k, (_, step) in enumerate(steps)]
    return Pipeline(named) if steps else None, estimator


def take_rows(values: Any, rows: np.ndarray, index: np.ndarray | None = None) -> Any:
    """Return some rows in the caller's own type, labelled as the rows ``index`` are.

    Permuted labels need that, or pandas would pair them with their own samples again.
    """
    if isinstance(values, Mapping):
        return {name: take_rows(column, rows, index) for name, column in values.items()}
    if hasattr(values, "iloc"):
        labels = values.index[rows if index is None else index]
        return values.iloc[rows].set_axis(labels)
    if sparse.issparse(values):
        return values.tocsr()[rows]
    return values[rows] if hasattr(values, "shape") else [values[i] for i in rows]
