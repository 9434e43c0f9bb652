"""Panels that set held-out predictions against each kind of outcome."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats
from sklearn.metrics import auc, roc_curve

from ..survival._outcome import stratum_codes
from ._common import add_legend, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# A bin of the calibration curve, or a risk group, should have about this many samples.
_GROUP_SIZE = 20
# With late entry, the curves start once each group has this many samples at risk.
_LEAST_AT_RISK = 10
_RISK_GROUPS = {
    1: {"All": "black"},
    2: {"Low risk": "C0", "High risk": "C3"},
    3: {"Low risk": "C0", "Middle": "C7", "High risk": "C3"},
}


def draw_classes(
    axes: Sequence[Axes], y: np.ndarray, probabilities: np.ndarray, classes: list[Any]
) -> dict[str, Line2D]:
    """Draw the ROC curve and the calibration of each class against the rest."""
    roc, calibration = axes
    lines = {}
    columns = probabilities.reshape(y.size, -1).T
    for k, (label, column) in enumerate(zip(classes, columns, strict=True)):
        if (inside := y == label).all() or not inside.any():
            continue
        style: dict[str, Any] = {"color": f"C{k}", "linestyle": "-" if k < 10 else "--"}
        (lines[str(label)],) = roc.plot(*roc_curve(inside, column)[:2], **style)
        bins = _quantile_groups(column, np.clip(y.size // _GROUP_SIZE, 3, 10))
        sizes, hits = np.bincount(bins), np.bincount(bins[inside], None, bins.max() + 1)
        predicted = np.bincount(bins, column) / sizes
        calibration.plot(predicted, hits / sizes, marker="o", markersize=4, **style)
        if len(classes) == 1:  # The intervals of several classes would hide each other.
            limits = stats.beta.ppf([[0.025], [0.975]], hits + 0.5, sizes - hits + 0.5)
            calibration.vlines(predicted, *limits, linewidth=0.8, **style)
    for ax in axes:
        _add_diagonal(ax, -0.02, 1.02)
    roc.set(xlabel="False positive rate", ylabel="True positive rate")
    calibration.set(xlabel="Predicted probability", ylabel="Observed share")
    calibration.set_title("Calibration", fontsize="medium")
    labels = [f"{shorten(x, 22)} ({auc(*lines[x].get_data()):.2f})" for x in lines]
    title = {"title": "Class (AUC)", "title_fontsize": "small"}
    add_legend(roc, [*lines.values()], labels, loc="lower right", **title)
    return lines


def draw_numbers(ax: Axes, y: np.ndarray, predictions: np.ndarray) -> dict[str, Line2D]:
    """Draw predicted against observed values."""
    opacity = np.clip(10 / np.sqrt(y.size), 0.05, 0.8)
    (dots,) = ax.plot(y, predictions, "o", markersize=4, alpha=opacity, mew=0)
    _add_diagonal(ax, min(*ax.get_xlim(), *ax.get_ylim()), max(ax.axis()))
    ax.set(xlabel="Observed", ylabel="Predicted")
    return {"samples": dots}


def draw_survival(ax: Axes, y: np.ndarray, risks: np.ndarray) -> dict[str, Line2D]:
    """Draw Kaplan-Meier curves by risk group, above the numbers at risk."""
    # Risks are relative to a stratum's own baseline, so they are ranked within it.
    groups = _quantile_groups(risks, 2 + (y.size >= 3 * _GROUP_SIZE), stratum_codes(y))
    members = [y[groups == k] for k in range(groups.max() + 1)]
    start, end = _landmark(y, members), y["time"].max() or 1
    ax.set(xlim=(start, end + 0.02 * (end - start)), ylim=(0, 1.02), xlabel="Time")
    ax.set_ylabel(f"Survival, given no event by {start:.3g}" if start else "Survival")
    ax.locator_params(axis="x", nbins=6)
    ax.set_xticks(ticks := [tick for tick in ax.get_xticks() if start <= tick <= end])
    lines = {}
    for k, (name, color) in enumerate(_RISK_GROUPS[len(members)].items()):
        own = members[k][members[k]["time"] > start] if start else members[k]
        times, curve, (low, high) = _kaplan_meier(own, start)
        (lines[name],) = ax.step(times, curve, where="post", color=color)
        ax.fill_between(
            times, low, high, step="post", color=color, alpha=0.12, linewidth=0
        )
        censored = np.unique(own["time"][~own["event"]])
        heights = curve[times.searchsorted(censored, "right") - 1]
        ax.plot(censored, heights, "|", color=color, markersize=4, mew=0.6)
        # Those who enter exactly at a tick, as many do at 0, are counted there.
        counts = _at_risk(own, np.array(ticks), entry_side="right")
        for tick, count in zip(ticks, counts, strict=True):
            _write_below(ax, str(count), tick, k + 1, color=color, ha="center")
    _write_below(ax, "Number at risk", start, 0, ha="left")
    add_legend(ax, [*lines.values()], [*lines], loc="best")
    return lines


def _landmark(y: np.ndarray, groups: list[np.ndarray]) -> float:
    """Return the time at which the curves start.

    With late entry, the first risk sets may be tiny, and one event there would take a
    whole curve to 0. A group that never has many at risk waits for half of its most.
    """
    if "entry" not in (y.dtype.names or ()):
        return 0.0
    entries = np.unique(y["entry"])
    counts = np.array([_at_risk(group, entries, "right") for group in groups])
    enough = np.minimum(_LEAST_AT_RISK, counts.max(axis=1, keepdims=True) / 2)
    return float(entries[(counts >= enough).all(axis=0).argmax()])


def _kaplan_meier(y: np.ndarray, start: float) -> tuple[np.ndarray, ...]:
    """Return times, the survival from each on, and its pointwise 95% interval."""
    times, deaths = np.unique(y["time"][y["event"]], return_counts=True)
    times, deaths = (
        np.r_[start, times, y["time"].max(initial=start)],
        np.r_[0, deaths, 0],
    )
    at_risk = _at_risk(y, times).clip(1)
    curve = np.cumprod(1 - deaths / at_risk)
    # Greenwood's variance, on the scale of log(-log), which keeps the band in [0, 1].
    with np.errstate(all="ignore"):
        error = np.sqrt(np.cumsum(deaths / at_risk / (at_risk - deaths)))
        powers = np.exp(np.outer([-1.96, 1.96], np.nan_to_num(error / np.log(curve))))
        return times, curve, curve**powers


def _at_risk(y: np.ndarray, times: np.ndarray, entry_side: Any = "left") -> np.ndarray:
    """Count the samples with ``entry < t <= time`` at each ``t``."""
    entered: Any = y.size
    if "entry" in (y.dtype.names or ()):
        entered = np.sort(y["entry"]).searchsorted(times, entry_side)
    return np.asarray(entered - np.sort(y["time"]).searchsorted(times))


def _quantile_groups(
    values: np.ndarray, count: int, strata: np.ndarray | None = None
) -> np.ndarray:
    """Number groups of about equal size from the lowest. Equal values stay together."""
    strata = np.zeros(values.size, int) if strata is None else strata
    shares = np.empty(values.size)
    for stratum in np.unique(strata):
        inside = strata == stratum
        shares[inside] = (stats.rankdata(values[inside]) - 0.5) / inside.sum()
    return np.unique((count * shares).astype(int), return_inverse=True)[1]


def _add_diagonal(ax: Axes, low: float, high: float) -> None:
    ax.plot([low, high], [low, high], ":", color="0.4", linewidth=1, zorder=0)
    ax.set(xlim=(low, high), ylim=(low, high))


def _write_below(ax: Axes, text: str, x: float, line: int, **style: Any) -> None:
    """Write on one of the lines under the label of the horizontal axis."""
    ax.annotate(
        text,
        (x, 0),
        (0, -44 - 11 * line),
        xycoords=("data", "axes fraction"),
        textcoords="offset points",
        fontsize="small",
        annotation_clip=False,
        **style,
    )
