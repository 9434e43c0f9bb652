"""The refit under detection limits: a normal distribution whose lower tails are unseen.

Its covariance is of low rank plus a diagonal, as in factor analysis, which suits narrow
and wide tables alike. A gap is filled by its mean below the limit, given the rest of
its row; the other gaps of the row count as their own fills.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr

from ..._linalg.partial_svd import PartialSVD
from ..table import FEW_ENTRIES, Observations, Table
from ..tuning import Split

# The ranks that are tried. The error need not fall steadily, so none is skipped.
_RANKS = (0, 1, 2, 4, 8, 16, 32, 64)
# Rounds of EM for each, starting from the rank before it.
_TRIAL_ROUNDS = 8
# Rounds for the final model. More make the fills of wide tables drift.
_ROUNDS = 20
# Sweeps over the gaps of a row. The number is fixed, so that rows stay independent.
_SWEEPS = 40
# A column's noise is shrunk as if this many more rows showed the typical noise.
_PRIOR_ROWS = 3
# The least noise, as a share of a column's variance. Less would slow the sweeps.
_LEAST_NOISE = 0.005
# The distribution is estimated from at most this many entries.
_MOST_ENTRIES = 2**22


class Censored(NamedTuple):
    """Rows over `scales` have these `means` and the precision ``1 / noise - U Uᵀ``."""

    scales: np.ndarray
    means: np.ndarray
    noise: np.ndarray
    directions: np.ndarray  # U

    def fill(self, table: np.ndarray, ceilings: np.ndarray) -> np.ndarray:
        """Return `table` with each NaN replaced by a value below its ceiling."""
        rows = _Rows(table / self.scales, ceilings / self.scales, self.means)
        last = rows.fills
        for sweep in range(_SWEEPS):
            rows.sweep(self)
            # Nesterov's momentum, since gaps that go together hold one another back.
            last, change = rows.fills, rows.fills - last
            rows.fills = last + sweep / (sweep + 3) * change
        rows.fills = _truncated(*rows.conditionals(self), rows.ceilings)[0]
        return rows.table * self.scales

    @property
    def variances(self) -> np.ndarray:
        """Of an entry, given the rest of its row."""
        return 1 / (1 / self.noise - np.sum(self.directions**2, axis=1))


def tune_censored(table: Table, split: Split, random: np.random.Generator) -> Censored:
    """Estimate the distribution, at the rank that fills the held-out entries best."""
    columns, (height, width) = table.columns, table.data.shape
    taken = random.permutation(height)[: max(_MOST_ENTRIES // width, FEW_ENTRIES)]
    seen = columns.counts > 0
    # A column that is mostly below its limit says little of its own spread.
    weight = columns.counts / (columns.counts + _PRIOR_ROWS)
    typical = columns.units * columns.typical_spread
    scales = columns.scales
    if not columns.has_mixed_units:
        scales = np.sqrt(weight * columns.deviations**2 + (1 - weight) * typical**2)
    scales = scales[seen]

    def dense(data: Observations | None) -> np.ndarray:
        assert data is not None
        return data.take_rows(taken).toarray()[:, seen] / scales

    means = columns.means[seen] / scales
    trial = _Rows(dense(split.train), dense(split.below), means)
    rank = _best_rank(trial, dense(split.held_out), split.limits.lower[seen] / scales)
    model = _Estimation(_Rows(dense(table.data), dense(table.below), means)).run(
        rank, _ROUNDS
    )
    return model._replace(scales=scales)


def _best_rank(rows: _Rows, held_out: np.ndarray, floors: np.ndarray) -> int:
    """The rank with the least error on the gaps of `rows` that were `held_out`.

    Below its column's floor, which is the true limit, a value counts as that floor.
    """
    truth, floors = held_out.take(rows.flat), floors[rows.columns]
    estimation, errors = _Estimation(rows), dict[int, float]()
    for rank in (rank for rank in _RANKS if 2 * rank <= min(held_out.shape)):
        normal = rows.conditionals(estimation.run(rank, _TRIAL_ROUNDS))
        expected = _floored_means(*normal, floors, rows.ceilings)
        errors[rank] = np.nansum((expected - truth) ** 2)
    return min(errors, key=errors.__getitem__)


class _Rows:
    """A table whose gaps hold their present fills. A NaN ceiling is no limit."""

    def __init__(
        self, table: np.ndarray, ceilings: np.ndarray, means: np.ndarray
    ) -> None:
        self.table, self.flat = table.copy(), np.flatnonzero(np.isnan(table))
        self.columns = self.flat % table.shape[1]
        self.ceilings = np.fmin(ceilings.take(self.flat), np.inf)
        self.fills = np.minimum(self.ceilings, means[self.columns])

    @property
    def fills(self) -> np.ndarray:
        return self.table.take(self.flat)

    @fills.setter
    def fills(self, values: np.ndarray) -> None:
        self.table.put(self.flat, values)

    def conditionals(self, model: Censored) -> tuple[np.ndarray, np.ndarray]:
        """Each gap's mean and deviation given the rest of its row, limits aside."""
        centred, variances = self.table - model.means, model.variances[self.columns]
        slopes = centred.take(self.flat) / model.noise[self.columns]
        slopes -= (centred @ model.directions @ model.directions.T).take(self.flat)
        return self.fills - variances * slopes, np.sqrt(variances)

    def sweep(self, model: Censored) -> np.ndarray:
        """Move all fills towards their means below the limits; return the variances."""
        means, variances = _truncated(*self.conditionals(model), self.ceilings)
        # The precision is below 1 / noise, so these steps are safe all at once.
        steps = (model.noise / model.variances)[self.columns]
        self.fills += steps * (means - self.fills)
        return variances


