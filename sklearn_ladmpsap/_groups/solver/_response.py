"""How the loss's gradient responds to a move, when the groups' directions give way.

With ``G`` the loss's Hessian in the coefficients, and ``Z`` a diagonal matrix of how
far each coefficient gives way to its gradient, both classes apply ``(I + G Z)⁻¹``. One
factors a matrix with a side of coefficients, and the other one with a side of samples.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from .._loss import Hessian


class Response(Protocol):
    """For the groups' unit directions, which are the columns of ``A``."""

    #: ``Aᵀ (I + G Z)⁻¹ G A``: the Hessian in the groups' norms.
    curvature: np.ndarray

    def damp(self, residual: np.ndarray) -> np.ndarray:
        """Return ``(I + G Z)⁻¹ residual``."""

    def to(self, change: np.ndarray) -> np.ndarray:
        """Return ``(I + G Z)⁻¹ G A change``, for a change of the groups' norms."""


class ByColumns:
    def __init__(
        self, gram: np.ndarray, give: np.ndarray, directions: sparse.csr_array
    ) -> None:
        (self._at,) = give.nonzero()
        self._root = root = np.sqrt(give[self._at])
        self._pulls = directions @ gram
        self.curvature = directions @ self._pulls.T
        if root.size:
            self._rows = gram.take(self._at, 0)
            self._rows *= root[:, None]
            inner = self._rows.take(self._at, 1)
            inner *= root
            inner.flat[:: root.size + 1] += 1
            self._factor = lapack.dpotrf(inner.T, True, False, overwrite_a=True)[0]
            pulls = self._pulls.take(self._at, 1) * root
            relief = blas.dtrsm(1.0, self._factor, pulls.T, lower=True)
            self.curvature -= relief.T @ relief

    def damp(self, residual: np.ndarray) -> np.ndarray:
        if not self._at.size:
            return residual
        inner = blas.dtrsv(self._factor, self._root * residual[self._at], lower=True)
        inner = blas.dtrsv(self._factor, inner, lower=True, trans=True)
        return np.asarray(residual - inner @ self._rows)

    def to(self, change: np.ndarray) -> np.ndarray:
        return self.damp(change @ self._pulls)


class ByRows:
    """Uses ``(I + G Z)⁻¹ Xᵀ = Xᵀ (I + H X Z Xᵀ)⁻¹``, where ``G = Xᵀ H X``."""

    def __init__(
        self,
        X: np.ndarray,
        hessian: Hessian,
        give: np.ndarray,
        directions: sparse.csr_array,
    ) -> None:
        n, width = len(X), give.size // X.shape[1]
        self._X, self._hessian, self._give = X, hessian, give.reshape(-1, width)
        self._factor = self._factored() if give.any() else None
        outputs = (
            [directions[:, k::width] for k in range(width)]
            if width > 1
            else [directions]
        )
        shifts = np.stack([(part @ X.T).T for part in outputs], axis=1)
        self._pulls = self._solve(hessian.times(shifts).reshape(n * width, -1))
        curvature = shifts.reshape(n * width, -1).T @ self._pulls
        self.curvature = (curvature + curvature.T) / 2

    def damp(self, residual: np.ndarray) -> np.ndarray:
        if self._factor is None:
            return residual
        shift = self._X @ (self._give * residual.reshape(self._give.shape))
        return residual - self._back(self._solve(self._hessian.times(shift).ravel()))

    def to(self, change: np.ndarray) -> np.ndarray:
        return self._back(self._pulls @ change)

    def _factored(self) -> tuple[np.ndarray, np.ndarray]:
        X, give = self._X, self._give
        n, width = len(X), give.shape[1]
        kernels = np.zeros((n, width, n, width))
        for k in range(width):
            if not k or (give[:, k] != give[:, k - 1]).any():
                (at,) = give[:, k].nonzero()
                scaled = X[:, at]
                scaled *= np.sqrt(give[at, k])
                kernel = scaled @ scaled.T
            kernels[:, k, :, k] = kernel
        inner = self._hessian.times(kernels.reshape(n, width, -1)).reshape(
            n * width, -1
        )
        inner.flat[:: len(inner) + 1] += 1
        lu, pivots, _ = lapack.dgetrf(inner.T, overwrite_a=True)
        return lu, pivots

    def _solve(self, b: np.ndarray) -> np.ndarray:
        if self._factor is None:
            return b
        return np.asarray(lapack.dgetrs(*self._factor, b, trans=1)[0])

    def _back(self, pull: np.ndarray) -> np.ndarray:
        return np.asarray((self._X.T @ pull.reshape(len(self._X), -1)).ravel())
