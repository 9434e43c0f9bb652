"""The units that a test permutes, and the blocks within which it may.

The samples of one group that share an outcome, such as a donor's cells, are one unit:
their mean. A group with several units, such as a tumour and its normal tissue, is a
block. The other units are independent, and form blocks by their covariates.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, stats

from ..._groups.design import Design, Matrix, as_design
from ._permutations import Rotated

#: The most entries of a matrix that one product with the genes takes or returns.
BATCH_ENTRIES = 2**23
# The units' means are held in memory if they have at most this many entries.
_HELD_ENTRIES = 2**25
# Smaller strata lose power, above all for survival.
_LEAST_STRATUM = 20
# Crossing the categories may cost this share of the degrees of freedom.
_CROSSING_COST = 0.1


class Units:
    """The genes and covariates as means over the samples of each unit.

    Attributes
    ----------
    first : ndarray
        The first sample of each unit.
    group : ndarray
        The group of each unit, as a number from 0.
    """

    def __init__(self, genes: Design, y: np.ndarray, groups: ArrayLike | None) -> None:
        n = len(y)
        if groups is None:
            self.first = self.group = self._unit = np.arange(n)
        else:
            group = _group_numbers(groups, n)
            pairs = group * n + np.unique(y, return_inverse=True)[1]
            _, self.first, self._unit = np.unique(
                pairs, return_index=True, return_inverse=True
            )
            self.group = group[self.first]
        n_units, n_genes = self.shape = self.first.size, genes.shape[1]
        self._genes, self._averaging = genes, _averaging(self._unit)
        if n_units < n and n_units * n_genes <= _HELD_ENTRIES:
            # One pass over the cells then serves every permutation.
            each = sparse.eye(n_units, format="csc")
            self._genes = as_design(np.hstack([*self._correlate_in_batches(each)]).T)
            self._averaging = _averaging(np.arange(n_units))

    def average(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of each column in each unit, exact where it is constant."""
        start = values[self.first]
        return start + _averaging(self._unit).T @ (values - start[self._unit])

    def correlate(self, columns: Matrix) -> np.ndarray:
        """Return the products of the genes with columns that have a row per unit."""
        return self._genes.correlate(self._averaging @ columns)

    def correlate_roughly(self, columns: np.ndarray | Rotated) -> np.ndarray:
        """Return the same for many columns, in single precision."""
        share = self._averaging.data.astype(np.float32)
        make = partial(_spread, columns, self._averaging.indices, share)
        return np.ascontiguousarray(self._genes.correlate_lazily(make), np.float32)

    def squares(self, kept: np.ndarray) -> np.ndarray:
        """Return each gene's sum of squares over the units that ``kept`` marks."""
        unit = self._averaging.indices
        one_row = kept & (np.bincount(unit) == 1)
        others = sparse.eye(self.shape[0], format="csc")[:, kept & ~one_row]
        return self._genes.squares(1.0 * one_row[unit]) + self.squares_along(others)

    def squares_along(self, directions: Matrix) -> np.ndarray:
        """Return each gene's sum of squared products with some sparse columns."""
        total = np.zeros(self.shape[1])
        for products in self._correlate_in_batches(directions):
            total += np.einsum("jk,jk->j", products, products)
        return total

    def _correlate_in_batches(self, columns: Matrix) -> Iterator[np.ndarray]:
        width = max(1, BATCH_ENTRIES // self.shape[1])
        for start in range(0, columns.shape[1], width):
            yield self.correlate(columns[:, start : start + width])


def _averaging(unit: np.ndarray) -> sparse.csr_array:
    """Return a row per sample, with its share of its unit in that unit's column."""
    shares = 1 / np.bincount(unit)[unit]
    return sparse.csr_array((shares, unit, np.arange(unit.size + 1)))


def _spread(
    columns: np.ndarray | Rotated, unit: np.ndarray, share: np.ndarray, rows: slice
) -> np.ndarray:
    """Return some rows of the averaging matrix times the columns."""
    return columns[unit[rows]] * share[rows, None]


def indicators(labels: np.ndarray) -> sparse.csc_array:
    """Return the matrix with a row per label, which has a 1 in that label's column."""
    return sparse.csc_array((np.ones(labels.size), (np.arange(labels.size), labels)))


def find_blocks(
    group: np.ndarray, scores: np.ndarray, covariates: np.ndarray
) -> np.ndarray:
    """Return each unit's block, as a number from 0."""
    alone = np.bincount(group)[group] == 1
    block = group.copy()
    if alone.any():
        block[alone] = -1 - _strata(scores[alone], covariates[alone])
    return _renumber(block)


def _strata(scores: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Return strata of units with the same categories and a like expected outcome.

    Residuals are exchangeable only between such units: the spread of a class label or
    of a survival score follows its mean, and that of a gene follows the batch.
    """
    n = len(scores)
    category, n_used = np.zeros(n, dtype=int), 0
    for column in covariates.T:
        if np.unique(column).size == 2:
            crossed = _renumber(2 * category + (column == column[0]))
            if crossed.max() - n_used - 1 <= _CROSSING_COST * n:
                category, n_used = crossed, n_used + 1

    centred = covariates - covariates.mean(axis=0)
    fitted = centred @ np.linalg.lstsq(centred, scores, rcond=None)[0]
    # Several classes have several fitted values; take the direction that varies most.
    leading = np.linalg.svd(fitted, full_matrices=False)[2][0]
    leading *= np.sign(fitted[0] @ leading) or 1
    expected = np.round(fitted @ leading / (np.abs(fitted).max() or 1), 9)

    piece = np.zeros(n, dtype=int)
    for members in members_of(category):
        n_pieces = members.size // max(_LEAST_STRATUM, math.isqrt(n))
        piece[members] = (
            (stats.rankdata(expected[members]) - 1) * n_pieces // members.size
        )
    return _renumber(category * n + piece)


def members_of(labels: np.ndarray) -> list[np.ndarray]:
    """Return the positions of each label."""
    return np.split(
        np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1]
    )


def _renumber(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1]


def _group_numbers(groups: ArrayLike, n_samples: int) -> np.ndarray:
    import pandas

    labels = np.asarray(groups, dtype=object)
    if labels.shape not in ((n_samples,), (n_samples, 1)):
        raise ValueError(
            f"groups must give the patient or donor of each of the {n_samples} "
            f"samples, but has the shape {labels.shape}."
        )
    numbers = pandas.factorize(labels.ravel())[0]
    if (missing := np.flatnonzero(numbers < 0)).size:
        raise ValueError(
            f"groups is missing for {missing.size} of the samples, first in row "
            f"{missing[0]}. Give each of them a label of its own, or drop them."
        )
    return numbers.astype(np.int64)