class _Estimation:
    """Rounds of EM, which fill the gaps of `rows` as they go."""

    def __init__(self, rows: _Rows) -> None:
        self._rows, self._svd = rows, PartialSVD()
        self._noise = np.ones(rows.table.shape[1])
        self._unseen = np.zeros_like(self._noise)  # the variance that the fills omit

    def run(self, rank: int, n_rounds: int) -> Censored:
        height, width = self._rows.table.shape
        for _ in range(n_rounds):
            variances = self._rows.sweep(model := self._measure(rank))
            self._unseen = np.bincount(self._rows.columns, variances, width) / height
        return model

    def _measure(self, rank: int) -> Censored:
        """A step of factor analysis: the axes that stand out of the present noise."""
        table, roots = self._rows.table, np.sqrt(self._noise)
        means, height = table.mean(axis=0), len(table)
        centred, loadings = (table - means) / math.sqrt(height), table[:0].T
        if rank:
            _, values, axes = self._svd.leading(centred / roots, rank)
            sizes = np.sqrt(np.maximum(values[:rank] ** 2 - 1, 0))
            loadings = roots[:, None] * axes[:, :rank] * sizes
        noise = np.sum(centred**2, axis=0) - np.sum(loadings**2, axis=1)
        noise = np.maximum(noise, 0) + self._unseen
        noise += (np.median(noise) - noise) * _PRIOR_ROWS / (height + _PRIOR_ROWS)
        self._noise = noise = noise + _LEAST_NOISE
        # Woodbury's identity.
        weighted = loadings / noise[:, None]
        root = np.linalg.cholesky(np.eye(loadings.shape[1]) + loadings.T @ weighted)
        directions = weighted @ np.linalg.inv(root).T
        return Censored(np.ones(means.size), means, noise, directions)


def _truncated(
    means: np.ndarray, deviations: np.ndarray, ceilings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The means and variances of normal variables that lie below their `ceilings`."""
    # Ten deviations above the mean, a limit changes nothing.
    room = np.minimum((ceilings - means) / deviations, 10)
    hazard = math.sqrt(2 / math.pi) / erfcx(-room / math.sqrt(2))
    shares = np.maximum(1 - hazard * (room + hazard), 0)
    return means - deviations * hazard, deviations**2 * shares


def _floored_means(
    means: np.ndarray, deviations: np.ndarray, floors: np.ndarray, ceilings: np.ndarray
) -> np.ndarray:
    """The mean of ``max(x, floor)``, for a normal x that lies below its ceiling."""
    rooms = (np.array([floors, ceilings]) - means) / deviations
    chances = np.exp(log_ndtr(rooms[0]) - log_ndtr(rooms[1]))
    floors = np.where(chances > 0, floors, means)
    shortfalls = floors - _truncated(means, deviations, floors)[0]
    return _truncated(means, deviations, ceilings)[0] + chances * shortfalls
