"""How a run approached the optimum."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import check_option
from .._groups._lookup import find_model
from ._common import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEASURES = ("residual", "feasibility", "stationarity")


class ConvergenceDisplay:
    """The duality gap and the residuals of a run, on a logarithmic scale.

    Make one with :meth:`from_estimator`, or for a run of the engine as
    ``ConvergenceDisplay(result.history).plot()``. Read more in the
    :ref:`User Guide <displays>`.

    Parameters
    ----------
    history : dict of ndarray
        An estimator's ``history_``, or the ``history`` of the engine's result.
    tol : float, default=None
        The tolerance, drawn as a level line.

    Attributes
    ----------
    lines_ : dict of matplotlib Line2D
        The curves by label. Zero and infinite values are left out.
    ax_ : matplotlib Axes
        The axes of the curves.
    figure_ : matplotlib Figure
        The figure that holds them.

    Examples
    --------
    >>> from sklearn_ladmpsap import LatentLRR
    >>> from sklearn_ladmpsap.datasets import make_subspaces
    >>> from sklearn_ladmpsap.plotting import ConvergenceDisplay
    >>> X, _ = make_subspaces(2, 10, 15, 2, random_state=0)
    >>> ConvergenceDisplay.from_estimator(LatentLRR().fit(X)).tol
    0.001
    """

    def __init__(
        self, history: Mapping[str, np.ndarray], *, tol: float | None = None
    ) -> None:
        self.history = history
        self.tol = tol

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, against: str = "iteration", ax: Axes | None = None
    ) -> ConvergenceDisplay:
        """Draw the history of a fitted estimator.

        Parameters
        ----------
        estimator : estimator
            Any fitted estimator of this package, or a pipeline or search that holds
            one. Of several in a pipeline, the last is drawn.
        against : {"iteration", "time"}, default="iteration"
            What the horizontal axis counts.
        ax : matplotlib Axes, default=None
            Where to draw. By default, on a new figure.

        Returns
        -------
        display : ConvergenceDisplay
            The values and what was drawn.
        """
        model = find_model(estimator, "history_", "an estimator of sklearn_ladmpsap")
        tol = model.tol if model.solver == "auto" else None
        return cls(model.history_, tol=tol).plot(ax, against=against)

    def plot(
        self, ax: Axes | None = None, *, against: str = "iteration"
    ) -> ConvergenceDisplay:
        """Draw the stored values.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. By default, on a new figure.
        against : {"iteration", "time"}, default="iteration"
            What the horizontal axis counts.

        Returns
        -------
        display : ConvergenceDisplay
            This display.
        """
        check_option("against", against, ("iteration", "time"))
        ax = axes_or_new(ax, 6.4, 4)
        self.ax_, self.figure_ = ax, ax.figure
        seconds = self.history["time"]
        x = seconds if against == "time" else np.arange(1, len(seconds) + 1)

        self.lines_ = {}
        for label, values in self._curves().items():
            drawn = np.isfinite(values) & (values > 0)
            if drawn.any():
                (self.lines_[label],) = ax.semilogy(
                    x[drawn], values[drawn], marker="o", markevery=[-1], label=label
                )
        if self.lines_:
            if self.tol:
                ax.axhline(self.tol, color="black", linestyle=":", label="tol")
            ax.legend()
        else:
            message = "No gap or residual to show"
            ax.text(0.5, 0.5, message, ha="center", transform=ax.transAxes)
        ax.set_xlabel("Seconds" if against == "time" else "Iteration")
        ax.set_xlim(left=0)
        ax.locator_params(axis="x", integer=against == "iteration")
        return self

    def _curves(self) -> dict[str, np.ndarray]:
        history, curves = self.history, {}
        if "dual_gap" in history:
            with np.errstate(divide="ignore", invalid="ignore"):
                share = history["dual_gap"] / np.abs(history["objective"])
            curves["duality gap / objective"] = share
        return curves | {name: history[name] for name in _MEASURES if name in history}
