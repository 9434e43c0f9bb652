"""A second run, without the costs, for claims that rest on a feasible point.

A ray of descent shows that a problem is unbounded only if it is feasible. And variables
that end up huge, as at bounds of 1e20, lose in rounding what makes it infeasible.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..functions import Box, Function, PositiveSemidefinite, Zero
from ..operators import _is_diagonal
from ._block import Block
from ._result import Result, Status

# Variables this many times a number of the problem may hide that number.
_HUGE = 1e6
# A step times this leaves a prox nothing to do but project on the domain.
_SHORT = 1e-80


def is_in_doubt(result: Result, blocks: Sequence[Block], b: np.ndarray) -> bool:
    """Say whether the result's status needs the second run."""
    if (
        not result.converged
        or all(map(_is_free, blocks))
        or any(map(_absorbs_all, blocks))
    ):
        return result.status is Status.UNBOUNDED
    boxes = [f for k in blocks for f in (k.function, k.within) if isinstance(f, Box)]
    numbers = [b, *(box.lower for box in boxes), *(box.upper for box in boxes)]
    least = min(np.abs(a).min(where=a != 0, initial=np.inf) for a in numbers)
    return any(np.abs(x).max() > _HUGE * least for x in result.x)


def settled(result: Result, second: Result) -> Result:
    """Return the result with the status that the second run leaves it."""
    if not second.converged:
        return replace(result, status=second.status)
    if result.converged:
        return result
    return replace(result, x=second.x, objective=-math.inf)


def _absorbs_all(block: Block) -> bool:
    return _is_free(block) and _is_diagonal(block.operator)


def _is_free(block: Block) -> bool:
    return block.within is None and type(without_cost(block).function) is Zero


def without_cost(block: Block) -> Block:
    """Return the block with only the domain of its function."""
    function: Function = block.function
    if not isinstance(function, Box | PositiveSemidefinite):
        is_finite = replace(block, within=None)._is_built_in
        function = Zero() if is_finite else _Domain(function)
    return Block(function, block.operator, within=block.within)


class _Domain:
    """The indicator of a function's domain: a prox with no step projects on it."""

    def __init__(self, function: Function) -> None:
        self._function = function

    def value(self, x: np.ndarray) -> float:
        return 0.0 if math.isfinite(self._function.value(x)) else math.inf

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        return self._function.prox(x, step * _SHORT)
