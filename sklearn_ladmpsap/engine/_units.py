"""Blocks whose columns come in very different units."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._linalg.norms import squared_row_norms
from ..functions import Box, Function
from ..operators import LeftProduct, Operator
from ._block import Block
from ._variable import Variable

_EVEN = 16.0


def even_out(variable: Variable) -> None:
    """Give the columns one size if the functions allow it, or else note theirs."""
    block, sizes = variable.block, column_sizes(variable.operator, variable.x.ndim)
    if sizes is None:
        return
    if block.smooth is not None or not is_entrywise(block):
        variable.columns = sizes
        return
    within = block.within and InUnits(block.within, sizes)
    function = InUnits(block.function, sizes)
    variable.block = replace(block, function=function, within=within)
    variable.operator = with_even_columns(variable.operator, sizes)
    variable.units, variable.x = sizes, sizes * variable.x


def is_entrywise(block: Block) -> bool:
    """Say whether the prox within the set is known to act on each entry alone."""
    if block.within is None:
        return "_entrywise" in vars(type(block.function))
    # Two boxes may not meet, which only a copy can show.
    parts = type(block.function), type(block.within)
    return not issubclass(parts[0], Box) and all("_entrywise" in vars(p) for p in parts)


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
