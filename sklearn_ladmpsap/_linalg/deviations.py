"""Ridge regression with absolute errors, for many rows that share one basis."""

from __future__ import annotations

import numpy as np

# Entries of the largest array in a batch of rows.
_BATCH = 2**20
# A row is done when its mean complementarity is this small.
_DONE = 1e-11
_MAX_STEPS = 100
# The share of the way to the boundary that a step may go.
_INSIDE = 0.995


def least_deviations(X: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """For each row x, minimise ``½‖a‖² + ‖x - basis a‖₁`` over its entries but NaN.

    The entries should be of size 1. Each row takes its own interior-point steps and
    stops on its own, so its answer does not depend on the others.
    """
    codes, size = (
        np.zeros((len(X), basis.shape[1])),
        max(1, _BATCH // (basis.size or 1)),
    )
    for first in range(0, len(X) if basis.size else 0, size):
        codes[first : first + size] = _interior_point(X[first : first + size], basis)
    return codes


def _interior_point(X: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Solve ``a = Bᵀu``, ``x - B a = z₊ - z₋``, ``z± (1 ∓ u) = 0``, after Mehrotra."""
    seen, signs = ~np.isnan(X), np.array([1.0, -1.0])[:, None, None]
    X, codes = np.where(seen, X, 0), np.zeros((len(X), B.shape[1]))
    rows, a = np.arange(len(X)), codes.copy()
    slack = np.ones((2, *X.shape))  # 1 ∓ u
    z = np.maximum(signs * X, 0) + np.abs(X).mean(axis=1, keepdims=True) + 1
    for _ in range(_MAX_STEPS):
        misfit = X - seen * (a @ B.T) - z[0] + z[1]
        excess = (seen * (slack[1] - slack[0]) / 2) @ B - a
        weights = 1 / (z / slack).sum(axis=0)
        normal = (B.T * (seen * weights)[:, None, :]) @ B
        # The floor keeps the matrix invertible where rounding would lose the identity.
        diagonal = np.einsum("ijj->ij", normal)
        diagonal += np.maximum(1, 1e-15 * diagonal)
        target = np.zeros_like(z)
        for predicting in True, False:
            pending = misfit - (signs * (target / slack - z)).sum(axis=0)
            right = excess + (seen * weights * pending) @ B
            d_a = np.linalg.solve(normal, right[..., None])[..., 0]
            d_slack = -signs * weights * (pending - seen * (d_a @ B.T))
            d_z = (target - z * d_slack) / slack - z
            shrink = np.maximum(-d_slack / slack, -d_z / z).max(axis=(0, 2))[:, None]
            length = _INSIDE / np.maximum(shrink, _INSIDE)
            moved = slack + length * d_slack, z + length * d_z
            if predicting:
                now = _mean_product(slack, z)
                target = _mean_product(*moved) ** 3 / now**2 - length * d_slack * d_z
        (slack, z), a = moved, a + length * d_a
        codes[rows] = a
        if not (going := _mean_product(slack, z)[:, 0] > _DONE).any():
            break
        rows, a, X, seen = rows[going], a[going], X[going], seen[going]
        slack, z = slack[:, going], z[:, going]
    return codes


def _mean_product(slack: np.ndarray, z: np.ndarray) -> np.ndarray:
    return (slack * z).mean(axis=(0, 2))[:, None]
