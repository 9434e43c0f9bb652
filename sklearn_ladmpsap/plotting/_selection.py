"""The selected groups and how stably they are selected."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from .._checks import check_integer
from .._groups._lookup import find_model
from ._common import axes_or_new, group_labels, model_labels, name_rows, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SELECTED, _PASSED_OVER = "C0", "0.75"


class GroupSelectionDisplay:
    """The selected groups, each with the share of folds that select it.

    Groups that only some folds select follow in grey. A model that was not
    cross-validated has no folds, and its bars are the groups' norms. Make one with
    :meth:`from_estimator`, or with :meth:`from_stability_selection` for frequencies
    that come with an error bound. Read more in the :ref:`User Guide <displays>`.

    Parameters
    ----------
    names : sequence of str
        The name of each group.
    group_norms : array-like of shape (n_groups,), default=None
        The norm of each group's coefficients in the final model.
    frequency : array-like of shape (n_groups,), default=None
        The share of folds that select each group.
    coverage : array-like of shape (n_groups,), default=None
        The share of each group's members that the table has. It is written beside
        the groups that lack some.
    threshold : float, default=None
        If given, the frequencies are those of stability selection, and the groups that
        reach this one are selected.
    expected_false : float, default=None
        Its bound on the expected number of false groups, for the title.
    bound_holds : bool, default=True
        If False, the title says that this bound does not hold.

    Attributes
    ----------
    bars_ : matplotlib BarContainer
        One bar for each group shown, from the top down.
    ax_ : matplotlib Axes
        The axes of the bars.
    figure_ : matplotlib Figure
        The figure that holds them.

    Examples
    --------
    >>> from sklearn_ladmpsap import OverlapGroupLogisticRegressionCV
    >>> from sklearn_ladmpsap.datasets import make_overlapping_groups
    >>> from sklearn_ladmpsap.plotting import GroupSelectionDisplay
    >>> X, y, groups, _ = make_overlapping_groups(60, 8, 2, shift=0.1, random_state=0)
    >>> model = OverlapGroupLogisticRegressionCV(groups, alphas=5, cv=3).fit(X, y)
    >>> GroupSelectionDisplay.from_estimator(model).ax_.get_xlabel()
    'Share of folds that select the group'
    """

    def __init__(
        self,
        *,
        names: Sequence[str],
        group_norms: ArrayLike | None = None,
        frequency: ArrayLike | None = None,
        coverage: ArrayLike | None = None,
        threshold: float | None = None,
        expected_false: float | None = None,
        bound_holds: bool = True,
    ) -> None:
        self.names = names
        self.threshold, self.expected_false = threshold, expected_false
        self.bound_holds = bound_holds
        self.group_norms = np.asarray(
            np.zeros(len(names)) if group_norms is None else group_norms
        )
        self.frequency = None if frequency is None else np.asarray(frequency)
        self.coverage = None if coverage is None else np.asarray(coverage)

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, max_groups: int = 20, ax: Axes | None = None
    ) -> GroupSelectionDisplay:
        """Draw the groups that a fitted model selects.

        Parameters
        ----------
        estimator : estimator
            Any of the fitted group estimators, or a pipeline or search that holds
            one. The result of stability selection will do as well.
        max_groups : int, default=20
            The most bars to draw. The title says how many are left out.
        ax : matplotlib Axes, default=None
            Where to draw. By default, on a new figure.

        Returns
        -------
        display : GroupSelectionDisplay
            The values and what was drawn.
        """
        if isinstance(estimator, Bunch):
            return cls.from_stability_selection(estimator, max_groups=max_groups, ax=ax)
        model = find_model(estimator, "group_norms_", "an overlapping-group estimator")
        display = cls(
            names=model_labels(model),
            group_norms=model.group_norms_,
            frequency=getattr(model, "selection_frequency_", None),
            coverage=model.coverage_,
        )
        return display.plot(ax, max_groups=max_groups)

    @classmethod
    def from_stability_selection(
        cls, result: Bunch, *, max_groups: int = 20, ax: Axes | None = None
    ) -> GroupSelectionDisplay:
        """Draw the frequencies of stability selection, with its threshold and bound.

        Parameters
        ----------
        result : Bunch
            What :func:`~sklearn_ladmpsap.pathways.stability_selection` returned.
        max_groups : int, default=20
            The most bars to draw. The title says how many are left out.
        ax : matplotlib Axes, default=None
            Where to draw. By default, on a new figure.

        Returns
        -------
        display : GroupSelectionDisplay
            The values and what was drawn.
        """
        display = cls(
            names=group_labels(result.names, result.descriptions),
            frequency=result.frequencies,
            coverage=result.coverage,
            threshold=result.threshold,
            expected_false=result.expected_false,
            bound_holds=result.get("bound_holds", True),
        )
        return display.plot(ax, max_groups=max_groups)

    def plot(
        self, ax: Axes | None = None, *, max_groups: int = 20
    ) -> GroupSelectionDisplay:
        """Draw the stored values.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. By default, on a new figure.
        max_groups : int, default=20
            The most bars to draw. The title says how many are left out.

        Returns
        -------
        display : GroupSelectionDisplay
            This display.
        """
        check_integer("max_groups", max_groups)
        lengths = self.group_norms if self.frequency is None else self.frequency
        selected = (
            self.group_norms > 0
            if self.threshold is None
            else lengths >= self.threshold
        )
        order = np.lexsort(
            (np.array(self.names, str), -self.group_norms, -lengths, ~selected)
        )
        ranked = order[(selected | (lengths > 0))[order]]
        shown = ranked[:max_groups]

        labels = [wrap(self.names[g]) for g in shown]
        n_breaks = max((label.count("\n") for label in labels), default=0)
        ax = axes_or_new(ax, 8, 1.4 + (0.27 + 0.1 * n_breaks) * len(shown))
        self.ax_, self.figure_ = ax, ax.figure
        rows = name_rows(ax, labels)
        colors = [_SELECTED if selected[g] else _PASSED_OVER for g in shown]
        self.bars_ = ax.barh(rows, lengths[shown], color=colors)
        notes = [self._note(g) for g in shown]
        ax.bar_label(self.bars_, notes, padding=4, fontsize="small")

        title = f"{selected.sum()} of {len(selected)} groups selected"
        if len(ranked) > len(shown):
            title += f" (first {len(shown)} of {len(ranked)} bars)"
        if not self.bound_holds:
            title += "\nno bound on false ones: some groups enter whatever the labels"
        elif self.expected_false is not None:
            title += f"\nat most {self.expected_false:.2g} expected to be false"
        ax.set_title(title)
        ax.set_xlim(0, 1.45 * (lengths.max() or 1))  # room for the notes
        if self.frequency is None:
            ax.set_xlabel("Norm of the group's coefficients")
        else:
            unit = "folds" if self.threshold is None else "half-samples"
            ax.set(xlabel=f"Share of {unit} that select the group", xlim=(0, 1.6))
            ax.set_xticks(np.linspace(0, 1, 6))
        if self.threshold is not None:
            ax.axvline(self.threshold, color="black", linestyle=":", zorder=0)
            ax.set_xlim(0, 1.25)
        return self

    def _note(self, group: int) -> str:
        notes = []
        if self.frequency is not None and self.threshold is None:
            norm = self.group_norms[group]
            notes.append(f"norm {norm:.2g}" if norm else "in some folds only")
        if self.coverage is not None and self.coverage[group] < 1:
            notes.append(f"{min(self.coverage[group], 0.99):.0%} found")
        return ", ".join(notes)
