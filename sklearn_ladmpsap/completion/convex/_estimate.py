"""The unknown M: a thin SVD, and offsets if the model has them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ..._linalg.factored import LowRank, Sparse, Summand

#: No offsets, one for each column, or one for each row too.
Center = bool | Literal["both"]


def n_offsets(center: Center) -> int:
    return 2 if center == "both" else int(center)


class Factors(NamedTuple):
    """``M = left @ right.T``. Row offsets, then column offsets, come last.

    Each stands against a column of ones in the other factor.
    """

    left: np.ndarray
    right: np.ndarray


@dataclass(frozen=True, eq=False)
class Estimate(Summand):
    """``M = low_rank + 1 offsetsᵀ + row_offsets 1ᵀ``.

    With column offsets alone, `low_rank` has centred columns.
    """

    low_rank: LowRank
    offsets: np.ndarray | None = None
    row_offsets: np.ndarray | None = None

    @classmethod
    def from_factors(cls, factors: Factors, center: Center) -> Estimate:
        """Read factors that have the offsets of `center`."""
        left, right = factors
        if not center:
            return cls(LowRank.from_factors(left, right))
        if center == "both":
            low_rank = LowRank.from_factors(left[:, :-2], right[:, :-2])
            return cls(low_rank, right[:, -1], left[:, -2])
        mean = left.mean(axis=0)
        centred = LowRank.from_factors((left - mean)[:, :-1], right[:, :-1])
        return cls(centred, right @ mean)

    @classmethod
    def from_product(cls, factors: Factors, center: Center) -> Estimate:
        """Split any product into the offsets of `center` and the rest."""
        left, right = factors
        offsets = row_offsets = None
        if center:
            offsets, left = right @ left.mean(axis=0), left - left.mean(axis=0)
        if center == "both":
            row_offsets, right = left @ right.mean(axis=0), right - right.mean(axis=0)
        return cls(LowRank.from_factors(left, right), offsets, row_offsets)

    @cached_property
    def terms(self) -> list[tuple[float, LowRank | Sparse]]:
        parts = self.low_rank, self.offset_part
        return [(1.0, part) for part in parts if part.rank or part is self.low_rank]

    @cached_property
    def offset_part(self) -> LowRank:
        """The offsets as a matrix to multiply by. It is no SVD."""
        height, width = self.low_rank.shape
        left, right = np.ones((height, 0)), np.ones((width, 0))
        if self.row_offsets is not None:
            left, right = self.row_offsets[:, None], np.ones((width, 1))
        if self.offsets is not None:
            left, right = np.c_[left, np.ones(height)], np.c_[right, self.offsets]
        return LowRank(left, np.ones(left.shape[1]), right)

    @cached_property
    def factors(self) -> Factors:
        """The factors that share the singular values equally."""
        roots, offsets = np.sqrt(self.low_rank.values), self.offset_part
        left, right = self.low_rank.left * roots, self.low_rank.right * roots
        return Factors(
            np.hstack([left, offsets.left]), np.hstack([right, offsets.right])
        )

    @property
    def rank(self) -> int:
        return self.low_rank.rank

    def toarray(self) -> np.ndarray:
        dense = self.low_rank.toarray()
        if self.offsets is not None:
            dense += self.offsets
        if self.row_offsets is not None:
            dense += self.row_offsets[:, None]
        return dense
