"""The size of the terms in each row and column, for any operator.

``|A| |x|`` is estimated from below by products with random signs, so an operator need
not show its entries. A sum is as good as zero when it is small beside its own terms,
whatever the units of the other rows.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, reduce

import numpy as np

from .._sites import Site

# With this many products, one row in thousands is underestimated tenfold.
_N_PROBES = 4
# Their factors repeat after this many: a prime, so that no array's side divides it.
_N_FACTORS = 262_147
#: The most times that zeros may spread from an entry to its neighbours.
MAX_ROUNDS = 12
# Data often hold rounding where a zero was meant, as in ``x >= 0, x <= -1e-14``.
_DUST = 1e-11


def dust(largest: float) -> float:
    """Return the size below which a number may be a zero, beside the ``largest``."""
    return _DUST * min(largest, 1)


def terms(product: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """Estimate ``|A| |x|``, given the product with A, or a difference that nears it."""
    count, table = _N_PROBES * x.size, _random_factors()
    factors = table[:count] if count <= table.size else np.resize(table, count)
    sums = (np.abs(product(x * f)) for f in factors.reshape(_N_PROBES, *x.shape))
    return reduce(np.maximum, sums)


@cache
def _random_factors() -> np.ndarray:
    """Return numbers of either sign and of size 1/2 to 1, which are slow to draw."""
    draws = np.random.default_rng(0).uniform(-1, 1, _N_FACTORS)
    return (draws + np.sign(draws)) / 2


def touched(
    product: Callable[[np.ndarray], np.ndarray], mask: np.ndarray
) -> np.ndarray:
    """Mark the results of the product that involve a marked entry."""
    return product(mask * np.random.default_rng(0).uniform(1, 2, mask.shape)) != 0


def ratios(errors: np.ndarray | float, sizes: np.ndarray | float) -> np.ndarray:
    """Return ``|errors| / sizes``, with 0 for no error and at most 1."""
    errors = np.abs(errors)
    return np.where(errors == 0, 0.0, np.fmin(errors / sizes, 1.0))


def zero_in_rows(site: Site, rows: np.ndarray) -> None:
    """Zero the candidates' entries that these rows involve."""
    site.send(lambda v: v.zero(touched(v.operator.adjoint, rows)))
