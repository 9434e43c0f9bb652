"""The leading rows of a pathway report, as a dot plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_integer
from ..pathways.report import FDR
from ._common import add_legend, axes_or_new, group_labels, name_rows, shorten, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_COLUMNS = "name", "size", "direction", "fdr"
# Each direction gets the next colour, and a new marker once the colours run out.
_COLORS = "C3", "C0", "C2", "C1", "C4", "C5", "C6", "C8", "C9"
_MARKERS = "osD^v"
_MIXED = "0.45"


class PathwayDisplay:
    """The best sets of a report, each a dot at its false discovery rate.

    A dot's colour is the set's direction, and its area follows the number of genes.
    It is hollow if a stronger set covers this one. Make one with :meth:`from_report`.
    Read more in the :ref:`User Guide <displays>`.

    Parameters
    ----------
    names : sequence of str
        The name of each set, in the order to draw them.
    fdr : array-like of shape (n_sets,)
        Each set's false discovery rate.
    sizes : array-like of shape (n_sets,)
        Each set's number of genes.
    directions : sequence of str
        Where each set's genes are higher.
    covered : array-like of shape (n_sets,), default=None
        Whether a stronger set holds most of each set's signal.
    association_fdr : array-like of shape (n_sets,), default=None
        Each set's false discovery rate of association. If no set stands out, the title
        says how many are related to the outcome all the same.

    Attributes
    ----------
    dots_ : dict of matplotlib PathCollection
        The dots of each direction shown.
    ax_ : matplotlib Axes
        The axes of the dots.
    figure_ : matplotlib Figure
        The figure that holds them.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_ladmpsap.plotting import PathwayDisplay
    >>> table = pd.DataFrame({"name": ["hypoxia", "apoptosis"], "size": [40, 25],
    ...                       "direction": ["up in KO", "mixed"], "fdr": [0.002, 0.3]})
    >>> PathwayDisplay.from_report(table).ax_.get_title()
    '1 of 2 sets stand out at an FDR of 5%'
    """

    def __init__(
        self,
        *,
        names: Sequence[str],
        fdr: ArrayLike,
        sizes: ArrayLike,
        directions: Sequence[str],
        covered: ArrayLike | None = None,
        association_fdr: ArrayLike | None = None,
    ) -> None:
        self.names, self.directions = names, directions
        self.fdr, self.sizes = np.asarray(fdr, dtype=float), np.asarray(sizes)
        self.covered = np.asarray(
            np.zeros(len(names)) if covered is None else covered, dtype=bool
        )
        self.association_fdr = np.asarray(
            np.ones(len(names)) if association_fdr is None else association_fdr, float
        )

    @classmethod
    def from_report(
        cls, table: DataFrame, *, max_sets: int = 20, ax: Axes | None = None
    ) -> PathwayDisplay:
        """Draw the first rows of a report.

        Parameters
        ----------
        table : DataFrame
            What a pathway estimator's ``report`` returned, some of its rows, or the
            same read back from a file.
        max_sets : int, default=20
            The most sets to draw. The title says how many are left out.
        ax : matplotlib Axes, default=None
            Where to draw. By default, on a new figure.

        Returns
        -------
        display : PathwayDisplay
            The values and what was drawn.
        """
        columns = getattr(table, "columns", ())
        if missing := [name for name in _COLUMNS if name not in columns]:
            raise ValueError(
                "table must be what a pathway estimator's report(X, y) returned; this "
                f"{type(table).__name__} lacks the columns {', '.join(missing)}."
            )
        # Empty text becomes NaN when a table is saved and read again.
        text = table.reindex(columns=["description", "covered_by"]).astype(object)
        text = text.where(text.notna(), "").astype(str)
        display = cls(
            names=group_labels(table["name"].to_numpy(), list(text["description"])),
            fdr=table["fdr"],
            sizes=table["size"],
            directions=list(table["direction"]),
            covered=text["covered_by"] != "",
            association_fdr=table.get("association_fdr"),
        )
        return display.plot(ax, max_sets=max_sets)

    def plot(self, ax: Axes | None = None, *, max_sets: int = 20) -> PathwayDisplay:
        """Draw the stored values.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. By default, on a new figure.
        max_sets : int, default=20
            The most sets to draw. The title says how many are left out.

        Returns
        -------
        display : PathwayDisplay
            This display.
        """
        check_integer("max_sets", max_sets)
        labels = [wrap(shorten(name, 110), 60) for name in self.names[:max_sets]]
        n_lines = max((label.count("\n") + 1 for label in labels), default=1)
        height = 1.2 + (0.14 + 0.12 * n_lines) * len(labels)
        ax = axes_or_new(ax, 10, max(height, 3))
        self.ax_, self.figure_ = ax, ax.figure

        rows = name_rows(ax, labels)
        ax.set(xscale="log", xlabel="False discovery rate")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.set_xlim(1.4, self.fdr[rows].min(initial=0.01) / 2)
        ax.axvline(FDR, color="black", linestyle=":", zorder=0)
        ax.grid(axis="y", color="0.92")
        ax.set_axisbelow(True)
        self._draw_dots(ax, rows)

        title = f"{np.sum(self.fdr <= FDR)} of {self.fdr.size} sets"
        title += f" stand out at an FDR of {FDR:.0%}"
        if rows.size < self.fdr.size:
            title += f" (first {rows.size} shown)"
        # Without this line, a reader would conclude that no gene is related to y.
        n_associated = np.sum(self.association_fdr <= FDR)
        if n_associated and not np.any(self.fdr <= FDR):
            title += f"\nbut association_fdr relates {n_associated} to the outcome"
        ax.set_title(title)
        return self

    def _draw_dots(self, ax: Axes, rows: np.ndarray) -> None:
        """Draw the dots of these rows, and their legend."""
        from matplotlib.lines import Line2D

        self.dots_ = {}
        keys: dict[str, dict[str, Any]] = {}
        directions = np.array(self.directions, dtype=object)
        # "up" comes before "down", whichever rows are shown.
        named = sorted(set(directions) - {"mixed"}, reverse=True)
        for k, direction in enumerate([*named, "mixed"]):
            if not (own := rows[directions[rows] == direction]).size:
                continue
            lap, turn = divmod(k, len(_COLORS))
            color, marker = _COLORS[turn], _MARKERS[lap % len(_MARKERS)]
            if direction == "mixed":
                color, marker = _MIXED, "o"
            self.dots_[direction] = ax.scatter(
                self.fdr[own],
                own,
                s=_area(self.sizes[own]),
                marker=marker,
                facecolors=["white" if self.covered[g] else color for g in own],
                edgecolors=color,
                linewidths=1.5,
            )
            keys[shorten(direction, 30)] = {"color": color, "marker": marker}
        if self.covered[rows].any():
            keys["covered by a stronger set"] = {"markerfacecolor": "white"}
        if not rows.size:
            return
        for size in self.sizes[rows].min(), self.sizes[rows].max():
            keys[f"{size} genes"] = {"markersize": np.sqrt(_area(size))}
        plain: dict[str, Any] = {
            "color": "black",
            "marker": "o",
            "linestyle": "",
            "markersize": 8,
        }
        add_legend(
            ax,
            [Line2D([], [], **{**plain, **style}) for style in keys.values()],
            list(keys),
            loc="upper left",
            bbox_to_anchor=(1, 1),
            labelspacing=1,
        )


def _area(sizes: np.ndarray) -> np.ndarray:
    """Return areas that keep a set of 5 genes visible, and one of 500 in its row."""
    return 11 * np.sqrt(sizes)
