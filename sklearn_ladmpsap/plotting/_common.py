"""What the displays share: finding the model, making axes and writing names."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Text properties under which "$" in a name is a dollar sign.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def find_model(estimator: Any, attribute: str, wanted: str) -> Any:
    """Return the estimator, or the last one inside it, that has ``attribute``."""
    for model in _nested(estimator):
        if hasattr(model, attribute):
            return model
    check_is_fitted(estimator)
    raise ValueError(
        f"estimator must be {wanted}, or a Pipeline or refitted search that holds "
        f"one; this {type(estimator).__name__} has no {attribute}."
    )


def _nested(estimator: Any) -> Iterator[Any]:
    yield estimator
    if isinstance(estimator, Pipeline):
        for _, step in reversed(estimator.steps):
            yield from _nested(step)
    elif hasattr(estimator, "best_estimator_"):
        yield from _nested(estimator.best_estimator_)


def group_names(model: Any) -> list[str]:
    """Return a name for each group, made up from its position where it has none."""
    if model.groups is None and hasattr(model, "feature_names_in_"):
        return list(model.feature_names_in_)
    if hasattr(model.groups, "keys"):
        return [str(name) for name in model.group_names_]
    kind = "feature" if model.groups is None else "group"
    return [f"{kind} {position}" for position in model.group_names_]


def wrap(name: str) -> str:
    """Break a long name into lines, since its end often tells it from the others."""
    return textwrap.fill(name, 45)


def axes_or_new(ax: Axes | None, width: float, height: float) -> Axes:
    """Return ``ax``, or else the axes of a new figure of this size in inches."""
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "The displays need Matplotlib: pip install matplotlib."
        ) from error
    return plt.subplots(figsize=(width, height), layout="constrained")[1]
