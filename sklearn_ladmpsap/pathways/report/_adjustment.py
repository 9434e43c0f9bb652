"""Remove from the genes and the outcome what blocks and covariates explain."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._groups.design import Design
from ..._study import Comparison, inverse

#: What keeps less than this share of its length after adjustment is rounding error.
ROUNDING = 1e-5
#: The most entries of a matrix that one product with the genes takes or returns.
BATCH_ENTRIES = 2**22
# Samples are compared within their groups if that keeps this share of the outcome's
# variance. Otherwise the groups are compared with each other.
_WITHIN_SHARE = 1 / 3
# The levels' variances are estimated from at most this many genes and values, in this
# many rounds.
_N_PROBES, _PROBE_ENTRIES, _N_ROUNDS = 2000, 2**19, 3
# A level's variance is shrunk towards the others' as if by this many average genes.
_PRIOR_GENES = 50


class Adjustment:
    """Weighted least squares on blocks and nuisance columns.

    Its results are in the weighted space, where each row is multiplied by ``root``, the
    square root of its weight. Block 0 holds the samples that are in no other.

    Attributes
    ----------
    basis : ndarray of shape (n_samples, rank)
        Orthonormal columns that span the nuisance columns, and block 0.
    observed : ndarray of shape (n_samples, n_tested)
        Orthonormal columns that span the adjusted outcome; none if nothing is left.
    dimension : int
        That of the space which the adjustment leaves.
    """

    def __init__(
        self, comparison: Comparison, block: np.ndarray, root: np.ndarray
    ) -> None:
        self.block, self.root, n = block, root, block.size
        scaled = root * inverse(np.sqrt(np.bincount(block, root**2)))[block]
        levels = sparse.csc_array((scaled, (np.arange(n), block)))
        self._blocks, self.basis = levels[:, 1:], _span(levels[:, :1].toarray())
        nuisance = self.residuals(_unit_columns(comparison.nuisance))
        self.basis = np.hstack([self.basis, _span(nuisance)])
        self.observed = _span(self.residuals(_unit_columns(comparison.tested)))
        self.dimension = n - self._blocks.shape[1] - self.basis.shape[1]

    def residuals(self, values: np.ndarray) -> np.ndarray:
        values = values * self.root[:, None]
        values -= self._blocks @ (self._blocks.T @ values)
        return values - self.basis @ (self.basis.T @ values)

    def correlate(self, genes: Design, columns: np.ndarray) -> np.ndarray:
        """Return the genes' products with columns of the weighted space."""
        return genes.correlate(columns * self.root[:, None])

    def squares(self, genes: Design) -> np.ndarray:
        """Return each adjusted gene's squared length; 0 if only rounding is left."""
        total = genes.squares(self.root**2)
        left = total - np.square(self.correlate(genes, self.basis)).sum(axis=1)
        blocks = sparse.csc_array(self._blocks.multiply(self.root[:, None]))
        width = max(1, BATCH_ENTRIES // genes.shape[1])
        for start in range(0, blocks.shape[1], width):
            sums = genes.correlate(blocks[:, start : start + width].tocsr())
            left -= np.square(sums).sum(axis=1)
        return np.where(left > ROUNDING**2 * total, left, 0)

    def slopes(self, genes: Design, columns: np.ndarray) -> np.ndarray:
        """Return each gene's least-squares slope on each of these columns alone."""
        adjusted = self.residuals(columns)
        squares = np.square(adjusted).sum(axis=0)
        squares[squares <= ROUNDING**2 * columns.var(axis=0) * len(columns)] = 0
        return self.correlate(genes, adjusted * inverse(squares))


def unweighted(comparison: Comparison, groups: np.ndarray) -> Adjustment:
    """Make each group of several samples a block, unless that hides a comparison."""
    ones, several = np.ones(groups.size), np.bincount(groups)[groups] > 1
    between = Adjustment(comparison, np.zeros(groups.size, int), ones)
    if not (several.any() and between.observed.size):
        return between
    block = np.zeros(groups.size, int)
    block[several] = 1 + np.unique(groups[several], return_inverse=True)[1]
    within = Adjustment(comparison, block, ones)
    # The least share of any comparison's variance that lies within the blocks.
    kept = np.linalg.norm(within.residuals(between.observed), -2) ** 2
    return within if kept > _WITHIN_SHARE else between


def weighted(
    plain: Adjustment, comparison: Comparison, genes: Design, levels: np.ndarray
) -> Adjustment:
    """Weigh each level of the outcome by its precision, as Welch's test does.

    A small class that varies more, such as donors with few cells, would otherwise pass
    for an effect. The variances come from the residuals of many genes. A weight for
    each sample would fit the noise, and make the real outcome look better than a drawn
    one.
    """
    (varying,) = plain.squares(genes).nonzero()
    count = min(_N_PROBES, varying.size, 1 + _PROBE_ENTRIES // levels.size)
    if not count or plain.block.all() or plain.dimension <= plain.observed.shape[1]:
        return plain
    # The samples of a block are compared with each other, so they share one weight.
    levels = np.where(plain.block > 0, levels.max() + 1, levels)
    probes = genes.take(varying[np.linspace(0, varying.size - 1, count).astype(int)])
    values, adjustment = probes.dense(), plain
    variances = np.ones(levels.max() + 1)
    by_blocks = (plain.block > 0) / np.bincount(plain.block)[plain.block]
    for _ in range(_N_ROUNDS):
        residuals, observed = adjustment.residuals(values), adjustment.observed
        squares = np.square(residuals - observed @ (observed.T @ residuals))
        shares = squares @ inverse(squares.sum(axis=0))
        fitted = np.hstack([adjustment.basis, observed])
        leverages = by_blocks + np.square(fitted).sum(axis=1)
        expected = np.bincount(levels, 1 - leverages).clip(0)
        seen = np.bincount(levels, shares) * expected.sum() / (shares.sum() or 1)
        prior = _PRIOR_GENES / count
        variances = (seen * variances + prior) / (expected + prior)
        variances /= np.exp(np.log(variances).mean())
        adjustment = Adjustment(comparison, plain.block, variances[levels] ** -0.5)
    return adjustment


def _unit_columns(values: np.ndarray) -> np.ndarray:
    """Centre the columns, and scale those that vary to length 1."""
    centred = values - values[:1]
    centred = centred - centred.mean(axis=0)
    return centred * inverse(np.linalg.norm(centred, axis=0))


def _span(columns: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of columns whose lengths were near 1."""
    basis, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, lengths > ROUNDING]
