"""Helpers for arrays with a row per variable and a column per output."""

from __future__ import annotations

import numpy as np


def nonzero_rows(v: np.ndarray) -> np.ndarray:
    return v[:, 0] != 0 if v.shape[1] == 1 else np.asarray(v.any(axis=1))


def row_dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b).ravel() if a.shape[1] == 1 else np.einsum("ij,ij->i", a, b)


def scatter(index: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """Add each row to the row of the result that its index names."""
    if (width := rows.shape[1]) > 1:
        index = (index[:, None] * width + np.arange(width)).ravel()
    sums = np.bincount(index, rows.ravel(), size * width)  # integers, if there are none
    return sums.astype(float, copy=False).reshape(size, width)


def embed(x: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """Return the variables that are ``x`` on a mask, and zero elsewhere."""
    v = np.zeros((keep.size, x.shape[1]))
    v[keep.nonzero()[0]] = x
    return v
