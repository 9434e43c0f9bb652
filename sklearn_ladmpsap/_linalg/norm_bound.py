"""An upper bound on the spectral norm, for certificates."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from .partial_svd import thin_qr
from .svd import eigh

# Up to this side, the Gram matrix is formed and the norm is exact.
EXACT_SIDE = 300
# The share of starting vectors for which the Lanczos bound is too small.
_FAILURE = 1e-12
_MAX_STEPS = 600


def norm_from_below(matrix: Any, basis: np.ndarray) -> float:
    """Return the norm on the span of the orthonormal `basis`, which is no bound."""
    return math.sqrt(_top_eigenvalue(_gram(matrix @ basis)))


def norm_from_above(matrix: Any, basis: np.ndarray, slack: float) -> float:
    """Return an upper bound on ``‖matrix‖₂``, within `slack` of it if it can.

    `basis` spans roughly the leading right singular vectors. The
    Gram matrix splits into blocks ``[[A, Bᵀ], [B, C]]`` on that span and the rest.
    A and B are computed, and a multiple of the identity that dominates C takes its
    place, which can only raise the largest eigenvalue.
    """
    if min(matrix.shape) <= EXACT_SIDE:
        return exact_norm(matrix)
    basis = thin_qr(basis.astype(float))[0]
    image = matrix.T @ (matrix @ basis)
    inside = basis.T @ image
    coupling = np.linalg.qr(image - basis @ inside)[1]

    def squared_norm(rest: float) -> float:
        corner = rest * np.eye(len(coupling))
        blocks = np.block([[inside, coupling.T], [coupling, corner]])
        return max(rest, _top_eigenvalue(blocks))

    for low, high in _enclose_rest(matrix, basis):
        if (bound := squared_norm(high)) <= squared_norm(low) * (1 + slack) ** 2:
            break
    return math.sqrt(bound)


def exact_norm(matrix: Any) -> float:
    """Return ``‖matrix‖₂`` from the Gram matrix of the shorter side."""
    tall, wide = sorted([matrix, matrix.T], key=lambda a: a.shape[1])
    if isinstance(tall, np.ndarray):
        return math.sqrt(_top_eigenvalue(_gram(tall)))
    side = tall.shape[1]
    parts = np.array_split(np.eye(side), math.ceil(side / 16), axis=1)
    gram = np.hstack([wide @ (tall @ part) for part in parts])
    return math.sqrt(_top_eigenvalue(gram))


def _gram(tall: np.ndarray) -> np.ndarray:
    return tall.T @ tall


def _top_eigenvalue(symmetric: np.ndarray) -> float:
    return float(eigh(symmetric)[0].max(initial=0.0))


def _enclose_rest(matrix: Any, basis: np.ndarray) -> Iterator[tuple[float, float]]:
    """Yield ever closer bounds on the top eigenvalue of the Gram matrix off `basis`.

    Lanczos vector k is ``p(C) q`` for the polynomial ``p(t) = Π (t - θ_j) / β_j``. It
    has length 1, so ``p(λ_max) ≤ 1 / |γ|``, where γ is the share of the random start q
    along the top eigenvector; and ``|γ| < δ`` has probability at most ``δ √size``.
    """
    size, known = basis.shape
    n_steps = min(_MAX_STEPS, size - known)
    vectors = np.empty((known + n_steps, size))
    vectors[:known] = basis.T
    follower = np.random.default_rng(1).standard_normal(size)
    follower -= basis @ (basis.T @ follower)
    diagonal, lengths = [], [np.linalg.norm(follower)]
    for count in range(1, n_steps + 1):
        past = vectors[: known + count]
        past[-1] = follower / lengths[-1]
        follower = (matrix.T @ (matrix @ past[-1][:, None]))[:, 0]
        diagonal.append(past[-1] @ follower)
        for _ in range(2):
            follower -= (past @ follower) @ past
        lengths.append(np.linalg.norm(follower))
        exhausted = lengths[-1] <= 1e-100 * diagonal[0] or count == n_steps
        if exhausted or count % 6 == 0:
            ritz = eigvalsh_tridiagonal(np.array(diagonal), np.array(lengths[1:-1]))
            yield ritz[-1], _largest_root(ritz, np.array(lengths[1:]), size)
        if exhausted:
            return
    yield 0.0, 0.0


def _largest_root(ritz: np.ndarray, lengths: np.ndarray, size: int) -> float:
    """Return a t above the Ritz values from which on ``p(t) ≥ √size / _FAILURE``."""
    if not lengths.all():
        return float(ritz[-1])
    goal = np.log(lengths).sum() + math.log(math.sqrt(size) / _FAILURE)
    # The product exceeds its smallest factor's power, so the first margin suffices.
    margins = math.exp(goal / ritz.size) * 1.01 * 0.9 ** np.arange(330)
    enough = np.log(margins[:, None] + (ritz[-1] - ritz)).sum(axis=1) >= goal
    return float(ritz[-1] + margins[enough][-1])
