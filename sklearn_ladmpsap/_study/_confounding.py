"""Name what cannot be told from the outcome: depth, a covariate or a level."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from .._fitting import warn
from ._outcomes import Outcome

# Depth is named if it follows the outcome at this level, and by at least this factor.
_DEPTH_LEVEL, _DEPTH_FACTOR = 0.01, 1.5
# A covariate that leaves less than this share of the outcome's variance equals it.
_ROUNDING = 1e-10


def depth_follows(depths: list[np.ndarray], outcome: Outcome) -> bool:
    """Say, and warn, if the outcome explains one of these depths, by an F test."""
    scores = outcome.scores()
    for depth in depths:
        logs = np.log(np.nan_to_num(depth, nan=1))
        logs -= logs.mean()
        slopes, _, rank, _ = np.linalg.lstsq(scores, logs, rcond=1e-8)
        fitted, left = scores @ slopes, logs.size - 1 - rank
        # For two classes, this is the ratio of their depths.
        factor = np.exp(np.ptp(np.percentile(fitted, [5, 95])))
        if factor < _DEPTH_FACTOR or left < 1:
            continue
        explained = min(fitted @ fitted / (logs @ logs), 1)
        if stats.beta.sf(explained, rank / 2, left / 2) < _DEPTH_LEVEL:
            warn(
                f"Sequencing depth follows the outcome: it differs {factor:.1f}-fold "
                "across y. The counts are corrected for depth, but faint genes can "
                "still differ by it, and whatever caused it may have changed others.",
                UserWarning,
            )
            return True
    return False


def equal_to_outcome(
    covariates: np.ndarray, names: list[tuple[str, Any]], outcome: Outcome
) -> list[str]:
    """Return the covariates that each determine the outcome, or one of its classes."""
    scores, equal = outcome.scores(), []
    total = np.square(scores).sum(axis=0)
    for name in dict.fromkeys(name for name, _ in names):
        own = covariates[:, [other == name for other, _ in names]]
        own = own - own.mean(axis=0)
        left = scores - own @ np.linalg.lstsq(own, scores, rcond=1e-8)[0]
        if (np.square(left).sum(axis=0) < _ROUNDING * total).any():
            equal.append(name)
    return equal


def separating_levels(
    covariates: np.ndarray, names: list[tuple[str, Any]], outcome: Outcome
) -> Iterator[tuple[int, np.ndarray, str]]:
    """Yield the levels whose samples lack a class or an event.

    Each comes as its column, its rows, and a description. A numeric covariate with two
    values has those as its levels.
    """
    for j, (name, level) in enumerate(names):
        column = covariates[:, j]
        if level is not None:
            values = [1.0]
        elif len(values := np.unique(column).tolist()) != 2:
            continue
        for value in values:
            (rows,) = np.nonzero(column == value)
            if rows.size and (lacks := outcome.lacking(rows)):
                shown = f"{value:g}" if level is None else repr(level)
                yield (
                    j,
                    rows,
                    f"the level {shown} of the covariate {name!r} has {lacks}",
                )
