"""What a fit learns of filling rows, beyond M."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..convex import Factors
from ..table import Choices, Detection, Limits, Logs, Table
from ..tuning import Selection, rms
from ._censored import Censored, tune_censored
from ._gaussian import Gaussian
from ._refit import affords_covariance, tune_refit
from ._relations import Relations, find_relations

# A column with fewer entries than this uses the range of the whole table.
_FEW_FOR_RANGE = 30
# Fills stay within the observed range, widened by this share of it on each side.
_BEYOND = 0.25
# An extreme that occurs this often is taken for the end of a scale, and gets no margin.
_END_OF_SCALE = 3
# A model with less than this share of the column means' error may extrapolate further.
_TRUSTED = 0.2
# A positive column is filled with at least this share of its least entry, so that the
# user can take logarithms.
_LEAST_SHARE = 0.5
# For a model that may extrapolate, that share falls with the error, down to this.
_TINY_SHARE = 1e-6
# Under a detection limit the gaps lie below the range. They get this many times its
# width,
_BELOW_LIMIT = 1.0
# and a positive column goes down to this share.
_SHARE_OF_LIMIT = 0.1
# The parts of `Rules` that are stored as plain tuples, and their classes.
_CLASSES = {
    "limits": Limits,
    "plausible": Limits,
    "fences": Limits,
    "gaussian": Gaussian,
    "censored": Censored,
    "logs": Logs,
    "relations": Relations,
    "detection": Detection,
}


class Rules(NamedTuple):
    """How rows are filled. A new field needs a default, for the sake of old pickles."""

    seen: np.ndarray  # the columns that had data
    limits: Limits  # the problem's bounds
    plausible: Limits  # where estimates may lie, within those
    fences: Limits | None = None  # entries beyond them are gross errors, and ignored
    ridges: np.ndarray | None = None  # the refit along M's axes
    gaussian: Gaussian | None = None  # the refit with the whole covariance
    censored: Censored | None = None  # the refit under detection limits
    logs: Logs | None = None  # they apply to all of the above but the fences
    detection: Detection | None = None
    relations: Relations | None = None

    @property
    def refits(self) -> bool:
        return self.ridges is not None or bool(self.gaussian or self.censored)

    def to_plain(self) -> dict[str, Any]:
        """The rules as arrays and tuples, so that a pickle names no private class."""
        return {
            name: tuple(part) if name in _CLASSES and part else part
            for name, part in self._asdict().items()
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Rules:
        parts: dict[str, Any] = {
            name: _CLASSES[name](*part) if name in _CLASSES and part else part
            for name, part in plain.items()
        }
        return cls(**parts)


def learn_rules(
    selection: Selection,
    factors: Factors,
    choices: Choices,
    random: np.random.Generator,
) -> tuple[Rules, np.ndarray]:
    """Return the rules, and the validation curve with any gain from the refit."""
    table = selection.table
    model, validation, rmse = selection.model, selection.validation, selection.rmse
    seen, plausible = table.columns.counts > 0, table.limits
    if selection.relative_error is not None:
        plausible = _plausible_range(table, selection.relative_error)
        if model.center != "both":  # An empty column is zero, as in scikit-learn.
            plausible.lower[~seen], plausible.upper[~seen] = -np.inf, np.inf
    plausible = plausible.within(table.limits)
    rules = Rules(seen, table.limits, plausible, table.fences)
    rules = rules._replace(logs=table.logs, detection=table.detection)
    if validation is None:
        return rules, rmse
    if choices.alpha is None and affords_covariance(table):
        rules = rules._replace(relations=find_relations(table, factors))
    if table.detection:
        censored = tune_censored(table, validation.split, random)
        return rules._replace(censored=censored), rmse
    refit = tune_refit(table, model, factors, validation, random)
    if refit.errors.size:
        plain = validation.errors[refit.entries]
        if not (choices.refit or refit.beats(plain)):
            return rules, rmse
        share = min(rms(refit.errors) / (rms(plain) or 1.0), 1.0)
        rmse = np.where(selection.alphas == model.alpha, share * rmse, rmse)
    return rules._replace(ridges=refit.ridges, gaussian=refit.gaussian), rmse


def _plausible_range(table: Table, error: float) -> Limits:
    """Where fills may lie. `error` is the held-out RMSE over the column means'."""
    columns, n_rows = table.columns, table.data.shape[0]
    is_own = columns.counts >= min(_FEW_FOR_RANGE, max(n_rows / 4, 2))
    further = _TRUSTED / error - 1 if error > 0 else np.inf
    ends, margins = [], []
    for own, pick in zip(columns.extremes, (np.min, np.max), strict=True):
        counts, overall = columns.counts_at(own), pick(own)
        repeats = np.where(is_own, counts, counts[own == overall].sum())
        ends.append(np.where(is_own, own, overall))
        margins.append(np.maximum(_BEYOND * (repeats < _END_OF_SCALE), further / 2))
    width = ends[1] - ends[0]
    below, above = (np.where(width > 0, m, 0) * width for m in margins)
    ceilings = table.ceilings
    is_limited = np.isfinite(ceilings)
    below = np.where(is_limited, np.maximum(below, _BELOW_LIMIT * width), below)
    lower = np.minimum(ends[0], ceilings) - below
    # A signed column can look positive if it has few entries, or lacks its lowest.
    positive = columns.is_positive & (is_own & ~is_limited | (table.limits.lower >= 0))
    if table.logs is not None:
        positive = positive & ~table.logs.columns
    if positive.any():
        least = columns.extremes.lower
        least = np.where(is_own, least, least[positive].min())
        least = np.minimum(least, ceilings)
        share = np.clip(_LEAST_SHARE * error / _TRUSTED, _TINY_SHARE, _LEAST_SHARE)
        share = np.where(is_limited, min(share, _SHARE_OF_LIMIT), share)
        lower = np.where(positive, np.maximum(lower, share * least), lower)
    return Limits(lower, ends[1] + above)
