"""Work on a matrix, or a chunk of its rows, that is in this process."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ._dense import Dense
from ._sparse import Sparse
from ._storage import Matrix

# This many rows of a few hundred columns stay in the cache during a product.
_ROWS = 1024


def in_memory(X: Matrix) -> Dense | Sparse:
    """Wrap an array or a sparse matrix. It is copied only to change its format."""
    if hasattr(X, "tocsr"):  # The arrays of the package "sparse" have it too.
        return Sparse(X if sparse.issparse(X) else X.tocsr())
    return Dense(np.asarray(X, dtype=float))


def correlate_chunk(
    make: Callable[[slice], np.ndarray], offset: np.ndarray, X: Matrix, first: int
) -> np.ndarray:
    """Return ``(X - offset)ᵀ R``, where X begins at the row ``first`` of R.

    ``make`` returns some rows of R. The product has their precision.
    """
    is_sparse = sparse.issparse(X)
    X = X.tocsr() if is_sparse else X
    empty = make(slice(0))
    total = np.zeros((X.shape[1], empty.shape[1]), empty.dtype)
    sums = np.zeros(empty.shape[1])
    for start in range(0, X.shape[0], _ROWS):
        part = X[start : start + _ROWS]
        R = make(slice(first + start, first + start + part.shape[0]))
        if is_sparse:
            # By columns, each row of the product is written once: twice as fast.
            total += part.tocsc().astype(R.dtype).T @ R
            sums += R.sum(axis=0, dtype=float)
        else:
            total += np.subtract(part, offset, out=np.empty_like(part, R.dtype)).T @ R
    if is_sparse:
        total -= np.outer(offset, sums)
    return total
