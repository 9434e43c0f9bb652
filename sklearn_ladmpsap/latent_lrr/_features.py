"""Features for a classifier: unit rows, with their strongest directions levelled.

Distances between faces are swamped by dozens of directions, such as the lighting. In
digits or speech the strong directions tell the classes apart, and the weak ones are
noise. So the number that are levelled is chosen from the data, without labels.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ._lines import Spectrum, spread, unit_rows
from .clustering._affinity import nearest
from .clustering._whitening import soft_weights

# So many directions are levelled: usually, and if the strongest are a nuisance.
_FEW, _MANY = 6, 48
# Small data has at most one direction in this many levelled.
_ONE_IN = 8
# They are a nuisance if the neighbours' `_persistence` is below this. Lit or occluded
# faces have 0.8 to 0.93; evenly lit faces, objects, speech and digits 0.94 to 0.99.
_NUISANCE = 0.94
# A direction is stored only if it loses more than this share.
_LEAST_LOSS = 0.01


class Levelling(NamedTuple):
    """Orthonormal axes, as rows, and the share that each of them loses."""

    axes: np.ndarray
    losses: np.ndarray

    @classmethod
    def fit(cls, spectrum: Spectrum) -> Levelling:
        """Choose the directions from the SVD of the unit rows."""
        U, s, V, _ = spectrum
        if s.size < _ONE_IN:  # At low rank, every direction and the length matter.
            return cls(V.T[:0], s[:0])
        count = min(_FEW, 1 + s.size // _ONE_IN)
        if _persistence(U[spread(len(U), 1200)], s) < _NUISANCE:
            count = max(count, min(_MANY, s.size // 2, len(V) // _ONE_IN))
        losses = 1 - soft_weights(s, count) * s[count - 1] / s
        return cls(V.T[losses > _LEAST_LOSS], losses[losses > _LEAST_LOSS])

    def apply(self, X: np.ndarray) -> np.ndarray:
        """Return the levelled rows at unit length, or X's copy if there are no axes."""
        if not self.losses.size:
            return X.copy()
        units = unit_rows(X.astype(float))
        return unit_rows(units - (units @ self.axes.T * self.losses) @ self.axes)


def _persistence(U: np.ndarray, s: np.ndarray) -> float:
    """Return how near each row's three neighbours stay when 12 directions are levelled.

    It is their mean cosine after the levelling, over that of the new neighbours.
    """
    before, after = (
        unit_rows(U * soft_weights(s, count)).astype(np.float32) for count in (1, 12)
    )
    old, new = (nearest(rows, rows, 4) for rows in (before, after))
    cosines = np.abs(np.einsum("ij,ikj->ik", after, after[old[0][:, 1:]]))
    return float(cosines.mean() / (new[1][:, 1:].mean() + 1e-9))
