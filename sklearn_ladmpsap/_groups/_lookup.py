"""Find a model inside a pipeline or a search, and the names of its groups."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted


def find_model(estimator: BaseEstimator, attribute: str, wanted: str) -> BaseEstimator:
    """Return the estimator, or the last one inside it, that has ``attribute``."""
    for model in _nested(estimator):
        if hasattr(model, attribute):
            return model
    check_is_fitted(estimator)
    raise ValueError(
        f"estimator must be {wanted}, or a Pipeline or refitted search that holds "
        f"one; this {type(estimator).__name__} has no {attribute}."
        + use_report(estimator)
    )


def use_report(estimator: BaseEstimator) -> str:
    """Return what to add to an error, if the estimator tests its own pathways."""
    if not any(hasattr(model, "report") for model in _nested(estimator)):
        return ""
    return (
        " To see which pathways predict, and how often the folds select each, call "
        "pathways.cross_validate_pathways(model, X, y). For p-values, call "
        "model.report(X, y)."
    )


def _nested(estimator: BaseEstimator) -> Iterator[BaseEstimator]:
    yield estimator
    if isinstance(estimator, Pipeline):
        for _, step in reversed(estimator.steps):
            yield from _nested(step)
    elif hasattr(estimator, "best_estimator_"):
        yield from _nested(estimator.best_estimator_)


def group_names(model: BaseEstimator) -> np.ndarray:
    """Return ``group_names_``; the features' own names if each is its own group."""
    if model.groups is None and hasattr(model, "feature_names_in_"):
        return model.feature_names_in_
    return model.group_names_


def gene_names(model: BaseEstimator) -> list[str]:
    """Return the name of each column: its label, or else its position."""
    labels = getattr(model, "feature_names_in_", getattr(model, "_column_labels", None))
    return [*map(str, range(model.n_features_in_) if labels is None else labels)]


def descriptions(model: BaseEstimator, names: np.ndarray) -> list[str]:
    """Return the description of each of these groups; empty where there is none."""
    known = getattr(model.groups, "descriptions", {})
    return [known.get(name, "") for name in names.tolist()]
