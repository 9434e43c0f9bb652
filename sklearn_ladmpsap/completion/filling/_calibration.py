"""Draws with no detection limit: the usual fill plus an error of the measured size.

The factor model draws the errors, which makes those of a row depend on each other, and
those of a column share the model's own error. They are then mapped, quantile by
quantile, to the errors that the fills really made on held-out entries.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..table import BATCH, FEW_ENTRIES, Table
from ..tuning import Split
from ._factor_model import Streams
from ._posterior import Posterior, sample_posterior
from ._refit import Refit

# The quantiles that are matched. Errors beyond the outer ones are cut off.
_QUANTILES = np.linspace(0.002, 0.998, 250)


class Calibration(NamedTuple):
    """In column j, ``before[j] * drawn[k]`` becomes ``after[j] * real[k]``."""

    before: np.ndarray
    drawn: np.ndarray
    after: np.ndarray
    real: np.ndarray

    def __call__(self, errors: np.ndarray) -> np.ndarray:
        return self.after * np.interp(errors / self.before, self.drawn, self.real)


def calibrate(
    table: Table, split: Split, refit: Refit, random: np.random.Generator
) -> tuple[Posterior, Calibration]:
    """Estimate the factor model, and match its draws to the errors of `refit`."""
    # The held-out entries stay out of the model, unless their column has no others.
    held_out, seen = split.held_out, table.columns.counts > 0
    is_alone = split.train.column_counts[held_out.pattern.indices] == 0
    train = split.train.joined(held_out.subset(is_alone))
    posterior = sample_posterior(table._replace(data=train), random)
    rows = random.permutation(train.shape[0])[: max(BATCH // seen.size, FEW_ENTRIES)]
    sample = train.take_rows(rows).toarray()[:, seen]
    sample[0, 0] = np.nan  # There must be a gap.
    streams = Streams(random.integers(2**31, size=len(sample)))
    drawn = posterior.last.draw(sample, None, streams) - posterior.mean.expect(sample)
    gaps, real = np.isnan(sample), -refit.errors / split.weights[refit.columns]
    units = np.sqrt(posterior.mean.variances) * posterior.mean.scales
    return posterior, Calibration(
        *_shape(drawn[gaps], np.nonzero(gaps)[1], units),
        *_shape(real, (np.cumsum(seen) - 1)[refit.columns], units),
    )


def _shape(
    errors: np.ndarray, columns: np.ndarray, units: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's size of error, and the quantiles of the errors over those sizes."""
    if not errors.any():
        return units, np.zeros(_QUANTILES.size)
    errors = errors / units[columns]
    sums = np.bincount(columns, errors**2, units.size).astype(float)
    counts = np.bincount(columns, minlength=units.size)
    # Each column is shrunk towards the typical one.
    sums += FEW_ENTRIES * np.median(sums[sums > 0] / counts[sums > 0])
    counts += FEW_ENTRIES
    # An error is measured against the others of its column, as a new one will be.
    others = np.maximum(sums[columns] - errors**2, 1e-12 * sums[columns])
    errors /= np.sqrt(others / (counts[columns] - 1))
    quantiles = np.quantile(errors, _QUANTILES, method="weibull")
    return units * np.sqrt(sums / counts), quantiles
