"""Steps that need no tuning."""

from __future__ import annotations

import math

import numpy as np

from .._checks import check_integer, check_real
from .._linalg.norms import norm
from ._iterate import Iterate
from ._sites import Site

_MOST_DRIFT = math.log(1e3)


def natural_scale(site: Site, b: np.ndarray) -> float:
    """Guess ``‖b‖ / ‖λ‖``, the inverse of a good scalar penalty.

    At the optimum ``‖λ‖ ‖b‖`` is about the cost of meeting the constraint, which the
    cheapest block sets.
    """
    site.all("check_functions")
    costs = [cost for cost in site.all("slope", b) if cost > 0]
    return norm(b) ** 2 / min(costs) if costs else 1.0


class Balance:
    """Move each step, up or down, towards the ratio of its primal and dual motion.

    Updates grow rarer and end after ``max_updates``, so the convergence theory for
    constant steps applies from then on.

    Parameters
    ----------
    first : int, default=4
        The iteration of the first update.
    growth : float, default=1.3
        The factor by which the iteration count grows from one update to the next.
    max_updates : int, default=40
        The most updates.

    Examples
    --------
    >>> from sklearn_ladmpsap.engine import Auto
    >>> solver = Auto(adapt=Balance(first=10))
    """

    def __init__(
        self, *, first: int = 4, growth: float = 1.3, max_updates: int = 40
    ) -> None:
        check_integer("first", first)
        check_real("growth", growth, 1)
        check_integer("max_updates", max_updates, 0)
        self.first, self.growth, self.max_updates = first, growth, max_updates
        self._count, self._due, self._n_updates = 0, first, 0

    def __call__(self, iterate: Iterate) -> np.ndarray | None:
        """Return new steps, or ``None`` to keep them."""
        self._count += 1
        if self._count < self._due or self._n_updates >= self.max_updates:
            return None
        self._due = max(self._count + self.first, math.ceil(self._count * self.growth))
        moved, pull_moved = np.transpose(iterate._site.all("travel"))
        if not self._n_updates:
            self._origin = iterate.steps
        # Late updates are gentle, for the motion then says more of noise than of scale.
        power = 0.7 * min(1.0, 12 / (self._n_updates + 1)) ** 2
        factors = _imbalance(moved, pull_moved, iterate.steps) ** power
        # Steps that drift too far apart make the penalty singular.
        drift = np.log(iterate.steps * factors / self._origin)
        spread = drift - (drift.max() + drift.min()) / 2
        factors *= np.exp(spread.clip(-_MOST_DRIFT, _MOST_DRIFT) - spread)
        if np.abs(np.log(factors)).max() < math.log(1.5):
            return None
        self._n_updates += 1
        return iterate.steps * factors


def _imbalance(primal: np.ndarray, dual: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return ``primal / (steps * dual)``, held near its value over all blocks.

    A block at rest has a ratio of zero or infinity, which says little of its step.
    """
    primal, dual = primal / np.sqrt(steps), dual * np.sqrt(steps)
    floor = 1e-2 * max(norm(primal), norm(dual))
    if not 1e-150 < floor < math.inf:
        return np.ones_like(steps)
    overall = max(norm(primal), floor) / max(norm(dual), floor)
    own = (primal + 1e-3 * floor * overall) / (dual + 1e-3 * floor)
    return np.clip(own, overall / 4, overall * 4)
