"""Filter, normalise and log counts, as edgeR and DESeq2 do.

A sample's *size factor* is the median of its ratios to a reference, the genes'
geometric means. Unlike its total, that ignores a few genes that take most of the reads.
Single cells have too many zeros for a median, so their factor comes from the total.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._fitting import warn
from .._groups.design import Matrix, Storage
from ._values import require_copies, with_data

# A gene is counted in a sample if it has this many reads at the typical depth, as in
# edgeR. Below that, its logarithm follows the depth as much as the biology.
_FEWEST_READS = 10
# The reads added before the logarithm, as in edgeR.
_PRIOR_READS = 2
# Samples are shallow if entries of that many reads hold less than this share of all.
# It is under a half for single cells, and over 0.95 for bulk samples.
_DEEP_SHARE = 2 / 3
# A gene is kept if one cell in this many has it, and at least this many cells.
_RAREST, _FEWEST_CELLS = 100, 3
# TPM and the like do not say how many reads there were, so assume this many.
_USUAL_DEPTH = 1e7
# A sample with under this share of the typical depth is named.
_VERY_SHALLOW = 0.1
# Rows are made dense in pieces of about this many entries.
_PIECE = 2**19


class Normaliser(NamedTuple):
    """Turns counts into ``log2(1 + counts / (size factor * prior))``.

    That differs from edgeR's logarithm by a constant, and keeps zeros zero.
    """

    #: The counts of a typical sample; 0 for a gene that is no yardstick of depth.
    reference: np.ndarray
    deep: bool
    prior: float

    def size_factors(self, genes: Storage) -> np.ndarray:
        return np.concatenate(genes.each(self._size_factors))

    def logged(self, genes: Storage) -> Storage:
        require_copies(genes, 1)
        return genes.map(partial(_logged, lambda X: self.prior * self._size_factors(X)))

    def _size_factors(self, X: Matrix) -> np.ndarray:
        """Each row's factor depends on that row alone, and skips its gaps."""
        factors = _totals(X, self.reference)
        if self.deep:
            (used,) = self.reference.nonzero()
            # Unlike indexing, take keeps each row in one piece of memory for the sort.
            ratios = (rows.take(used, 1) / self.reference[used] for rows in _pieces(X))
            medians = np.concatenate([factors[:0], *map(_medians, ratios)])
            factors = np.where(medians > 0, medians, factors)
        return factors


