"""The leading rows of a pathway report, as a dot plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_integer
from ..pathways.report import FDR
from ._common import (
    PLAIN_TEXT,
    add_legend,
    axes_or_new,
    name_rows,
    require_columns,
    set_labels,
    shorten,
    split,
    text_column,
    wrap,
    wrap_rows,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.container import BarContainer
    from pandas import DataFrame

# Each direction gets the next colour, and a new marker once the colours run out.
_COLORS = "C3", "C0", "C2", "C1", "C4", "C5", "C6", "C8", "C9"
_MARKERS = "osD^v"
_MIXED = "0.45"


class PathwayDisplay:
    """The best sets of a report: a dot at each one's FDR, and a bar for its effect.

    The colour is the set's direction, and a dot's area follows the number of genes.
    A dot is hollow if a stronger set covers this one, and a bar is pale if the set is
    not significant. Make one with :meth:`from_report`. Read more in the
    :ref:`User Guide <displays>`.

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
    effects : array-like of shape (n_sets,), default=None
        Each set's signed effect. Without them, there are no bars.
    contrast : str, default=""
        What a positive effect means, to be written under the bars.

    Attributes
    ----------
    dots_ : dict of matplotlib PathCollection
        The dots of each direction shown.
    bars_ : matplotlib BarContainer or None
        The bar of each set shown, from the top down.
    ax_, effect_ax_ : matplotlib Axes
        The axes of the dots, and those of the bars or None.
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
        effects: ArrayLike | None = None,
        contrast: str = "",
    ) -> None:
        self.effects = None if effects is None else np.asarray(effects, dtype=float)
        self.contrast = contrast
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
            What :func:`~sklearn_ladmpsap.pathways.pathway_report` or an estimator's
            ``report`` returned, some of its rows, or the same read back from a file.
        max_sets : int, default=20
            The most sets to draw. The title says how many are left out.
        ax : matplotlib Axes, default=None
            Where to draw. By default, on a new figure.

        Returns
        -------
        display : PathwayDisplay
            The values and what was drawn.
        """
        advice = "table must be what pathway_report or model.report returned"
        require_columns(table, ("name", "size", "direction", "fdr"), advice)
        display = cls(
            names=set_labels(table),
            fdr=table["fdr"],
            sizes=table["size"],
            directions=text_column(table, "direction"),
            covered=[name != "" for name in text_column(table, "covered_by")],
            association_fdr=table.get("association_fdr"),
            effects=table.get("signed_effect"),
            contrast=str(table.attrs.get("contrast", "")),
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
        labels, height = wrap_rows(self.names[:max_sets], 50)
        ax = axes_or_new(ax, 10 if self.effects is None else 11, max(1.5 + height, 3))
        self.ax_, self.figure_ = ax, ax.figure
        rows, styles = name_rows(ax, labels), self._styles()
        self._draw_dots(rows, styles)
        self.bars_ = self.effect_ax_ = None
        if self.effects is not None:
            self.effect_ax_ = split(ax, [1, 1])[1]
            self.bars_ = self._draw_bars(self.effect_ax_, self.effects[rows], styles)
        if rows.size:
            self._add_legend(self.effect_ax_ or ax, rows, styles)

        title = f"{np.sum(self.fdr <= FDR)} of {self.fdr.size} sets"
        title += f" stand out at an FDR of {FDR:.0%}"
        if rows.size < self.fdr.size:
            title += f" (first {rows.size} shown)"
        # Without this line, a reader would conclude that no gene is related to y.
        n_associated = np.sum(self.association_fdr <= FDR)
        if n_associated and not np.any(self.fdr <= FDR):
            title += f"\nbut association_fdr relates {n_associated} to the outcome"
        ax.set_title(title, fontsize="medium")
        return self

    def _signs(self) -> dict[str, float]:
        """Return, for each direction but "mixed", the usual sign of its effects."""
        directions = np.array(self.directions, dtype=object)
        effects = np.zeros(directions.size) if self.effects is None else self.effects
        return {
            name: np.sign(np.nansum(effects[directions == name]))
            for name in set(self.directions) - {"mixed"}
        }

    def _styles(self) -> dict[str, dict[str, Any]]:
        """Return each direction's colour and marker, whichever rows are shown."""
        signs = self._signs()
        named = sorted(signs, key=lambda name: (signs[name], name), reverse=True)
        # Red, the first colour, is kept for positive effects.
        start = int(all(sign < 0 for sign in signs.values()))
        styles = {}
        for k, name in enumerate(named, start):
            lap, turn = divmod(k, len(_COLORS))
            marker = _MARKERS[lap % len(_MARKERS)]
            styles[name] = {"color": _COLORS[turn], "marker": marker}
        return styles | {"mixed": {"color": _MIXED, "marker": "o"}}

    def _draw_dots(self, rows: np.ndarray, styles: dict[str, dict[str, Any]]) -> None:
        # A saved table may have rounded an FDR to 0, which has no place on a log scale.
        ax, fdr = self.ax_, self.fdr[rows]
        least = fdr.min(initial=0.01, where=fdr > 0)
        ax.set(xscale="log", xlabel="False discovery rate")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.locator_params(axis="x", numticks=5)
        ax.set_xlim(least**-0.08, max(least**1.08, np.finfo(float).tiny))
        ax.axvline(FDR, color="black", linestyle=":", zorder=0)
        ax.grid(axis="y", color="0.92")
        ax.set_axisbelow(True)
        self.dots_ = {}
        for direction, style in styles.items():
            if own := [g for g in rows if self.directions[g] == direction]:
                color = style["color"]
                self.dots_[direction] = ax.scatter(
                    fdr[own].clip(least),
                    own,
                    s=_area(self.sizes[own]),
                    marker=style["marker"],
                    facecolors=["white" if self.covered[g] else color for g in own],
                    edgecolors=color,
                    linewidths=1.5,
                )

    def _draw_bars(
        self, ax: Axes, effects: np.ndarray, styles: dict[str, dict[str, Any]]
    ) -> BarContainer:
        rows = name_rows(ax, [""] * effects.size)
        bars = ax.barh(rows, effects, 0.6)
        for bar, direction, fdr in zip(bars, self.directions, self.fdr, strict=False):
            bar.set(color=styles[direction]["color"], alpha=1 if fdr <= FDR else 0.4)
        # Each value stands across the axis from its bar, where there is always room.
        for row in rows[np.isfinite(effects)]:
            shift, side = (-3, "right") if effects[row] > 0 else (3, "left")
            text = f"{effects[row]:+.2g}".replace("-", "−")
            place: dict[str, Any] = {"textcoords": "offset points", "va": "center"}
            ax.annotate(text, (0, row), (shift, 0), ha=side, size="x-small", **place)
        reach = 1.08 * np.abs(effects).max(initial=0, where=np.isfinite(effects)) or 1
        ax.set_xlim(-reach, reach)
        ax.axvline(0, color="black", linewidth=0.8)
        ax.tick_params(axis="y", length=0)
        ax.grid(color="0.92")
        ax.set_axisbelow(True)
        # A table from a file has lost its sentence, but its directions tell the same.
        positive = [name for name, sign in self._signs().items() if sign > 0]
        implied = f"Positive: {positive[0]}" if len(positive) == 1 else ""
        meaning = wrap(shorten(self.contrast or implied, 200), 45)
        ax.set_xlabel(f"Effect\n{meaning}".strip(), **PLAIN_TEXT)
        return bars

    def _add_legend(
        self, ax: Axes, rows: np.ndarray, styles: dict[str, dict[str, Any]]
    ) -> None:
        from matplotlib.lines import Line2D

        keys = [(shorten(name, 30), styles[name]) for name in self.dots_]
        if self.covered[rows].any():
            keys.append(("covered by a stronger set", {"markerfacecolor": "white"}))
        for size in sorted({self.sizes[rows].min(), self.sizes[rows].max()}):
            keys.append((f"{size} genes", {"markersize": np.sqrt(_area(size))}))
        plain: dict[str, Any] = {
            "color": "black",
            "marker": "o",
            "linestyle": "",
            "markersize": 8,
        }
        handles = [Line2D([], [], **(plain | style)) for _, style in keys]
        labels = [label for label, _ in keys]
        add_legend(
            ax, handles, labels, loc="upper left", bbox_to_anchor=(1, 1), labelspacing=1
        )


def _area(sizes: np.ndarray) -> np.ndarray:
    """Return areas that keep a set of 5 genes visible, and one of 500 in its row."""
    return 11 * np.sqrt(sizes)
