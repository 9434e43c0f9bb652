"""Spectral clustering of an affinity matrix."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from sklearn.manifold import spectral_embedding

from .._linalg.svd import eigh, svd
from .._linalg.threads import one_blas_thread
from ._affinity import FLOOR, dense_affinity, neighbour_affinity, unit_rows

_LLOYD_ROUNDS = 10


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


def sparse_eigenvectors(
    graph: sparse.csr_matrix, count: int, random_state: Any
) -> np.ndarray:
    """Return the lowest eigenvectors of a neighbour graph's normalised Laplacian."""
    with warnings.catch_warnings(), one_blas_thread():
        # Separate blocks are the aim, and labels need only a few digits.
        warnings.filterwarnings("ignore", "Graph is not fully connected")
        warnings.filterwarnings("ignore", r"Exited (at iteration|postprocessing)")
        warnings.filterwarnings("ignore", "The problem size .* is too small")
        return spectral_embedding(
            graph.maximum(graph.T),
            n_components=count,
            eigen_solver="lobpcg",
            eigen_tol=1e-5,
            drop_first=False,
            random_state=random_state,
        )


def spectral_labels(
    points: np.ndarray,
    n_clusters: int,
    power: float,
    n_neighbors: int | None,
    random_state: Any,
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
    # A row's nearest is itself, which the Laplacian ignores.
    graph = neighbour_affinity(points, points, power, n_neighbors + 1, n_searched)
    return assign_labels(sparse_eigenvectors(graph, n_clusters, random_state))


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
