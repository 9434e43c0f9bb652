"""A factor model of the rows, which fills gaps under detection limits and draws them.

A row is ``means + z W + noise``, with z standard normal. Its whole covariance has a
random scale of its own, which makes it a multivariate t. Given the rest of its row, a
gap is normal, with the density above its limit multiplied by the column's `odds`.
"""

from __future__ import annotations

import math
import zlib
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, erfcx, expit, log_ndtr, logit, ndtri, ndtri_exp

from ..table import Observations, batches

# Sweeps over the gaps of a row. The number is fixed, so that rows stay independent.
_SWEEPS = 40
# Gaps under a limit are drawn with Student's tails of this many degrees of freedom.
# With normal ones, 90% intervals hold only about 85% of real intensities.
_TAILS = 8


class FactorModel(NamedTuple):
    """Rows over `scales` have these `means` and the precision ``1 / noise - U Uᵀ``."""

    scales: np.ndarray
    means: np.ndarray
    noise: np.ndarray
    directions: np.ndarray  # U
    #: The chance of a gap above the limit over that below it. 0 is pure censoring.
    odds: np.ndarray | float = 0.0
    dof: float = math.inf  # of the rows' scales

    @property
    def variances(self) -> np.ndarray:
        """The variance of each entry, given the rest of its row."""
        return 1 / (1 / self.noise - np.sum(self.directions**2, axis=1))

    def fill(self, table: np.ndarray, ceilings: np.ndarray) -> np.ndarray:
        """Replace each NaN by its mean, with the row's other gaps at their means.

        `ceilings` has a limit for each entry, and NaN where there is none.
        """
        centred, gaps = self._centred(table, ceilings)
        variances, counts = self.variances[gaps.columns], np.isnan(table).sum(axis=1)
        fills = last = np.minimum(gaps.ceilings, 0)
        for sweep in range(_SWEEPS + 1):
            centred.put(gaps.flat, fills)
            slopes = centred / self.noise
            slopes -= centred @ self.directions @ self.directions.T
            # Each gap adds about 1 to the row's squared Mahalanobis distance.
            excess = np.einsum("ij,ij->i", slopes, centred) + counts - table.shape[1]
            sizes = 1 + excess / (self.dof + table.shape[1])
            means = fills - variances * slopes.take(gaps.flat)
            means = gaps.means(means, np.sqrt(variances * sizes[gaps.rows]))
            # The precision is below 1 / noise, so all gaps can take this step at once.
            new = fills + self.noise[gaps.columns] / variances * (means - fills)
            # Nesterov's momentum, since correlated gaps converge slowly.
            last, fills = new, new + sweep / (sweep + 3) * (new - last)
        centred.put(gaps.flat, means)
        return (centred + self.means) * self.scales

    def expect(self, table: np.ndarray) -> np.ndarray:
        """Return the mean of ``means + z W`` given each row's entries, limits aside."""
        loadings, standard = self._axes()[0], table / self.scales - self.means
        codes = _given_observed(standard, loadings, self.noise)[0]
        return (codes @ loadings + self.means) * self.scales

    def draw(
        self, table: np.ndarray, ceilings: np.ndarray | None, streams: Streams
    ) -> np.ndarray:
        """Replace each NaN by a draw. `ceilings` is as in `fill`, or None."""
        centred, gaps = self._centred(table, ceilings)
        loadings, variances = self._axes()
        codes, roots, distances = _given_observed(centred, loadings, self.noise)
        counts, ones = np.isnan(table).sum(axis=1), np.ones(len(table), int)
        sizes, dof = np.ones(len(table)), self.dof + table.shape[1] - counts
        if self.dof < math.inf:
            sizes = np.sqrt((self.dof + distances) / chdtri(dof, streams.take(ones)[0]))
        n_sweeps = 0 if ceilings is None else _SWEEPS // 2
        normals = ndtri(streams.take(ones * len(loadings), n_sweeps + 1))
        normals = normals.reshape(n_sweeps + 1, *codes.shape) * sizes[:, None]
        codes += (normals[-1, :, None, :] @ roots)[:, 0]
        deviations = np.sqrt(self.noise[gaps.columns]) * sizes[gaps.rows]
        # That z ignores the limits, so a Gibbs sampler alternates the gaps and z.
        for sweep in range(n_sweeps + 1):
            if 0 < sweep == n_sweeps:
                deviations *= np.sqrt(_TAILS / chdtri(_TAILS, streams.take(counts)[0]))
            centres = (codes @ loadings).take(gaps.flat)
            draws = gaps.draws(centres, deviations, streams.take(counts)[0])
            centred.put(gaps.flat, draws)
            codes = centred / self.noise @ loadings.T * variances
            codes += normals[sweep] * np.sqrt(variances)
        return (centred + self.means) * self.scales

    def _axes(self) -> tuple[np.ndarray, np.ndarray]:
        """W, on axes that make z independent given a whole row, and z's variances."""
        directions = self.directions.T * self.noise
        explained, axes = np.linalg.eigh(directions @ self.directions)
        variances = np.maximum(1 - explained, np.finfo(float).eps)
        return axes.T @ directions / np.sqrt(variances)[:, None], variances

    def _centred(
        self, table: np.ndarray, ceilings: np.ndarray | None
    ) -> tuple[np.ndarray, Gaps]:
        if ceilings is None:
            ceilings = np.full(table.shape, np.nan)
        gaps = Gaps.of(table, ceilings / self.scales - self.means, self.odds)
        return table / self.scales - self.means, gaps