def learn_counts(
    genes: Storage, gaps: np.ndarray, in_reads: bool, fewest_samples: int
) -> tuple[np.ndarray, Normaliser]:
    """Return the genes that are counted in enough samples, and their normaliser."""
    n = genes.shape[0]
    means = genes.total(partial(_column_sums, lambda x: x)) / np.maximum(n - gaps, 1)
    read = 1.0 if in_reads else min(1.0, means.sum() / _USUAL_DEPTH) or 1.0
    least = _FEWEST_READS * read
    well_counted = genes.total(
        partial(_column_sums, lambda x: np.multiply(x, x >= least, out=x))
    )
    deep = bool(well_counted.sum() > _DEEP_SHARE * means @ (n - gaps))
    reference, limits = means, np.zeros(n)
    if deep:
        logs = genes.total(
            partial(_column_sums, lambda x: np.log1p(np.divide(x, read, out=x), out=x))
        )
        reference = read * np.expm1(logs / np.maximum(n - gaps, 1))
        reference *= reference >= min(least, reference.max())
        factors = Normaliser(reference, deep, read).size_factors(genes)
        typical = np.median(factors[factors > 0])
        reference, limits = reference * typical, least * factors / typical
    else:  # A cell shows only a few of the genes that it expresses.
        fewest_samples = min(fewest_samples, max(n // _RAREST, _FEWEST_CELLS))
    (kept,) = np.nonzero(genes.total(partial(_count_from, limits)) >= fewest_samples)
    if not reference[kept].any():
        raise ValueError(
            f"X is taken for counts, but no gene is counted in {fewest_samples} or "
            "more samples. Give more samples, or set counts=False."
        )
    return kept, Normaliser(reference[kept], deep, _PRIOR_READS * read)


def check_depths(factors: np.ndarray, deep: bool, name: Callable[[int], str]) -> None:
    """Refuse empty samples, and name those with far fewer reads than is typical."""
    if (empty := np.flatnonzero(factors == 0)).size:
        raise ValueError(
            f"X has {empty.size} sample(s) with no counts in the expressed genes, such "
            f"as the sample {name(empty[0])}. Drop them from X and y."
        )
    if deep and (shallow := np.flatnonzero(factors < _VERY_SHALLOW)).size:
        worst = shallow[factors[shallow].argmin()]
        warn(
            f"X has {shallow.size} very shallow sample(s), such as the sample "
            f"{name(worst)}, with {factors[worst]:.2%} of the typical depth. Their "
            "faint genes are mostly noise, so consider dropping them.",
            UserWarning,
        )


def per_million(genes: Storage) -> Storage:
    """Return ``log2(1 + counts per million)``, which models of version 0.3 expect."""
    require_copies(genes, 1)
    return genes.map(partial(_logged, lambda X: _known(X).sum(axis=1) / 1e6))


def unlogged(genes: Storage) -> Storage:
    """Undo the logarithm, which leaves the normalised counts up to a factor."""
    require_copies(genes, 1)
    return genes.map(partial(_entrywise, lambda x: np.exp2(x) - 1))


def _logged(divisors: Callable[[Matrix], np.ndarray], X: Matrix) -> Matrix:
    by_row = divisors(X)
    by_row = 1 / np.where(by_row > 0, by_row, 1)
    if sparse.issparse(X):
        X = X.tocsr()
        values = by_row.repeat(np.diff(X.indptr))
        values *= X.data
    else:
        values = X * by_row[:, None]
    values += 1
    np.log2(values, out=values)
    return with_data(X, values) if sparse.issparse(X) else values


def _totals(X: Matrix, reference: np.ndarray) -> np.ndarray:
    """Divide each row's total by the reference's, over the genes that both have."""
    used = 1.0 * (reference > 0)
    if not np.isnan(totals := X @ used).any():
        return np.asarray(totals / reference.sum())
    gaps = _entrywise(np.isnan, X)
    expected = reference.sum() - gaps @ reference
    # A row that lacks all those genes has no factor.
    return np.asarray(
        _known(X) @ used / np.where(gaps @ used < used.sum(), expected, np.nan)
    )


def _medians(ratios: np.ndarray) -> np.ndarray:
    """Return each row's median, skipping NaN. This sorts the rows in place."""
    ratios.sort(axis=1)
    known, rows = np.count_nonzero(~np.isnan(ratios), axis=1), np.arange(len(ratios))
    return np.asarray(ratios[rows, (known - 1) // 2] + ratios[rows, known // 2]) / 2


def _column_sums(function: Callable[..., Matrix], X: Matrix, first: int) -> np.ndarray:
    """Sum a function that keeps zeros zero down each column, skipping the gaps.

    It gets a copy to overwrite, since fresh memory costs more than the arithmetic.
    """
    sums = (_entrywise(function, _known(part)).sum(axis=0) for _, part in _parts(X))
    return np.asarray(sum(sums, np.zeros(X.shape[1])))


def _count_from(limits: np.ndarray, X: Matrix, first: int) -> np.ndarray:
    """Count each column's positive entries that reach their row's limit."""
    counts = np.zeros(X.shape[1], int)
    for start, part in _parts(X):
        limit = limits[first + start :][: part.shape[0]].clip(np.finfo(float).tiny)
        if sparse.issparse(part):
            passes = part.data >= limit.repeat(np.diff(part.indptr))
            counts += np.bincount(part.indices[passes], minlength=counts.size)
        else:
            counts += np.count_nonzero(part >= limit[:, None], axis=0)
    return counts


def _pieces(X: Matrix) -> Iterator[np.ndarray]:
    for _, part in _parts(X, dense=True):
        yield part.toarray() if sparse.issparse(part) else part


def _parts(X: Matrix, dense: bool = False) -> Iterator[tuple[int, Matrix]]:
    """Yield a few rows at a time, each with the number of the first."""
    X, per_row = (X.tocsr(), X.nnz) if sparse.issparse(X) else (X, X.size)
    width = X.shape[1] if dense else per_row // max(X.shape[0], 1)
    step = max(_PIECE // max(width, 1), 16)
    return ((start, X[start : start + step]) for start in range(0, X.shape[0], step))


def _entrywise(function: Callable[..., Matrix], X: Matrix) -> Matrix:
    if not sparse.issparse(X):
        return function(X)
    return with_data(X := X.tocsr(), function(X.data))


def _known(X: Matrix) -> Matrix:
    """Return X with 0 in its gaps. The counts are not negative."""
    return _entrywise(lambda x: np.fmax(x, 0), X)
