"""When to leave single precision."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ._iterate import Iterate
from ._result import State
from ._stage import Stage

# A gap has stalled if it fails to fall to this share while the run grows by half, and
# by enough iterations to outlast its first swings. A decay as 1 / n reaches 0.67.
_PROGRESS, _GROWTH, _LEAST_PATIENCE = 0.8, 1.5, 30


class DoublePrecision:
    """A ``restart`` hook that leaves single precision when the gap stalls in it.

    ``stage`` builds the problem in double precision from a start that is in it already.
    """

    def __init__(self, stage: Callable[[State], Stage]) -> None:
        self._stage, self._gap, self._deadline = stage, math.inf, math.inf

    def __call__(self, iterate: Iterate) -> Stage | None:
        n_iter = iterate.n_iter
        if iterate.gap < _PROGRESS * self._gap:
            self._gap = iterate.gap
            self._deadline = max(_GROWTH * n_iter, n_iter + _LEAST_PATIENCE)
        if n_iter < self._deadline or iterate.multiplier.dtype != np.float32:
            return None
        x = [block.astype(float) for block in iterate.x]
        return self._stage(State(x, iterate.multiplier.astype(float), iterate.steps))
