"""Inner products and norms."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigsh

from .svd import top_eigenvalue

# Up to this side, the Gram matrix costs less than the Lanczos process.
_DENSE_SIDE = 300
# Columns of the identity that go through a matrix-free product at once.
_BATCH = 16
# A product of matrices first copies the large one, which costs this many vectors' time.
_FEW_COLUMNS = 4
# A Gram matrix counts as sparse up to this many entries, and this share of all.
_SPARSE_ENTRIES, _SPARSE_SHARE = 2**24, 0.05


def inner(a: Any, b: Any) -> float:
    """Return ``⟨a, b⟩``. What is not an array brings its own ``inner`` method."""
    if isinstance(a, np.ndarray):
        return float(np.vdot(a, b))
    return float(a.inner(b))


def norm(a: Any) -> float:
    """Return the Euclidean (Frobenius) norm."""
    if isinstance(a, np.ndarray):
        a = a.ravel(order="K")
    return math.sqrt(max(inner(a, a), 0.0))


def product(a: Any, x: np.ndarray) -> np.ndarray:
    """Return ``a @ x``. BLAS takes a few columns fastest one at a time."""
    if isinstance(a, np.ndarray) and 1 < x.shape[1] <= _FEW_COLUMNS:
        return np.column_stack([a @ column for column in x.T.copy()])
    return np.asarray(a @ x)


def column_squares(a: np.ndarray) -> np.ndarray:
    """Return the sums of squares over all axes but the last."""
    a = a.reshape(-1, a.shape[-1])
    return np.ones(len(a), a.dtype) @ (a * a)


def exact_norm(a: Any) -> float:
    """Return ``‖a‖₂`` from the Gram matrix of the shorter side."""
    wide = a if a.shape[0] < a.shape[1] else a.T
    return math.sqrt(top_eigenvalue(row_gram(wide, a.T if wide is a else a)))


def spectral_norm(a: Any) -> float:
    """Return ``‖a‖₂`` of a matrix or ``LinearOperator``, to about six digits.

    Large matrices get a Lanczos estimate, which is from below: it suits a step size
    that has a margin, not a certificate.
    """
    if a.shape[0] > a.shape[1]:
        a = a.T
    side = a.shape[0]
    if side <= _DENSE_SIDE:
        return exact_norm(a)
    transposed = a.T
    gram = LinearOperator((side, side), lambda v: a @ (transposed @ v), dtype=float)
    start = np.random.default_rng(0).standard_normal(side)
    if not (gram @ start).any():
        return 0.0
    (value,) = eigsh(gram, k=1, v0=start, tol=1e-6, return_eigenvectors=False)
    return math.sqrt(value)


def row_gram(a: Any, transposed: Any = None) -> np.ndarray:
    """Return ``a aᵀ`` as an array, for a matrix or anything with ``T`` and ``@``."""
    transposed = a.T if transposed is None else transposed
    if not (isinstance(a, np.ndarray) or sparse.issparse(a)):
        parts = np.array_split(np.eye(a.shape[0]), math.ceil(a.shape[0] / _BATCH), 1)
        return np.hstack([a @ (transposed @ part) for part in parts])
    gram = a @ transposed
    return gram.toarray() if sparse.issparse(gram) else gram


def squared_row_norms(a: Any) -> np.ndarray:
    """Return the diagonal of ``a aᵀ``; for a ``LinearOperator``, a random estimate."""
    if isinstance(a, LinearOperator):
        rng = np.random.default_rng(0)
        probes = (a.matvec(rng.standard_normal(a.shape[1])) ** 2 for _ in range(32))
        return np.asarray(sum(probes)) / 32
    if sparse.issparse(a):
        return np.asarray(a.multiply(a).sum(axis=1)).ravel()
    return np.einsum("ij,ij->i", a, a)


def scale_columns(a: Any, factors: np.ndarray) -> Any:
    """Return ``a diag(factors)``, for a matrix or a ``LinearOperator``."""
    if isinstance(a, np.ndarray):
        return a * factors
    scaling = sparse.diags(factors)
    return a @ (scaling if sparse.issparse(a) else aslinearoperator(scaling))


def has_sparse_gram(a: Any) -> bool:
    """Say whether ``a aᵀ`` is sparse, without forming it."""
    if not sparse.issparse(a):
        return False
    entries = np.square(np.diff(a.tocsc().indptr), dtype=float).sum()
    return bool(entries <= min(_SPARSE_ENTRIES, _SPARSE_SHARE * a.shape[0] ** 2))
