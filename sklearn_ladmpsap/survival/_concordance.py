"""Harrell's concordance, without forming the pairs."""

from __future__ import annotations

import numpy as np

# Risks this near to each other are tied, as in scikit-survival.
_TIED = 1e-8


def concordance(y: np.ndarray, risks: np.ndarray, weights: np.ndarray) -> float:
    """Return the share of comparable pairs in which the earlier event has more risk.

    A tie in risk counts half, and a pair weighs the product of its samples' weights.
    """
    # Those who outlast an event come before it, and before the events tied with it.
    order = np.lexsort((y["event"], -y["time"]))
    y, risks, weights = y[order], risks[order], weights[order]
    (events,) = y["event"].nonzero()
    times = -y["time"][events]
    ends = events[times.searchsorted(times)]
    total = weights[events] @ np.append(0, weights.cumsum())[ends]
    if not total:
        raise ValueError(
            "y has no comparable pair: no sample is known to outlast an event. Score "
            "more samples, or stratify the folds by event."
        )
    levels, ranks = np.unique(risks, return_inverse=True)
    lower = levels.searchsorted(risks[events] - _TIED, "left")
    not_higher = levels.searchsorted(risks[events] + _TIED, "right")
    sums = _weight_below(ranks, weights, np.tile(ends, 2), np.append(lower, not_higher))
    return float(np.tile(weights[events], 2) @ sums / total / 2)


def _weight_below(
    ranks: np.ndarray, weights: np.ndarray, ends: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """For each end and limit, sum ``weights[:end]`` where the rank is below the limit.

    The ranks below a limit fall into one aligned block for each bit that it has set.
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
