"""The ``polish`` hook: Newton's method on the nonzero variables, where all is smooth.

From a cold start it finishes what the engine has roughed out. From a warm one it also
lets in the few groups that are missing, and the run ends at its first iteration. It is
never trusted: its point is certified like any other.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..engine import Iterate
from ._certificate import Certificate, Check
from ._hessian import Solve, factor, factor_flops
from ._penalty import embed, row_dots
from ._problem import Objective

# A polish that needs more than these has the wrong support.
_MAX_STEPS, _MAX_FACTORS = 60, 15
# An old factor serves while each step gains this much on the last.
_RATE = 0.03
# Below this dual ratio the support is nearly right.
_NEAR = 1.3
# Work is counted in flops of matrix products. An iteration of the engine takes the time
# of this many in overhead, per entry of the design, and per score.
_OVERHEAD, _PER_ENTRY, _PER_SCORE = 4e6, 20, 2000
# A polish takes about this many factors, and may always cost this many iterations.
_USUAL_FACTORS, _ALLOWANCE = 3, 20


class Newton:
    """Polishes the engine's ``point``, if that costs no more than the run so far."""

    def __init__(
        self,
        objective: Objective,
        point: Callable[[Iterate], np.ndarray],
        certificate: Certificate,
        tol: float,
    ) -> None:
        self._objective, self._point = objective, point
        self._certificate, self._tol = certificate, tol
        self._n_steps, self._spent = 0, 0.0

    def __call__(self, iterate: Iterate) -> np.ndarray | None:
        v = self._polish(self._point(iterate), iterate.n_iter)
        if v is not None:
            v = self._widen(v, iterate.n_iter)
        iterate.measures["newton_steps"] = self._n_steps
        return v

    def _widen(self, v: np.ndarray, n_iter: int) -> np.ndarray:
        check = self._certificate.check(v, n_iter)
        if check.sharing.ratio > _NEAR or check.lower >= (1 - self._tol) * check.upper:
            return v
        wider = self._polish(_admit(self._objective, check), n_iter)
        if wider is None or self._certificate.check(wider, n_iter).upper >= check.upper:
            return v
        return wider

    def _polish(self, v: np.ndarray | None, n_iter: int) -> np.ndarray | None:
        if v is None or not (keep := self._objective.penalty.support(v)).any():
            return v
        part, x = self._objective.restrict(keep), v[keep]
        iteration = _PER_ENTRY * part.design.cost + _PER_SCORE * np.prod(
            part.loss.shape
        )
        budget = max(n_iter * (iteration + _OVERHEAD) - self._spent, 0)
        cost = _USUAL_FACTORS * factor_flops(part, x)
        if cost > budget + _ALLOWANCE * _OVERHEAD:
            return None
        x, n_steps = _descend(part, x)
        self._spent, self._n_steps = self._spent + cost, self._n_steps + n_steps
        return embed(x, keep)


def _descend(objective: Objective, v: np.ndarray) -> tuple[np.ndarray, int]:
    """Return a point no worse than ``v``, usually optimal on its support or on less."""
    polished, rows, scores = np.zeros_like(v), np.arange(len(v)), objective.scores(v)
    value, last, n_factors, n_steps = objective.value(v, scores), 0.0, 0, 0
    newton: Solve | None = None
    while n_steps < _MAX_STEPS and n_factors < _MAX_FACTORS:
        if newton is None and not (keep := objective.penalty.support(v)).all():
            if not keep.any():
                break
            objective, rows, v = objective.restrict(keep), rows[keep], v[keep]
        gradient = _gradient(objective, v, scores)
        move = None if newton is None else newton(gradient)
        if move is None or not -np.vdot(gradient, move) <= _RATE * last:
            newton = factor(objective, v, objective.loss.hessian(scores))
            move, n_factors = newton(gradient), n_factors + 1
        decrease = -float(np.vdot(gradient, move))
        # Near the end, rounding hides the decrease.
        ceiling = value * (1 + 1e-14 * (abs(decrease) < 1e-12 * value))
        if (found := _search(objective, v, move, ceiling)) is None:
            break
        if np.count_nonzero(found[0]) < np.count_nonzero(v):
            newton = None
        (v, scores, value), n_steps = found, n_steps + 1
        # At the present rate the next decrease would be far below rounding. A Hessian
        # that is singular to rounding can promise a negative one.
        if decrease <= 0 or decrease / max(last, decrease) * decrease <= 1e-18 * value:
            break
        last = decrease
    polished[rows] = v
    return polished, n_steps


def _admit(whole: Objective, check: Check) -> np.ndarray | None:
    """Move the violating variables off zero, by one Newton step along their gradient.

    The engine is slow to find a group whose norm is tiny; this and a polish are not.
    """
    support, violation = whole.penalty.support(check.v), check.sharing.violation
    violation = np.where(support | np.isinf(violation), 0, violation)
    if not violation.any():
        return None
    keep = support | (violation > 1e-3 * violation.max())
    objective, v = whole.restrict(keep), check.v[keep]
    penalty = objective.penalty
    excess = penalty.excess(check.gradient[keep])
    move = -excess * (violation[keep] / violation.max())[:, None]
    norms, lengths = penalty.norms(v), penalty.norms(move)
    zero, shift = norms == 0, objective.scores(move)
    slope = np.vdot(excess, move) + penalty.weights[zero] @ lengths[zero]
    curvature = np.vdot(shift, whole.loss.hessian(objective.scores(v)).times(shift))
    curvature += penalty.weights[~zero] @ (lengths[~zero] ** 2 / norms[~zero])
    return embed(v - slope / curvature * move, keep) if slope < 0 < curvature else None


def _gradient(objective: Objective, v: np.ndarray, scores: np.ndarray) -> np.ndarray:
    penalty = objective.penalty
    curvatures = penalty.weights / (penalty.norms(v) + (penalty.weights == 0))
    gradient = objective.correlate(objective.loss.gradient(scores))
    gradient += penalty.variable_sums(curvatures)[:, None] * v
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
