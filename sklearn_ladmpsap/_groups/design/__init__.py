"""The data matrix, as the products that a solver takes of it.

``_storage``
    The protocol, `Storage`: products, a weighted Gram matrix, column statistics and a
    choice of columns. ``_dense``, ``_sparse`` and ``_dask`` implement it. A new kind of
    matrix is one more such file, and a line in `as_storage`.
``_design``
    `Design`, which is all that the solver sees. It takes rows of any storage, centres
    and scales it, and adds columns to it, without a copy.
"""

from ._dask import is_dask_array, select_columns
from ._design import Design, as_design, as_storage
from ._storage import Matrix, Storage

__all__ = [
    "Design",
    "Matrix",
    "Storage",
    "as_design",
    "as_storage",
    "is_dask_array",
    "select_columns",
]
