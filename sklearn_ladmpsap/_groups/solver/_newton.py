"""The ``polish`` hook: Newton's method on the nonzero variables, where all is smooth.

From a cold start it finishes what the engine has roughed out. From a warm one it also
lets in the few groups that are missing, and the run ends at its first iteration. It is
never trusted: its point is certified like any other.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ...engine import Iterate
from .._loss import Hessian
from ..penalty import embed, row_dots
from ._active_set import ActiveSet
from ._certificate import Certificate, Check
from ._hessian import Size, Solve, by_products, factor, factor_flops
from ._objective import OVERHEAD, Objective

# A polish that needs more steps than these has the wrong support.
_MAX_STEPS = 60
# The same, for factorisations.
_MAX_FACTORS = 15
# An old factor serves while each step's decrease is this share of the last one's.
_RATE = 0.03
# Below this dual ratio the support is nearly right.
_NEAR = 1.3
# Below this dual ratio a start is near enough for Newton's method.
_WARM = 2.0
# Disjoint groups are chosen at most this often before the engine takes over.
_ROUNDS = 6
# The engine's polish goes this far, so that equal problems get equal coefficients.
_FULL_ACCURACY = 1e-10
# Conjugate gradients replace a factorisation that costs more iterations than this.
_MOST_FACTOR_WORK = 100
# A step by conjugate gradients takes the work of about this many iterations.
_CG_WORK = 20
# A polish takes about this many factorisations.
_USUAL_FACTORS = 3
# The first polish may cost this many iterations.
_ALLOWANCE = 50
# Choosing disjoint groups may cost this many, since it nearly always ends the run.
_DISJOINT_ALLOWANCE = 300


class Newton:
    """Improves points, if that costs no more than the run so far."""

    def __init__(
        self,
        objective: Objective,
        certificate: Certificate,
        tol: float,
        active: ActiveSet,
    ) -> None:
        self._objective, self._active = objective, active
        self._certificate, self._tol = certificate, tol
        self._n_steps, self._spent = 0, 0.0
        self._best: Check | None = None

    def polish(
        self, point: Callable[[Iterate], np.ndarray], iterate: Iterate
    ) -> np.ndarray | None:
        """Improve the engine's ``point``, and count the steps in the history."""
        v = self.improve(point(iterate), iterate.n_iter, _FULL_ACCURACY)
        iterate.measures["newton_steps"] = self._n_steps
        return v

    def improve(self, v: np.ndarray, n_iter: int, accuracy: float) -> np.ndarray | None:
        """Return a better point than ``v``, or None if that costs too much."""
        penalty, chosen = self._objective.penalty, None
        if not penalty.overlaps and penalty.weights.any():
            chosen, done = self._choose_groups(v, n_iter, accuracy)
            if done:
                return chosen
        v = v if chosen is None else chosen
        size = self._size(v)
        if factor_flops(size) > _MOST_FACTOR_WORK * self._iteration(size):
            truncated = self._truncated(v, n_iter)
            return chosen if truncated is None else truncated
        polished = self._polish(v, n_iter)
        return chosen if polished is None else self._widen(polished, n_iter)

    def _truncated(self, v: np.ndarray, n_iter: int) -> np.ndarray | None:
        """Take steps by conjugate gradients. A check is cheap beside each of them."""
        whole, iteration = self._objective, self._iteration(self._size(v))
        check = self._certificate.check(v, n_iter)
        if self._best is not None and self._best.upper < check.upper:
            check, v = self._best, self._best.v
        # Far from the optimum the engine may be as quick, so it gets half of the time.
        near = check.sharing.ratio <= _WARM
        budget = (n_iter + near * _MAX_FACTORS * _CG_WORK) * iteration - self._spent
        for _ in range(min(_MAX_FACTORS, int(budget / iteration / _CG_WORK))):
            if check.passes(self._tol):
                break
            wider = _admit(whole, check)
            start = v if wider is None else wider
            keep = whole.penalty.support(start)
            x, n_steps, _ = _descend(whole.restrict(keep), start[keep], by_products, 1)
            self._n_steps += n_steps
            self._spent += _CG_WORK * iteration
            after = self._certificate.check(embed(x, keep), n_iter)
            if not n_steps or after.upper > check.upper + 1e-14 * abs(check.upper):
                break
            check, v = after, after.v
        self._best = check
        return v if budget >= _CG_WORK * iteration else None

    def _choose_groups(
        self, v: np.ndarray, n_iter: int, accuracy: float
    ) -> tuple[np.ndarray | None, bool]:
        """Solve with disjoint groups entering and leaving; say if that is all to do."""
        whole, penalty, best = self._objective, self._objective.penalty, None
        ratios = self._certificate.check(v, n_iter).sharing.ratios
        if n_iter == 1 and not ratios.max() <= _WARM:
            return None, False
        for _ in range(_ROUNDS):
            system = self._active.system(whole, v, ratios)
            iteration = whole.iteration_flops(system.share)
            if system.flops > (n_iter + _DISJOINT_ALLOWANCE) * iteration - self._spent:
                return best, False
            v, n_steps, n_factors, solved = system.descend(penalty, v, accuracy)
            self._n_steps, best = self._n_steps + n_steps, v
            self._spent += n_factors * system.flops
            if not solved:
                return v, False
            ratios = (check := self._certificate.check(v, n_iter)).sharing.ratios
            if check.passes(self._tol):
                break
        return v, True

    def _widen(self, v: np.ndarray, n_iter: int) -> np.ndarray:
        check = self._certificate.check(v, n_iter)
        if check.sharing.ratio > _NEAR or check.passes(self._tol):
            return v
        wider = self._polish(_admit(self._objective, check), n_iter)
        if wider is None or self._certificate.check(wider, n_iter).upper >= check.upper:
            return v
        return wider

    def _polish(self, v: np.ndarray | None, n_iter: int) -> np.ndarray | None:
        if v is None or not (keep := self._objective.penalty.support(v)).any():
            return v
        size = self._size(v)
        if not self._affords(size, flops := factor_flops(size), n_iter):
            return None
        part = self._objective.restrict(keep)
        x, n_steps, n_factors = _descend(part, v[keep], factor, _MAX_FACTORS)
        self._n_steps += n_steps
        self._spent += n_factors * flops
        return embed(x, keep)

    def _affords(self, size: Size, flops: float, n_iter: int) -> bool:
        """Say whether the run so far pays for a few factors."""
        budget = (n_iter + _ALLOWANCE) * self._iteration(size) - self._spent
        return _USUAL_FACTORS * flops <= max(budget, OVERHEAD)

    def _size(self, v: np.ndarray) -> Size:
        penalty = self._objective.penalty
        rows, groups = penalty.support(v).nonzero()[0], penalty.norms(v).nonzero()[0]
        return Size.of(self._objective, rows, groups.size)

    def _iteration(self, size: Size) -> float:
        whole = self._objective
        n_columns = size.coefficients / whole.loss.shape[1]
        return whole.iteration_flops(n_columns / whole.design.shape[1])


