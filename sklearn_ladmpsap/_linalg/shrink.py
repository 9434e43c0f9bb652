"""Shrinkage towards zero, the prox of a norm."""

from __future__ import annotations

from typing import Any

import numpy as np


def soft_threshold(x: np.ndarray, threshold: Any) -> np.ndarray:
    """Move each entry towards zero by ``threshold``."""
    return x - np.minimum(np.maximum(x, -threshold), threshold)


def shrinkage(lengths: np.ndarray, threshold: Any) -> np.ndarray:
    """Return the factors that shorten vectors of these lengths by ``threshold``."""
    return np.maximum(lengths - threshold, 0) / (lengths + (lengths == 0))
