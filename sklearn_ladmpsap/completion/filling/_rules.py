"""What a fit learns of filling rows, beyond M."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..convex import Factors
from ..table import Choices, Detection, Limits, Logs, Table
from ..tuning import Selection, rms
from ._calibration import Calibration, calibrate
from ._factor_model import FactorModel
from ._gaussian import Gaussian
from ._posterior import sample_posterior
from ._refit import Refit, affords_covariance, tune_refit
from ._relations import Relations, find_relations

# A column with fewer entries than this uses the range of the whole table.
_FEW_FOR_RANGE = 30
# Fills stay within the observed range, widened by this share of it on each side.
_BEYOND = 0.25
# For draws, and under a detection limit, the margin is at least this many deviations.
_TAIL = 5.0
# An extreme that occurs this often is taken for the end of a scale, and gets no margin.
_END_OF_SCALE = 3
# A model with less than this share of the column means' error may extrapolate further.
_TRUSTED = 0.2
# A positive column is filled with at least this share of its least entry, so that the
# user can take logarithms.
_LEAST_SHARE = 0.5
# For a model that may extrapolate, that share falls with the error, down to this.
TINY_SHARE = 1e-6
# Under a detection limit it is this share at most.
_SHARE_OF_LIMIT = 0.1
# The parts of `Rules` that are stored as plain tuples, and their classes.
_CLASSES = {
    "limits": Limits,
    "plausible": Limits,
    "fences": Limits,
    "gaussian": Gaussian,
    "censored": FactorModel,
    "expected": FactorModel,
    "sampled": FactorModel,
    "calibration": Calibration,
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
    censored: FactorModel | None = None  # the refit under detection limits
    logs: Logs | None = None  # they apply to all of the above but the fences
    detection: Detection | None = None
    relations: Relations | None = None
    outliers: np.ndarray | None = None  # the gross errors that `fit` warned of
    random_share: float | None = None  # of the gaps, with ``detection_limit="auto"``
    sampled: FactorModel | None = None  # the model that gaps are drawn from
    seed: int = 0  # of those draws
    # With no limit, a draw's distance from this model's mean is calibrated, and added.
    expected: FactorModel | None = None
    calibration: Calibration | None = None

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
    table, validation = selection.table, selection.validation
    seen, plausible = table.columns.counts > 0, table.limits
    if selection.relative_error is not None:
        plausible = _plausible_range(table, selection.relative_error, choices.draws)
        # Columns with no entry have no range.
        if table.detection:
            _place_empty_columns(table, plausible)
        elif table.logs:  # Their offsets are logarithms, but the columns are not.
            plausible.lower[~seen] = plausible.upper[~seen] = 0
        elif selection.model.center != "both":  # They are zero, as in scikit-learn.
            plausible.lower[~seen], plausible.upper[~seen] = -np.inf, np.inf
    rules = Rules(seen, table.limits, plausible.within(table.limits), table.fences)
    rules = rules._replace(
        logs=table.logs, detection=table.detection, outliers=table.outliers
    )
    if not (selection.may_refit or choices.draws):
        return rules, selection.rmse
    is_free = choices.alpha is None and choices.refit is not False
    if is_free and affords_covariance(table):
        rules = rules._replace(relations=find_relations(table, factors))
    if table.detection:
        posterior, rmse = sample_posterior(table, random), selection.rmse
        rules = rules._replace(censored=posterior.mean)
        rules = rules._replace(random_share=posterior.random_share)
    else:
        assert validation is not None
        refit, rmse = _better_refit(selection, factors, choices, random)
        rules = rules._replace(ridges=refit.ridges, gaussian=refit.gaussian)
        if choices.draws:
            posterior, calibration = calibrate(table, validation.split, refit, random)
            rules = rules._replace(expected=posterior.mean, calibration=calibration)
    if choices.draws:
        rules = rules._replace(sampled=posterior.last, seed=int(random.integers(2**31)))
    return rules, rmse


def _better_refit(
    selection: Selection,
    factors: Factors,
    choices: Choices,
    random: np.random.Generator,
) -> tuple[Refit, np.ndarray]:
    """The tuned refit, or an empty one if M is better; and the validation curve."""
    table, model, validation = selection.table, selection.model, selection.validation
    assert validation is not None
    columns, rmse = validation.split.held_out.pattern.indices, selection.rmse
    unchanged = Refit(None, None, validation.errors, columns, np.arange(columns.size))
    if not selection.may_refit:
        return unchanged, rmse
    refit = tune_refit(table, model, factors, validation, random)
    if not (plain := validation.errors[refit.entries]).size:
        return refit, rmse
    if not (choices.refit or refit.beats(plain)):
        return unchanged, rmse
    share = min(rms(refit.errors[: plain.size]) / (rms(plain) or 1.0), 1.0)
    return refit, np.where(selection.alphas == model.alpha, share * rmse, rmse)


def _place_empty_columns(table: Table, plausible: Limits) -> None:
    """Put a column that was never detected just below its limit, or the least one."""
    assert table.detection is not None
    empty, ceilings = table.columns.counts == 0, table.detection.ceilings
    if table.detection.names is None:
        ceilings = np.full(ceilings.size, ceilings.min())
    fills = ceilings - table.columns.typical_spread
    # Half of the limit is the custom for intensities, and has a logarithm.
    too_low = (table.limits.lower >= 0) & (fills < ceilings / 2)
    halves = (ceilings > 0) & (too_low | (table.logs is not None))
    fills = np.nan_to_num(np.where(halves, ceilings / 2, fills), posinf=0)
    plausible.lower[empty] = plausible.upper[empty] = fills[empty]


def _plausible_range(table: Table, error: float, draws: bool) -> Limits:
    """Where fills may lie. `error` is the held-out RMSE over the column means'."""
    columns, n_rows = table.columns, table.data.shape[0]
    # Draws, and gaps under a limit, often lie outside the range of a few entries.
    is_loose = draws or table.detection is not None
    few = _FEW_FOR_RANGE if is_loose else min(_FEW_FOR_RANGE, max(n_rows / 4, 2))
    is_own = columns.counts >= few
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
    tails = _TAIL * np.where(is_own, columns.deviations, columns.typical_spread)
    if is_loose:
        below = np.where(is_limited | (below > 0), np.maximum(below, tails), 0)
        above = np.where(above > 0, np.maximum(above, tails), 0)
    lower = np.minimum(ends[0], ceilings) - below
    # A signed column can look positive if it has few entries, or lacks its lowest.
    positive = columns.is_positive & (is_own & ~is_limited | (table.limits.lower >= 0))
    if table.logs is not None:
        positive = positive & ~table.logs.columns
    if positive.any():
        least = columns.extremes.lower
        least = np.where(is_own, least, least[positive].min())
        least = np.minimum(least, ceilings)
        share = np.clip(_LEAST_SHARE * error / _TRUSTED, TINY_SHARE, _LEAST_SHARE)
        share = np.where(is_limited, min(share, _SHARE_OF_LIMIT), share)
        lower = np.where(positive, np.maximum(lower, share * least), lower)
    return Limits(lower, ends[1] + above)
