"""Dask arrays given to the estimators that work in one process."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._checks import require_memory
from ._fitting import warn

# The chunks, their concatenation and the transfer's buffers peak at this many copies.
_COPIES = 2.2


def gathered(X: Any, estimator: object) -> Any:
    """Return X in this process: a Dask array after a warning, and only if it fits."""
    dask_array = sys.modules.get("dask.array")
    if dask_array is None or not isinstance(X, dask_array.Array):
        return X
    name, n_bytes = type(estimator).__name__, _size(X)
    require_memory(
        _COPIES * n_bytes,
        f"{name} works in one process, and gathering the Dask array X",
        "Fit a subset of the rows, and transform the others a chunk at a time.",
    )
    warn(
        f"{name} works in one process, so the Dask array X ({n_bytes / 2**20:.3g} MiB) "
        "is gathered here. Pass X.compute() to silence this warning.",
        UserWarning,
    )
    return X.compute()


def _size(X: Any) -> float:
    """The bytes in X. The workers count them if the shape does not tell."""
    if not (math.isnan(X.nbytes) or sp.issparse(X._meta)):
        return X.nbytes
    ones = (1,) * X.ndim
    sizes = X.map_blocks(_chunk_size, chunks=ones, meta=np.empty((0,) * X.ndim))
    return float(sizes.sum().compute())


def _chunk_size(chunk: Any) -> np.ndarray:
    # A stored entry takes its value and an index.
    size = (
        chunk.nnz * (chunk.dtype.itemsize + 8) if sp.issparse(chunk) else chunk.nbytes
    )
    return np.full((1,) * chunk.ndim, float(size))
