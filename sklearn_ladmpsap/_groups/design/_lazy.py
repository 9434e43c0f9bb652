"""Products with a matrix that is too large to hold or send, but quick to make."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ._storage import Matrix

# This many rows of a few hundred columns stay in the cache during a product.
_ROWS = 1024


def correlate_chunk(
    make: Callable[[slice], np.ndarray], offset: np.ndarray, X: Matrix, first: int
) -> np.ndarray:
    """Return ``(X - offset)ᵀ R``, where X begins at the row ``first`` of R.

    ``make`` returns some rows of R. Each piece is multiplied in their precision.
    """
    X = X.tocsr() if sparse.issparse(X) else X
    total, sums = np.zeros((len(offset), 1)), 0.0
    for start in range(0, X.shape[0], _ROWS):
        part = X[start : start + _ROWS]
        R = make(slice(first + start, first + start + part.shape[0]))
        if sparse.issparse(X):
            # By columns, each row of the product is written once: twice as fast.
            part = part.tocsc().astype(R.dtype)
            sums += R.sum(axis=0, dtype=float)
        else:
            part = np.subtract(part, offset, out=np.empty_like(part, R.dtype))
        total = np.add(total, part.T @ R, out=total if start else None)
    return total - offset[:, None] * sums
