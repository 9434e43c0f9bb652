"""The fast path's certificate, which also picks the variables that the engine sees."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..engine import Bounds, Iterate, Stage
from ._design import Design
from ._dual import Dual, DualPoint
from ._hessian import factor_flops
from ._loss import Loss
from ._newton import admit, polish
from ._objective import Objective
from ._penalty import Penalty
from ._splitting import Splitting

_FIRST_WAIT = 8
_FIRST_ROUNDS = 64
# The least room for new variables, near the optimum and far from it.
_ROOM = 200, 400
# Past these counts of stages the set only grows, and only growth restarts the engine,
# so that in the end it runs undisturbed on a fixed problem.
_PRUNINGS = 8
_RESTARTS = 30
# Below this load the support is nearly right.
_NEAR = 1.3
# A start far beyond this load goes by way of stronger penalties.
_FAR = 50.0
# Work is counted in flops of matrix products, of which these are an iteration's least.
_OVERHEAD = 4e6


class _Check(NamedTuple):
    v: np.ndarray
    value: float
    dual: DualPoint
    polished: bool


class WorkingSet:
    """Bound the whole problem while the engine solves it on a few variables.

    At each check the engine's point is polished, if that costs no more than the
    iterations so far, and certified against every variable. Those that break the
    optimality conditions join the set, and the engine restarts from the polished point.
    """

    def __init__(
        self,
        design: Design,
        loss: Loss,
        penalty: Penalty,
        dual: Dual,
        tol: float,
        steps: np.ndarray,
    ) -> None:
        self._design, self._loss, self._penalty = design, loss, penalty
        self._dual, self._tol, self.steps = dual, tol, steps
        self._rounds, self._wait, self._n_stages = _FIRST_ROUNDS, _FIRST_WAIT, 0
        self._credit, self._checked = 0.0, 0
        self._target, self._level = penalty, 1.0
        #: Whether the free variables alone separate the classes.
        self.separated = False

    def begin(self, v: np.ndarray) -> Stage:
        """Return the first stage, from any starting point."""
        keep = self._support(v)
        keep[0] |= not keep.any()
        self._choose(keep)
        check = self._examine(v[keep])
        if 10 * _FAR < check.dual.sharing.load < math.inf:
            check = self._set_level(check, check.dual.sharing.load / _FAR)
        return self._stage(self._widen(check))

    def __call__(self, iterate: Iterate) -> Bounds:
        check, restart = self._start, None
        if iterate.n_iter > 1:
            assert self._splitting is not None
            self._credit += (iterate.n_iter - self._checked) * self._iteration_flops()
            self._checked = iterate.n_iter
            self.steps = (iterate.steps / self._splitting.step_units).clip(1e-3, 1e4)
            check = self._examine(self._splitting.point(iterate.x[0]))
            if not (self._passes(check) or iterate.final):
                check, restart = self._go_on(check)
        value, lower = check.value, check.dual.lower
        if self._level > 1:
            scores = self._objective.scores(check.v[self._keep])
            value = self._loss.value(scores) + self._target.value(check.v)
            lower = self._dual.at(self._target, check.v, scores, 1).lower
        return Bounds(value, lower, check.v, restart, self._wait)

    def _go_on(self, check: _Check) -> tuple[_Check, Stage | None]:
        """Restart from a point that has improved, or else let the engine run longer."""
        if check.value <= self._start.value * (1 + 1e-9):
            if self._level > 1 and check.dual.lower > 0.7 * check.value:
                check = self._set_level(check, max(self._level / 10, 1))
            check = self._widen(check)
            better = check.polished and check.value < self._start.value * (1 - 1e-9)
            if self._splitting is None or (better and self._n_stages < _RESTARTS):
                return check, self._stage(check)
        self._rounds = min(2 * self._rounds, 4096)
        self._wait = min(math.ceil(1.3 * self._wait), 100)
        return check, None

    def _set_level(self, check: _Check, level: float) -> _Check:
        """Aim for now at a multiple of the penalty."""
        self._level, self._penalty = level, self._target.times(level)
        self._rounds, self._wait, self._n_stages = _FIRST_ROUNDS, _FIRST_WAIT, 0
        self._choose(self._keep)
        return self._examine(check.v[self._keep])

    def _passes(self, check: _Check) -> bool:
        gap = check.value - check.dual.lower
        return self._level == 1 and gap <= self._tol * check.value

    def _widen(self, check: _Check) -> _Check:
        """Let in the variables that a point lacks."""
        self._grow(check)
        if (
            check.polished
            and check.dual.sharing.load < _NEAR
            and not self._passes(check)
        ):
            known = check.v, check.dual.gradient, check.dual.sharing.urgency
            wider = admit(self._objective, *(part[self._keep] for part in known))
            if (
                wider is not None
                and (again := self._examine(wider)).value < check.value
            ):
                self._grow(check := again)
        return check

    def _examine(self, x: np.ndarray) -> _Check:
        objective, free = self._objective, self._objective.penalty.free
        cost = 3 * factor_flops(objective, x)
        if polished := cost <= self._credit + 20 * _OVERHEAD:
            x, self._credit = polish(objective, x), max(self._credit - cost, 0)
        scores = objective.scores(x)
        if free.sum() > 1 or (free.any() and free.all()):
            self.separated = self._loss.separates(objective.scores(x * free[:, None]))
        v = np.zeros((self._keep.size, x.shape[1]))
        v[self._keep] = x
        dual = self._dual.at(self._penalty, v, scores, self._rounds)
        return _Check(v, objective.value(x, scores), dual, polished)

    def _grow(self, check: _Check) -> None:
        """Make room for the most urgent variables, doubling the support at most."""
        if self._passes(check):
            return
        support = self._support(check.v)
        urgency = np.where(support, 0, check.dual.sharing.urgency)
        room = max(_ROOM[int(check.dual.sharing.load > _NEAR)], int(support.sum()))
        stalled = self._rounds > 4 * _FIRST_ROUNDS
        if np.count_nonzero(urgency) > room and not stalled:
            urgency[urgency < np.partition(urgency, -room)[-room]] = 0
        if urgency[~self._keep].any():
            prune = self._n_stages < _PRUNINGS and not stalled
            self._choose((support if prune else self._keep) | (urgency > 0))

    def _choose(self, keep: np.ndarray) -> None:
        self._splitting: Splitting | None = None
        penalty, self._groups = self._penalty.restrict(keep)
        self._keep, self._objective = (
            keep,
            Objective.on(self._design, self._loss, penalty),
        )

    def _stage(self, check: _Check) -> Stage:
        self._n_stages, self._start = self._n_stages + 1, check
        if self._splitting is None:
            self._splitting = Splitting(self._objective, brief=self._passes(check))
        gradient = check.dual.gradient[self._keep]
        pulls = check.dual.sharing.pulls[self._groups]
        return self._splitting.stage(check.v[self._keep], gradient, pulls, self.steps)

    def _support(self, v: np.ndarray) -> np.ndarray:
        return v.any(axis=1) | self._penalty.free

    def _iteration_flops(self) -> float:
        X = self._objective.X
        entries = 4 * X.nnz if sparse.issparse(X) else X.size
        return _OVERHEAD + 20.0 * entries + 2000.0 * self._loss.targets.size
