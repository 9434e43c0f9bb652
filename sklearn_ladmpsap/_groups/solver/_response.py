"""How the loss's gradient responds to a move, when the groups' directions give way.

With ``G`` the loss's Hessian in the coefficients, and ``Z`` a diagonal matrix of how
far each coefficient gives way to its gradient, both classes apply ``(I + G Z)⁻¹``. One
factors a matrix with a side of coefficients, and the other one with a side of samples.
Each works in the precision of the matrices that it is given.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from .._loss import Hessian
from ..design import Design

# While the Hessian changes by less than this share, the extra steps that an old Gram
# matrix takes cost less than a new one.
_DRIFT = 0.2


class Response(Protocol):
    """For the groups' unit directions, which are the columns of ``A``."""

    #: ``Aᵀ (I + G Z)⁻¹ G A``: the Hessian in the groups' norms.
    curvature: np.ndarray

    def damp(self, residual: np.ndarray) -> np.ndarray:
        """Return ``(I + G Z)⁻¹ residual``."""

    def to(self, change: np.ndarray) -> np.ndarray:
        """Return ``(I + G Z)⁻¹ G A change``, for a change of the groups' norms."""


class ByColumns:
    """Uses ``(I + G Z)⁻¹ = Z^-½ (I + Z^½ G Z^½)⁻¹ Z^½`` wherever ``Z`` is not zero."""

    def __init__(
        self, gram: np.ndarray, give: np.ndarray, directions: sparse.csr_array
    ) -> None:
        (self._at,), (self._rest,) = give.nonzero(), (give == 0).nonzero()
        self._root = root = np.sqrt(give[self._at, None]).astype(gram.dtype)
        self._pulls = (directions @ gram).T
        if root.size:
            columns = gram.take(self._at, 1)
            columns *= root.T
            self._across, inner = columns[self._rest], columns.take(self._at, 0)
            inner *= root
            inner.flat[:: root.size + 1] += 1
            potrf, self._potrs = get_lapack_funcs(("potrf", "potrs"), (gram,))
            self._trsv = get_blas_funcs("trsv", (gram,))
            self._factor = potrf(inner.T, True, False, overwrite_a=True)[0]
            self._pulls = self._damp(self._pulls)
        self.curvature = _symmetric(directions @ self._pulls)

    def damp(self, residual: np.ndarray) -> np.ndarray:
        return self._damp(residual[:, None])[:, 0] if self._at.size else residual

    def to(self, change: np.ndarray) -> np.ndarray:
        return self._pulls @ change.astype(self._pulls.dtype)

    def _damp(self, residuals: np.ndarray) -> np.ndarray:
        inner, factor = self._root * residuals[self._at], self._factor
        if inner.shape[1] > 1:
            inner = self._potrs(factor, inner, lower=True)[0]
        else:  # For one vector this is several times quicker.
            inner = self._trsv(factor, inner[:, 0], lower=True)
            inner = self._trsv(factor, inner, lower=True, trans=True)[:, None]
        damped = residuals.copy()
        damped[self._at] = inner / self._root
        damped[self._rest] -= self._across @ inner
        return damped


class ByRows:
    """Uses ``(I + G Z)⁻¹ Xᵀ = Xᵀ (I + H X Z Xᵀ)⁻¹``, where ``G = Xᵀ H X``."""

    def __init__(
        self,
        X: np.ndarray,
        hessian: Hessian,
        give: np.ndarray,
        directions: sparse.csr_array,
        block: Block | None,
    ) -> None:
        n, width = len(X), give.size // X.shape[1]
        self._X, self._hessian = X, hessian
        self._give = give.reshape(-1, width).astype(X.dtype)
        self._getrf, self._getrs = get_lapack_funcs(("getrf", "getrs"), (X,))
        self._factor = self._factored(block) if give.any() else None
        outputs = (
            [directions[:, k::width] for k in range(width)]
            if width > 1
            else [directions]
        )
        shifts = np.stack([(part @ X.T).T for part in outputs], axis=1)
        self._pulls = self._solve(hessian.times(shifts).reshape(n * width, -1))
        self.curvature = _symmetric(shifts.reshape(n * width, -1).T @ self._pulls)

    def damp(self, residual: np.ndarray) -> np.ndarray:
        if self._factor is None:
            return residual
        move = self._give * residual.reshape(self._give.shape)
        shift = self._X @ move.astype(self._X.dtype)
        return residual - self._back(self._solve(self._hessian.times(shift).ravel()))

    def to(self, change: np.ndarray) -> np.ndarray:
        return self._back(self._pulls @ change.astype(self._X.dtype))

    def _factored(self, block: Block | None) -> tuple[np.ndarray, np.ndarray]:
        X, give = self._X, self._give
        n, width = len(X), give.shape[1]
        kernels = np.zeros((n, width, n, width), X.dtype)
        for k in range(width):
            if not k or (give[:, k] != give[:, k - 1]).any():
                kernel = _kernel(X, give[:, k], block)
            kernels[:, k, :, k] = kernel
        inner = self._hessian.times(kernels.reshape(n, width, -1))
        inner = inner.reshape(n * width, -1)
        inner.flat[:: len(inner) + 1] += 1
        lu, pivots, _ = self._getrf(inner.T, overwrite_a=True)
        return lu, pivots

    def _solve(self, b: np.ndarray) -> np.ndarray:
        if self._factor is None:
            return b.astype(self._X.dtype)
        return np.asarray(self._getrs(*self._factor, b, trans=1)[0])

    def _back(self, pull: np.ndarray) -> np.ndarray:
        return np.asarray((self._X.T @ pull.reshape(len(self._X), -1)).ravel())


class Block(NamedTuple):
    """Some columns that usually give way alike, and the products of their rows."""

    columns: np.ndarray
    kernel: np.ndarray


class Memory:
    """The products that a later factor may use again, since they cost the most."""

    def __init__(self) -> None:
        self._gram: tuple[np.ndarray, np.ndarray] | None = None
        self._kernel: tuple[int, np.ndarray] | None = None

    def gram(
        self, design: Design, hessian: Hessian, like: np.ndarray, precision: type
    ) -> np.ndarray:
        """Return the last Gram matrix, if the Hessian acts much as it did then.

        ``like`` has the shape of the scores. For another design, call `forget_gram`.
        """
        probe = hessian.times(np.resize([1.0, -1.0, 0.5], like.shape))
        drift = np.inf if self._gram is None else np.linalg.norm(probe - self._gram[0])
        if self._gram is None or not drift <= _DRIFT * np.linalg.norm(probe):
            self.forget_gram()  # Free it first.
            gram = hessian.gram(replace(design, precision=precision))
            self._gram = probe, gram.astype(precision, copy=False)
        return self._gram[1]

    def forget_gram(self) -> None:
        self._gram = None

    def block(self, X: np.ndarray, group: int, columns: np.ndarray) -> Block:
        """Return the block of a group, which has these columns of X."""
        if self._kernel is None or self._kernel[0] != group:
            taken = X[:, columns]
            self._kernel = group, taken @ taken.T
        return Block(columns, self._kernel[1])


def _kernel(X: np.ndarray, give: np.ndarray, block: Block | None) -> np.ndarray:
    """Return ``X diag(give) Xᵀ``."""
    if block is not None:
        common, give = give[block.columns].min(), give.copy()
        give[block.columns] -= common
    (at,) = give.nonzero()
    scaled = X[:, at]
    scaled *= np.sqrt(give[at])
    kernel = scaled @ scaled.T
    if block is not None:
        kernel += common * block.kernel
    return np.asarray(kernel)


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    return np.add(matrix, matrix.T, dtype=float) / 2
