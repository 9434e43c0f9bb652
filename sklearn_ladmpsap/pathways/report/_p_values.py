"""P-values far below one over the number of permutations.

A set that many permutations beat has the usual p-value: their share. For the others,
each set's largest statistics are put on one scale, by a beta distribution with their
first three moments. The p-value is then the share of all pairs of a set and a
permutation that are as extreme. The fitted tails only rank the sets against one
another. However poor the fit, on average at most a share t of the null p-values lies
below t.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import special

from ..._parallel import run_all

# This share of each set's permutations is pooled.
_TAIL = 0.02
# This many of the largest are made equal when the moments are taken.
_N_CAPPED = 3
# A p-value is raised by this many standard errors of its estimate, so that a set is
# seldom significant by the luck of the permutations drawn.
_MARGIN = 2
# Statistics this close, in ratio, differ by single precision's rounding alone.
_TIE = 1e-4
# A beta distribution's shape is interpolated between this many.
_N_SHAPES = 200
# The statistics of this many sets are copied at a time.
_SETS_PER_TASK = 256


def p_values(
    observed: np.ndarray,
    permuted: list[np.ndarray],
    n_unchanged: int,
    degrees_of_freedom: int,
    n_jobs: int | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each set's p-value, and a strength that orders equal ones.

    ``permuted`` holds batches of statistics, with a row per set. ``n_unchanged`` of the
    permutations gave the observed outcome back.
    """
    n_draws = 1 + sum(batch.shape[1] for batch in permuted)
    # In a small study, the copies of the observed outcome must not fill the tail.
    n_tail = min(max(int(_TAIL * n_draws), 2 * n_unchanged), n_draws)

    def rank(rows: slice) -> tuple[np.ndarray, ...]:
        null = np.hstack([batch[rows] for batch in permuted])
        return _rank(observed[rows], null, n_tail, degrees_of_freedom)

    starts = range(0, len(observed), _SETS_PER_TASK)
    tasks = (partial(rank, slice(start, start + _SETS_PER_TASK)) for start in starts)
    parts = zip(*run_all(tasks, n_jobs), strict=True)
    n_as_large, strength, tails = map(np.concatenate, parts)
    pool = np.sort(tails, axis=None)
    pooled = n_as_large <= n_tail
    count = np.where(pooled, pool.size - pool.searchsorted(strength), n_as_large)
    total = n_draws * np.where(pooled, len(observed), 1.0)
    share = count / total
    error = np.sqrt(share * (1 - share) / total)
    return np.minimum(share + _MARGIN * error, 1), strength


def _rank(
    observed: np.ndarray, null: np.ndarray, n_tail: int, dimension: int
) -> tuple[np.ndarray, ...]:
    """Return the observed statistics' ranks and strengths, and those of the tails."""
    threshold = observed * (1 - _TIE)
    draws = np.hstack([observed, null], dtype=np.float32)
    n_as_large = np.count_nonzero(draws >= threshold, axis=1)
    draws.partition(-n_tail, axis=1)
    tail = np.sort(draws[:, -n_tail:], axis=1)

    # The fit must treat the observed statistic as it does the others, to be valid. It
    # caps the largest few, so that a strong set does not widen its own null.
    z = np.minimum(draws, tail[:, -_N_CAPPED, None], out=draws)
    mean = z.mean(axis=1, keepdims=True)
    z -= mean
    deviation = np.sqrt(np.square(z).mean(axis=1, keepdims=True))
    deviation = np.maximum(deviation, _TIE * mean + 1e-20)
    z /= deviation
    skewness = (z * z * z).mean(axis=1, keepdims=True, dtype=float)
    values = (np.hstack([threshold, tail]) - mean) / deviation
    strengths = _strength(values.astype(float), skewness, dimension)
    return n_as_large, strengths[:, 0], strengths[:, 1:]


def _strength(z: np.ndarray, skewness: np.ndarray, dimension: int) -> np.ndarray:
    """Return minus the log tail of a standardised beta distribution at z.

    A set's statistic is much like a quadratic form in a random direction of d
    dimensions. If the genes move as one, that has the distribution Beta(a, b) with
    a = 1/2 and b = (d - 1) / 2. Any other form nears its maximum with the same power
    b, so b is kept and the skewness gives a. A smaller b would end the tail too soon,
    and in a small study chance would then outrank the strongest set.
    """
    b = max(dimension - 1, 2) / 2
    grid = np.geomspace(b, 0.5, _N_SHAPES)
    skews = 2 * (b - grid) / (grid + b + 2) * np.sqrt((grid + b + 1) / (grid * b))
    a = np.interp(skewness, skews, grid)
    mean = a / (a + b)
    share = np.clip(mean + z * np.sqrt(mean * (1 - mean) / (a + b + 1)), 0, 1)
    tail = special.betainc(b, a, 1 - share)
    # The last term keeps the order where the tail is 0.
    return -np.log(tail + 1e-300) + 1e-6 * z
