"""Whether a point lies in a block's domain and set, and the way there."""

from __future__ import annotations

import math

import numpy as np

from .._linalg.norms import norm
from ..functions import Function
from ._block import Block, is_built_in

#: This step leaves a prox nothing to do but project on the function's domain.
NO_STEP = 1e-80
# A user's projection may miss its own set by this share of the point, through rounding.
_ROUNDING = 1e-14
# The most rounds of projections on a domain and a set in turn.
_MAX_PROJECTIONS = 100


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
