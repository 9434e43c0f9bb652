"""Hiding observed entries in the way that the missing ones are hidden."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._linalg.factored import LowRank, Sparse
from ..._linalg.partial_svd import PartialSVD
from ..table import Choices, Limits, Observations, Table

#: Below this density a table is sparse, as ratings are.
SPARSE = 0.25
# The share of the observed entries that are hidden.
_SHARE = 0.1
# More hidden entries than this would not measure the error any better.
_MOST_ENTRIES = 200_000
# If the gaps form blocks, one row in this many is given the gaps of another row.
_EVERY = 5
# The test for blocks looks at this many rows.
_N_ROWS = 1000
# It measures this many leading singular values of the mask of gaps.
_N_PATTERNS = 4
# Gaps form blocks if those explain this share of the mask's variance, beyond chance.
_EXPLAINED = 0.2
# In a sparse table, busy rows and popular columns explain some of it too. So the share
# must also exceed this number minus the density.
_EXPLAINED_IF_SPARSE = 0.6


class Split(NamedTuple):
    """The observations, unscaled, split into a training and a held-out part."""

    train: Observations
    held_out: Observations
    blocks: bool  # whether the gaps form blocks, and so the held-out entries too
    limits: Limits
    weights: np.ndarray  # of each column's errors
    below: Observations | None = None  # the gaps that lie below a limit

    @classmethod
    def draw(cls, table: Table, choices: Choices, random: np.random.Generator) -> Split:
        """Hide entries of `table`."""
        data = table.data
        blocks = has_blocks(data)
        hidden = hold_out(data, blocks, random)
        if choices.alpha is None and data.density >= SPARSE:
            # The error in a column with nothing left would swamp all others. Among
            # ratings such columns are common, and the offsets are chosen for them.
            spared = hidden & (data.column_sums(~hidden) > 0)[data.pattern.indices]
            hidden = spared if spared.any() else hidden
        train = data if hidden.all() else data.subset(~hidden)
        weights = _weights(table, choices)
        held_out = data.subset(hidden)
        return cls(train, held_out, blocks, table.limits, weights, table.censored)

    def in_logs(self, table: Table, choices: Choices) -> Split:
        """The same split of `table`, which holds the logarithms."""
        assert table.logs is not None
        return self._replace(
            train=table.logs.take(self.train),
            held_out=table.logs.take(self.held_out),
            limits=table.logs.of_limits(self.limits),
            weights=_weights(table, choices),
        )

    def errors(self, values: np.ndarray) -> np.ndarray:
        """The weighted errors of estimates of the held-out entries."""
        columns = self.held_out.pattern.indices
        errors = self.limits.clip(values, columns) - self.held_out.values
        return errors * self.weights[columns]

    def relative(self, errors: np.ndarray) -> float:
        """Their RMSE over the spread of the held-out entries about the column means."""
        means = self.train.column_means(self.train.values)
        spread = rms(self.errors(means[self.held_out.pattern.indices]))
        return rms(errors) / spread if spread else 0.0


def _weights(table: Table, choices: Choices) -> np.ndarray:
    return 1 / (table.columns.scales if choices.scale else table.columns.units)


def has_blocks(data: Observations) -> bool:
    """Whether many rows lack the same sets of columns."""
    sample = data.take_rows(np.arange(0, data.shape[0], -(-data.shape[0] // _N_ROWS)))
    height, shares = sample.shape[0], sample.column_counts / sample.shape[0]
    variances = shares * (1 - shares)
    if not variances.any():
        return False
    means = LowRank(np.ones((height, 1)), np.ones(1), shares[:, None])
    mask = Sparse(sample.pattern, np.ones(sample.size)) - means
    values = PartialSVD(n_passes=3).leading(mask, _N_PATTERNS)[1]
    # The largest singular value of independent gaps.
    chance = math.sqrt(height * variances.max()) + math.sqrt(variances.sum())
    explained = np.maximum(values**2 - chance**2, 0).sum() / (height * variances.sum())
    return bool(explained > max(_EXPLAINED, _EXPLAINED_IF_SPARSE - data.density))


def hold_out(
    data: Observations, blocks: bool, random: np.random.Generator
) -> np.ndarray:
    """Mark the entries to hide: at random, or with `blocks` in other rows' gaps."""
    if blocks and (hidden := _borrowed_gaps(data, random)).any():
        return hidden
    return data.draw(min(_SHARE, _MOST_ENTRIES / data.size), random)


def _borrowed_gaps(data: Observations, random: np.random.Generator) -> np.ndarray:
    (height, width), counts = data.shape, data.row_counts()
    # Sample systematically by count, so that the few complete rows are represented.
    order = np.lexsort((random.random(height), -counts))
    every = max(_EVERY, data.size // (2 * _MOST_ENTRIES))
    takers, gaps = order[1::every], (width - counts) * (counts > 0)
    hidden, donors = np.zeros(data.size, bool), np.full(height, -1, np.int64)
    if not gaps.any():
        return hidden
    donors[takers] = random.choice(height, takers.size, p=gaps / gaps.sum())
    donors = np.repeat(donors, counts)
    (entries,) = np.nonzero(donors >= 0)
    found, _ = data.pattern.find(
        donors[entries] * width + data.pattern.indices[entries]
    )
    hidden[np.delete(entries, found)] = True
    return hidden


def is_clearly_better(errors: np.ndarray, than: np.ndarray, by: float = 1.0) -> bool:
    """Whether the squared errors are lower by this many standard errors, in pairs."""
    gains = than**2 - errors**2
    return bool(gains.mean() > by * gains.std() / math.sqrt(gains.size))


def rms(errors: np.ndarray) -> float:
    return float(np.linalg.norm(errors)) / math.sqrt(errors.size or 1)
