"""Harrell's concordance, without forming the pairs."""

from __future__ import annotations

import numpy as np

from ._risk_sets import moments_at_risk

# Risks this near to each other are tied, as in scikit-survival.
_TIED = 1e-8


def concordance(
    y: np.ndarray, risks: np.ndarray, weights: np.ndarray | None = None
) -> float:
    """Return the share of comparable pairs in which the earlier event has more risk.

    An event is compared with the samples of its stratum that are at risk of it and
    outlast it. A tie in risk counts half. A pair weighs the product of its weights.
    """
    weights = np.ones(y.size) if weights is None else weights
    first, stop = moments_at_risk(y)
    (events,), (late,) = y["event"].nonzero(), first.nonzero()
    # Going back in time, a sample joins at its stop, and is taken out at its first
    # moment. An event's partners are then the signed sum of a prefix of these changes.
    moments = np.append(stop, first[late])
    order = np.argsort(-moments, kind="stable")
    samples = np.append(np.arange(y.size), late)[order]
    changes = np.append(weights, -weights[late])[order]
    ends = np.searchsorted(-moments[order], -stop[events])
    if not weights[events] @ np.append(0, np.sign(changes).cumsum())[ends]:
        raise ValueError(
            "y has no comparable pair: no sample is known to outlast an event while at "
            "risk of it. Score more samples, or stratify the folds by event."
        )
    total = weights[events] @ np.append(0, changes.cumsum())[ends]
    levels, ranks = np.unique(risks, return_inverse=True)
    lower = levels.searchsorted(risks[events] - _TIED, "left")
    not_higher = levels.searchsorted(risks[events] + _TIED, "right")
    limits = np.append(lower, not_higher)
    sums = _weight_below(ranks[samples], changes, np.tile(ends, 2), limits)
    return float(np.clip(np.tile(weights[events], 2) @ sums / total / 2, 0, 1))


def _weight_below(
    ranks: np.ndarray, weights: np.ndarray, ends: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """For each end and limit, sum ``weights[:end]`` where the rank is below the limit.

    As in a Fenwick tree, the ranks below a limit split into blocks of 1, 2, 4, ...
    ranks, one for each bit that is set in the limit. Each pass sums one size of block.
    """
    n, sums = ranks.size, np.zeros(limits.size)
    for bit in range(int(limits.max()).bit_length()):
        keys = (ranks >> bit) * n + np.arange(n)
        order = keys.argsort()
        keys, totals = keys[order], np.append(0, weights[order].cumsum())
        block = ((limits >> bit) - 1) * n
        inside = (
            totals[keys.searchsorted(block + ends)] - totals[keys.searchsorted(block)]
        )
        sums += (limits >> bit) % 2 * inside
    return sums
