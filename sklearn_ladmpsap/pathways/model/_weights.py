"""Weigh each part of the model by how large its gradient gets by chance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.linalg import orth

from ..._groups.design import Design
from ..._study import inverse

# The bounds on the number of permutations. 100 are enough for a median and for a test
# at 5%, and 500 give each set's spread to about 5%.
_FEWEST_DRAWS, _MOST_DRAWS = 100, 500
# Between those, the draws stop at this many multiplications: about a tenth of a second.
_WORK = 1e9
# Permutations are drawn in batches of at most this many numbers.
_BATCH_ENTRIES = 2**22


class Weights(NamedTuple):
    """Under no signal, the first set, the first gene and the background enter alike."""

    sets: np.ndarray
    gene: float
    background: float
    #: For each of those three kinds, the largest gradient over its weight. The first
    #: column is the real outcome's, and the others are the permutations'.
    ratios: np.ndarray


def chance_weights(
    genes: Design,
    covariates: np.ndarray,
    sets: sparse.csr_array,
    residuals: np.ndarray,
    rng: np.random.Generator,
) -> Weights:
    """Permute the ``residuals`` of the model without genes, and take medians."""
    (n, width), n_genes = residuals.shape, genes.shape[1]
    basis = orth(covariates) if covariates.size else covariates
    count = int(np.clip(_WORK / (n * n_genes * width), _FEWEST_DRAWS, _MOST_DRAWS))
    n_batches = min(count, 1 + count * width * max(n, n_genes) // _BATCH_ENTRIES)
    by_set, others = [], []
    for draws in np.array_split(np.arange(count), n_batches):
        drawn = [rng.permutation(residuals) if k else residuals for k in draws]
        outcomes = np.hstack(drawn)
        # Like the real residuals, these must be unrelated to the covariates. They must
        # also keep the same length, which that projection shortens.
        outcomes -= basis @ (basis.T @ outcomes)
        lengths = np.square(outcomes).sum(axis=0).reshape(-1, width).sum(axis=1)
        squares = np.square(genes.correlate(outcomes))
        squares = squares.reshape(n_genes, draws.size, width).sum(axis=2)
        squares *= np.square(residuals).sum() * inverse(lengths)
        by_set.append(sets @ squares)
        others.append([squares.max(axis=0), squares.sum(axis=0)])
    squares = np.hstack(by_set)
    levels = _towards_trend(_upper_quantiles(squares), np.diff(sets.indptr))
    first_set = (squares * inverse(levels)[:, None]).max(axis=0, initial=0)
    peaks = np.sqrt([first_set, *np.hstack(others)])
    typical = np.median(peaks[:, 1:], axis=1)
    typical = np.where(typical > 0, typical, 1)
    by_set_weights = typical[0] * np.sqrt(np.where(levels > 0, levels, 1))
    return Weights(by_set_weights, typical[1], typical[2], peaks / typical[:, None])


def _upper_quantiles(squares: np.ndarray) -> np.ndarray:
    """Return an upper quantile of each set's squared gradient, from a row of draws.

    It is that of a gamma distribution, at the level which one set passes in every
    second draw. A small or coherent set has a long tail, and would win by chance if it
    were weighed by its size alone.
    """
    # The fit treats the real outcome as it does the others, but caps the largest value,
    # so that a true set does not raise its own weight.
    capped = np.minimum(squares, np.partition(squares, -2, axis=1)[:, -2:-1])
    means = capped.mean(axis=1)
    scales = capped.var(axis=1) * inverse(means)
    shapes = (means * inverse(scales)).clip(0.5, 1e6)
    return np.asarray(
        special.gammainccinv(shapes, 0.5 / max(len(squares), 1)) * means / shapes
    )


def _towards_trend(levels: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Move each level halfway to that of the other sets of its size, in logarithms.

    A true set is coherent because its genes follow the outcome, and should not pay in
    full for that.
    """
    (known,), levels = levels.nonzero(), levels.copy()
    powers, logs = np.vander(np.log(sizes[known]), 3), np.log(levels[known])
    levels[known] = np.exp((logs + powers @ np.linalg.lstsq(powers, logs, None)[0]) / 2)
    return levels


def p_value(ratios: np.ndarray) -> float:
    """Return how often a permutation stands out as much, in any of these kinds."""
    ranks = (ratios[:, None, :] >= ratios[:, :, None]).sum(axis=2).min(axis=0)
    return float(np.mean(ranks <= ranks[0]))
