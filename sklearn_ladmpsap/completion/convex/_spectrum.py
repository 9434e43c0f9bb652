"""Thresholding the whole spectrum of an array, as accurately as a fit needs."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..._linalg.factored import LowRank
from ..._linalg.svd import thresholded_svd

# The values may be off by this many times `tol`, as a share of the threshold. The bound
# on their error is that much too cautious.
_SLACK = 3


def thresholded(a: np.ndarray, threshold: float, tol: float) -> LowRank:
    """The singular triplets above `threshold`, their values lowered by it.

    The smaller Gram matrix is up to five times as fast as an SVD, but its rounding is
    magnified by ``(‖a‖ / threshold)²``. It is formed in the least precision that will
    do. The certificate does not rely on this.
    """
    if a.shape[0] < a.shape[1]:
        flipped = thresholded(a.T, threshold, tol)
        return LowRank(flipped.right, flipped.values, flipped.left)
    gram = a.T @ a
    error = float(np.linalg.norm(gram.astype(float))) / (_SLACK * tol or np.nan)
    for dtype in a.dtype.type, np.float64:
        if not error * np.finfo(dtype).eps < threshold * threshold:
            continue
        if dtype != a.dtype:
            gram = (double := a.astype(dtype)).T @ double
        # NumPy's eigh would work in double precision, at twice the cost.
        (syevd,) = scipy.linalg.get_lapack_funcs(["syevd"], [gram])
        squares, axes, failed = syevd(gram)
        if not failed:
            kept = np.flatnonzero(squares > threshold * threshold)[::-1]
            values, right = (
                p.astype(a.dtype) for p in (squares[kept] ** 0.5, axes[:, kept])
            )
            return LowRank(a @ (right / values), values - threshold, right)
    left, values, transposed = thresholded_svd(a, threshold)
    return LowRank(left, values, transposed.T)
