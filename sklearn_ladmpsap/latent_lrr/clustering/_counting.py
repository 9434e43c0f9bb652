"""Estimate the number of clusters.

A few clusters show as a jump in the eigenvalues of a graph's Laplacian. Many real ones
give no jump. They are counted by modularity, which would split a few large clusters.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._lines import unit_rows
from ._affinity import nearest, neighbour_graph, sharpen
from ._spectral import assign_labels, laplacian_spectrum, laplacian_values
from ._whitening import soft_weights

# Eigenvalues below this count as zero.
_NEAR_ZERO = 0.003
# Ratios of successive eigenvalues: any jump at all, a likely one and a clear one.
_ANY, _LIKELY, _CLEAR = 1.5, 2.5, 5
# Modularity looks for at most this many clusters, and whitens half as many directions.
_MOST_CLUSTERS = 128
# Its graph links each row to this many neighbours, by this power of their cosines.
_NEIGHBOURS, _POWER = 7, 4
# The graph of a single subspace stays below this modularity.
_FORMLESS = 0.68


class Jump(NamedTuple):
    """The largest ratio of successive eigenvalues, and where it is."""

    ratio: float = _ANY
    n_clusters: int = 1
    rank: int = 0


def find_jumps(
    affinity: Callable[[int], np.ndarray], limits: Iterable[tuple[int, int]]
) -> list[Jump]:
    """Return the jumps at several ranks, each up to its own number of clusters."""
    jumps = [Jump()]
    for rank, most in limits:
        values = laplacian_values(affinity(rank))[1 : most + 1] + _NEAR_ZERO
        if (ratios := values[1:] / values[:-1]).size:
            jumps.append(Jump(ratios.max(), int(ratios.argmax()) + 2, rank))
    return jumps


def settle_count(
    jumps: list[Jump],
    affinity: Callable[[int], np.ndarray],
    U: np.ndarray,
    s: np.ndarray,
) -> tuple[int, bool]:
    """Return the number of clusters, and whether the data leaves no doubt of it."""
    largest = max(jumps)
    if len(s) == 1 or len(U) < 20:  # Too few rows for a neighbour graph.
        return largest.n_clusters, largest.ratio >= _CLEAR or len(s) == 1
    trusted = (j for j in sorted(jumps)[::-1] if _is_trusted(j, affinity, len(s)))
    jump = next(trusted, None)
    if jump and jump.ratio >= _CLEAR:
        return jump.n_clusters, True
    modularity, count = _by_modularity(U, s)
    if largest.ratio >= _LIKELY and abs(count - largest.n_clusters) <= count / 6:
        return largest.n_clusters, True
    if jump:
        return jump.n_clusters, False
    return (1 if largest.n_clusters == 1 and modularity < _FORMLESS else count), False


def _is_trusted(jump: Jump, affinity: Callable[[int], np.ndarray], full: int) -> bool:
    """Tell whether a jump comes from real clusters, and not from a few stray rows."""
    clear = jump.ratio >= _CLEAR
    # In under three dimensions a cluster, faces would be grouped by their lighting.
    if not clear and (
        jump.ratio < _LIKELY or jump.rank < min(3 * jump.n_clusters, full)
    ):
        return False
    vectors = laplacian_spectrum(affinity(jump.rank), jump.n_clusters)[1]
    sizes = np.bincount(assign_labels(vectors.astype(float)))
    return bool(sizes.min() >= min(sizes.mean() / 4, 5 if clear else np.inf))


def _by_modularity(U: np.ndarray, s: np.ndarray) -> tuple[float, int]:
    """Return the highest modularity of a spectral cut, and its number of clusters."""
    level = max(min(_MOST_CLUSTERS // 2, len(s) // 3), 1)
    rows = unit_rows(U * soft_weights(s, level))
    places, cosines = (found[:, 1:] for found in nearest(rows, rows, _NEIGHBOURS + 1))
    weights = sharpen(cosines, _POWER)
    graph = neighbour_graph(places, weights / weights.sum(axis=1)[:, None], len(U))
    graph = (graph + graph.T) / (2 * graph.sum())
    most = min(_MOST_CLUSTERS, len(U) // 4)
    vectors = laplacian_spectrum(graph.toarray().astype(np.float32), most)[1]

    def modularity(k: int) -> tuple[float, int]:
        labels = assign_labels(vectors[:, :k].astype(float))
        members = sparse.identity(k, format="csr")[labels]
        links = (members.T @ graph @ members).toarray()
        return float(np.trace(links) - np.sum(links.sum(axis=0) ** 2)), k

    coarse = max(map(modularity, set(np.geomspace(2, most, 24).astype(int).tolist())))
    near = range(max(2, int(coarse[1] / 1.2)), min(most, int(coarse[1] * 1.2)) + 1)
    return max(map(modularity, near))
