"""What the displays share: making axes and legends, and writing names."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import BaseEstimator

from .._groups._lookup import descriptions, group_names

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from pandas import DataFrame

# Text properties that keep Matplotlib from reading "$" in a name as mathematics.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def group_labels(names: np.ndarray, descriptions: Sequence[str]) -> list[str]:
    """Return each name with the start of its description, unless that is filler."""
    labels = []
    for name, about in zip(names.tolist(), descriptions, strict=True):
        label = f"group {name}" if names.dtype.kind in "iu" else str(name)
        if (
            about.lower() not in ("", "na", "n/a", "null", label.lower())
            and "://" not in about
        ):
            label += ": " + (about if len(about) <= 60 else about[:59].rstrip() + "…")
        labels.append(label)
    return labels


def require_columns(table: Any, columns: Sequence[str], advice: str) -> None:
    """Refuse a table that lacks any of these columns."""
    found = getattr(table, "columns", ())
    if missing := [name for name in columns if name not in found]:
        raise ValueError(
            f"{advice}; this {type(table).__name__} lacks the columns "
            f"{', '.join(missing)}."
        )


def text_column(table: DataFrame, name: str) -> list[str]:
    """Return an optional column as text. A saved table has NaN where it was empty."""
    column = table.reindex(columns=[name])[name].astype(object)
    return [str(text) for text in column.where(column.notna(), "")]


def set_labels(table: DataFrame) -> list[str]:
    """Return a label for each row of a table of gene sets."""
    return group_labels(table["name"].to_numpy(), text_column(table, "description"))


def model_labels(model: BaseEstimator) -> list[str]:
    """Return a label for each of a fitted model's groups."""
    names = group_names(model)
    if model.groups is None and names.dtype.kind in "iu":
        return [f"feature {position}" for position in names]
    return group_labels(names, descriptions(model, names))


def shorten(text: str, length: int) -> str:
    """Cut the middle out of a text that is longer than this."""
    if len(text) <= length:
        return text
    return f"{text[: length // 2]}…{text[length // 2 + 1 - length :]}"


def wrap(name: str, width: int = 45) -> str:
    """Break a long name into lines, since its end often tells it from the others."""
    return textwrap.fill(name, width)


def wrap_rows(names: Sequence[str], width: int) -> tuple[list[str], float]:
    """Return names as labels of about two lines at most, and their height in inches."""
    labels = [wrap(shorten(name, 2 * width - 10), width) for name in names]
    n_lines = max((label.count("\n") + 1 for label in labels), default=1)
    return labels, (0.14 + 0.12 * n_lines) * len(labels)


def name_rows(ax: Axes, labels: Sequence[str]) -> np.ndarray:
    """Give the axes a labelled row for each name, from the top; return their places."""
    rows = np.arange(len(labels))
    ax.set_yticks(rows, labels, fontsize="small", **PLAIN_TEXT)
    ax.set_ylim(max(rows.size, 1) - 0.4, -0.6)
    return rows


def add_legend(
    ax: Axes, handles: Sequence[Artist], labels: Sequence[str], **options: Any
) -> None:
    """Add a legend that shows each label exactly as it is."""
    # The labels are set afterwards, since Matplotlib may drop one that starts with "_".
    blank = [""] * len(labels)
    legend = ax.legend(handles, blank, fontsize="small", frameon=False, **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN_TEXT)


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


def split(ax: Axes, widths: Sequence[float]) -> list[Axes]:
    """Divide the place of ``ax`` into panels side by side. It becomes the first."""
    figure, place = ax.figure, ax.get_subplotspec()
    if place is not None:
        grid: Any = place.subgridspec(1, len(widths), width_ratios=widths)
    else:
        left, bottom, right, top = ax.get_position().extents
        edges = {"left": left, "bottom": bottom, "right": right, "top": top}
        grid = figure.add_gridspec(1, len(widths), width_ratios=widths, **edges)
    ax.set_subplotspec(grid[0])
    return [ax, *(figure.add_subplot(grid[k]) for k in range(1, len(widths)))]
