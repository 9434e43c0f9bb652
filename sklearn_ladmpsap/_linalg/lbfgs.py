"""Limited-memory BFGS with a diagonal preconditioner.

SciPy's has none, keeps double precision, and judges steps by the function's value,
which rounding hides long before the gradient is small enough for a certificate.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

_MEMORY = 4
# The first step is this share of the diagonal Newton step, which tends to overshoot.
_FIRST_STEP = 0.7
# Shorten a step if it ends going uphill at this share of its starting slope or more.
_OVERSHOOT = 0.9
_SHORTEST_CUT, _MOST_CUTS = 0.1, 10


def minimise(
    gradient: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    scales: np.ndarray,
    max_steps: int,
    fall: float,
) -> np.ndarray:
    """Descend from `x` until the gradient has fallen to `fall` of its first length.

    Steps are taken in ``x / scales``, in the precision of `scales`. The last call of
    `gradient` is at the result.
    """
    slope = gradient(x) * scales
    goal, length = fall**2 * np.vdot(slope, slope), _FIRST_STEP
    history: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_MEMORY)
    for _ in range(max_steps):
        step, shares = -slope, []
        for moved, change, curvature in reversed(history):
            shares.append(float(np.vdot(moved, step)) / curvature)
            step -= shares[-1] * change
        step *= length
        for moved, change, curvature in history:
            step += (shares.pop() - float(np.vdot(change, step)) / curvature) * moved
        for _ in range(_MOST_CUTS):
            trial = x + scales * step
            new_slope = gradient(trial) * scales
            start, end = float(np.vdot(slope, step)), float(np.vdot(new_slope, step))
            if not end > -_OVERSHOOT * start > 0:
                break
            step *= max(start / (start - end), _SHORTEST_CUT)
        x, change, slope = trial, new_slope - slope, new_slope
        if not np.vdot(slope, slope) > goal:
            break
        if end > start and (squared := float(np.vdot(change, change))):
            history.append((step, change, end - start))
            length = (end - start) / squared
    return x
