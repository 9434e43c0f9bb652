"""Check feasibility: of a point, and of a problem by a second run without its costs.

A ray of descent shows that a problem is unbounded only if it is feasible. And variables
that end up huge, as at bounds of 1e20, lose in rounding what makes it infeasible.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..._linalg.norms import norm
from ...functions import Box, Function, PositiveSemidefinite, Zero
from ...operators import _is_diagonal
from .._block import Block, is_built_in
from .._result import Result, Status
from ._terms import dust

#: With this step, a prox only projects on the function's domain.
NO_STEP = 1e-80
# A user's projection may miss its own set by this share of the point, through rounding.
_ROUNDING = 1e-14
# The most rounds of projections on a domain and a set in turn.
_MAX_PROJECTIONS = 100
# A variable this many times a bound or an entry of b may lose that number in rounding.
_HUGE = 1e6
# The built-in functions that are not finite everywhere.
_SETS = Box, PositiveSemidefinite


def move_inside(block: Block, x: np.ndarray) -> tuple[np.ndarray, bool]:
    """Project x on the function's domain and the set; say whether it lies in both."""
    parts, moved = [f for f in (block.function, block.within) if f is not None], x
    for _ in range(_MAX_PROJECTIONS):
        if all(math.isfinite(f.value(moved)) for f in parts):
            return moved, True
        for f in parts:
            moved = f.prox(moved, NO_STEP)
    return x, all(_holds_up_to_rounding(f, x) for f in parts)


def _holds_up_to_rounding(function: Function, x: np.ndarray) -> bool:
    if math.isfinite(function.value(x)):
        return True
    distance = norm(function.prox(x, NO_STEP) - x)
    return not is_built_in(function) and distance <= _ROUNDING * norm(x)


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
    zero = dust(np.abs(b).max())
    least = min(np.abs(a).min(where=np.abs(a) > zero, initial=np.inf) for a in numbers)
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
    if not second.converged:  # Its record shows why the status is what it is.
        return replace(
            result, status=second.status, n_iter=second.n_iter, history=second.history
        )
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
