"""From a table of expression to logged values without gaps, a chunk at a time."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._checks import require_memory
from ..._fitting import warn
from ..._groups._inputs import check_magnitude
from ..._groups.design import Design, Matrix, Storage

# Whole numbers that stay at or below this are genotypes or flags, not counts.
_MOST_CODE = 2
# With fewer columns than this, a sample's total says little about its depth.
_FEWEST_COUNTED = 10
# Logged expression stays below this.
_MOST_LOG2 = 25
# Values above this are surely not logged.
_MOST_LOGGED = 100
# Unlogged values have a long tail: their largest is this many times their mean size.
_TAIL = 8
# Entries are surveyed this many at a time, so that this takes little memory.
_PIECE = 2**16
# htseq-count and STAR list, among the genes, the reads that they gave to none.
_TALLIES = frozenset(
    "__no_feature __ambiguous __too_low_aQual __not_aligned __alignment_not_unique "
    "N_unmapped N_multimapping N_noFeature N_ambiguous".split()
)


class Survey(NamedTuple):
    """What the entries look like, gaps aside."""

    least: float
    largest: float
    total_size: float
    n_nonzero: int
    whole: bool
    gaps: np.ndarray  # per gene

    @classmethod
    def of(cls, genes: Storage, names: np.ndarray) -> Survey:
        least, largest, total, count, whole, gaps = zip(
            *genes.each(_survey), strict=True
        )
        size = max(max(largest), -min(least))
        if size == np.inf:
            infinite = np.sum(genes.each(partial(_count, np.isinf)), axis=0)
            raise ValueError(
                f"X contains infinity, first for the gene {names[infinite > 0][0]!r}. "
                "If it is the logarithm of 0, take log2(x + 1), or give raw counts."
            )
        check_magnitude("X", size)
        sums = sum(total), sum(count), all(whole), np.sum(gaps, axis=0)
        return cls(min(least), max(largest), *sums)

    def are_counts(self) -> bool:
        many = self.gaps.size >= _FEWEST_COUNTED and self.largest > _MOST_CODE
        return bool(self.whole and self.least >= 0 and many)

    def seem_unlogged(self) -> bool:
        mean = self.total_size / max(self.n_nonzero, 1)
        return self.largest > max(_MOST_LOGGED, _TAIL * mean, -2 * self.least)


def logged(genes: Storage, survey: Survey, counts: bool) -> Storage:
    """Take log counts per million of ``counts``. Other values should be logged."""
    if not counts:
        if survey.seem_unlogged():
            warn(
                f"X has values up to {survey.largest:.3g}, so it seems not to be "
                "logged, and a few samples will dominate each gene. Pass "
                "numpy.log2(X.clip(min=0) + 1), or set counts=True for counts or TPM.",
                UserWarning,
            )
        return genes
    if survey.least < 0:
        raise ValueError(
            f"The model takes counts, but X has values down to {survey.least:.3g}. "
            "Give it raw counts, or fit it with counts=False on logged values."
        )
    if not survey.whole and survey.largest < _MOST_LOG2:
        warn(
            "The model takes counts, but X has fractions and no value above "
            f"{survey.largest:.3g}, so it seems to be logged already. Give it raw "
            "counts, or fit it with counts=False.",
            UserWarning,
        )
    _require_room(genes)
    return genes.map(_log_cpm)


def warn_of_tallies(names: np.ndarray) -> None:
    if tallies := sorted(_TALLIES.intersection(names)):
        warn(
            f"The columns {tallies} of X count the reads of no gene, and distort each "
            "sample's depth. Drop them.",
            UserWarning,
        )


def observed_means(genes: Storage, gaps: np.ndarray) -> np.ndarray:
    """Return each gene's mean over the samples that have it; 0 if none has."""
    n = genes.shape[0]
    known = genes.map(partial(_fill, np.zeros(gaps.size))) if gaps.any() else genes
    return Design(known).means(np.full(n, 1 / n)) * (n / np.maximum(n - gaps, 1))


def filled(
    genes: Storage, gaps: np.ndarray, means: np.ndarray, names: np.ndarray
) -> Storage:
    """Put each gene's mean in its gaps, and say how many there were."""
    if not gaps.any():
        return genes
    warn(
        f"X has {gaps.sum()} missing value(s) in {np.count_nonzero(gaps)} gene(s), "
        f"such as {names[gaps > 0][0]!r}; each is filled with its gene's mean. If gaps "
        'mean "too low to detect", fill them first with NonnegativeMatrixCompleter.',
        UserWarning,
    )
    _require_room(genes)
    return genes.map(partial(_fill, means))


def centred(genes: Storage) -> tuple[Design, np.ndarray]:
    """Return the genes less their means, and their standard deviations."""
    weights = np.full(genes.shape[0], 1 / genes.shape[0])
    design = Design(genes, offset=Design(genes).means(weights))
    return design, np.sqrt(design.squares(weights))


def inverse(deviations: np.ndarray) -> np.ndarray:
    """Return the factors that standardise; 0 for a constant column."""
    return np.asarray(1 / np.where(deviations > 0, deviations, np.inf))


def _require_room(genes: Storage) -> None:
    cure = "Pass X as a sparse matrix, or as a Dask array."
    require_memory(9 * genes.cost * genes.local, "A prepared copy of X", cure)


def _survey(X: Matrix) -> tuple[float, float, float, int, bool, np.ndarray]:
    values = X.data if sparse.issparse(X) else X.ravel(order="K")
    least, largest, total, count, whole, complete = 0.0, 0.0, 0.0, 0, True, True
    for first in range(0, values.size, _PIECE):
        piece = values[first : first + _PIECE]
        if np.isnan(piece.min()):
            piece, complete = piece[~np.isnan(piece)], False
        least, largest = piece.min(initial=least), piece.max(initial=largest)
        with np.errstate(over="ignore"):
            total += np.abs(piece).sum()
        count += int(np.count_nonzero(piece != 0))
        whole = whole and bool((piece == piece.round()).all())
    gaps = np.zeros(X.shape[1], int) if complete else _count(np.isnan, X)
    return least, largest, total, count, whole, gaps


def _count(test: np.ufunc, X: Matrix) -> np.ndarray:
    """Count the entries of each column that pass the test."""
    if not sparse.issparse(X):
        return np.asarray(test(X).sum(axis=0))
    X = X.tocsr()
    return np.bincount(X.indices[test(X.data)], minlength=X.shape[1])


def _log_cpm(X: Matrix) -> Matrix:
    """Return ``log2(1 + counts per million)``, which keeps zeros zero."""
    if sparse.issparse(X):
        X = X.tocsr()
        totals = _with_data(X, np.nan_to_num(X.data)).sum(axis=1)
        values = (1e6 / np.where(totals > 0, totals, 1)).repeat(np.diff(X.indptr))
        values *= X.data
    else:
        totals = np.nansum(X, axis=1, keepdims=True)
        values = X * (1e6 / np.where(totals > 0, totals, 1))
    values += 1
    np.log2(values, out=values)
    return _with_data(X, values) if sparse.issparse(X) else values


def _fill(means: np.ndarray, X: Matrix) -> Matrix:
    if not sparse.issparse(X):
        return np.where(np.isnan(X), means, X)
    X = X.tocsr()
    return _with_data(X, np.where(np.isnan(X.data), means[X.indices], X.data))


def _with_data(X: sparse.csr_array, values: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((values, X.indices, X.indptr), shape=X.shape)
