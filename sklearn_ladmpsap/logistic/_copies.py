"""The penalty as a function of a separate copy of each group."""

from __future__ import annotations

import numpy as np

from .._linalg.shrink import shrinkage, soft_threshold
from ._penalty import Penalty, row_dots, scatter


class CopyNorm:
    """The penalty at ``z_g = scale_g v_g``. A variable's copies share its ℓ1 weight."""

    def __init__(self, penalty: Penalty, scales: np.ndarray) -> None:
        self._penalty, self._weights = penalty, penalty.weights / scales
        l1 = penalty.l1 / np.bincount(penalty.members)
        self._l1 = (l1[penalty.members] / scales[penalty.owner])[:, None]
        self._has_l1 = bool(l1.any())

    def typical_weight(self) -> float:
        """Return the geometric mean of the groups' weights; 0 if all are free."""
        weights = self._weights + self._l1[self._penalty.starts, 0]
        return (
            float(np.exp(np.log(weights[weights > 0]).mean())) if weights.any() else 0.0
        )

    def value(self, z: np.ndarray) -> float:
        return float(self._weights @ self._norms(z) + np.sum(self._l1 * np.abs(z)))

    def prox(self, z: np.ndarray, step: float) -> np.ndarray:
        if self._has_l1:
            z = soft_threshold(z, step * self._l1)
        kept = shrinkage(self._norms(z), step * self._weights)
        return z * kept.repeat(self._penalty.sizes)[:, None]

    def with_zeros(self, v: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return ``v`` with a zero wherever one of its copies in ``z`` has one."""
        return np.where(scatter(self._penalty.members, z == 0, len(v)) > 0, 0.0, v)

    def _norms(self, z: np.ndarray) -> np.ndarray:
        return np.sqrt(np.add.reduceat(row_dots(z, z), self._penalty.starts))
