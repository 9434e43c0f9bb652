"""Blocks whose columns come in very different units."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._linalg.norms import squared_row_norms
from ..functions import Function
from ..operators import LeftProduct, Operator

_EVEN = 16.0


def column_sizes(operator: Operator, ndim: int) -> np.ndarray | None:
    """Return a matrix's column norms over their mean, if they are far from equal.

    They are rounded to powers of two, so that scaling by them is exact.
    """
    if type(operator) is not LeftProduct:
        return None
    squares = squared_row_norms(operator.matrix.T)
    if not squares.any() or squares.max() <= _EVEN**2 * squares[squares > 0].min():
        return None
    squares = np.where(squares > 0, squares / squares.mean(), 1)
    return (2 ** np.round(np.log2(squares) / 2)).reshape(-1, *[1] * (ndim - 1))


def with_even_columns(operator: Any, sizes: np.ndarray) -> LeftProduct:
    matrix, scaling = operator.matrix, sparse.diags(1 / sizes.ravel())
    if not (sparse.issparse(matrix) or isinstance(matrix, np.ndarray)):
        scaling = sparse.linalg.aslinearoperator(scaling)
    return LeftProduct(matrix @ scaling)


class InUnits:
    """``x ↦ f(x / sizes)`` for an entrywise ``f``, which takes a step per entry."""

    def __init__(self, function: Function, sizes: np.ndarray) -> None:
        self._function, self._sizes = function, sizes

    def value(self, x: np.ndarray) -> float:
        return self._function.value(x / self._sizes)

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        steps: Any = step / self._sizes**2
        return self._sizes * self._function.prox(x / self._sizes, steps)
