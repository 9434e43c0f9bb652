"""The two norms of the error, each a sum over parts: entries, or whole rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._lines import row_norms


class ErrorNorm(NamedTuple):
    """A norm that adds up the sizes of a matrix's parts.

    ``sizes`` gives them in a shape that broadcasts against the matrix, and ``clip``
    cuts every part down to a radius, which projects on a ball of the dual norm.
    """

    sizes: Callable[[np.ndarray], np.ndarray]
    clip: Callable[[np.ndarray, float], np.ndarray]

    def value(self, a: np.ndarray) -> float:
        return float(self.sizes(a).sum())

    def dual(self, a: np.ndarray) -> float:
        return float(self.sizes(a).max())

    def direction(self, a: np.ndarray) -> np.ndarray:
        """Return the subgradient of least norm: every nonzero part at size one."""
        sizes = self.sizes(a)
        return a / np.where(sizes > 0, sizes, 1)


class WeightedNorm(NamedTuple):
    """``weight`` times an error norm, as a function for the engine."""

    norm: ErrorNorm
    weight: float

    def value(self, x: np.ndarray) -> float:
        return self.weight * self.norm.value(x)

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        clipped = self.norm.clip(x, step * self.weight)
        return np.subtract(x, clipped, out=clipped)


def _clip_entries(a: np.ndarray, radius: float) -> np.ndarray:
    return np.clip(a, -radius, radius)


def _clip_rows(a: np.ndarray, radius: float) -> np.ndarray:
    return a * (radius / np.maximum(row_norms(a), radius))


ENTRIES = ErrorNorm(np.abs, _clip_entries)
ROWS = ErrorNorm(row_norms, _clip_rows)
ERROR_NORMS = {"l1": ENTRIES, "l21": ROWS}
