"""Weigh each part of the model by how large its gradient gets by chance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from ..._groups.design import Design

# The real outcome and 99 permutations: enough for a median, and for a test at 5%.
_DRAWS = 100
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
    roots = np.sqrt(np.diff(sets.indptr))
    n_batches = min(_DRAWS, 1 + _DRAWS * width * max(n, n_genes) // _BATCH_ENTRIES)
    peaks = []
    for draws in np.array_split(np.arange(_DRAWS), n_batches):
        drawn = [rng.permutation(residuals) if k else residuals for k in draws]
        outcomes = np.hstack(drawn)
        # Like the real residuals, these must be unrelated to the covariates.
        outcomes -= basis @ (basis.T @ outcomes)
        squares = np.square(genes.correlate(outcomes))
        squares = squares.reshape(n_genes, draws.size, width).sum(axis=2)
        by_set = (np.sqrt(sets @ squares) / roots[:, None]).max(axis=0, initial=0)
        peaks.append([by_set, *np.sqrt([squares.max(axis=0), squares.sum(axis=0)])])
    peak = np.hstack(peaks)
    typical = np.median(peak[:, 1:], axis=1)
    typical = np.where(typical > 0, typical, 1)
    return Weights(typical[0] * roots, typical[1], typical[2], peak / typical[:, None])


def p_value(ratios: np.ndarray) -> float:
    """Return how often a permutation stands out as much, in any of these kinds."""
    ranks = (ratios[:, None, :] >= ratios[:, :, None]).sum(axis=2).min(axis=0)
    return float(np.mean(ranks <= ranks[0]))
