"""Estimating the factor model by Gibbs sampling.

With a dozen samples no column determines its own noise or loadings. So these have
priors, which are estimated from all the columns as in limma. The mean of the chain
gives the model that fills, and its last state the one that draws.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._linalg.partial_svd import PartialSVD
from ..table import FEW_ENTRIES, Table
from ._factor_model import FactorModel, Gaps

# The model is estimated from at most this many entries.
_MOST_ENTRIES = 2**22
# It has at most this many factors. Their priors switch off those that are not needed.
_MOST_FACTORS = 32
# The chain takes as many steps as fit in this many operations, within these limits.
_WORK, _STEPS = 2e8, (80, 500)
# The least noise, as a share of a column's variance. Less would slow the chain.
_LEAST_NOISE = 0.002
# Noise and gaps depend on abundance. So the columns are ranked by their least entry and
# cut into bands with their own priors: at most this many, each at least this wide.
_MOST_BANDS, _LEAST_BAND = 5, 40
# A column's chance of a gap below and above its limit is shrunk towards that of its
# band, as if by this many more entries.
_PRIOR_BELOW, _PRIOR_ABOVE = 4, 50


class Posterior(NamedTuple):
    """What is kept of the chain."""

    mean: FactorModel
    last: FactorModel
    random_share: float | None  # of the gaps, with ``detection_limit="auto"``


def sample_posterior(table: Table, random: np.random.Generator) -> Posterior:
    """Run the chain on the columns of `table` that have data."""
    columns, (height, width) = table.columns, table.data.shape
    rows = random.permutation(height)[: max(_MOST_ENTRIES // width, FEW_ENTRIES)]
    seen, scales = columns.counts > 0, _scales(table)
    values = table.data.take_rows(rows).toarray()
    ceilings = table.below.take_rows(rows).toarray() if table.below else values * np.nan
    values, ceilings = ((a / scales)[:, seen] for a in (values, ceilings))
    least = columns.extremes.lower[seen]
    n_bands = np.clip(least.size // _LEAST_BAND, 1, _MOST_BANDS)
    bands = least.argsort(kind="stable").argsort() * n_bands // least.size
    gaps = Gaps.of(values, ceilings, 0.0)
    means = (columns.means / scales)[seen]
    values.put(gaps.flat, np.fmin(gaps.ceilings, means[gaps.columns]))
    variances = np.where(columns.deviations, columns.deviations / scales, 1)[seen] ** 2
    chain = _Chain(values, bands, _LEAST_NOISE * np.minimum(variances, 1), random)
    # Calibrated draws do better with rows of one size, but a wide table's new rows need
    # their own, since they fit worse than its training rows.
    chain.sizes_vary = table.detection is not None or table.data.is_wide
    is_mixed = bool(table.detection and table.detection.is_mixed)
    losses = _Losses(gaps, len(values), bands, random) if is_mixed else None

    n_steps = int(np.clip(_WORK / (values.size * (chain.rank + 8)), *_STEPS))
    n_steps = n_steps if table.detection else _STEPS[0]  # Censored gaps move slowly.
    totals, n_kept = [0.0 * part for part in chain.parameters], 0
    for step in range(n_steps):
        chain.step(gaps._replace(odds=losses.odds[gaps.columns]) if losses else gaps)
        if losses:
            losses.step(values, keep=step >= n_steps // 3)
        if step >= n_steps // 3:
            means, noise, loadings = chain.parameters
            # The factors are known up to a rotation, so align them before averaging.
            left, _, right = np.linalg.svd(totals[2] / noise @ loadings.T)
            parts = means, noise, left @ right @ loadings
            totals = [total + part for total, part in zip(totals, parts, strict=True)]
            n_kept += 1

    def model(parts: list[np.ndarray], odds: np.ndarray | float) -> FactorModel:
        means, noise, loadings = parts
        directions = _inverse_root(loadings / np.sqrt(noise)) @ (loadings / noise)
        return FactorModel(scales[seen], means, noise, directions.T, odds, chain.dof)

    averages = [total / n_kept for total in totals]
    if losses is None:
        return Posterior(model(averages, 0.0), model(chain.parameters, 0.0), None)
    mean = model(averages, losses.mean_odds)
    return Posterior(mean, model(chain.parameters, losses.odds), losses.random_share)


def _scales(table: Table) -> np.ndarray:
    """One unit for all columns, except where a column is known to need its own."""
    columns = table.columns
    is_own = columns.counts >= 3 * FEW_ENTRIES
    is_own |= columns.has_mixed_units and table.logs is None
    is_own &= (columns.deviations > 0) & (not table.data.is_wide)
    return np.where(is_own, columns.deviations, columns.typical_spread)


def _inverse_root(loadings: np.ndarray) -> np.ndarray:
    """R, where ``RᵀR`` is z's covariance given a whole row with unit noise."""
    gram = np.eye(len(loadings)) + loadings @ loadings.T
    return np.linalg.inv(np.linalg.cholesky(gram))


