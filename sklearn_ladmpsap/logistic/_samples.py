"""Labelled samples with their weights."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._checks import check_option, real_array
from ._loss import Loss


class Samples(NamedTuple):
    X: Any
    loss: Loss
    classes: np.ndarray


def weigh(X: Any, y: np.ndarray, weights: np.ndarray, class_weight: Any) -> Samples:
    """Combine both kinds of weight. A sample of weight zero is as if absent."""
    classes, labels = np.unique(y, return_inverse=True)
    totals = np.bincount(labels, weights)
    weights = weights * _class_weights(class_weight, classes, totals)[labels]
    if not weights.all():
        kept = np.flatnonzero(weights)
        X, weights = X[kept], weights[kept]
        classes, labels = np.unique(y[kept], return_inverse=True)
    if classes.size < 2:
        raise ValueError(
            "y must hold at least 2 classes among the samples of nonzero weight; got "
            f"{classes.size} class: {classes.tolist()}."
        )
    X = sparse.csc_array(X) if sparse.issparse(X) else X
    return Samples(X, Loss(labels, classes.size, weights), classes)


def check_magnitude(X: Any) -> None:
    """Refuse data whose squares would overflow or vanish."""
    values = X.data if sparse.issparse(X) else X
    largest = max(values.max(initial=0), -values.min(initial=0))
    if largest and not 1e-100 < largest < 1e100:
        raise ValueError(
            f"The largest value in X is {largest:.1e} in size; rescale X to between "
            "1e-100 and 1e100."
        )


def check_sample_weight(sample_weight: Any, n_samples: int) -> np.ndarray:
    weights = real_array("sample_weight", 1 if sample_weight is None else sample_weight)
    if weights.shape not in ((), (n_samples,)):
        raise ValueError(
            f"sample_weight has shape {weights.shape}; it must be ({n_samples},)."
        )
    if weights.min() < 0 or not weights.any():
        raise ValueError("sample_weight must be >= 0, and not zero for every sample.")
    return np.ones(n_samples) * weights


def check_class_weight(class_weight: Any, y: np.ndarray) -> None:
    if not isinstance(class_weight, Mapping):
        if isinstance(class_weight, str | None):
            return check_option("class_weight", class_weight, (None, "balanced"))
        raise ValueError("class_weight must be None, 'balanced' or a dict by label.")
    if class_weight and real_array("class_weight", [*class_weight.values()]).min() < 0:
        raise ValueError(f"class_weight must be >= 0; got {class_weight}.")
    classes = np.unique(y).tolist()
    # A stray key is harmless if no class can have been meant by it.
    stray = [label for label in class_weight if label not in classes]
    if stray and any(label not in class_weight for label in classes):
        raise ValueError(
            f"class_weight names {stray}, but y has the classes {classes}."
        )


def _class_weights(
    class_weight: Any, classes: np.ndarray, totals: np.ndarray
) -> np.ndarray:
    if class_weight == "balanced":
        return 1 / np.where(totals > 0, totals, np.inf)
    given = class_weight or {}
    return np.array([given.get(label, 1.0) for label in classes.tolist()], dtype=float)
