"""The affinity ``|cosine| ** power`` between unit rows, dense or as a graph."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from .._lines import chunks, spread

# No affinity is quite zero, so a graph of perfect blocks still counts as connected.
FLOOR = 1e-12
_POWERS = np.arange(3, 33)


def default_power(rank: float, n_samples: int) -> float:
    """Return the least power at which all unrelated samples together have affinity 1.

    That is ``n_samples · E|cos|^p ≤ 1``, for random directions in ``rank`` dimensions.
    """
    p = _POWERS
    log_moments = gammaln((p + 1) / 2) - gammaln((p + rank) / 2)
    log_moments += gammaln(rank / 2) - gammaln(0.5)
    return float(p[np.count_nonzero(log_moments[:-1] > -np.log(n_samples))])


def dense_affinity(rows: np.ndarray, columns: np.ndarray, power: float) -> np.ndarray:
    """Return the affinities between two sets of unit rows."""
    cosines = rows @ columns.T
    return sharpen(np.abs(cosines, out=cosines), power)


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
    places, cosines = nearest(rows, columns[searched], min(n_neighbors, len(searched)))
    return neighbour_graph(searched[places], sharpen(cosines, power), len(columns))


def nearest(
    rows: np.ndarray, columns: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the places and the |cosines| of each row's nearest columns, in order."""
    places = np.empty((len(rows), count), dtype=np.int64)
    values = np.empty((len(rows), count))
    for run in chunks(len(rows), len(columns), 2**20):
        cosines = rows[run] @ columns.T
        np.abs(cosines, out=cosines)
        found = np.argpartition(cosines, -count, axis=1)[:, -count:]
        order = np.argsort(-np.take_along_axis(cosines, found, axis=1), axis=1)
        places[run] = np.take_along_axis(found, order, axis=1)
        values[run] = np.take_along_axis(cosines, places[run], axis=1)
    return places, values


def neighbour_graph(
    places: np.ndarray, weights: np.ndarray, n_columns: int
) -> sparse.csr_matrix:
    """Return the matrix with each row's ``weights`` at its ``places``."""
    n_rows, count = places.shape
    starts = count * np.arange(n_rows + 1, dtype=np.int64)
    parts = weights.flatten(), places.flatten(), starts
    return sparse.csr_matrix(parts, shape=(n_rows, n_columns))


def sharpen(cosines: np.ndarray, power: float) -> np.ndarray:
    """Raise |cosines| to a power, in place."""
    np.clip(cosines, FLOOR ** (1 / power), 1, out=cosines)
    return np.power(cosines, power, out=cosines)