class _Chain:
    """The sampler's state. It overwrites the gaps of `table` with its draws.

    Entry (i, j) has the noise ``sizes[i] * noise[j]``, and loading (k, j) the prior
    variance ``strengths[k] * noise[j]``. The means have flat priors.
    """

    def __init__(
        self,
        table: np.ndarray,
        bands: np.ndarray,
        floors: np.ndarray,
        random: np.random.Generator,
    ) -> None:
        self._table, self._floors, self._random = table, floors, random
        height, width = table.shape
        self.rank = rank = min(_MOST_FACTORS, height // 3, width - 1)
        self._codes, self._strengths = np.zeros((height, 0)), np.zeros(0)
        if rank:
            deviations = np.sqrt(table.var(axis=0) + floors)
            standard = (table - table.mean(axis=0)) / deviations
            left, values, _ = PartialSVD(n_passes=3).leading(standard, rank)
            rest = max(1 - values @ values / table.size, _LEAST_NOISE)
            self._codes = left * math.sqrt(height)
            self._strengths = values**2 / table.size / rest + _LEAST_NOISE
        self._sizes, self.sizes_vary = np.ones(height), True
        self._of_rows = _Variances(np.zeros(height, int), random)
        self._of_columns = _Variances(bands, random)
        #: The means, the noise and the loadings.
        self.parameters = self._draw_columns()

    @property
    def dof(self) -> float:
        return self._of_rows.dof if self.sizes_vary else math.inf

    def step(self, gaps: Gaps) -> None:
        """Draw the columns' parameters, then the rows', then the gaps."""
        means, noise, loadings = self.parameters = self._draw_columns()
        roots = np.sqrt(noise)
        standard, root = (self._table - means) / roots, _inverse_root(loadings / roots)
        scores = standard @ (root @ loadings / roots).T
        if self.sizes_vary:
            distances = np.sum(standard**2, axis=1) - np.sum(scores**2, axis=1)
            sizes = self._of_rows.draw(distances, noise.size)
            # The sizes are relative: the columns' noise carries the level.
            self._sizes, self._of_rows.levels[:] = sizes / self._of_rows.levels, 1
        sizes = np.sqrt(self._sizes)
        scores += sizes[:, None] * self._random.standard_normal(scores.shape)
        self._codes = scores @ root
        centres = (self._codes @ loadings).take(gaps.flat) + means[gaps.columns]
        deviations = sizes[gaps.rows] * roots[gaps.columns]
        uniform = self._random.random(gaps.flat.size)
        self._table.put(gaps.flat, gaps.draws(centres, deviations, uniform))

    def _draw_columns(self) -> list[np.ndarray]:
        """Regress every column on the codes, with a conjugate prior."""
        (height, width), random = self._table.shape, self._random
        weights, priors = 1 / self._sizes, np.sqrt(self._strengths)
        means = weights @ self._table / weights.sum()
        centred = self._table - means
        design = (self._codes - weights @ self._codes / weights.sum()) * priors
        root = _inverse_root(design.T * np.sqrt(weights))
        scores = (root @ design.T * weights) @ centred
        squares = np.maximum(weights @ centred**2 - np.sum(scores**2, axis=0), 0)
        noise = self._of_columns.draw(squares + height * self._floors, height - 1)
        roots = np.sqrt(noise)
        loadings = root.T @ (scores + roots * random.standard_normal(scores.shape))
        loadings *= priors[:, None]
        means += roots * random.standard_normal(width) / math.sqrt(weights.sum())
        squares = np.sum(loadings**2 / noise, axis=1) + _LEAST_NOISE
        self._strengths = squares / random.chisquare(width + 1, self.rank)
        return [means, noise, loadings]


class _Variances:
    """Variances with a scaled inverse χ² prior, which is refitted to each draw."""

    def __init__(self, bands: np.ndarray, random: np.random.Generator) -> None:
        self._bands, self._random = bands, random
        self.dof, self.levels = 4.0, np.ones(bands.size)

    def draw(self, squares: np.ndarray, dof: int) -> np.ndarray:
        """Draw them, given sums of `squares` with `dof` degrees of freedom."""
        chances = self._random.chisquare(self.dof + dof, squares.size)
        variances = (self.dof * self.levels + squares) / chances
        self.levels = 1 / _band_means(1 / variances, self._bands)
        # Minka's approximation to the likeliest shape of a gamma distribution.
        gap = max(float(np.mean(np.log(variances / self.levels))), 0.02)
        self.dof = max((3 - gap + math.sqrt((gap - 3) ** 2 + 24 * gap)) / (6 * gap), 1)
        return variances


class _Losses:
    """Each column's chance of a gap below its least observed entry, and above it.

    Read a column's entries in rising order. Each is missing with the first chance until
    one is observed, and with the second after that. Equal chances are random gaps, and
    a second chance of zero is pure censoring.
    """

    def __init__(
        self, gaps: Gaps, height: int, bands: np.ndarray, random: np.random.Generator
    ) -> None:
        self._gaps, self._bands, self._random = gaps, bands, random
        self._n_gaps = np.bincount(gaps.columns, minlength=bands.size)
        self._n_seen = np.maximum(height - self._n_gaps, 1)
        self._below = np.full(bands.size, 0.5)
        self._above = self._n_gaps / height / 2
        # Random losses make the columns' numbers of gaps vary, which bounds their rate.
        squares = (self._n_gaps - _band_means(self._n_gaps, bands)) ** 2
        self._most = _band_means(squares, bands) / _band_means(self._n_seen, bands)
        self._totals, self._shares = np.zeros((2, self._bands.size)), list[float]()

    def step(self, table: np.ndarray, keep: bool) -> None:
        """Draw the chances, given a `table` with its gaps drawn. Average if `keep`."""
        gaps, bands = self._gaps, self._bands
        is_low = table.take(gaps.flat) < gaps.ceilings
        n_low = np.bincount(gaps.columns, is_low, bands.size)
        below, above = (
            np.clip(_band_means(chances, bands), 1e-4, 0.99)
            for chances in (self._below, self._above)
        )
        # A column's least entry counts against its having a limit. It counts for less
        # if the numbers of gaps are too even to be random at the present rate.
        evidence = np.minimum(self._most / above, 1) ** 2
        self._below = self._beta(below, _PRIOR_BELOW, n_low, evidence)
        self._above = self._beta(
            above, _PRIOR_ABOVE, self._n_gaps - n_low, self._n_seen - 1
        )
        if keep:
            self._totals += self._below, self._above
            self._shares.append(1 - n_low @ (1 - self.odds) / max(gaps.flat.size, 1))

    def _beta(
        self, prior: np.ndarray, weight: float, missing: np.ndarray, seen: np.ndarray
    ) -> np.ndarray:
        return self._random.beta(weight * prior + missing, weight * (1 - prior) + seen)

    @property
    def odds(self) -> np.ndarray:
        return self._ratio(self._below, self._above)

    @property
    def mean_odds(self) -> np.ndarray:
        return self._ratio(*self._totals)

    @property
    def random_share(self) -> float:
        return float(np.mean(self._shares))

    def _ratio(self, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        """No more than 1, and 1 if there were no gaps to learn from."""
        where = (above < below) & self._n_gaps.any()
        return np.divide(above, below, out=np.ones(below.size), where=where)


def _band_means(values: np.ndarray, bands: np.ndarray) -> np.ndarray:
    return (np.bincount(bands, values) / np.bincount(bands))[bands]
