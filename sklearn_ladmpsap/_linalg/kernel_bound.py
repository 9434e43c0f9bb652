"""A bound on ``B Bᵀ`` that is cheap to invert, from products with ``B`` alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from .norms import product
from .svd import eigh

# Lanczos's method takes this many steps, since a rough eigenvalue is enough.
_LANCZOS_STEPS = 10
# It stops at this relative error.
_LANCZOS_TOL = 0.05
# Its estimate is from below, so it is raised by this factor.
_MARGIN = 1.1
# The largest eigenvalues get directions of their own if the first is this many times
# the mean, as where cell types or batches move many genes together.
_SPREAD = 8
# The number of those directions. More cost more in each iteration than they save.
_RANK = 24
# This share of the largest eigenvalue covers the rounding of single precision.
_SINGLE_LEVEL = 1e-5


class KernelBound(NamedTuple):
    """``level I + U diag(values) Uᵀ``, with orthonormal ``U``.

    For any orthonormal ``V``, ``B Bᵀ = (B V)(B V)ᵀ + B (I - V Vᵀ) Bᵀ``, and the level
    bounds the last term. So a poor ``V`` costs speed and not convergence.
    """

    level: float
    U: np.ndarray | None = None
    values: np.ndarray = np.empty(0)

    @classmethod
    def of(cls, B: LinearOperator, trace: float) -> KernelBound:
        (n, p), rng = B.shape, np.random.default_rng(0)
        if p <= _LANCZOS_STEPS or not trace:
            level, rank = trace, p
        else:
            level, rank = _largest(B, np.zeros((p, 0)), rng), min(_RANK, p // 2)
        if level <= _SPREAD * trace / min(n, p):
            return cls(level)
        V = np.linalg.qr(B.H @ (B @ rng.standard_normal((p, rank))))[0]
        V = np.linalg.qr(B.H @ (B @ V))[0]
        values, vectors = eigh((image := B @ V).T @ image)
        kept = values > 1e-10 * values[-1]
        U = image @ (vectors[:, kept] / np.sqrt(values[kept]))
        rest = _largest(B, V, rng) if rank < p else 0.0
        return cls(rest + 1e-6 * level, U, values[kept])

    @classmethod
    def exact(cls, B: Any, gram: np.ndarray) -> KernelBound:
        """Return ``B Bᵀ`` in single precision, given the smaller of it and ``BᵀB``."""
        # NumPy's own would work in double precision. In SciPy 1.12, the fast driver
        # fails on a single entry.
        driver = "evd" if len(gram) > 1 else "ev"
        values, U = linalg.eigh(gram.astype(np.float32, copy=False), driver=driver)
        kept = values > (level := _SINGLE_LEVEL * float(values[-1])) / 2
        values, U = values[kept], U[:, kept]
        if len(U) < B.shape[0]:
            U = np.asarray(B @ (U / np.sqrt(values)), np.float32)
        return cls(level, U, values)

    def inverse(self, scale: Any, shift: Any) -> Callable[[np.ndarray], np.ndarray]:
        """Invert ``scale`` times the bound, plus ``shift I``.

        Both may be arrays, with an entry for each problem along the last axis.
        """
        floor, U = scale * float(self.level) + shift, self.U
        if U is None:
            return lambda r: r / floor
        cut = (1 - floor / (floor + scale * self.values[:, None]))[:, None]
        cut = cut.astype(U.dtype)

        def solve(r: np.ndarray) -> np.ndarray:
            inner = product(U.T, r.reshape(len(r), -1).astype(U.dtype, copy=False))
            inner = (cut * inner.reshape(len(cut), r.shape[1], -1)).reshape(inner.shape)
            return (r - product(U, inner).reshape(r.shape)) / floor

        return solve


def _largest(B: LinearOperator, V: np.ndarray, rng: np.random.Generator) -> float:
    """Bound the largest eigenvalue of ``BᵀB`` outside the span of ``V``."""

    def times(w: np.ndarray) -> np.ndarray:
        w = B.rmatvec(B.matvec(w - V @ (V.T @ w)))
        return w - V @ (V.T @ w)

    if not (start := times(rng.standard_normal(len(V)))).any():
        return 0.0
    gram = LinearOperator((len(V), len(V)), times, dtype=float)
    values = eigsh(gram, 1, v0=start, ncv=_LANCZOS_STEPS, tol=_LANCZOS_TOL)[0]
    return _MARGIN * float(values[0])
