"""Filling a row by its conditional mean under a normal distribution."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..table import BATCH, batches

# Squared distances this close are tied, so that rounding cannot change the neighbours.
_TIE = 1e-3


class Gaussian(NamedTuple):
    """A normal distribution for rows, once standardised by `means` and `scales`.

    A row's own mean is `locality` times that of its `n_neighbours` nearest `rows`,
    which follows clusters and curves that one covariance cannot.
    """

    means: np.ndarray
    scales: np.ndarray
    precision: np.ndarray
    rows: np.ndarray
    n_neighbours: int = 0
    locality: float = 0.0

    def fill(self, table: np.ndarray) -> np.ndarray:
        """Return `table` with its NaN replaced."""
        standard, prior = (table - self.means) / self.scales, 0.0
        if self.locality:
            prior = self.locality * local_means(standard, self.rows, self.n_neighbours)
        filled = prior + conditional_means(standard - prior, self.precision)
        return self.means + self.scales * filled


def conditional_means(
    table: np.ndarray, precision: np.ndarray, updates: np.ndarray | None = None
) -> np.ndarray:
    """Fill the NaN of rows of mean zero. Row i adds ``u_i u_iᵀ`` to the precision."""
    missing = np.isnan(table)
    filled = np.where(missing, 0.0, table)
    slopes = filled @ precision
    if updates is not None:
        slopes += updates * np.einsum("ij,ij->i", updates, filled)[:, None]
    for rows, columns, pairs in alike_rows(missing):
        blocks = precision.take(pairs)
        if updates is not None:
            part = updates[rows, columns]
            blocks += part[:, :, None] * part[:, None, :]
        solved = np.linalg.solve(blocks, slopes[rows, columns][..., None])
        filled[rows, columns] = -solved[..., 0]
    return filled


def conditional_covariance(missing: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The mean over the rows of the covariance that their fills leave out."""
    total = np.zeros(precision.size)
    for _, _, pairs in alike_rows(missing):
        blocks = np.linalg.inv(precision.take(pairs))
        total += np.bincount(pairs.ravel(), blocks.ravel(), precision.size)
    return total.reshape(precision.shape) / len(missing)


def local_means(
    table: np.ndarray, rows: np.ndarray, count: int, own: np.ndarray | None = None
) -> np.ndarray:
    """Average the `count` `rows` nearest to each of `table`, on its observed columns.

    Weights fall to zero at the next row, so the result is continuous. Row i leaves out
    ``rows[own[i]]``, if that exists.
    """
    seen = ~np.isnan(table)
    left, right = np.c_[seen, np.where(seen, -2 * table, 0)], np.c_[rows**2, rows].T
    means = np.empty(table.shape)
    for part in batches(len(table), len(rows)):
        distances = left[part] @ right
        if own is not None:
            (at,) = np.nonzero(own[part] < len(rows))
            distances[at, own[part][at]] = np.inf
        nearest = np.sort(np.partition(distances, count)[:, : count + 1])
        edge = nearest[:, -1:] + _TIE
        # Cap the weights at the second largest, or a training row would dominate its
        # own mean.
        weights = np.subtract(edge, distances, out=distances)
        np.clip(weights, 0, edge - nearest[:, 1:2], out=weights)
        means[part] = weights @ rows / weights.sum(axis=1, keepdims=True)
    return means


def alike_rows(
    missing: np.ndarray,
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield rows with equally many gaps, their columns, and the flat pairs of those."""
    counts = missing.sum(axis=1)
    for count in np.unique(counts[counts > 0]).tolist():
        (alike,) = np.nonzero(counts == count)
        for rows in np.array_split(
            alike, min(alike.size, -(-alike.size * count**2 // BATCH))
        ):
            columns = np.nonzero(missing[rows])[1].reshape(-1, count)
            pairs = columns[:, :, None] * missing.shape[1] + columns[:, None, :]
            yield rows[:, None], columns, pairs
