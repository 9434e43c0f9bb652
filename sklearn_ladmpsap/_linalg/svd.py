"""Dense singular value decompositions that survive a LAPACK failure."""

from __future__ import annotations

import numpy as np
import scipy.linalg

Factors = tuple[np.ndarray, np.ndarray, np.ndarray]


def svd(a: np.ndarray) -> Factors:
    """Return the thin SVD ``U, s, Vt``, by QR iteration if divide and conquer fails."""
    try:
        U, s, Vt = np.linalg.svd(a, full_matrices=False)
    except np.linalg.LinAlgError:
        _require_finite(a)
        U, s, Vt = scipy.linalg.svd(a, full_matrices=False, lapack_driver="gesvd")
    return U, s, Vt


def singular_values(a: np.ndarray) -> np.ndarray:
    """Return the singular values, largest first, with the fallback of `svd`."""
    try:
        return np.linalg.svd(a, compute_uv=False)
    except np.linalg.LinAlgError:
        _require_finite(a)
        return scipy.linalg.svd(a, compute_uv=False, lapack_driver="gesvd")


def eigh(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return rising eigenvalues and their vectors, with the fallback of `svd`."""
    try:
        values, vectors = np.linalg.eigh(a)
    except np.linalg.LinAlgError:
        _require_finite(a)
        values, vectors = scipy.linalg.eigh(a, driver="ev")
    return values, vectors


def top_eigenvalue(a: np.ndarray) -> float:
    """Return the largest eigenvalue of a Gram matrix, with the fallback of `svd`."""
    try:
        return float(np.linalg.eigvalsh(a).max(initial=0))
    except np.linalg.LinAlgError:
        return float(singular_values(a)[0])


def gram_svd(a: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray] | None:
    """Return a tall matrix's singular values above ``threshold``, and their V.

    The eigenvectors of the Gram matrix cost a third of an SVD or less. They lose the
    square of ``‖a‖ / threshold`` in accuracy, so small thresholds get ``None``.
    """
    if a.shape[1] < 16 or not np.isfinite(gram := a.T @ a).all():
        return None
    limits = np.finfo(a.dtype)
    smallest = max(limits.eps**0.5 * np.linalg.norm(gram, 1), limits.tiny**0.5)
    if not threshold > smallest**0.5:
        return None
    values, V = eigh(gram)
    keep = np.flatnonzero(values > threshold * threshold)[::-1]
    return np.sqrt(values[keep]), V[:, keep]


def thresholded_svd(a: np.ndarray, threshold: float) -> Factors:
    """Return the triplets above ``threshold``, their values lowered by it."""
    if a.shape[0] < a.shape[1]:
        V, s, Ut = thresholded_svd(a.T, threshold)
        return Ut.T, s, V.T
    if found := gram_svd(a, threshold):
        s, V = found
        return a @ (V / s), s - threshold, V.T
    U, s, Vt = svd(a)
    rank = np.count_nonzero(s > threshold)
    return U[:, :rank], s[:rank] - threshold, Vt[:rank]


def _require_finite(a: np.ndarray) -> None:
    if not np.isfinite(a).all():
        raise FloatingPointError(
            "Cannot decompose a matrix that holds NaN or infinity."
        )