def _given_observed(
    table: np.ndarray, loadings: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """z's mean, a root of its covariance, and the squared Mahalanobis distance.

    Each centred row of `table` is conditioned on its entries that are not NaN.
    """
    seen, rank = ~np.isnan(table), len(loadings)
    known, loadings = np.nan_to_num(table) / np.sqrt(noise), loadings / np.sqrt(noise)
    roots = np.empty((len(table), rank, rank))
    for rows in batches(len(table), loadings.size):
        gram = (loadings * seen[rows, None, :]) @ loadings.T + np.eye(rank)
        roots[rows] = np.linalg.inv(np.linalg.cholesky(gram))
    scores = (known @ loadings.T)[:, None, :] @ roots.transpose(0, 2, 1)
    distances = np.sum(known**2, axis=1) - np.sum(scores**2, axis=(1, 2))
    return (scores @ roots)[:, 0], roots, np.maximum(distances, 0)


class Gaps(NamedTuple):
    """The gaps of a table, and what being missing says of their values.

    A normal whose density above the ceiling is multiplied by the odds is a mixture of
    that whole normal and of its part below the ceiling.
    """

    flat: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    ceilings: np.ndarray
    odds: np.ndarray

    @classmethod
    def of(cls, table: np.ndarray, ceilings: np.ndarray, odds: ArrayLike) -> Gaps:
        flat = np.flatnonzero(np.isnan(table))
        rows, columns = np.divmod(flat, table.shape[1])
        odds = np.broadcast_to(odds, table.shape[1])[columns]
        return cls(flat, rows, columns, np.fmin(ceilings.take(flat), np.inf), odds)

    def means(self, centres: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """The gaps' means, if all entries are normal with these parameters."""
        room, _, whole = self._mixture(centres, deviations)
        hazard = math.sqrt(2 / math.pi) / erfcx(-room / math.sqrt(2))
        return centres - deviations * hazard * (1 - whole)

    def draws(
        self, centres: np.ndarray, deviations: np.ndarray, uniform: np.ndarray
    ) -> np.ndarray:
        """The gaps' values at these quantiles."""
        _, log_below, whole = self._mixture(centres, deviations)
        # The share of the gap's distribution that lies above the ceiling.
        above = -whole * np.expm1(log_below)
        is_above = uniform > 1 - above
        tails = np.where(is_above, 1 - uniform, uniform)
        tails /= np.where(is_above, whole, 1 - above)
        normal = ndtri_exp(np.log(tails) + np.where(is_above, 0, log_below))
        return centres + deviations * np.where(is_above, -normal, normal)

    def _mixture(
        self, centres: np.ndarray, deviations: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The standardised ceiling, the log-chance below it, and the whole's weight."""
        # Ten deviations above the mean, a limit changes nothing.
        room = np.minimum((self.ceilings - centres) / deviations, 10)
        log_below = log_ndtr(room)
        return room, log_below, expit(logit(self.odds) - log_below)


class Streams:
    """A random generator for each row, seeded by its entries and not by its batch.

    Equal rows in one call are numbered, so that they too get different draws.
    """

    def __init__(self, seeds: np.ndarray) -> None:
        self._generators = [np.random.default_rng(seed) for seed in seeds]

    @staticmethod
    def seeds(data: Observations, seed: int) -> np.ndarray:
        """The seeds of the rows of `data`."""
        counts, seeds = Counter[tuple[int, int]](), []
        columns = data.pattern.indices.astype(np.int64)
        for span in map(slice, data.pattern.indptr[:-1], data.pattern.indptr[1:]):
            key = zlib.crc32(columns[span].data), zlib.crc32(data.values[span].data)
            counts[key] += 1
            seeds.append((seed, *key, counts[key]))
        return np.array(seeds, np.int64)

    def take(self, counts: np.ndarray, height: int = 1) -> np.ndarray:
        """`height` lines of uniform numbers, each with ``counts[i]`` from row i."""
        pairs = zip(self._generators, counts, strict=True)
        return np.hstack([random.random((height, count)) for random, count in pairs])
