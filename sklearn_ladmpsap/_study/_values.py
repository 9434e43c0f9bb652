"""Say what the entries of a table are, and fill their gaps, a chunk at a time."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._checks import require_memory
from .._fitting import warn
from .._groups._inputs import check_magnitude
from .._groups.design import Design, Matrix, Storage

# Whole numbers that stay at or below this are genotypes or flags, not counts.
_MOST_CODE = 2
# With fewer columns than this, a sample's counts say little about its depth.
_FEWEST_COUNTED = 10
# Logged expression stays below this.
_MOST_LOG2 = 25
#: Values above this are surely not logged.
MOST_LOGGED = 100
# Estimated counts are whole for the genes whose reads map to one place. Other values
# are whole by chance: a tenth of them, if they are rounded to one decimal.
_WHOLE_BY_CHANCE = 0.15
# Counts that reach 0 also come near it, but intensities jump from 0 to their detection
# limit, which is above this.
_LEAST_DETECTED = 50
# Intensities are above this on average, and counts are not all above it.
_LARGE = 10_000
# Entries are surveyed this many at a time, so that this takes little memory.
_PIECE = 2**16


class Survey(NamedTuple):
    """What the entries look like, gaps aside."""

    least: float  # at most 0
    least_positive: float
    largest: float
    mean_size: float  # of those that are not 0
    whole_share: float  # likewise
    has_zeros: bool
    gaps: np.ndarray  # per gene

    @classmethod
    def of(cls, genes: Storage, names: np.ndarray) -> Survey:
        extremes, sums, gaps = map(np.array, zip(*genes.each(_survey), strict=True))
        least, positive = extremes[:, :2].min(axis=0).tolist()
        largest = float(extremes[:, 2].max())
        if (size := max(largest, -least)) == np.inf:
            infinite = np.sum(genes.each(partial(count_entries, np.isinf)), axis=0)
            raise ValueError(
                f"X contains infinity, first for the gene {names[infinite > 0][0]!r}. "
                "If it is the logarithm of 0, take log2(x + 1), or give raw counts."
            )
        check_magnitude("X", size)
        total, n_whole, n_nonzero = sums.sum(axis=0).tolist()
        has_zeros = n_nonzero + gaps.sum() < genes.shape[0] * genes.shape[1]
        means = total / max(n_nonzero, 1), n_whole / max(n_nonzero, 1)
        return cls(least, positive, largest, *means, has_zeros, gaps.sum(axis=0))

    @property
    def in_reads(self) -> bool:
        """Whether a value of 1 is one read, as it is not in TPM."""
        return self.whole_share > _WHOLE_BY_CHANCE

    @property
    def _imputer(self) -> str:
        """The advice for intensities, whose gaps are NaN or else written as 0."""
        marker = "" if self.gaps.any() else "missing_values=0, "
        return f'NonnegativeMatrixCompleter({marker}detection_limit="auto") fills gaps'

    def are_counts(self) -> bool:
        """Say whether these are counts, and refuse intensities with zeros for gaps."""
        if self.least < 0 or self.gaps.size < _FEWEST_COUNTED:
            return False
        jumps = self.has_zeros and self.least_positive >= _LEAST_DETECTED
        if jumps and self.mean_size > _LARGE:
            raise ValueError(
                f"X has zeros but no other value below {self.least_positive:.3g}, so "
                f"it seems to hold intensities, and not counts. {self._imputer}; then "
                "take numpy.log2. If they are counts, set counts=True."
            )
        if self.least_positive > _LARGE:
            return False
        if self.whole_share == 1:
            return self.largest > _MOST_CODE
        return self.in_reads and self.seem_unlogged()

    def check(self, counts: bool) -> None:
        """Warn or raise if the entries are not what they are taken for."""
        if not counts and self.seem_unlogged():
            warn(
                f"X has values up to {self.largest:.3g}, so it seems not to be logged, "
                "and a few samples will dominate each gene. If it holds estimated or "
                "normalised counts, TPM or FPKM, set counts=True, which also corrects "
                "for depth. If it holds intensities, pass numpy.log2(X.clip(min=1)); "
                f"before that, {self._imputer}.",
                UserWarning,
            )
        if counts and self.least < 0:
            raise ValueError(
                f"The analysis takes counts, but X has values down to {self.least:.3g}"
                ". Give it raw counts, or set counts=False for logged values."
            )
        if counts and self.whole_share < 1 and 0 < self.largest < _MOST_LOG2:
            warn(
                "The analysis takes counts, but X has fractions and no value above "
                f"{self.largest:.3g}, so it seems to be logged already. Give it raw "
                "counts, or set counts=False.",
                UserWarning,
            )

    def seem_unlogged(self) -> bool:
        """Unlogged values are large, and have a long tail on the positive side."""
        return self.largest > max(MOST_LOGGED, 2 * self.mean_size, -2 * self.least)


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
    require_copies(genes, 1)
    return genes.map(partial(_fill, means))


def centred(genes: Storage) -> tuple[Design, np.ndarray]:
    """Return the genes less their means, and their standard deviations."""
    weights = np.full(genes.shape[0], 1 / genes.shape[0])
    design = Design(genes, offset=Design(genes).means(weights))
    return design, np.sqrt(design.squares(weights))


def inverse(deviations: np.ndarray) -> np.ndarray:
    """Return the factors that standardise; 0 for a constant column."""
    return np.asarray(1 / np.where(deviations > 0, deviations, np.inf))


def require_copies(genes: Storage, count: int) -> None:
    cure = "Pass X as a sparse matrix, or as a Dask array."
    require_memory(9 * count * genes.cost * genes.local, "Preparing X", cure)


def count_entries(test: np.ufunc, X: Matrix) -> np.ndarray:
    """Count the entries of each column that pass a test which 0 fails."""
    if not sparse.issparse(X):
        return np.asarray(test(X).sum(axis=0))
    X = X.tocsr()
    return np.bincount(X.indices[test(X.data)], minlength=X.shape[1])


def with_data(X: sparse.csr_array, values: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((values, X.indices, X.indptr), shape=X.shape)


def _survey(X: Matrix) -> tuple[list[float], np.ndarray, np.ndarray]:
    values = X.data if sparse.issparse(X) else X.ravel(order="K")
    least, positive, largest, sums, complete = 0.0, np.inf, 0.0, np.zeros(3), True
    for first in range(0, values.size, _PIECE):
        piece = values[first : first + _PIECE]
        if np.isnan(piece.min()):
            piece, complete = piece[~np.isnan(piece)], False
        least, largest = piece.min(initial=least), piece.max(initial=largest)
        zero = piece == 0
        if least == 0:  # Otherwise the values are no counts or intensities anyway.
            positive = np.where(zero, np.inf, piece).min(initial=positive)
        n_whole, n_zero = map(np.count_nonzero, (piece == piece.round(), zero))
        with np.errstate(over="ignore"):
            sums += np.abs(piece).sum(), n_whole - n_zero, piece.size - n_zero
    gaps = np.zeros(X.shape[1], int) if complete else count_entries(np.isnan, X)
    return [least, positive, largest], sums, gaps


def _fill(means: np.ndarray, X: Matrix) -> Matrix:
    if not sparse.issparse(X):
        return np.where(np.isnan(X), means, X)
    X = X.tocsr()
    return with_data(X, np.where(np.isnan(X.data), means[X.indices], X.data))