def _descend(
    objective: Objective,
    v: np.ndarray,
    solver: Callable[[Objective, np.ndarray, Hessian], Solve],
    most_factors: int,
) -> tuple[np.ndarray, int, int]:
    """Return a point no worse than ``v``, usually optimal on its support or on less."""
    polished, rows, scores = np.zeros_like(v), np.arange(len(v)), objective.scores(v)
    value, last, n_factors, n_steps = objective.value(v, scores), 0.0, 0, 0
    newton: Solve | None = None
    while n_steps < _MAX_STEPS and n_factors < most_factors:
        if newton is None and not (keep := objective.penalty.support(v)).all():
            if not keep.any():
                break
            objective, rows, v = objective.restrict(keep), rows[keep], v[keep]
        gradient = _gradient(objective, v, scores)
        move = None if newton is None else newton(gradient)
        if move is None or not -np.vdot(gradient, move) <= _RATE * last:
            hessian = objective.loss.hessian(scores)
            newton = solver(objective, v, hessian)
            move, n_factors = newton(gradient), n_factors + 1
        decrease = -float(np.vdot(gradient, move))
        # Near the end, rounding hides the decrease.
        ceiling = value + 1e-14 * abs(value) * (abs(decrease) < 1e-12 * abs(value))
        if (found := _search(objective, v, move, ceiling)) is None:
            break
        if np.count_nonzero(found[0]) < np.count_nonzero(v):
            newton = None
        (v, scores, value), n_steps = found, n_steps + 1
        # At the present rate the next decrease would be far below rounding. A Hessian
        # that is singular to rounding can promise a negative one.
        if decrease <= 0 or decrease / max(last, decrease) * decrease <= 1e-18 * abs(
            value
        ):
            break
        last = decrease
    polished[rows] = v
    return polished, n_steps, n_factors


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
