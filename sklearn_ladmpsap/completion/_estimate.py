"""The unknown M: a thin SVD, and column offsets if the model has them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._linalg.factored import LowRank, Sparse, Summand


class Factors(NamedTuple):
    """``M = left @ right.T``. Offsets are the last column of `right`, against ones."""

    left: np.ndarray
    right: np.ndarray


@dataclass(frozen=True, eq=False)
class Estimate(Summand):
    """``M = low_rank + 1 offsetsᵀ``. With offsets, `low_rank` has centred columns."""

    low_rank: LowRank
    offsets: np.ndarray | None = None

    @classmethod
    def from_factors(cls, factors: Factors, has_offsets: bool) -> Estimate:
        left, right = factors
        if not has_offsets:
            return cls(LowRank.from_factors(left, right))
        mean = left.mean(axis=0)
        centred = LowRank.from_factors((left - mean)[:, :-1], right[:, :-1])
        return cls(centred, right @ mean)

    @cached_property
    def terms(self) -> list[tuple[float, LowRank | Sparse]]:
        if self.offsets is None:
            return [(1.0, self.low_rank)]
        height = self.low_rank.shape[0]
        return [(1.0, self.low_rank), (1.0, repeated_row(self.offsets, height))]

    @cached_property
    def factors(self) -> Factors:
        """The factors that share the singular values equally."""
        roots = np.sqrt(self.low_rank.values)
        left, right = self.low_rank.left * roots, self.low_rank.right * roots
        if self.offsets is None:
            return Factors(left, right)
        return Factors(np.c_[left, np.ones(len(left))], np.c_[right, self.offsets])

    @property
    def rank(self) -> int:
        return self.low_rank.rank

    @property
    def nuclear_norm(self) -> float:
        return float(self.low_rank.values.sum())

    def toarray(self) -> np.ndarray:
        dense = self.low_rank.toarray()
        if self.offsets is not None:
            dense += self.offsets
        return dense


def repeated_row(row: np.ndarray, height: int) -> LowRank:
    """``1 rowᵀ``, to multiply by."""
    return LowRank(np.ones((height, 1)), np.ones(1), row[:, None])
