"""Spectral clustering of an affinity matrix."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from ..._fitting import warn
from ..._linalg.svd import eigh, svd
from ..._linalg.threads import one_blas_thread
from .._lines import unit_rows
from ._affinity import FLOOR, dense_affinity, neighbour_affinity

_LLOYD_ROUNDS = 10
# Up to this many rows, or this many per eigenvector, the dense solver is the faster.
_DENSE_ROWS, _DENSE_ROWS_PER_VECTOR = 300, 10
# A round's polynomial magnifies the wanted eigenvectors by at most exp(_LIFT). More
# would lose the others to rounding in single precision.
_LIFT, _MOST_DEGREE, _MOST_ROUNDS = 8, 60, 100


class Eigenvectors(NamedTuple):
    """The lowest eigenvectors of a normalised Laplacian, as far as they were found."""

    vectors: np.ndarray
    values: np.ndarray  # theirs, and an estimate of the next
    residual: float = 0.0
    converged: bool = True

    def report(self) -> None:
        """Warn if they did not converge."""
        if not self.converged:
            warn(
                "The eigenvectors of the neighbour graph did not converge: their "
                f"residual is {self.residual:.2g}, so the clusters may be poor. The "
                "clusterer has an exact solver with n_neighbors=None.",
                ConvergenceWarning,
            )


def laplacian_spectrum(
    affinity: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the normalised Laplacian's ``count`` lowest eigenvalues and their vectors.

    A dense solver is exact for repeated eigenvalues, which perfect blocks have and
    Lanczos iterations can miss. ``affinity`` is overwritten.
    """
    n = len(affinity)
    count = min(count, n)
    _normalise(affinity)
    try:
        values, vectors = scipy.linalg.eigh(
            affinity, subset_by_index=[n - count, n - 1]
        )
    except np.linalg.LinAlgError:
        values = np.empty(0)
    # Bisection can also come back short where eigenvalues cluster.
    if len(values) < count:
        values, vectors = eigh(affinity)
    return np.maximum(1 - values[::-1][:count], 0), vectors[:, ::-1][:, :count]


def laplacian_values(affinity: np.ndarray) -> np.ndarray:
    """Return all its eigenvalues, rising. ``affinity`` is overwritten."""
    _normalise(affinity)
    return np.maximum(1 - scipy.linalg.eigvalsh(affinity, driver="ev")[::-1], 0)


def _normalise(affinity: np.ndarray) -> None:
    np.fill_diagonal(affinity, 0)
    scaling = 1 / np.sqrt(np.maximum(affinity.sum(axis=1), FLOOR))
    affinity *= scaling
    affinity *= scaling[:, None]


def graph_eigenvectors(
    graph: sparse.csr_matrix,
    count: int,
    tol: float,
    random_state: np.random.RandomState | None = None,
) -> Eigenvectors:
    """Return the ``count`` lowest eigenvectors of a symmetric graph with no loops.

    Subspace iteration, with a Chebyshev polynomial that damps the rest of the spectrum,
    finds the repeated eigenvalues of separate blocks. It also says when it has not.
    """
    n, dtype = graph.shape[0], np.float32 if tol > 1e-5 else np.float64
    if n <= max(_DENSE_ROWS, _DENSE_ROWS_PER_VECTOR * count):
        values, vectors = laplacian_spectrum(graph.astype(dtype).toarray(), count + 1)
        return Eigenvectors(vectors[:, :count].astype(float), values)
    scaling = sparse.diags(1 / _root_degrees(graph))
    matrix = (scaling @ graph @ scaling).tocsr().astype(dtype)
    shape = n, count + max(8, count // 3)
    block = (random_state or np.random.RandomState(0)).randn(*shape).astype(dtype)
    edge = 0.5
    for _ in range(_MOST_ROUNDS):
        block = scipy.linalg.qr(_damp(matrix, block, edge), mode="economic")[0]
        image = matrix @ block
        values, axes = eigh(block.T @ image)
        block = block @ axes
        misses = image @ axes[:, -count:] - block[:, -count:] * values[-count:]
        residual, edge = np.linalg.norm(misses, axis=0).max(), float(values[0])
        if residual <= tol:
            break
    lowest = np.maximum(1 - values[::-1][: count + 1], 0)
    vectors = block[:, -count:].astype(float)
    return Eigenvectors(vectors, lowest, float(residual), bool(residual <= tol))


def _damp(matrix: sparse.csr_matrix, block: np.ndarray, edge: float) -> np.ndarray:
    """Apply a Chebyshev polynomial of ``matrix`` that is small from -1 to ``edge``."""
    edge = min(max(edge, -0.9), math.cos(1 / _MOST_DEGREE))
    centre, radius = (edge - 1) / 2, (edge + 1) / 2
    degree = min(int(_LIFT / math.acosh((1 - centre) / radius)), _MOST_DEGREE)
    identity = sparse.identity(len(block), dtype=block.dtype, format="csr")
    twice = ((matrix - centre * identity) * (2 / radius)).astype(block.dtype)
    last, block = block, twice @ block / 2
    for _ in range(degree - 1):
        last, block = block, twice @ block - last
    return block


def _root_degrees(graph: sparse.csr_matrix) -> np.ndarray:
    return np.sqrt(np.maximum(np.asarray(graph.sum(axis=1)).ravel(), FLOOR))


def spectral_labels(
    points: np.ndarray,
    n_clusters: int,
    power: float,
    n_neighbors: int | None,
    random_state: np.random.RandomState,
) -> np.ndarray:
    """Cluster distinct unit rows on their neighbour graph, or on all pairs."""
    if len(points) <= n_clusters:
        return np.arange(len(points))
    if n_clusters == 1:
        return np.zeros(len(points), dtype=np.intp)
    if n_neighbors is None:
        affinity = dense_affinity(points, points, power)
        return assign_labels(laplacian_spectrum(affinity, n_clusters)[1])
    n_searched = n_neighbors * max(100, 3 * n_clusters)
    # A row's nearest is itself.
    graph = neighbour_affinity(points, points, power, n_neighbors + 1, n_searched)
    graph = graph.maximum(graph.T)
    graph = graph - sparse.diags(graph.diagonal())
    with one_blas_thread():
        eigenvectors = graph_eigenvectors(graph, n_clusters, 1e-6, random_state)
    eigenvectors.report()
    return assign_labels(eigenvectors.vectors / _root_degrees(graph)[:, None])


def assign_labels(vectors: np.ndarray) -> np.ndarray:
    """Group the rows of eigenvectors by k-means, from a start that draws nothing.

    A pivoted QR picks one row per cluster, each as unlike the others as can be.
    """
    count = vectors.shape[1]
    pivots = scipy.linalg.qr(vectors.T, pivoting=True, mode="r")[1][:count]
    U, _, Vt = svd(vectors[pivots].T)
    labels, points = np.abs(vectors @ (U @ Vt)).argmax(axis=1), unit_rows(vectors)
    for _ in range(_LLOYD_ROUNDS):
        members = np.eye(count)[labels]
        centres = members.T @ points / np.maximum(members.sum(axis=0), 1)[:, None]
        nearest = (points @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
        if np.array_equal(nearest, labels) or len(np.unique(nearest)) < count:
            break
        labels = nearest
    return labels
