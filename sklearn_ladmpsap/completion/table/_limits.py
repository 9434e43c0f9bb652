"""The bounds ``min_value ≤ M ≤ max_value``, a pair for each column."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np


class Halfspaces(NamedTuple):
    """The finite bounds, as ``signs * M[:, columns] ≥ floors``."""

    columns: np.ndarray
    signs: np.ndarray
    floors: np.ndarray


class Limits:
    """A lower and an upper bound for each column. Either may be infinite."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self.lower, self.upper = lower, upper

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.lower, self.upper))

    @classmethod
    def above(cls, lower: float, width: int) -> Limits:
        return cls(np.full(width, float(lower)), np.full(width, np.inf))

    def divided(self, scales: np.ndarray) -> Limits:
        return Limits(self.lower / scales, self.upper / scales)

    def within(self, other: Limits) -> Limits:
        """These bounds, moved inside the `other` ones."""
        return Limits(other.clip(self.lower), other.clip(self.upper))

    @cached_property
    def _sides(self) -> list[np.ndarray | float]:
        """Each side as one number where that will do, which is faster."""
        return [float(s[0]) if (s == s[0]).all() else s for s in self]

    def at(self, columns: np.ndarray | None) -> list[np.ndarray | float]:
        """The two bounds at entries in these columns; by default, along whole rows."""
        if columns is None:
            return self._sides
        return [s if isinstance(s, float) else s[columns] for s in self._sides]

    def clip(self, values: np.ndarray, columns: np.ndarray | None = None) -> np.ndarray:
        """The nearest values within the bounds; `values` itself if there are none."""
        lower, upper = self.at(columns)
        if not (isinstance(lower, float) and lower == -np.inf):
            values = np.maximum(values, lower, dtype=values.dtype)
        if not (isinstance(upper, float) and upper == np.inf):
            values = np.minimum(values, upper, dtype=values.dtype)
        return values

    def halfspaces(self, among: np.ndarray | bool = True) -> Halfspaces:
        low, high = (np.isfinite(side) & among for side in (self.lower, self.upper))
        columns = np.r_[np.flatnonzero(low), np.flatnonzero(high)]
        signs = np.repeat([1.0, -1.0], [low.sum(), high.sum()])
        return Halfspaces(columns, signs, np.r_[self.lower[low], -self.upper[high]])

    def inside(self, row: np.ndarray, depth: float) -> np.ndarray:
        """The nearest row that is `depth` within the bounds, or else midway."""
        room = np.minimum(depth, (self.upper - self.lower) / 2)
        return np.clip(row, self.lower + room, self.upper - room)

    def least_cost(self, duals: np.ndarray, columns: np.ndarray | None = None) -> float:
        """The least ``-⟨duals, M⟩`` within the bounds, which must be finite."""
        lower, upper = (np.where(np.isinf(s), 0, s) for s in self.at(columns))
        if not (lower.any() or upper.any()):
            return 0.0
        return -float(np.sum(duals * np.where(duals < 0, lower, upper)))
