"""The curvature of a block's terms, measured along the run.

One Lipschitz constant makes every entry as slow as the most curved. The iteration needs
only a diagonal D with ``∇²g ⪯ 2 D``, and such a D can follow each entry's own units.
"""

from __future__ import annotations

import numpy as np

from ..._linalg.norms import inner, norm
from .._variable import Variable
from ._terms import terms

# A shorter move, as a share of the entry, leaves too few digits in a gradient's change.
_LEAST_MOVE = 1e-7
# Power iteration starts near its answer here, and may fall short by a factor of two.
_POWER_STEPS = 8
# With a step beyond this multiple of ``‖x‖ / ‖gradient‖``, a prox loses x in rounding.
_LONGEST_STEP = 1e5
# A step stops growing at this multiple of the least secant step. On an unbounded
# problem it would grow until the prox's rounding error looked like curvature.
_MOST_FLATTENING = 1e4


def diagonal_bound(variable: Variable, width: float) -> np.ndarray:
    """Return D for the smooth term, across ``width`` in the metric of the steps.

    ``|H| r / r`` bounds the Hessian H for any positive r. With r the reach of each
    entry, those held at a bound add little to the rest.
    """
    x, smooth = variable.x, variable.block.smooth
    assert smooth is not None

    def hessian(move: np.ndarray) -> np.ndarray:
        return smooth.gradient(x + move) - variable.gradient

    reach = np.maximum(width * variable.step**0.5, _LEAST_MOVE * abs(x))
    shape = terms(hessian, reach) / reach
    if not (length := inner(reach, shape * reach)):
        return shape
    # That was an estimate, so scale it by the largest eigenvalue of H relative to it.
    move = reach * np.random.default_rng(0).standard_normal(x.shape)
    for _ in range(_POWER_STEPS):
        move = np.where(shape > 0, hessian(move) / shape, 0)
        top = np.sqrt(inner(move, shape * move) / length)
        move /= top
    # The entrywise minimum of two bounds, doubled, is a bound, and ∇²g ⪯ 2 D suffices.
    return np.fmin(top * shape, variable.lipschitz)


def secant_step(variable: Variable) -> float:
    """Return the secant estimate ``‖Δx‖ / ‖Δgradient‖`` since the last call."""
    x, slope = now = variable.x, variable.own_subgradient() + variable.gradient
    (was, before), variable.secant = variable.secant or (0.0, 0.0), now
    move = norm(x - was)
    longest = np.divide(_LONGEST_STEP * (norm(x) + move), norm(slope))
    step = float(np.fmin(np.divide(move, norm(slope - before)), longest))
    variable.least_secant = min(variable.least_secant, step or np.inf)
    return min(step, max(_MOST_FLATTENING * variable.least_secant, variable.step))
