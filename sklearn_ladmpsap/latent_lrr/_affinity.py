"""Subspace coordinates, and the affinity ``|cosine| ** power`` between them."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from ._norms import ENTRIES, ROWS
from ._rows import chunks

# No affinity is quite zero, so a graph of perfect blocks still counts as connected.
FLOOR = 1e-12
_POWERS = np.arange(3, 33)


def unit_rows(X: np.ndarray) -> np.ndarray:
    """Scale each row to length one; a zero row stays zero."""
    largest = ENTRIES.sizes(X).max(axis=1, keepdims=True, initial=0)
    return ROWS.direction(X / np.where(largest > 0, largest, 1))


def default_power(rank: int, n_samples: int) -> float:
    """Return the least power at which unrelated samples weigh no more than one twin.

    That is ``n_samples · E|cos|^p ≤ 1``, for random directions in ``rank`` dimensions.
    """
    p = _POWERS
    log_moments = gammaln((p + 1) / 2) - gammaln((p + rank) / 2)
    log_moments += gammaln(rank / 2) - gammaln(0.5)
    return float(p[np.count_nonzero(log_moments[:-1] > -np.log(n_samples))])


def dense_affinity(rows: np.ndarray, columns: np.ndarray, power: float) -> np.ndarray:
    """Return the affinities between two sets of unit rows."""
    cosines = rows @ columns.T
    return _sharpen(np.abs(cosines, out=cosines), power)


def neighbour_affinity(
    rows: np.ndarray,
    columns: np.ndarray,
    power: float,
    n_neighbors: int,
    n_searched: int,
) -> sparse.csr_matrix:
    """Return each row's affinities to its nearest columns, and zero elsewhere.

    At most ``n_searched`` evenly spaced columns are searched, so the cost is linear.
    """
    searched = spread(len(columns), n_searched)
    references, count = columns[searched].T, min(n_neighbors, len(searched))
    nearest = np.empty((len(rows), count), dtype=np.intp)
    weights = np.empty((len(rows), count))
    for run in chunks(len(rows), len(searched), 2**20):
        cosines = rows[run] @ references
        np.abs(cosines, out=cosines)
        nearest[run] = np.argpartition(cosines, -count, axis=1)[:, -count:]
        weights[run] = np.take_along_axis(cosines, nearest[run], axis=1)
    starts = count * np.arange(len(rows) + 1)
    return sparse.csr_matrix(
        (_sharpen(weights, power).ravel(), searched[nearest].ravel(), starts),
        shape=(len(rows), len(columns)),
    )


def spread(n: int, limit: int) -> np.ndarray:
    """Return at most ``limit`` evenly spaced positions below ``n``."""
    return np.arange(min(n, limit)) * n // min(n, limit)


def distinct_lines(units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return one index per line that the unit rows span, and each row's place in those.

    A zero row has place -1. The order is read from the rows' values, so it is the same
    however they are shuffled.
    """
    probes = np.cos(np.outer(np.arange(1, units.shape[1] + 1), [1.0, 2.0, 3.0]) ** 2)
    keys = units @ probes
    keys = np.round(keys * np.where(keys[:, :1] < 0, -1, 1), 9)
    rows = np.flatnonzero(units.any(axis=1))
    _, first, inverse = np.unique(
        keys[rows], axis=0, return_index=True, return_inverse=True
    )
    places = np.full(len(units), -1)
    places[rows] = inverse.ravel()
    return rows[first], places


def _sharpen(cosines: np.ndarray, power: float) -> np.ndarray:
    np.clip(cosines, FLOOR ** (1 / power), 1, out=cosines)
    return np.power(cosines, power, out=cosines)
