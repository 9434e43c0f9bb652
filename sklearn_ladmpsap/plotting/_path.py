"""The regularisation path beside its cross-validated score."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_integer
from .._groups._lookup import find_model
from .._groups._selection import standard_errors
from ._common import add_legend, axes_or_new, model_labels, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class GroupPathDisplay:
    """The norm of each group along the path of penalties, with the CV score.

    Make one with :meth:`from_estimator`. Read more in the
    :ref:`User Guide <displays>`.

    Parameters
    ----------
    alphas : array-like of shape (n_alphas,)
        The penalties.
    group_norms : array-like of shape (n_alphas, n_groups)
        The norm of each group's coefficients at each penalty.
    scores : array-like of shape (n_folds, n_alphas)
        The score on each held-out fold.
    alpha : float
        The chosen penalty.
    names : sequence of str
        The name of each group.
    errors : array-like of shape (n_alphas,), default=None
        The standard error of the mean score. By default the folds are taken to test
        distinct samples.

    Attributes
    ----------
    lines_ : list of matplotlib Line2D
        One for each group that is ever nonzero, the largest at ``alpha`` first.
    score_line_ : matplotlib Line2D
        The mean score, drawn in a band of one standard error.
    ax_, score_ax_ : matplotlib Axes
        The axes of the norms, and their twin for the score.
    figure_ : matplotlib Figure
        The figure that holds them.

    Examples
    --------
    >>> from sklearn_ladmpsap import OverlapGroupLogisticRegressionCV
    >>> from sklearn_ladmpsap.datasets import make_overlapping_groups
    >>> from sklearn_ladmpsap.plotting import GroupPathDisplay
    >>> X, y, groups, _ = make_overlapping_groups(60, 8, 2, shift=0.1, random_state=0)
    >>> model = OverlapGroupLogisticRegressionCV(groups, alphas=5, cv=3).fit(X, y)
    >>> GroupPathDisplay.from_estimator(model).group_norms.shape
    (5, 8)
    """

    def __init__(
        self,
        *,
        alphas: ArrayLike,
        group_norms: ArrayLike,
        scores: ArrayLike,
        alpha: float,
        names: Sequence[str],
        errors: ArrayLike | None = None,
    ) -> None:
        self.alphas = np.asarray(alphas)
        self.group_norms = np.asarray(group_norms)
        self.scores = np.asarray(scores)
        self.alpha = alpha
        self.names = names
        self.errors = np.asarray(
            standard_errors(self.scores) if errors is None else errors
        )

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, max_names: int = 7, ax: Axes | None = None
    ) -> GroupPathDisplay:
        """Draw the path of a fitted model.

        Parameters
        ----------
        estimator : estimator
            One of the fitted ``OverlapGroup...CV`` estimators, or a pipeline or search
            that holds one.
        max_names : int, default=7
            How many groups get a colour and a name. The rest are grey.
        ax : matplotlib Axes, default=None
            Where to draw. By default, on a new figure.

        Returns
        -------
        display : GroupPathDisplay
            The values and what was drawn.
        """
        model = find_model(
            estimator,
            "group_norms_path_",
            "an OverlapGroupLogisticRegressionCV, OverlapGroupLassoCV or "
            "OverlapGroupCoxCV",
        )
        display = cls(
            alphas=model.alphas_,
            group_norms=model.group_norms_path_,
            scores=model.scores_,
            alpha=model.alpha_,
            names=model_labels(model),
            errors=getattr(model, "_score_errors", None),  # Older pickles lack them.
        )
        return display.plot(ax, max_names=max_names)

    def plot(self, ax: Axes | None = None, *, max_names: int = 7) -> GroupPathDisplay:
        """Draw the stored values.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. By default, on a new figure.
        max_names : int, default=7
            How many groups get a colour and a name. The rest are grey.

        Returns
        -------
        display : GroupPathDisplay
            This display.
        """
        check_integer("max_names", max_names, 0)
        ax = axes_or_new(ax, 8, 5.5)
        self.ax_, self.figure_ = ax, ax.figure
        shown = self._ranked_groups()
        self.lines_ = ax.plot(self.alphas, self.group_norms[:, shown], marker=".")
        for line in self.lines_[max_names:]:
            line.set(color="0.8", linewidth=0.8, marker="", zorder=1)
        chosen = ax.axvline(self.alpha, color="black", linestyle=":")
        self._plot_score(ax)

        positive = self.alphas[self.alphas > 0]
        if len(positive) == len(self.alphas):
            ax.set_xscale("log")
        elif len(positive):
            ax.set_xscale("symlog", linthresh=positive.min())
        ax.xaxis.set_inverted(True)  # groups then enter from left to right
        ax.set(xlabel="alpha", ylabel="Norm of the group's coefficients")

        labels = [wrap(self.names[g]) for g in shown[:max_names]]
        labels += ["CV score ± standard error", f"chosen alpha, {self.alpha:.3g}"]
        handles = [*self.lines_[:max_names], self.score_line_, chosen]
        add_legend(
            ax,
            handles,
            labels,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.14),
            ncols=2,
        )
        return self

    def _ranked_groups(self) -> np.ndarray:
        """Rank the nonzero groups by their norm at ``alpha``, then by their largest."""
        peak = self.group_norms.max(axis=0)
        at_alpha = self.group_norms[np.abs(self.alphas - self.alpha).argmin()]
        order = np.lexsort((-peak, -at_alpha))
        return order[peak[order] > 0]

    def _plot_score(self, ax: Axes) -> None:
        mean, error = self.scores.mean(axis=0), self.errors
        self.score_ax_: Any = ax.twinx()
        (self.score_line_,) = self.score_ax_.plot(self.alphas, mean, "k--")
        self.score_ax_.fill_between(
            self.alphas, mean - error, mean + error, color="black", alpha=0.08, lw=0
        )
        self.score_ax_.set_ylabel("Cross-validated score")
