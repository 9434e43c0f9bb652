"""An upper bound on the spectral norm, for certificates."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal, eigvalsh_tridiagonal

from .norms import exact_norm
from .partial_svd import thin_qr
from .svd import eigh, top_eigenvalue

# Up to this side, the Gram matrix is formed and the norm is exact.
EXACT_SIDE = 300
# The share of starting vectors for which the Lanczos bound is too small.
_FAILURE = 1e-12
_MAX_STEPS = 1000
_N_DIRECTIONS = 12


def norm_from_below(matrix: Any, basis: np.ndarray) -> float:
    """Return the norm on the span of the orthonormal `basis`, which is no bound."""
    return exact_norm(matrix @ basis)


class NormBound(NamedTuple):
    """An upper bound on a spectral norm, and the leading directions that it met."""

    value: float
    directions: np.ndarray


def norm_from_above(
    matrix: Any, basis: np.ndarray, slack: float, seed: int = 0
) -> NormBound:
    """Bound ``‖matrix‖₂`` from above, within `slack` of it if that can be done.

    `basis` spans roughly the leading right singular vectors. If earlier results have
    shaped the matrix, `seed` must be new.
    """
    if min(matrix.shape) <= EXACT_SIDE:
        return NormBound(exact_norm(matrix), basis[:, :0])
    basis = thin_qr(basis.astype(float))[0]
    image = matrix.T @ (matrix @ basis)
    values, rotation = eigh(basis.T @ image)
    basis = basis @ rotation
    residuals = image @ rotation - basis * values
    bound = _deflated_bound(
        _Lanczos(matrix, basis, seed), values, residuals, slack, may_give_up=True
    )
    if bound is None:
        # Deflate only the accurate vectors: others loosen the bound.
        good = np.linalg.norm(residuals, axis=0) <= 0.1 * slack**0.5 * values.max()
        parts = _Lanczos(matrix, basis[:, good], seed), values[good], residuals[:, good]
        bound = _deflated_bound(*parts, slack, may_give_up=False)
    assert bound is not None
    return bound


def _deflated_bound(
    lanczos: _Lanczos,
    values: np.ndarray,
    residuals: np.ndarray,
    slack: float,
    *,
    may_give_up: bool,
) -> NormBound | None:
    """Bound the norm, given Ritz pairs of the Gram matrix and their residuals.

    The Gram matrix is ``[[A, Bᵀ], [B, C]]`` on their span and on the rest.
    A and B are known, and a multiple of the identity that dominates C takes its
    place, which can only raise the largest eigenvalue.
    """
    coupling = np.linalg.qr(residuals)[1]

    def squared_norm(rest: float) -> float:
        corner = rest * np.eye(len(coupling))
        blocks = np.block([[np.diag(values), coupling.T], [coupling, corner]])
        return max(rest, top_eigenvalue(blocks))

    for low, high in lanczos.enclosures():
        at_best, bound = squared_norm(low), squared_norm(high)
        if may_give_up and at_best > values.max(initial=low) * (1 + 2 * slack):
            return None
        if bound <= at_best * (1 + slack) ** 2:
            break
    return NormBound(math.sqrt(bound), lanczos.directions())


class _Lanczos:
    """The Lanczos process on the Gram matrix C off `basis`, from a random start q.

    Vector k is ``p(C) q`` for the polynomial ``p(t) = Π (t - θ_j) / β_j``. It has
    length 1, so ``p(λ_max) ≤ 1 / |γ|``, where γ is the share of q along the top
    eigenvector; and ``|γ| < δ`` has probability at most ``δ √size``.
    """

    def __init__(self, matrix: Any, basis: np.ndarray, seed: int) -> None:
        self._matrix, self._basis, self._seed = matrix, basis, seed
        self._diagonal: list[float] = []

    def enclosures(self) -> Iterator[tuple[float, float]]:
        """Yield ever closer bounds on the top eigenvalue."""
        matrix, basis, diagonal = self._matrix, self._basis, self._diagonal
        size, known = basis.shape
        n_steps = min(_MAX_STEPS, size - known)
        self._vectors = basis.T
        follower = np.random.default_rng([1, self._seed]).standard_normal(size)
        follower -= basis @ (basis.T @ follower)
        self._lengths = lengths = [np.linalg.norm(follower)]
        for count in range(1, n_steps + 1):
            if known + count > len(self._vectors):
                room = np.empty((max(count // 2, 30), size))
                self._vectors = np.vstack([self._vectors, room])
            past = self._vectors[: known + count]
            past[-1] = follower / lengths[-1]
            follower = (matrix.T @ (matrix @ past[-1][:, None]))[:, 0]
            diagonal.append(past[-1] @ follower)
            for _ in range(2):
                follower -= (past @ follower) @ past
            lengths.append(np.linalg.norm(follower))
            exhausted = lengths[-1] <= 1e-100 * diagonal[0] or count == n_steps
            if exhausted or count % (6 if count < 60 else 20) == 0:
                ritz = eigvalsh_tridiagonal(np.array(diagonal), np.array(lengths[1:-1]))
                yield ritz[-1], _largest_root(ritz, np.array(lengths[1:]), size)
            if exhausted:
                return
        yield 0.0, 0.0

    def directions(self) -> np.ndarray:
        """The leading Ritz vectors so far."""
        count, known = len(self._diagonal), self._basis.shape[1]
        if not count:
            return self._basis[:, :0]
        beside = np.array(self._lengths[1:-1])
        rotation = eigh_tridiagonal(np.array(self._diagonal), beside)[1]
        leading = rotation[:, ::-1][:, :_N_DIRECTIONS]
        return self._vectors[known : known + count].T @ leading


def _largest_root(ritz: np.ndarray, lengths: np.ndarray, size: int) -> float:
    """Return a t above the Ritz values from which on ``p(t) ≥ √size / _FAILURE``."""
    if not lengths.all():
        return float(ritz[-1])
    goal = np.log(lengths).sum() + math.log(math.sqrt(size) / _FAILURE)
    # Every factor of p(t) is at least the margin, so the first margin is large enough.
    margins = math.exp(goal / ritz.size) * 1.01 * 0.9 ** np.arange(330)
    enough = np.log(margins[:, None] + (ritz[-1] - ritz)).sum(axis=1) >= goal
    return float(ritz[-1] + margins[enough][-1])
