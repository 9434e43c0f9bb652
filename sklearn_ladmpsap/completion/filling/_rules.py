"""What a fit learns of filling rows, beyond M."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..convex import Factors
from ..table import Choices, Detection, Limits, Logs
from ..tuning import Selection, rms
from ._censored import Censored, tune_censored
from ._gaussian import Gaussian
from ._range import plausible_range
from ._refit import affords_covariance, tune_refit
from ._relations import Relations, find_relations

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
        plausible = plausible_range(table, selection.relative_error)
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
