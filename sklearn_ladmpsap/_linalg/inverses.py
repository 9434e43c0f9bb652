"""Inverses of Gram matrices, as functions. None is ever larger than the true one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from .._memory import available_memory
from .norms import row_gram, scale_columns, squared_row_norms
from .svd import eigh

Inverse = Callable[[np.ndarray], np.ndarray]

# Rows that depend on each other make a Gram matrix singular. This share of its
# diagonal is added, which outweighs the rounding of a factorisation.
_RIDGE = 1e-11
# Woodbury's formula subtracts, so it needs a wider margin over the rounding.
_WOODBURY_RIDGE = 1e-9
# A sparse factorisation may take this many operations, or about half a minute.
_MOST_WORK = 1e11
# L and U each hold a value and an index, and SuperLU grows them by half at a time.
_BYTES_PER_ENTRY = 36


def cholesky_inverse(
    matrix: np.ndarray, shift: np.ndarray | float, ridge: float = _RIDGE
) -> Inverse:
    """Invert ``matrix + diag(shift)``, in the memory of ``matrix``."""
    sizes = _row_sizes(matrix.diagonal() + shift)
    matrix /= sizes
    matrix /= sizes[:, None]
    np.fill_diagonal(matrix, 1 + ridge)
    factor = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    # An explicit root keeps the loop inside NumPy's BLAS.
    root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    root /= sizes
    return lambda r: root.T @ (root @ r)


def sparse_inverse(matrix: sparse.sparray, ridge: float = _RIDGE) -> Inverse:
    """Invert a sparse matrix that acts on arrays flattened."""
    scales = 1 / _row_sizes(matrix.diagonal())
    scaled = sparse.diags(scales) @ matrix @ sparse.diags(scales)
    scaled = sparse.csc_array(scaled + sparse.diags(1 + ridge - scaled.diagonal()))
    scaled.indices, scaled.indptr = (
        a.astype(np.intc) for a in (scaled.indices, scaled.indptr)
    )
    options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    factors = splu(scaled, "MMD_AT_PLUS_A", **options)
    return lambda r: (scales * factors.solve(scales * r.ravel())).reshape(r.shape)


def woodbury_inverse(
    root: np.ndarray | sparse.sparray, shift: np.ndarray, stays_sparse: bool
) -> Inverse:
    """Invert ``root @ root.T + diag(shift)`` through the Gram matrix of the columns."""
    scales = (shift + _WOODBURY_RIDGE * squared_row_norms(root)) ** -0.5
    wide = scale_columns(root.T, scales)
    tall = wide.T
    if stays_sparse:
        core = sparse_inverse(wide @ tall + sparse.eye(root.shape[1]), ridge=0)
    else:
        core = cholesky_inverse(row_gram(wide), 1.0, ridge=0)

    def inverse(r: np.ndarray) -> np.ndarray:
        y = scales * r.ravel()
        return (scales * (y - tall @ core(wide @ y))).reshape(r.shape)

    return inverse


def sparse_factor_fits(matrix: sparse.sparray) -> bool:
    """Say whether a symmetric matrix's factors are affordable, without making them.

    They are judged by the envelope of a banded order, which minimum degree rarely
    exceeds.
    """
    order = reverse_cuthill_mckee(sparse.csr_matrix(matrix), symmetric_mode=True)
    place, entries = np.argsort(order), matrix.tocoo()
    widths = np.zeros(len(order))
    np.maximum.at(widths, entries.row, place[entries.row] - place[entries.col])
    fits = _BYTES_PER_ENTRY * widths.sum() <= available_memory() / 2
    return bool(fits and widths @ widths <= _MOST_WORK)


def sylvester_inverse(shift: float, left: np.ndarray, right: np.ndarray) -> Inverse:
    """Invert ``Y ↦ shift Y + left @ Y + Y @ right``; a 1-D side is a diagonal."""
    (a, U), (c, V) = ((m, None) if m.ndim == 1 else eigh(m) for m in (left, right))
    total = shift + a[:, None] + c
    weights = 1 / (total + _RIDGE * total.max())

    def inverse(r: np.ndarray) -> np.ndarray:
        r = r if U is None else U.T @ r
        r = weights * r if V is None else (weights * (r @ V)) @ V.T
        return r if U is None else U @ r

    return inverse


def _row_sizes(diagonal: np.ndarray) -> np.ndarray:
    return np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max()))
