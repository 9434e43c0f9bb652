"""Score the genes and the sets against an outcome, real or drawn."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.stats import iqr

from ..._study import inverse
from ._moderation import moderated

#: A gene counts for at most this many deviations, so that one gene makes no pathway.
CLIP = 4.0
# Genes are compared within at most this many bands of expression, of at least this
# size.
_MOST_BANDS, _LEAST_BAND = 20, 200
# If the genes' means differ by little more than their standard errors, bands would only
# collect the genes that the outcome has raised, and a trend of the variances would fit
# noise. So the number of bands is at most the variance of the means, divided by this
# many squared standard errors; with room for only one there is no trend either.
_ERRORS_PER_BAND = 2


class Scores(NamedTuple):
    """What a set statistic sums, by gene; or those sums, by set.

    The last axis runs over the outcomes.
    """

    #: Of shape (n, n_tested, n_outcomes). It finds genes that move together.
    shift: np.ndarray
    #: Of shape (n, n_outcomes). It finds genes that move much, in either direction.
    spread: np.ndarray


class Statistics:
    """Moderated statistics of the genes that vary, and their sums over the sets.

    ``squares`` has each gene's adjusted squared length in a space of ``dimension``, and
    ``products`` its products with the real outcome. ``levels`` says how highly each
    gene is expressed, and ``weights`` has a row per set.
    """

    def __init__(
        self,
        squares: np.ndarray,
        products: np.ndarray,
        dimension: int,
        levels: np.ndarray,
        weights: sparse.csr_array,
    ) -> None:
        (varying,) = squares.nonzero()
        #: The genes that vary, from the least expressed to the most.
        self.order = order = varying[levels[varying].argsort(kind="stable")]
        levels, self._products = levels[order], products[order]
        variances = squares[order] / dimension
        errors = _ERRORS_PER_BAND * np.median(variances) / dimension
        resolved = int(iqr(levels, scale="normal") ** 2 / errors)
        # The outcome takes no part in this, so the real and the drawn ones are alike.
        variances, degrees = moderated(variances, dimension, levels * (resolved > 1))
        self._lengths = np.sqrt(degrees * variances)

        # A huge effect would leak into the rotations, and be its own null. So they see
        # each gene's effect only up to a t statistic of CLIP.
        effects = np.square(self._products).sum(axis=1)
        residuals = (self._lengths**2 - effects).clip(1e-6 * effects)
        n_tested = products.shape[1]
        most = CLIP**2 * n_tested * residuals / max(degrees - n_tested, 1)
        kept = np.sqrt(np.minimum(most, effects) * inverse(effects))
        self._excess = (self._products * (1 - kept[:, None])).astype(np.float32)
        self._trimmed = np.sqrt(residuals + np.minimum(most, effects))

        n_bands = max(1, min(_MOST_BANDS, order.size // _LEAST_BAND, resolved))
        ends = np.linspace(0, order.size, n_bands + 1).astype(int)
        self._bands = [*map(slice, ends, ends[1:])]

        self._signed = weights[:, order].astype(np.float32)
        # Only a set's relative weights matter, and single precision has little range.
        self._signed.data *= inverse(abs(self._signed).sum(axis=1)).repeat(
            np.diff(self._signed.indptr)
        )
        self._unsigned = abs(self._signed)
        #: The variance of a set's mean of independent genes: one over its size.
        self.unit_variances = self._signed.power(2).sum(axis=1)

    def observed(self) -> tuple[Scores, np.ndarray, np.ndarray]:
        """Return the genes' scores, the sets' association, and two variances.

        The variances are over the genes: of t, and of the score of spread. The
        association is the mean of t², much as in the global test of Goeman et al.
        (2004).
        """
        return self._scores(self._products[:, :, None], self._lengths)

    def rotated(
        self, products: np.ndarray, cosines: np.ndarray
    ) -> tuple[Scores, np.ndarray, np.ndarray]:
        """Return the same for drawn outcomes, given their cosines with the real."""
        products = products[self.order] - self._excess @ cosines
        shape = self.order.size, len(cosines), -1
        return self._scores(products.reshape(shape), self._trimmed)

    def _scores(
        self, products: np.ndarray, lengths: np.ndarray
    ) -> tuple[Scores, np.ndarray, np.ndarray]:
        z = np.divide(products, lengths[:, None, None], dtype=np.float32)
        squares = np.einsum("jkb,jkb->jb", z, z)
        # A correlation stops growing once a gene is clearly changed, but t does not.
        left = np.maximum(1 - squares, 1e-6)
        association = self._unsigned @ (squares / left)
        z /= np.sqrt(left)[:, None]
        variance = np.zeros(z.shape[2])
        for band in self._bands:
            own = z[band]
            own -= own.mean(axis=0)
            total = np.einsum("jkb,jkb->b", own, own) / z.shape[1]
            variance += total / len(z)
            own *= inverse(np.sqrt(total / len(own))).astype(np.float32)
            np.clip(own, -CLIP, CLIP, out=own)
            np.einsum("jkb,jkb->jb", own, own, out=squares[band])
            own -= own.mean(axis=0)
            squares[band] -= squares[band].mean(axis=0)
        squares /= z.shape[1]
        variances = np.array(
            [variance, np.einsum("jb,jb->b", squares, squares) / len(z)]
        )
        return Scores(z, squares), association, variances

    def of_sets(self, genes: Scores) -> Scores:
        """Return the weighted mean of each score over each set."""
        shift = self._signed @ genes.shift.reshape(len(genes.shift), -1)
        shift = shift.reshape(-1, *genes.shift.shape[1:])
        return Scores(shift, self._unsigned @ genes.spread)

    def dealt(self, genes: Scores, count: int, rng: np.random.Generator) -> Scores:
        """Deal the scores of one outcome to other genes of their band, many times."""
        places = np.tile(np.arange(len(genes.spread), dtype=np.int32), (count, 1))
        for band in self._bands:
            rng.permuted(places[:, band], axis=1, out=places[:, band])
        places = np.ascontiguousarray(places.T)
        shift = np.stack([z[places] for z in genes.shift[:, :, 0].T], axis=1)
        return Scores(shift, genes.spread[:, 0][places])
