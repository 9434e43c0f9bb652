"""The two statistics of a gene set, from its genes' correlations with an outcome."""

from __future__ import annotations

import numpy as np
from scipy import sparse

# A gene counts for at most this many deviations, so that one gene makes no pathway.
_CLIP = 4.0


class SetStatistics:
    """Sums over the usable members of each set.

    The statistic of association is Σ r², for the genes' correlations r: the global test
    of Goeman et al. (2004). That of standing out is Σ z² + (Σ z)² / size, where z is r
    standardised over all genes. Its first term finds sets whose genes move either way,
    and its second those whose genes move a little and together.
    """

    def __init__(
        self, indptr: np.ndarray, indices: np.ndarray, usable: np.ndarray
    ) -> None:
        self.members = sparse.csr_array(
            (usable[indices].astype(np.float32), indices, indptr),
            shape=(len(indptr) - 1, usable.size),
            copy=True,
        )
        self.members.eliminate_zeros()
        self._sizes = np.diff(self.members.indptr).clip(1).astype(np.float32)[:, None]
        self._unusable = np.flatnonzero(~usable)

    def __call__(self, correlations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the statistics of standing out and of association, by outcome.

        ``correlations`` has the shape (n_genes, rank, n_outcomes), and is overwritten.
        """
        squares = np.einsum("jkb,jkb->jb", correlations, correlations)
        association = self.members @ squares
        z = self.standardize(correlations)
        sums = (self.members @ z.reshape(len(z), -1)).reshape(-1, *z.shape[1:])
        standing_out = self.members @ np.einsum("jkb,jkb->jb", z, z, out=squares)
        standing_out += np.einsum("gkb,gkb->gb", sums, sums) / self._sizes
        return standing_out, association

    def standardize(self, correlations: np.ndarray) -> np.ndarray:
        """Turn r into z, in place. Unusable genes come in as zeros, and stay so.

        With several classes the columns are also made uncorrelated. One dominant
        contrast would otherwise spread the sets more widely than any permutation does.
        """
        z, n_usable = correlations, max(len(correlations) - self._unusable.size, 1)
        z -= z.sum(axis=0) / n_usable
        z[self._unusable] = 0
        for k in range(z.shape[1]):
            column = z[:, k]
            for earlier in z[:, :k].swapaxes(0, 1):
                column -= earlier * (np.einsum("jb,jb->b", earlier, column) / n_usable)
            variance = np.einsum("jb,jb->b", column, column) / n_usable
            column /= np.sqrt(np.maximum(variance, 1e-10))
        return np.clip(z, -_CLIP, _CLIP, out=z)
