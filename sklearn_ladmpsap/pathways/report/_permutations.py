"""Columns whose rows are permuted within blocks, many times over.

Either form is a matrix in single precision, with a row per unit. Its columns are the
first column's permutations, then the second's, and so on.
"""

from __future__ import annotations

import numpy as np


def permuted(
    columns: np.ndarray, blocks: list[np.ndarray], count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return independent permutations."""
    order = np.tile(np.arange(len(columns), dtype=np.int32), (count, 1))
    for members in blocks:
        order[:, members] = rng.permuted(order[:, members], axis=1)
    return np.hstack([column[order.T] for column in columns.T.astype(np.float32)])


class Rotated:
    """Permutations of many units, whose rows are made when they are indexed.

    The units of a block stand in a ring, in random order, and their values in another.
    A permutation turns each ring of values by a random number of places. Each is then
    uniform, and two are all but independent, yet together they take little more memory
    than one. Units outside the blocks get zeros.
    """

    def __init__(
        self,
        columns: np.ndarray,
        blocks: list[np.ndarray],
        count: int,
        rng: np.random.Generator,
    ) -> None:
        n, sizes = len(columns), np.array([1, *map(len, blocks)])
        self._block, self._place = np.zeros((2, n), dtype=np.int32)
        # Each ring is stored twice over, so that no turn runs past its end.
        self._rings = np.zeros((columns.shape[1], 2 * sizes.sum()), dtype=np.float32)
        starts = 2 * sizes.cumsum()
        for b, (members, start) in enumerate(zip(blocks, starts, strict=False), 1):
            ring = np.tile(columns[rng.permutation(members)].T, 2)
            self._rings[:, start : start + ring.shape[1]] = ring
            self._block[members] = b
            self._place[members] = start + rng.permutation(members.size)
        self._turns = rng.integers(0, sizes[:, None], (sizes.size, count), np.int32)

    def __getitem__(self, units: slice | np.ndarray) -> np.ndarray:
        places = self._place[units, None] + self._turns[self._block[units]]
        return np.hstack([ring.take(places) for ring in self._rings])
