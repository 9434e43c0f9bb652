"""The ``restart`` hook: let the engine work on few of the variables."""

from __future__ import annotations

import math

import numpy as np

from ...engine import Iterate, Stage
from ..penalty import embed, shared_parts
from ._certificate import Certificate, Check
from ._objective import Objective
from ._splitting import Splitting, affords_gram

# The least room for new variables: fewer would leave an iteration all overhead.
_ROOM = 400
# After this many stages the set only grows, so that it settles.
_PRUNINGS = 8
# After this many only growth restarts the engine, so that it ends undisturbed.
_RESTARTS = 30
# A smaller relative change of the objective is no change.
_LEVEL = 1e-9


class WorkingSet:
    """Adds the variables that a check finds in violation, and restarts from its point.

    The first stage holds only the start's support, and lasts one iteration.
    ``steps`` are the engine's latest, in the units that carry over between stages.
    """

    def __init__(
        self, objective: Objective, certificate: Certificate, steps: np.ndarray
    ) -> None:
        self._whole, self._certificate, self.steps = objective, certificate, steps
        self._value, self._n_stages = math.inf, 0

    def stage(self, v: np.ndarray) -> Stage:
        """Return the first stage, from any starting point."""
        self._point, self._keep = (1, v), self._whole.penalty.support(v)
        self._keep[0] |= not self._keep.any()
        self._splitting = Splitting(self._whole.restrict(self._keep), brief=True)
        return self._splitting.stage(v[self._keep], self.steps)

    def point(self, iterate: Iterate) -> np.ndarray:
        """Return all variables. One iteration does not improve on a warm start."""
        if iterate.n_iter != self._point[0]:
            v = embed(self._splitting.point(iterate), self._keep)
            self._point = iterate.n_iter, v
        return self._point[1]

    def __call__(self, iterate: Iterate) -> Stage | None:
        check = self._certificate.last
        assert check is not None
        self.steps = (iterate.steps / self._splitting.step_units).clip(1e-3, 1e4)
        old = self._splitting
        may_factor = not old.tight and affords_gram(old.objective, iterate.n_iter)
        level = _LEVEL * abs(check.upper)
        if check.upper > self._value + level and not may_factor:
            return None
        keep = self._grown(check)
        if keep is not self._keep or may_factor or not self._n_stages:
            self._keep = keep
            self._splitting = Splitting(self._whole.restrict(keep), iterate.n_iter)
        elif (
            iterate.polished is None
            or check.upper >= self._value - level
            or self._n_stages >= _RESTARTS
        ):
            return None
        self._n_stages, self._value = self._n_stages + 1, check.upper
        penalty, groups = self._whole.penalty.restrict(keep)
        multipliers = check.sharing.multipliers[groups]
        parts = shared_parts(penalty, check.gradient[keep], multipliers)
        return self._splitting.stage(check.v[keep], self.steps, parts)

    def _grown(self, check: Check) -> np.ndarray:
        """Add the worst violations: as many as the support holds, or `_ROOM`."""
        support = self._whole.penalty.support(check.v)
        violation = np.where(support, 0, check.sharing.violation)
        room = max(_ROOM, int(support.sum()))
        if np.count_nonzero(violation) > room:
            violation[violation < np.partition(violation, -room)[-room]] = 0
        wanted = support | (violation > 0)
        if not wanted[~self._keep].any():
            return self._keep
        return wanted if self._n_stages < _PRUNINGS else wanted | self._keep
