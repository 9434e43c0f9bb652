"""The nuclear norm's prox by a partial SVD that follows the iterates."""

from __future__ import annotations

import numpy as np

from .._linalg.partial_svd import PartialSVD
from ._problem import Shrinkage, Term

# A full decomposition is as cheap up to this side, or beyond this share of the rank.
_SMALL_SIDE, _HIGH_RANK = 64, 1 / 3


class TrackedShrinkage(Shrinkage):
    """While the rank is low, take one subspace iteration from the last result."""

    _tracker: PartialSVD | None = None

    def prox(self, x: np.ndarray, step: float) -> Term:
        tracker, side = self._tracker, x.shape[1]
        term = Term(*tracker.shrink(x, step)) if tracker else super().prox(x, step)
        if side <= _SMALL_SIDE or term.rank > _HIGH_RANK * side:
            self._tracker = None
        elif tracker is None and term.rank:
            self._tracker = PartialSVD(basis=term.right)
        return term
