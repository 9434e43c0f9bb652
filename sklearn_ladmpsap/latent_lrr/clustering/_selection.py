"""Choose the coordinates, the power and the number of clusters, without labels.

The coordinates are softly whitened, as `_whitening` chooses, or cut at a hard rank.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._linalg.threads import one_blas_thread
from .._lines import Spectrum, spread, thin_svd, unit_rows
from ._affinity import default_power, dense_affinity
from ._counting import find_jumps, settle_count
from ._spectral import assign_labels, laplacian_spectrum
from ._whitening import Cut, common_points, likeliest_cut, misfit

# Hard ranks are tried in steps of this factor.
_RANK_GROWTH = 1.17
# No coordinates go beyond this many per cluster.
_RANKS_PER_CLUSTER = 16
# A rank is a candidate if its spectral gap is within this of the widest.
_NEAR_WIDEST = 0.3
# With fewer dimensions per cluster than this, clusters split by direction alone.
_LEAST_RANK_PER_CLUSTER = 1.5


class Choice(NamedTuple):
    """The map from unit rows to subspace coordinates, and what goes with it."""

    components: np.ndarray
    power: float
    n_clusters: int
    settled: bool = True  # whether `n_clusters` is beyond doubt
    cut: Cut | None = None  # of the rows that `spread` picks, if it is known


def dense_limit(n_clusters: int | None) -> int:
    """Return the most rows on which all pairs are compared by default."""
    return max(1200, 10 * (n_clusters or 0))


def sample_limit(n_clusters: int) -> int:
    """Return the most rows on which the neighbour graphs are compared."""
    return max(3000, 20 * n_clusters)


def choose(
    units: np.ndarray,
    n_rows: int,
    n_clusters: int | None,
    rank: int | None,
    power: float | None,
    *,
    soft: bool,
    spectrum: Spectrum | None = None,
) -> Choice:
    """Fill in the settings that are ``None``.

    ``units`` holds a unit vector for each line that the ``n_rows`` rows span. With
    ``soft``, a rank of ``None`` means soft whitening, and not a search for a hard rank.
    ``spectrum`` is the SVD of ``units``, if it is known.
    """
    if not len(units):
        return Choice(np.zeros((1, units.shape[1])), power or 1.0, 1)
    U, s, V, _ = spectrum or thin_svd(units)
    # Whitening would blow the rounding of single-precision data up to full size.
    s = s[s > 1e-6 * s[0]]
    sample = U[spread(len(U), dense_limit(n_clusters)), : len(s)]
    graphs = _Graphs(sample * math.sqrt(len(U)), s, power)
    rank = rank and min(rank, len(s))
    if n_clusters is None and len(s) == len(units) <= n_rows / 3:
        n_clusters = len(units)  # Independent lines, each with several rows.
    settled = True
    if n_clusters is None:
        with one_blas_thread():
            n_clusters, settled = graphs.count_clusters(rank, soft=soft)
        # One cluster is plain enough if the rows lie exactly in a small subspace.
        settled |= n_clusters == 1 and 2 * len(s) < min(units.shape)
    if soft and not rank and 1 < n_clusters < len(units):
        s = s[: _RANKS_PER_CLUSTER * n_clusters]
        sample = U[spread(len(U), sample_limit(n_clusters)), : len(s)]
        cut = likeliest_cut(sample, s, n_clusters, power)
        rank = len(cut.weights)
        components = (V[:, :rank] * (cut.weights / s[:rank])).T
        return Choice(components, cut.power, n_clusters, settled, cut)
    with one_blas_thread():
        rank = rank or graphs.best_rank(n_clusters)
    return Choice((V[:, :rank] / s[:rank]).T, graphs.power(rank), n_clusters, settled)


def clusters_better(first: np.ndarray, second: np.ndarray, k: int | None) -> bool:
    """Tell whether the first of two versions of unit rows has the likelier clusters.

    Each version favours its own labels, so both labellings are judged on both.
    """
    k = max(k or 10, 2)  # A rough count is enough to compare them.
    if len(first) <= 2 * k:
        return False
    points, labels = [], []
    for units in first, second:
        U, s, _, _ = thin_svd(units[spread(len(units), dense_limit(k))])
        s = s[s > 1e-6 * s[0]][: _RANKS_PER_CLUSTER * k]
        points.append(common_points(U[:, : len(s)], s, k))
        labels.append(likeliest_cut(U[:, : len(s)], s, k, None).labels)
    costs = [sum(misfit(rows, labelling) for rows in points) for labelling in labels]
    return costs[0] <= costs[1]


class _Graphs:
    """The affinities of whitened rows, at every rank."""

    def __init__(self, rows: np.ndarray, s: np.ndarray, power: float | None) -> None:
        self._rows, self._s, self._power = rows, s, power

    def power(self, rank: int) -> float:
        return self._power or default_power(rank, len(self._rows))

    def count_clusters(self, rank: int | None, *, soft: bool) -> tuple[int, bool]:
        """Return the count, and whether it is settled; without ``soft``, by a jump."""
        n, full = self._rows.shape
        limits = [
            (r, r if rank or r == full else int(r / _LEAST_RANK_PER_CLUSTER))
            for r in ([rank] if rank else _ranks(2, min(full, max(n // 3, 4))))
        ]
        jumps = find_jumps(self._affinity, limits)
        if not soft:
            return max(jumps).n_clusters, True
        return settle_count(jumps, self._affinity, self._rows, self._s)

    def best_rank(self, k: int) -> int:
        """Shortlist ranks by the gap after ``k`` eigenvalues, and pick by likelihood.

        The gap alone favours high ranks, where a few outliers make a cluster. The
        likelihood alone favours low ones, where faces group by lighting.
        """
        n, full = self._rows.shape
        top = min(full, _RANKS_PER_CLUSTER * k)
        if k == 1 or k >= min(n, top):
            return top
        ranks = _ranks(k, top)
        spectra = [laplacian_spectrum(self._affinity(r), k + 1) for r in ranks]
        gaps = np.array([1 - w[k - 1] / max(w[k], 1e-6) for w, _ in spectra])
        may_peak = np.array(ranks) >= min(_LEAST_RANK_PER_CLUSTER * k, top)
        costs = {
            ranks[i]: self._misfit(assign_labels(spectra[i][1][:, :k].astype(float)), k)
            for i in _shortlist(gaps, may_peak)
        }
        # Ranks that give one labelling tie; the widest gap among them is the safest.
        tied = [r for r, cost in costs.items() if cost <= min(costs.values()) + 1e-9]
        return max(tied, key=lambda r: round(float(gaps[ranks.index(r)]), 3))

    def _affinity(self, rank: int) -> np.ndarray:
        points = unit_rows(self._rows[:, :rank]).astype(np.float32)
        return dense_affinity(points, points, self.power(rank))

    def _misfit(self, labels: np.ndarray, k: int) -> float:
        """Return the `misfit`, with variance beyond 3 k dimensions as the noise."""
        s = self._s[: _RANKS_PER_CLUSTER * k]
        noise = s[min(3 * k, len(s) - 1)]
        return misfit(self._rows[:, : len(s)] * (s / noise), labels)


def _ranks(low: int, high: int) -> list[int]:
    """Return ranks from ``low`` to ``high`` in steps of about a sixth."""
    grid = np.round(_RANK_GROWTH ** np.arange(math.log(high, _RANK_GROWTH))).astype(int)
    return sorted({high, *grid[(low <= grid) & (grid < high)].tolist()})


def _shortlist(gaps: np.ndarray, may_peak: np.ndarray) -> np.ndarray:
    """Return the places of the gaps that are nearly as wide as the widest.

    At ranks below the widest's, the list ends at the first gap that is not.
    """
    peak = np.where(may_peak, gaps, -np.inf).argmax()
    wide = gaps >= gaps[peak] - _NEAR_WIDEST
    wide[: np.flatnonzero(~wide[:peak]).max(initial=0)] = False
    return np.flatnonzero(wide)
