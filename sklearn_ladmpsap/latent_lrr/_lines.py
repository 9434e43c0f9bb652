"""Rows as lines through the origin, and their SVD. Every stage uses these."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._linalg.norms import norm
from .._linalg.svd import eigh, svd


class Spectrum(NamedTuple):
    """A thin SVD, with a bound on the spectral norm of what it leaves out."""

    U: np.ndarray
    s: np.ndarray
    V: np.ndarray
    dropped: float


class Lines(NamedTuple):
    """The rows at unit length, and the SVD of those on distinct lines."""

    units: np.ndarray
    lengths: np.ndarray  # of the rows, as a column
    first: np.ndarray  # this and the next are as `distinct_lines` gives them
    places: np.ndarray
    spectrum: Spectrum  # of ``units[first]``

    @classmethod
    def of(cls, X: np.ndarray) -> Lines:
        """Find them for an X that is of order one, and not all zero."""
        first, places = distinct_lines(units := unit_rows(X))
        lengths = np.einsum("ij,ij->i", X, units)[:, None]  # No square underflows.
        return cls(units, lengths, first, places, thin_svd(units[first]))

    @property
    def all_distinct(self) -> bool:
        return len(self.first) == len(self.units)


def row_norms(a: np.ndarray) -> np.ndarray:
    """Return the length of each row, as a column."""
    return np.sqrt(np.einsum("ij,ij->i", a, a))[:, None]


def unit_rows(X: np.ndarray) -> np.ndarray:
    """Scale each row to length one; a zero row stays zero."""
    largest = np.abs(X).max(axis=1, keepdims=True, initial=0)
    lengths = row_norms(X := X / np.where(largest > 0, largest, 1))
    return X / np.where(lengths > 0, lengths, 1)


def spread(n: int, limit: int) -> np.ndarray:
    """Return at most ``limit`` evenly spaced positions below ``n``."""
    return np.arange(min(n, limit), dtype=np.int64) * n // min(n, limit)


def distinct_lines(units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return one index per line that the unit rows span, and each row's place in those.

    A zero row has place -1. The order is read from the rows' values, so it is the same
    however they are shuffled.
    """
    probes = np.cos(np.outer(np.arange(1, units.shape[1] + 1), [1.0, 2.0, 3.0]) ** 2)
    keys = units @ probes
    keys = np.round(keys * np.where(keys[:, :1] < 0, -1, 1), 9)
    rows = np.flatnonzero(units.any(axis=1))
    _, first, inverse = np.unique(
        keys[rows], axis=0, return_index=True, return_inverse=True
    )
    places = np.full(len(units), -1)
    places[rows] = inverse.ravel()
    return rows[first], places


def chunks(n_rows: int, n_columns: int, entries: int = 2**17) -> Iterator[slice]:
    """Cut rows into runs of about ``entries``, yet long enough for fast products."""
    size = max(32, entries // max(n_columns, 1))
    return (slice(start, start + size) for start in range(0, n_rows, size))


def thin_svd(X: np.ndarray) -> Spectrum:
    """Return the SVD of ``X`` at its numerical rank."""
    if X.shape[0] < X.shape[1]:
        V, s, U, dropped = _tall_svd(X.T)
    else:
        U, s, V, dropped = _tall_svd(X)
    # Signs read from V alone are the same for every order of the rows.
    signs = np.where(np.cos(np.arange(len(V))) @ V < 0, -1.0, 1.0)
    return Spectrum(U * signs, s, V * signs, dropped)


def _tall_svd(X: np.ndarray) -> Spectrum:
    """Use the Gram matrix if that loses nothing, as it is several times faster."""
    values, vectors = eigh(X.T @ X)
    keep = np.flatnonzero(values > 1e-7 * values[-1])[::-1]
    s, V = np.sqrt(values[keep]), vectors[:, keep]
    scores = X @ V
    dropped = norm(X - scores @ V.T) if s.size < X.shape[1] else 0.0
    if dropped <= 1e-13 * norm(s):
        return Spectrum(scores / s, s, V, dropped)
    U, s, Vt = svd(X)
    rank = np.count_nonzero(s > np.finfo(float).eps * max(X.shape) * s[0])
    return Spectrum(U[:, :rank], s[:rank], Vt[:rank].T, float(s[rank:].max(initial=0)))
