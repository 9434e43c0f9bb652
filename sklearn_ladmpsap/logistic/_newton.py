"""Newton's method on the nonzero variables, where the objective is smooth.

It finishes what the engine has roughed out, and is never trusted: its point is
certified like any other.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ._hessian import Solve, factor
from ._objective import Objective
from ._penalty import row_dots

_MAX_STEPS, _MAX_FACTORS = 60, 15
# An old factor serves while each step gains this much on the last.
_RATE = 0.03


def polish(objective: Objective, v: np.ndarray) -> np.ndarray:
    """Return a point no worse than ``v``, usually optimal on its support or on less."""
    polished, rows, scores = np.zeros_like(v), np.arange(len(v)), objective.scores(v)
    value, last, n_factors = objective.value(v, scores), 0.0, 0
    newton: Solve | None = None
    for _ in range(_MAX_STEPS):
        if newton is None:
            if not (keep := v.any(axis=1) | objective.penalty.free).any():
                break
            objective, rows, v = objective.restrict(keep), rows[keep], v[keep]
        p = objective.loss.probabilities(scores)
        gradient = _gradient(objective, v, p)
        move = None if newton is None else newton(gradient)
        if move is None or not -np.vdot(gradient, move) <= _RATE * last:
            newton, n_factors = factor(objective, v, p), n_factors + 1
            move = newton(gradient)
        decrease = -float(np.vdot(gradient, move))
        # Near the end, rounding hides the decrease.
        ceiling = value * (1 + 1e-14 * (abs(decrease) < 1e-12 * value))
        if (found := _search(objective, v, move, ceiling)) is None:
            break
        if np.count_nonzero(found[0]) < np.count_nonzero(v):
            newton = None
        v, scores, value = found
        # A Hessian that is singular to rounding can promise a negative decrease.
        settled = decrease <= 0 or decrease * decrease <= 1e-18 * value * max(
            last, decrease
        )
        if settled or n_factors == _MAX_FACTORS:
            break
        last = decrease
    polished[rows] = v
    return polished


def admit(
    objective: Objective, v: np.ndarray, gradient: np.ndarray, urgency: np.ndarray
) -> np.ndarray | None:
    """Move urgent variables off zero, by one Newton step along their gradient.

    The engine is slow to find a group whose norm is tiny; this and `polish` are not.
    """
    penalty, loss = objective.penalty, objective.loss
    urgency = np.where(v.any(axis=1) | np.isinf(urgency), 0, urgency)
    if not urgency.any():
        return None
    urgency, excess = urgency / urgency.max(), penalty.excess(gradient)
    move = -excess * (urgency * (urgency > 1e-3))[:, None]
    norms, lengths = penalty.norms(v), penalty.norms(move)
    zero = norms == 0
    slope = np.vdot(excess, move) + penalty.weights[zero] @ lengths[zero]
    p, shift = loss.probabilities(objective.scores(v)), objective.scores(move)
    curvature = np.sum(shift * loss.weights * p * (shift - row_dots(p, shift)[:, None]))
    curvature += penalty.weights[~zero] @ (lengths[~zero] ** 2 / norms[~zero])
    return v - slope / curvature * move if slope < 0 < curvature else None


def _gradient(objective: Objective, v: np.ndarray, p: np.ndarray) -> np.ndarray:
    penalty = objective.penalty
    pulls = penalty.weights / (penalty.norms(v) + (penalty.weights == 0))
    gradient = objective.correlate(objective.loss.gradient(p))
    gradient += penalty.variable_sums(pulls)[:, None] * v
    return gradient + penalty.l1[:, None] * np.sign(v)


def _search(
    objective: Objective, v: np.ndarray, move: np.ndarray, ceiling: float
) -> tuple[np.ndarray, np.ndarray, float] | None:
    for candidate in _candidates(objective, v, move):
        scores = objective.scores(candidate)
        if (value := objective.value(candidate, scores)) < ceiling:
            return candidate, scores, value
    return None


def _candidates(
    objective: Objective, v: np.ndarray, move: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield ever shorter steps, each with what it carries past zero set to zero."""
    penalty = objective.penalty
    outward = penalty.group_sums(row_dots(v, move)) * (penalty.weights > 0)
    group_rates = -outward / np.maximum(penalty.group_sums(row_dots(v, v)), 1e-300)
    entry_rates = -move / np.where((v != 0) & (penalty.l1 > 0)[:, None], v, np.inf)
    fastest = max(group_rates.max(), entry_rates.max())
    shortenings = [3.0**k for k in range(8)]
    if fastest > 1:
        # Stop where the first of them reaches zero, before any shorter step.
        longer = [s for s in shortenings[:4] if s < fastest]
        shortenings = longer + [s * fastest for s in shortenings[:4]]
    for shortening in shortenings:
        candidate = v + move / shortening
        if fastest >= shortening:
            candidate[entry_rates >= shortening] = 0
            candidate[penalty.variable_sums(group_rates >= shortening) > 0] = 0
        yield candidate
