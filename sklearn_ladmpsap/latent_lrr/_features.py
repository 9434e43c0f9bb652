"""Features for a classifier: the rows, with their strongest directions left to Z.

Where ``E = 0``, every ``L = V diag(f) Vᵀ`` with ``0 ≤ f ≤ 1`` is a minimiser. Distances
between images are swamped by a few directions, such as the lighting, so the useful one
has a small ``f`` there. The fitted Z and L serve only to repair the training rows,
from which V comes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ._lines import Spectrum, unit_rows
from .clustering._whitening import soft_weights

# So many directions are levelled, or one in every few if there are not many.
_LEVELLED, _ONE_IN = 6, 8
# A direction is stored only if it loses more than this share.
_LEAST_LOSS = 0.01


class Levelling(NamedTuple):
    """Orthonormal axes, as rows, and the share that each of them loses."""

    axes: np.ndarray
    losses: np.ndarray

    @classmethod
    def fit(cls, spectrum: Spectrum) -> Levelling:
        """Find the strongest directions in the SVD of the unit rows."""
        _, s, V, _ = spectrum
        if s.size < _ONE_IN:  # At low rank, every direction and the length matter.
            return cls(V.T[:0], s[:0])
        count = min(_LEVELLED, 1 + s.size // _ONE_IN)
        losses = 1 - soft_weights(s, count) * s[count - 1] / s
        return cls(V.T[losses > _LEAST_LOSS], losses[losses > _LEAST_LOSS])

    def apply(self, X: np.ndarray) -> np.ndarray:
        """Return the levelled rows at unit length, or X's copy if there are no axes."""
        if not self.losses.size:
            return X.copy()
        units = unit_rows(X.astype(float))
        return unit_rows(units - (units @ self.axes.T * self.losses) @ self.axes)
