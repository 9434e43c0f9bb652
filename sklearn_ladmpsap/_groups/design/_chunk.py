"""Store a matrix that is in this process."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ._dense import Dense
from ._sparse import Sparse
from ._storage import Matrix


def in_memory(X: Matrix) -> Dense | Sparse:
    """Wrap an array or a sparse matrix. It is copied only to change its format."""
    if hasattr(X, "tocsr"):  # The arrays of the package "sparse" have it too.
        return Sparse(X if sparse.issparse(X) else X.tocsr())
    return Dense(np.asarray(X, dtype=float))
