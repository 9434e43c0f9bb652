"""Shrinkage towards zero, the prox of a norm."""

from __future__ import annotations

from typing import Any

import numpy as np

# From this many entries on, passes over memory cost more than `np.clip`'s overhead.
_LARGE = 10_000


def soft_threshold(x: np.ndarray, threshold: Any) -> np.ndarray:
    """Move each entry towards zero by ``threshold``."""
    if np.size(x) < _LARGE:
        return x - np.minimum(np.maximum(x, -threshold), threshold)
    clipped = np.clip(x, -threshold, threshold)
    return np.subtract(x, clipped, out=clipped)


def shrinkage(lengths: np.ndarray, threshold: Any) -> np.ndarray:
    """Return the factors that shorten vectors of these lengths by ``threshold``."""
    return np.maximum(lengths - threshold, 0) / (lengths + (lengths == 0))
