"""A second run, without the costs, for claims that rest on a feasible point.

A ray of descent shows that a problem is unbounded only if it is feasible. And variables
that end up huge, as at bounds of 1e20, lose in rounding what makes it infeasible.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..functions import Box, Function, PositiveSemidefinite, Zero
from ..operators import _is_diagonal
from ._block import Block, is_built_in
from ._domain import NO_STEP
from ._result import Result, Status

# Variables this many times a number of the problem may hide that number.
_HUGE = 1e6
# The built-in functions that are not finite everywhere.
_SETS = Box, PositiveSemidefinite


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


def confirm(
    result: Result, blocks: Sequence[Block], run: Callable[[list[Block]], Result]
) -> Result:
    """Return the result with the status that a run without the costs leaves it."""
    # A user's function is most often finite everywhere, so first try without it.
    second = run([_without_cost(block, Zero()) for block in blocks])
    values = (block.value(x) for block, x in zip(blocks, second.x, strict=True))
    own = not all(is_built_in(block.function) for block in blocks)
    if second.converged and own and not all(map(math.isfinite, values)):
        second = run([_without_cost(k, _Domain(k.function)) for k in blocks])
    if not second.converged:
        return replace(result, status=second.status)
    if result.converged:
        return result
    return replace(result, x=second.x, objective=-math.inf)


def _absorbs_all(block: Block) -> bool:
    return _is_free(block) and _is_diagonal(block.operator)


def _is_free(block: Block) -> bool:
    is_finite = is_built_in(block.function) and not isinstance(block.function, _SETS)
    return is_finite and block.within is None


def _without_cost(block: Block, own: Function) -> Block:
    """Keep the domain of a built-in function; put ``own`` in place of a user's."""
    function = block.function
    if not isinstance(function, _SETS):
        function = Zero() if is_built_in(function) else own
    return Block(function, block.operator, within=block.within)


class _Domain:
    """The indicator of a function's domain: a prox with no step projects on it."""

    def __init__(self, function: Function) -> None:
        self._function = function

    def value(self, x: np.ndarray) -> float:
        return 0.0 if math.isfinite(self._function.value(x)) else math.inf

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        return self._function.prox(x, step * NO_STEP)
