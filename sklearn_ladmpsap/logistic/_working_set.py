"""The fast path's certificate, which also chooses the variables that the engine sees."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from ..engine import Bounds, Iterate, Stage
from ._dual import Dual, DualPoint
from ._loss import Loss
from ._newton import admit, polish, step_flops
from ._objective import Design, Objective
from ._penalty import Penalty
from ._splitting import Splitting

_FIRST_WAIT = 8
_FIRST_ROUNDS = 64
_FEWEST_NEW = 200
_PRUNINGS = 8
NEAR = 1.3
# Costs are in flops at the speed of matrix products; an iteration has a fixed part.
_OVERHEAD = 4e6
_NEWTON_STEPS = 4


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
        self._design, self._loss, self._penalty, self._dual = (
            design,
            loss,
            penalty,
            dual,
        )
        self._tol, self.steps = tol, steps
        self._rounds, self._wait, self._n_stages = _FIRST_ROUNDS, _FIRST_WAIT, 0
        self._credit, self._checked = 20 * _OVERHEAD, 0
        self.separated = False

    def begin(self, v: np.ndarray) -> Stage:
        """Return the first stage, from any starting point."""
        self._keep = v.any(axis=1) | self._penalty.free
        self._keep[0] |= not self._keep.any()
        self._objective, self._splitting = self._restricted(), None
        self._first, dual, _ = self._review(v[self._keep])
        return self._stage(self._first, dual)

    def __call__(self, iterate: Iterate) -> Bounds:
        if iterate.n_iter == 1:
            return self._first._replace(wait=self._wait)
        assert self._splitting is not None
        self._credit += (iterate.n_iter - self._checked) * self._iteration_flops()
        self._checked, self.steps = iterate.n_iter, iterate.steps
        bounds, dual, grown = self._review(self._splitting.point(iterate.x[0]))
        if self._passes(bounds) or iterate.final:
            return bounds
        improved = self._polished and bounds.upper < self._restarted_at * (1 - 1e-9)
        if grown or (improved and self._n_stages < 30):
            return bounds._replace(restart=self._stage(bounds, dual), wait=self._wait)
        self._rounds = min(2 * self._rounds, 4096)
        self._wait = min(math.ceil(1.3 * self._wait), 100)
        return bounds._replace(wait=self._wait)

    def _passes(self, bounds: Bounds) -> bool:
        return bounds.upper - bounds.lower <= self._tol * bounds.upper

    def _review(self, x: np.ndarray) -> tuple[Bounds, DualPoint, bool]:
        """Certify a point, and let in what it lacks; say whether the set has changed."""
        bounds, dual = self._examine(x)
        if self._passes(bounds):
            return bounds, dual, False
        grown = self._grow(bounds.point, dual)
        if self._polished and dual.sharing.load < NEAR:
            known = bounds.point, dual.gradient, dual.sharing.urgency
            better = admit(self._objective, *(part[self._keep] for part in known))
            if (
                better is not None
                and (second := self._examine(better))[0].upper < bounds.upper
            ):
                bounds, dual = second
                grown |= not self._passes(bounds) and self._grow(bounds.point, dual)
        return bounds, dual, grown

    def _examine(self, x: np.ndarray) -> tuple[Bounds, DualPoint]:
        objective, free = self._objective, self._objective.penalty.free
        cost = _NEWTON_STEPS * step_flops(objective, x)
        self._polished = cost <= self._credit
        if self._polished:
            x, self._credit = (
                polish(objective, x),
                max(self._credit - cost, 20 * _OVERHEAD),
            )
        scores = objective.scores(x)
        if free.sum() > 1 or free.all():
            self.separated = self._loss.separates(objective.scores(x * free[:, None]))
        v = np.zeros((self._keep.size, x.shape[1]))
        v[self._keep] = x
        dual = self._dual.at(self._penalty, v, scores, self._rounds)
        return Bounds(objective.value(x, scores), dual.lower, v), dual

    def _grow(self, v: np.ndarray, dual: DualPoint) -> bool:
        """Let in the most urgent variables, and say whether the set has changed."""
        support = v.any(axis=1) | self._penalty.free
        urgency = np.where(support, 0, dual.sharing.urgency)
        room = max(_FEWEST_NEW, np.count_nonzero(support))
        if np.count_nonzero(urgency) > room:
            urgency[urgency < np.partition(urgency, -room)[-room]] = 0
        if self._rounds > 4 * _FIRST_ROUNDS:
            # The most urgent have not sufficed.
            urgency, support = dual.sharing.urgency, self._keep
        if not urgency[~self._keep].any():
            return False
        # From some stage on the set only grows, so the restarts must end.
        base = support if self._n_stages < _PRUNINGS else self._keep
        self._keep = base | (urgency > 0)
        del self._objective, self._splitting
        self._objective, self._splitting = self._restricted(), None
        return True

    def _restricted(self) -> Objective:
        penalty, self._groups = self._penalty.restrict(self._keep)
        return Objective.on(self._design, self._loss, penalty)

    def _stage(self, bounds: Bounds, dual: DualPoint) -> Stage:
        self._n_stages, self._restarted_at = self._n_stages + 1, bounds.upper
        self._splitting = self._splitting or Splitting(self._objective)
        penalty, parts = self._objective.penalty, None
        if penalty.overlaps:
            gradient, pulls = (
                dual.gradient[self._keep],
                dual.sharing.pulls[self._groups],
            )
            excess, members = penalty.excess(gradient), penalty.members
            shares = pulls[penalty.owner] / penalty.variable_sums(pulls)[members]
            even = (gradient - excess) / np.bincount(members)[:, None]
            parts = shares[:, None] * excess[members] + even[members]
        return self._splitting.stage(bounds.point[self._keep], parts, self.steps)

    def _iteration_flops(self) -> float:
        X = self._objective.X
        entries = 4 * X.nnz if sparse.issparse(X) else X.size
        return _OVERHEAD + 20.0 * entries + 2000.0 * self._loss.targets.size
