"""The figure of a cross-validated pathway analysis."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_integer, check_option
from ._common import add_legend, axes_or_new, name_rows, set_labels, split, wrap_rows
from ._predictions import draw_classes, draw_numbers, draw_survival

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame
    from sklearn.utils import Bunch

# The score of a guess, by metric.
_CHANCE = {"AUC": 0.5, "R²": 0.0, "concordance": 0.5}
_MODELS = {
    "model": "The model",
    "without_sets": "Without sets",
    "covariates": "Covariates alone",
}


class ValidationDisplay:
    """Held-out predictions, and beside them the scores of the model and the best sets.

    Classes get ROC and calibration curves; with more than two, each class is set
    against the rest. A number gets predicted against observed values. Survival gets
    Kaplan-Meier curves for the thirds of the predicted risk within each stratum, or for
    its halves below 60 samples. With late entry, they start once every group has
    enough samples at risk.

    The last panel shows each set's own score against the range of random sets of its
    size. Make one with :meth:`from_result`. Read more in the
    :ref:`User Guide <displays>`.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        The outcome. For survival, a structured array with ``event`` and ``time``.
    predictions : array-like of shape (n_samples,), or DataFrame with a column per class
        The held-out predictions. Samples with NaN are left out.
    scores, pathways : DataFrame
        The tables of :func:`~sklearn_ladmpsap.pathways.cross_validate_pathways`.

    Attributes
    ----------
    lines_ : dict of matplotlib Line2D
        The first panel's curve for each class or risk group, or its ``"samples"``.
    ax_, pathway_ax_ : matplotlib Axes
        The first panel, and that of the scores.
    axes_ : list of matplotlib Axes
        All the panels, from the left.
    figure_ : matplotlib Figure
        The figure that holds them.

    Examples
    --------
    >>> from sklearn_ladmpsap import PathwaySurvival
    >>> from sklearn_ladmpsap.datasets import make_pathway_study
    >>> from sklearn_ladmpsap.pathways import cross_validate_pathways
    >>> from sklearn_ladmpsap.plotting import ValidationDisplay
    >>> X, y, sets, _ = make_pathway_study(
    ...     120, 100, 5, outcome="survival", random_state=0
    ... )
    >>> result = cross_validate_pathways(PathwaySurvival(sets), X, y, cv=2)
    >>> list(ValidationDisplay.from_result(result).lines_)
    ['Low risk', 'Middle', 'High risk']
    """

    def __init__(
        self, *, y: ArrayLike, predictions: Any, scores: DataFrame, pathways: DataFrame
    ) -> None:
        self.y, self.predictions = np.asarray(y), predictions
        self.scores, self.pathways = scores, pathways

    @classmethod
    def from_result(
        cls, result: Bunch, *, max_sets: int = 10, ax: Axes | None = None
    ) -> ValidationDisplay:
        """Draw the result of a cross-validation.

        Parameters
        ----------
        result : Bunch
            What :func:`~sklearn_ladmpsap.pathways.cross_validate_pathways` returned.
        max_sets : int, default=10
            The most sets to draw. The title says how many there are.
        ax : matplotlib Axes, default=None
            The place to divide among the panels. By default, a new figure.

        Returns
        -------
        display : ValidationDisplay
            The values and what was drawn.
        """
        fields = "y", "predictions", "scores", "pathways"
        if not (isinstance(result, dict) and result.keys() >= set(fields)):
            raise ValueError(
                "result must be what cross_validate_pathways returned, with the fields "
                f"{', '.join(fields)}; got a {type(result).__name__} without them."
            )
        display = cls(**{name: result[name] for name in fields})
        return display.plot(ax, max_sets=max_sets)

    def plot(self, ax: Axes | None = None, *, max_sets: int = 10) -> ValidationDisplay:
        """Draw the stored values.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            The place to divide among the panels. By default, a new figure.
        max_sets : int, default=10
            The most sets to draw. The title says how many there are.

        Returns
        -------
        display : ValidationDisplay
            This display.
        """
        check_integer("max_sets", max_sets)
        metric, score, low, high = self.scores.loc[
            "model", ["metric", "score", "low", "high"]
        ]
        check_option("The metric of scores", metric, tuple(_CHANCE))
        sets = self.pathways.iloc[:max_sets]
        names = [_MODELS.get(name, str(name)) for name in self.scores.index]
        labels, height = wrap_rows([*names, *set_labels(sets)], 45)
        widths = [1, 1, 1] if metric == "AUC" else [1.25, 1]
        ax = axes_or_new(ax, 3 + 3.4 * sum(widths), max(1.1 + 0.85 * height, 4.3))
        self.ax_, self.figure_, self.axes_ = ax, ax.figure, split(ax, widths)
        self.pathway_ax_ = self.axes_[-1]

        predictions = np.asarray(self.predictions, dtype=float)
        held_out = ~np.isnan(predictions.reshape(self.y.size, -1)).any(axis=1)
        y, predictions = self.y[held_out], predictions[held_out]
        if metric == "AUC":
            classes = np.unique(self.y)[predictions.ndim == 1 :]
            classes = getattr(self.predictions, "columns", classes).tolist()
            self.lines_ = draw_classes(self.axes_[:2], y, predictions, classes)
        else:
            draw = draw_survival if y.dtype.names else draw_numbers
            self.lines_ = draw(ax, y, predictions)
        title = f"Held-out {metric} {score:.2f} ({low:.2f} to {high:.2f})"
        ax.set_title(title, fontsize="medium")
        self._draw_scores(self.pathway_ax_, labels, sets, metric)
        return self

    def _draw_scores(
        self, ax: Axes, labels: list[str], sets: DataFrame, metric: str
    ) -> None:
        above, rows = np.split(name_rows(ax, labels), [len(self.scores)])
        ax.hlines(above, self.scores["low"], self.scores["high"], color="black")
        keys: dict[str, Any] = {}
        ax.plot(self.scores["score"], above, "ks", markersize=5)
        (keys["95% interval"],) = ax.plot([], [], "ks-", markersize=5)
        title = "Scores"
        if rows.size:
            ax.axhline(rows[0] - 0.5, color="black", linewidth=0.8)
            (keys["the set"],) = ax.plot(sets["score"], rows, "C3o", zorder=3)
            keys["random sets of its size, 5% to 95%"] = ax.hlines(
                rows, sets["random_low"], sets["random_high"], color="0.8", linewidth=7
            )
            ax.plot(sets["random_score"], rows, "|", color="0.35", markersize=7)
            title = f"The best {rows.size} of {len(self.pathways)} sets"
        ax.axvline(_CHANCE[metric], color="0.4", linestyle=":", linewidth=1, zorder=1)
        ax.grid(color="0.93")
        ax.set_axisbelow(True)
        ax.set_xlabel(f"Held-out {metric}")
        ax.set_title(title, fontsize="medium")
        place = {"loc": "upper right", "bbox_to_anchor": (1.03, -0.14), "ncols": 3}
        add_legend(ax, [*keys.values()], [*keys], **place, columnspacing=1)
