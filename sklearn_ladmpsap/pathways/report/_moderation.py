"""Shrink noisy variances towards their trend, by empirical Bayes (Smyth, 2004)."""

from __future__ import annotations

import numpy as np
from scipy.special import digamma, polygamma
from scipy.stats import rankdata

# The trend is a polynomial, with a term for each of this many variances, up to a cubic.
_PER_TERM, _MOST_TERMS = 20, 4
# A variance is capped this many upper quartiles above the trend: 2.7 normal deviations.
_OUTLYING = 4
# The prior's degrees of freedom are looked up among these.
_PRIOR_DEGREES = np.geomspace(100, 0.1, 200)


def moderated(
    variances: np.ndarray, degrees: float, along: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the posterior variances, and their degrees of freedom.

    The variances are positive, and each has ``degrees`` of freedom. Their prior is a
    scaled inverse chi-square whose scale follows the rank of ``along``.
    """
    n_terms = min(variances.size // _PER_TERM, _MOST_TERMS, np.unique(along).size)
    if not n_terms:
        return variances, degrees
    logs = np.log(variances) - _log_bias(degrees)
    powers = np.vander(rankdata(along) / along.size - 0.5, n_terms)
    trend = powers @ np.linalg.lstsq(powers, logs, rcond=None)[0]
    # A few huge variances, such as those of real effects, must not loosen the prior.
    middle, upper = np.percentile(logs - trend, [50, 75])
    logs = np.minimum(logs, trend + middle + _OUTLYING * (upper - middle))
    trend = powers @ np.linalg.lstsq(powers, logs, rcond=None)[0]
    spread = np.square(logs - trend).sum() / (logs.size - n_terms)
    excess = spread - polygamma(1, degrees / 2)
    prior = float(np.interp(excess, polygamma(1, _PRIOR_DEGREES / 2), _PRIOR_DEGREES))
    squares = degrees * variances + prior * np.exp(trend + _log_bias(prior))
    return squares / (degrees + prior), degrees + prior


def _log_bias(degrees: float) -> float:
    """Return the mean logarithm of a chi-square over its degrees of freedom."""
    return float(digamma(degrees / 2) - np.log(degrees / 2))
