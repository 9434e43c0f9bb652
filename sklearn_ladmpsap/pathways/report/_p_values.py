"""From drawn scores to p-values, far below one over the number of draws.

A gene's score is noise plus a real effect. The noise of a set's genes is correlated,
and the rotations show how. Under the null, the real effects fall on genes at random,
and the dealt scores show those. So the null of a set's score is a mix of the two.

Each set's draws are standardised and then pooled with all the others'. However unlike
the sets are, on average at most a share t of their null p-values then lies below t.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._study import inverse
from ._moderation import moderated
from ._statistics import Scores

# Noise is given as much of the genes' variance as this percentile of the rotations has.
_NOISE_PERCENTILE = 99
# A set whose draws differ by less than this is the same in all, but for rounding.
_ROUNDING = 1e-5


class Draws(NamedTuple):
    """The sets' scores under both nulls, with a row per set and a column per draw."""

    # A mix has the squared shift |a r + b d|², so r·r, r·d and d·d are all that is
    # kept.
    rotated_shift: np.ndarray
    cross_shift: np.ndarray
    dealt_shift: np.ndarray
    rotated_spread: np.ndarray
    dealt_spread: np.ndarray
    association: np.ndarray
    #: The variances over the genes, of t and of the score of spread, for each rotation.
    variances: np.ndarray

    @classmethod
    def of(cls, rotated: Scores, dealt: Scores, *others: np.ndarray) -> Draws:
        pairs = (rotated, rotated), (rotated, dealt), (dealt, dealt)
        products = [np.einsum("gkb,gkb->gb", a.shift, b.shift) for a, b in pairs]
        return cls._make([*products, rotated.spread, dealt.spread, *others])


def standing_out(
    observed: Scores,
    variances: np.ndarray,
    draws: Draws,
    unit_variances: np.ndarray,
    dimension: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each set's p-value, and a strength that orders equal ones.

    A set must beat the mix of the nulls, and also the dealt scores alone, which are
    exact for a random set.
    """
    n_tested = observed.shift.shape[1]
    rotated = draws.rotated_shift.mean(axis=1, dtype=float) / n_tested
    dealt = draws.dealt_shift.mean(axis=1, dtype=float) / n_tested
    rotated = _tempered(rotated, unit_variances, dimension)

    def test(noise: float, usual_spread: float) -> tuple[np.ndarray, np.ndarray]:
        a, b, c = np.sqrt(
            [noise, 1 - noise, 1 - noise * usual_spread], dtype=np.float32
        )
        shift = a * a * draws.rotated_shift + b * b * draws.dealt_shift
        shift += 2 * a * b * draws.cross_shift
        shift = np.hstack([np.square(observed.shift).sum(axis=1), shift])
        total = noise * rotated + (1 - noise) * dealt
        shift *= inverse(total * (total > _ROUNDING**2))[:, None]
        # A few strongly changed genes give the spread more variance than noise does.
        # That part comes from the dealt scores in full.
        spread = a * draws.rotated_spread + c * draws.dealt_spread
        spread = _normalised(1 + np.hstack([observed.spread, spread])).clip(0)
        return _pooled(shift / 2 + spread * spread)

    most = np.percentile(draws.variances, _NOISE_PERCENTILE, axis=1)
    shares = np.where(most < variances, most * inverse(variances), 1)
    beside_random, strength = test(0, 0)
    return np.maximum(test(*shares)[0], beside_random), strength


def associated(
    observed: np.ndarray, draws: Draws, unit_variances: np.ndarray, dimension: int
) -> np.ndarray:
    """Return each set's p-value against the rotations alone."""
    roots = np.cbrt(np.hstack([observed, draws.association]))
    roots -= np.median(roots[:, 1:].mean(axis=1))
    variances = np.square(roots[:, 1:]).mean(axis=1, dtype=float)
    variances = _tempered(variances, unit_variances, dimension) * (unit_variances > 0)
    return _pooled(roots * inverse(np.sqrt(variances))[:, None].astype(np.float32))[0]


def _tempered(variances: np.ndarray, units: np.ndarray, dimension: int) -> np.ndarray:
    """Shrink the sets' variances towards the others', relative to their ``units``.

    With few samples, a strong set would otherwise widen its own null too much.
    """
    (known,), variances = np.nonzero(variances * units > 0), variances.copy()
    ratios = moderated(variances[known] / units[known], dimension, units[known])[0]
    variances[known] = ratios * units[known]
    return variances


def _normalised(squares: np.ndarray) -> np.ndarray:
    """Standardise each row's cube roots. For sums of squares they are near normal."""
    roots = np.cbrt(squares)
    roots -= roots.mean(axis=1, keepdims=True)
    deviations = np.sqrt(np.square(roots).mean(axis=1, keepdims=True))
    return np.asarray(roots / np.where(deviations > _ROUNDING, deviations, np.inf))


def _pooled(statistics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of all entries that reach the first of each row, and those."""
    observed, pool = statistics[:, 0], np.sort(statistics[:, 1:], axis=None)
    return (1 + pool.size - pool.searchsorted(observed)) / (1 + pool.size), observed
