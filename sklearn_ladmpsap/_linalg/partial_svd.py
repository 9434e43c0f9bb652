"""Singular value thresholding by warm-started subspace iteration."""

from __future__ import annotations

from typing import Any

import numpy as np

from .svd import svd

Triplets = tuple[np.ndarray, np.ndarray, np.ndarray]


def thin_qr(tall: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Q with orthonormal columns and R with ``tall = Q @ R``.

    Columns that are nearly orthogonal, as in a warm subspace iteration, take the
    Cholesky factor of their Gram matrix, which is several times faster than QR.
    """
    gram = (tall.T @ tall).astype(np.float64)
    norms = np.sqrt(np.diag(gram))
    if norms.size and np.isfinite(norms).all() and norms.min() > 1e-140:
        try:
            factor = np.linalg.cholesky(gram / norms / norms[:, None]).T
        except np.linalg.LinAlgError:
            return np.linalg.qr(tall)
        inverse = np.linalg.inv(factor)
        # Orthogonality is lost as the square of the condition number.
        if np.vdot(inverse, inverse) < 100 * norms.size:
            basis = tall @ (inverse / norms[:, None]).astype(tall.dtype)
            return basis, (factor * norms).astype(tall.dtype)
    return np.linalg.qr(tall)


class PartialSVD:
    """The leading singular triplets of a matrix that changes slowly.

    Each call starts from the right singular vectors of the last, so its error
    shrinks as the matrices settle. The values are never too large: they do not
    bound a norm from above.

    A matrix is anything with ``shape``, ``dtype``, ``T`` and ``@``.

    Parameters
    ----------
    n_spare : int
        The least number of vectors carried beyond those above the threshold.
    n_passes : int
        Subspace iterations per call; each takes two products with the matrix.
    basis : ndarray of shape (n_columns, k), optional
        A guess at the leading right singular vectors.
    """

    def __init__(
        self, *, n_spare: int = 5, n_passes: int = 1, basis: np.ndarray | None = None
    ) -> None:
        self.n_spare = n_spare
        self.n_passes = n_passes
        self.basis = basis
        self._random = np.random.default_rng(0)

    def leading(self, matrix: Any, count: int) -> Triplets:
        """Return U, s and V for about the `count` largest singular values."""
        right = self._start(matrix, min(count, *matrix.shape))
        for _ in range(self.n_passes):
            left, _ = thin_qr(matrix @ right)
            right, core = thin_qr(matrix.T @ left)
        rotate_right, values, rotate_left = svd(core)
        self.basis = right @ rotate_right
        return left @ rotate_left.T, values, self.basis

    def shrink(self, matrix: Any, threshold: float, *, grow: bool = True) -> Triplets:
        """Return U, s and V of the matrix with `threshold` taken off its spectrum.

        With `grow`, the subspace widens until it holds a value below the threshold.
        Without, it widens for the next call, so that the rank rises gradually.
        """
        count = 2 * self.n_spare if self.basis is None else self.basis.shape[1]
        left, values, right = self.leading(matrix, max(count, 1))
        while grow and values[-1] > threshold and values.size < min(matrix.shape):
            left, values, right = self.leading(matrix, 2 * values.size)
        rank = int(np.count_nonzero(values > threshold))
        spare = max(self.n_spare, rank // (2 if rank == values.size else 8))
        self.basis = self._start(matrix, min(rank + spare, *matrix.shape))
        return left[:, :rank], values[:rank] - threshold, right[:, :rank]

    def _start(self, matrix: Any, count: int) -> np.ndarray:
        """The last basis, cut to `count` vectors or filled up with random ones."""
        size = matrix.shape[1]
        known = np.empty((size, 0)) if self.basis is None else self.basis[:, :count]
        if known.shape[1] < count:
            fresh = self._random.standard_normal((size, count - known.shape[1]))
            known = np.hstack([known, fresh - known @ (known.T @ fresh)])
            known = thin_qr(known)[0]
        return np.ascontiguousarray(known, dtype=matrix.dtype)
