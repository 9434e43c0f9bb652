"""Cluster at several strengths of whitening, and keep the likeliest labelling.

In images the strongest directions may be a nuisance, such as the lighting, or the very
thing that tells the classes apart. Clusters may be flat, and best seen through many
neighbours, or curved, and best followed through few. No one graph serves all.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._linalg.threads import one_blas_thread
from .._lines import unit_rows
from ._affinity import default_power, nearest, neighbour_graph, sharpen
from ._spectral import Eigenvectors, assign_labels, graph_eigenvectors

# The directions per cluster that are whitened, for the wide graph and the narrow one.
# Level 0 is a hard rank of one per cluster, which suits clusters near lines.
_WIDE_LEVELS, _NARROW_LEVELS = (0, 1, 2, 4, 8), (0.5, 2, 4)
# Labellings are compared at this level. The noise has this share of the variance of a
# whitened direction.
_COMMON_LEVEL, _NOISE = 2, 0.1
# The likelihood overfits small clusters, so the spectral gap is added at this weight.
_GAP_WEIGHT = 3
# Merging fits the likelihood directly, so it must win by this much.
_MERGE_MARGIN = 0.1
# The neighbours in the narrow graph, and the fewest and most in the wide one.
_NARROW, _FEWEST, _WIDE = 7, 3, 30
# The wide graph is added to the narrow one at this weight, to keep it connected.
_BRIDGE = 0.01
# The eigenvectors' residual: labels need only a few digits.
_TOL = 1e-3


class Cut(NamedTuple):
    """A labelling, with the coordinates and the graph that gave it."""

    labels: np.ndarray
    misfit: float
    weights: np.ndarray  # of the leading singular vectors
    power: float
    graph: sparse.csr_matrix
    eigenvectors: Eigenvectors


def soft_weights(s: np.ndarray, count: int) -> np.ndarray:
    """Return singular values with the first ``count`` nearly levelled to 1."""
    return s / np.hypot(s, s[min(count, len(s)) - 1])


def common_points(U: np.ndarray, s: np.ndarray, k: int) -> np.ndarray:
    """Return the coordinates in which `misfit` compares labellings."""
    rows = unit_rows(U * soft_weights(s, _COMMON_LEVEL * k))
    return rows * np.sqrt(_COMMON_LEVEL * k / _NOISE)


def likeliest_cut(U: np.ndarray, s: np.ndarray, k: int, power: float | None) -> Cut:
    """Return the best cut in ``k`` clusters of rows with these singular vectors."""
    points = common_points(U, s, k)
    wide: dict[float, Cut] = {}
    narrow: dict[float, Cut] = {}
    for level in sorted({*_WIDE_LEVELS, *_NARROW_LEVELS}):
        weights = soft_weights(s, int(level * k)) if level else np.ones(min(k, len(s)))
        exponent = power or default_power(_dimension(weights), len(U))
        graphs = _graphs(U[:, : len(weights)] * weights, k, exponent)
        kinds = zip(graphs, (_WIDE_LEVELS, _NARROW_LEVELS), (wide, narrow), strict=True)
        for graph, levels, cuts in kinds:
            if level in levels:
                labels, cost, eigenvectors = _cut(graph, k, k, points)
                cuts[level] = Cut(labels, cost, weights, exponent, graph, eigenvectors)
    # The spectral gaps of wide and narrow graphs are not comparable.
    best = min(
        wide.values(), key=lambda cut: cut.misfit + _GAP_WEIGHT * _gap_ratio(cut)
    )
    best = min(best, *narrow.values(), key=lambda cut: cut.misfit)
    # The cheapest cut often splits one cluster and leaves two others joined. More
    # pieces can be merged by likelihood, if clusters have more rows than dimensions.
    if len(U) > k * _dimension(soft_weights(s, _COMMON_LEVEL * k)):
        cut, n_pieces = narrow[_COMMON_LEVEL], k + max(2, k // 2)
        labels, cost, eigenvectors = _cut(cut.graph, n_pieces, k, points)
        if cost + _MERGE_MARGIN < best.misfit:
            return cut._replace(labels=labels, misfit=cost, eigenvectors=eigenvectors)
    return best


def _graphs(rows: np.ndarray, k: int, power: float) -> list[sparse.csr_matrix]:
    """Return the wide and the narrow graph of the rows' directions."""
    n, rows = len(rows), unit_rows(rows).astype(np.float32)
    count = min(max(n // (2 * k), _FEWEST), _WIDE, n - 1)
    places, cosines = nearest(rows, rows, count + 1)
    # A row's nearest is itself, or a twin that then takes its place.
    places = np.where(places == np.arange(n)[:, None], places[:, :1], places)[:, 1:]
    cosines = cosines[:, 1:]
    few = np.maximum(cosines[:, :_NARROW], np.finfo(np.float32).eps)
    narrow = neighbour_graph(places[:, :_NARROW], few / few.sum(axis=1)[:, None], n)
    wide = neighbour_graph(places, sharpen(cosines, power), n)
    return [wide, narrow + _BRIDGE * n / wide.sum() * wide]


def _cut(
    graph: sparse.csr_matrix, n_pieces: int, k: int, points: np.ndarray
) -> tuple[np.ndarray, float, Eigenvectors]:
    """Cut the graph in pieces, and merge those to ``k`` clusters."""
    with one_blas_thread():
        eigenvectors = graph_eigenvectors(graph + graph.T, n_pieces, _TOL)
        labels = assign_labels(eigenvectors.vectors)
        if n_pieces > k:
            labels = merge(points, labels, k)
        return labels, misfit(points, labels), eigenvectors


def _gap_ratio(cut: Cut) -> float:
    """Return the last eigenvalue used over the next; 1 if both are only rounding."""
    last, following = cut.eigenvectors.values[-2:] + 1e-6
    return float(last / following)


def _dimension(weights: np.ndarray) -> float:
    """Return the number of equal weights that would spread cosines as these do."""
    return max(float(np.sum(weights**2) ** 2 / np.sum(weights**4)), 2.0)


def misfit(points: np.ndarray, labels: np.ndarray) -> float:
    """Return the rows' mean coding length under one centred Gaussian per cluster.

    The Gaussians include noise of variance 1 along every axis (Ma et al., 2007).
    """
    return sum(_cost(points, labels == label) for label in np.unique(labels))


def merge(points: np.ndarray, labels: np.ndarray, n_clusters: int) -> np.ndarray:
    """Join the two clusters that raise the misfit least, until few enough are left."""
    labels = labels.copy()
    own = {a: _cost(points, labels == a) for a in np.unique(labels)}
    joint: dict[tuple[int, int], float] = {}
    while len(own) > n_clusters:
        for a, b in itertools.combinations(own, 2):
            if (a, b) not in joint:
                joint[a, b] = _cost(points, (labels == a) | (labels == b))
        a, b = min(joint, key=lambda pair: joint[pair] - own[pair[0]] - own[pair[1]])
        labels[labels == b], own[a] = a, joint[a, b]
        del own[b]
        joint = {pair: cost for pair, cost in joint.items() if not {a, b} & {*pair}}
    return labels


def _cost(points: np.ndarray, members: np.ndarray) -> float:
    part = points[members]
    size, share = len(part), len(part) / len(points)
    gram = part @ part.T if size < part.shape[1] else part.T @ part
    volume = np.linalg.slogdet(np.eye(len(gram)) + gram / size)[1]
    return share * (volume / 2 - math.log(share))
