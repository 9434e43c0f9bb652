"""Score rows by how well they fit the subspaces of the training rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._lines import chunks, unit_rows
from ._affinity import nearest

# This many neighbours stand for a row's subspace.
_SPANNING = 10
# Foreign rows can span one another. They still show if they are under one in this many.
_ONE_IN = 7


class Rows(NamedTuple):
    """Rows in subspace coordinates, and what those coordinates lose."""

    points: np.ndarray  # whitened, at unit length
    kept: np.ndarray  # the share of each whitened row's square that lies in them
    log_lengths: np.ndarray


def normality(rows: Rows, known: Rows, scales: np.ndarray) -> np.ndarray:
    """Return minus each row's largest misfit, as a robust z-score among ``known``.

    ``scales`` undoes the whitening.
    """
    if len(known.points) < 3:
        return np.zeros(len(rows.points))
    usual, misfits = (_misfits(part, known.points, scales) for part in (known, rows))
    # Noise is a larger share of a dim row. Allow for that, as far as training shows it.
    dimness = _dimness(known.log_lengths, known.log_lengths)
    if (dim := dimness > np.quantile(dimness, 0.75)).any():
        rise = np.median(usual[dim], axis=0) - np.median(usual[~dim], axis=0)
        slopes = np.maximum(rise, 0) / (np.median(dimness[dim]) + 0.01)
        usual -= np.outer(dimness, slopes)
        misfits -= np.outer(_dimness(rows.log_lengths, known.log_lengths), slopes)
    centre = np.median(usual, axis=0)
    deviation = 1.48 * np.median(np.abs(usual - centre), axis=0) + 0.01
    return -((misfits - centre) / deviation).max(axis=1)


def _dimness(log_lengths: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return how far rows are below the usual length; 0 if no training row is near."""
    below = np.median(known) - log_lengths
    limit = 10 * np.median(np.abs(known - np.median(known)))
    return np.where((below > 0) & (below < limit), below, 0)


def _misfits(rows: Rows, known: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return the logarithms of three squared sines for each row.

    Two are to the span of its neighbours: within the coordinates, and in all features.
    The last is to a distant training row, without whitening.
    """
    count, far = min(_SPANNING, len(known) - 1), len(known) // _ONE_IN + 2
    plain, squares = unit_rows(known * scales), np.empty((len(rows.points), 3))
    for run in chunks(len(squares), max(len(known), count * known.shape[1]), 2**20):
        points = rows.points[run]
        places, cosines = nearest(points, known, count + 1)
        # A training row is its own nearest neighbour, and is left out.
        span = known[np.where(cosines[:, :1] > 1 - 1e-9, places[:, 1:], places[:, :-1])]
        gram = span @ span.transpose(0, 2, 1) + 1e-3 * np.eye(count)
        products = span @ points[:, :, None]
        spanned = (products * np.linalg.solve(gram, products)).sum(axis=(1, 2))
        distant = np.partition((unit_rows(points * scales) @ plain.T) ** 2, -far)
        squares[run] = np.c_[spanned, rows.kept[run] * spanned, distant[:, -far]]
    return np.log(np.maximum(1 - squares, 1e-9))
