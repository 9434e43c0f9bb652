"""Who is at risk of each event, and sums over those samples.

The distinct times of events are numbered, stratum after stratum. Time ``j`` has two
*moments*: ``2j`` is just before its events, and ``2j + 1`` just after them. Each sample
is at risk during one range of moments, which expresses ties, late entry and strata.

No sum here is a difference of two others, since one large hazard would then wipe out
the digits of the rest. All of them run along axis 0, for any number of columns.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ._outcome import stratum_codes


def moments_at_risk(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each sample's first moment at risk, and the moment after its last.

    As in R, a sample is at risk of the events in ``entry < t <= time``.
    """
    times = np.unique(y["time"][y["event"]])
    starts = stratum_codes(y) * (times.size + 1)
    ends = starts + times.searchsorted(y["time"], "right")
    if "entry" in (y.dtype.names or ()):
        starts = starts + times.searchsorted(y["entry"], "right")
    first, stop = 2 * np.unique(ends[y["event"]]).searchsorted([starts, ends], "right")
    return first, stop - y["event"]


class RiskSets:
    """The matrix with a row per event, which holds 1 for each sample at risk of it.

    With Efron's ties, the samples whose events are tied with it hold less than 1. The
    matrix is never formed: samples are summed in blocks, and each row picks its blocks.
    """

    def __init__(self, y: np.ndarray, efron: bool) -> None:
        first, stop = moments_at_risk(y)
        (events,) = y["event"].nonzero()
        #: Each row's sample, by stratum and then time.
        self.events = events = events[stop[events].argsort(kind="stable")]
        self._after = after = stop[events]
        #: The number of each row's time, and the first row of each time.
        self.tie = tie = after // 2
        self.leaders = tie.searchsorted(np.arange(tie[-1] + 1))
        #: The share of the tied events that Efron takes out of each row.
        rows = np.arange(events.size)
        self.removed = efron * (rows - self.leaders[tie]) / np.bincount(tie)[tie]
        #: Whether every risk set lies within the one before it.
        self.nested = not first.any()
        n_moments = 2 * self.leaders.size
        self._blocks = (
            _Prefixes(stop, n_moments) if self.nested else _Tree(first, stop, n_moments)
        )
        shares = np.column_stack([1 - self.removed, self.removed]).ravel()
        moments = np.column_stack([after - 1, after]).ravel()
        mix = sparse.csr_array((shares, moments, 2 * np.append(rows, rows.size)))
        self._pick = mix @ self._blocks.at_moment
        self._unpick = self._pick.T

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Multiply values that have a row per sample."""
        return np.asarray(self._pick @ self._blocks.sums(values))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Multiply values that have a row per event by the transpose."""
        return self._blocks.spread(self._unpick @ values)

    def orders(self, scores: np.ndarray) -> bool:
        """Say whether each event has a higher score than all who outlast it."""
        highest = _row_maxima(self._blocks.at_moment, self._blocks.maxima(scores))
        own, others = scores[self.events], highest[self._after]
        leads = (own > others) & (own == highest[self._after - 1])
        return bool(leads.all() and np.isfinite(others).any())


class _Prefixes:
    """Blocks for ranges that all start at 0: block ``k`` is the last ``k + 1`` to end.

    One running sum gives them all, in time and memory linear in the samples.
    """

    def __init__(self, stop: np.ndarray, n_moments: int) -> None:
        self._order = np.argsort(-stop, kind="stable")
        self._place = self._order.argsort()
        at_risk = stop.size - np.bincount(stop).cumsum()[:n_moments]
        (moments,) = at_risk.nonzero()
        #: A row per moment, which marks the blocks that make up its risk set.
        self.at_moment = _marks(moments, at_risk[moments] - 1, (n_moments, stop.size))

    def sums(self, values: np.ndarray) -> np.ndarray:
        return values[self._order].cumsum(axis=0)

    def spread(self, values: np.ndarray) -> np.ndarray:
        return values[::-1].cumsum(axis=0)[::-1][self._place]

    def maxima(self, values: np.ndarray) -> np.ndarray:
        return np.maximum.accumulate(values[self._order])


class _Tree:
    """Blocks for any ranges: the nodes of a segment tree over the moments.

    A sample is in the nodes that tile its range, at most two of each level. A moment's
    risk set is the union of the nodes above it. Node ``k`` has the parent ``k // 2``.
    """

    def __init__(self, first: np.ndarray, stop: np.ndarray, n_moments: int) -> None:
        n_levels = int((stop - first).max()).bit_length()
        left, right, nodes, samples = first + n_moments, stop + n_moments, [], []
        for _ in range(n_levels):
            for edge, node in (left, left), (right, right - 1):
                (odd,) = np.nonzero((edge % 2 == 1) & (left < right))
                nodes.append(node[odd])
                samples.append(odd)
            left, right = (left + 1) // 2, right // 2
        shape = 2 * n_moments, first.size
        self._members = _marks(np.concatenate(nodes), np.concatenate(samples), shape)
        self._transpose = self._members.T
        moments, levels = np.indices((n_moments, n_levels)).reshape(2, -1)
        above = (moments + n_moments) >> levels
        self.at_moment = _marks(moments, above, (n_moments, 2 * n_moments))

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self._members @ values)

    def spread(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self._transpose @ values)

    def maxima(self, values: np.ndarray) -> np.ndarray:
        return _row_maxima(self._members, values)


def _marks(rows: np.ndarray, columns: np.ndarray, shape: tuple) -> sparse.csr_array:
    return sparse.csr_array((np.ones(rows.size), (rows, columns)), shape=shape)


def _row_maxima(marks: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Return the largest of the values that each row marks; -inf if it marks none."""
    maxima = np.full(marks.shape[0], -np.inf)
    (rows,) = np.diff(marks.indptr).nonzero()
    maxima[rows] = np.maximum.reduceat(values[marks.indices], marks.indptr[rows])
    return maxima
