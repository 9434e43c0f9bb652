"""Predict from each gene set alone, and from random sets, by ridge regression."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from ..._groups._folds import Split
from ..._groups._loss import Loss
from ..._groups.design import Design
from ..._study import inverse
from ._families import Inputs

#: This many random sets are drawn at each size.
N_RANDOM = 40
# Their sizes are 5 times the powers of this. Their scores are interpolated in between.
_SIZE_STEP = 3
# The genes of several sets are made dense together, up to this many entries.
_BATCH_ENTRIES = 2**24


def random_sets(
    names: np.ndarray, sizes: np.ndarray, seed: int
) -> dict[int, np.ndarray]:
    """Return ``N_RANDOM`` rows of genes for each of a few sizes that span ``sizes``.

    A gene's chance is a hash of its name, so that every fold draws the same sets from
    whichever genes it has.
    """
    steps = np.log(np.array([sizes.min(), sizes.max()]) / 5) / np.log(_SIZE_STEP)
    first, last = steps.round().astype(int)
    keys = np.array(
        [zlib.crc32(name.encode(errors="replace")) for name in names], np.uint64
    )
    sets = {}
    for step in range(first, last + 1):
        size = round(5 * float(_SIZE_STEP) ** step)
        rng = np.random.default_rng([seed, size])
        a, b = rng.integers(2**63, size=(2, N_RANDOM, 1), dtype=np.uint64)
        hashes = (keys ^ a) * (2 * b + 1)
        hashes = (hashes ^ hashes >> 32) * (2 * a + 1)
        sets[size] = np.sort(hashes.argpartition(min(size, keys.size) - 1)[:, :size])
    return sets


def set_scores(
    inputs: Inputs, sets: list[np.ndarray], loss: Loss, null: np.ndarray, split: Split
) -> np.ndarray:
    """Return the test rows' linear scores, of shape (n_test, n_sets, n_outputs).

    Each model is one Newton step from the covariates' scores ``null``, for the training
    ``loss``. It is on the set's standardised genes, with the set's size as the penalty.
    """
    train, test = split
    residuals = -train.size * loss.gradient(null[train] - loss.offset)
    curvatures = loss.hessian(null[train] - loss.offset).traces()
    residuals = (residuals * inverse(curvatures)).astype(np.float32)

    whole, shares = Design(inputs.genes), np.full(train.size, 1 / train.size)
    whole = whole.centred(whole.rows(train).means(shares))
    whole = replace(whole, scale=inverse(np.sqrt(whole.rows(train).squares(shares))))
    covariates = inputs.covariates - inputs.covariates[train].mean(axis=0)
    covariates = covariates * inverse(covariates[train].std(axis=0))
    adjusting = np.linalg.pinv(covariates[train], 1e-8)

    scores = []
    for batch in _batches(sets, _BATCH_ENTRIES // whole.shape[0]):
        columns = np.unique(np.concatenate(batch))
        values = whole.take(columns).dense()
        values = values - covariates @ (adjusting @ values[train])
        seen, new = (np.ascontiguousarray(values[rows].T, np.float32) for rows in split)
        for members in map(columns.searchsorted, batch):
            scores.append(new[members].T @ _ridge(seen[members], residuals))
    return np.stack(scores, axis=1) + null[test, None].astype(np.float32)


def _ridge(genes: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the coefficients of genes in rows, by the smaller of the two systems."""
    size, n = genes.shape
    matrix = genes @ genes.T if size <= n else genes.T @ genes
    matrix.flat[:: len(matrix) + 1] += size
    solution = lapack.sposv(
        matrix.T, genes @ targets if size <= n else targets, overwrite_a=1
    )[1]
    return np.asarray(solution if size <= n else genes @ solution)


def _batches(sets: list[np.ndarray], most: int) -> Iterator[list[np.ndarray]]:
    """Yield runs of sets that have at most about ``most`` genes between them."""
    batch: list[np.ndarray] = []
    genes: set[int] = set()
    for members in sets:
        batch.append(members)
        genes.update(members.tolist())
        if len(genes) >= most:
            yield batch
            batch, genes = [], set()
    if batch:
        yield batch
