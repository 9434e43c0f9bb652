"""Steps that need no tuning."""

from __future__ import annotations

import math

import numpy as np

from .._checks import check_integer, check_real
from .._linalg.norms import column_squares, norm
from ..functions import Point
from ._iterate import Iterate
from ._sites import Site
from ._variable import Variable

# An update takes this power of the imbalance, which is a noisy measure.
_DAMPING = 0.7
# A smaller change is not worth a new penalty and the loss of the history.
_LEAST_CHANGE = math.log(1.5)
# Steps that drift further apart make the penalty singular.
_MOST_DRIFT = math.log(1e3)
# The imbalance of all blocks is clipped to the first factor, and each block's own to
# the second factor around that. Motion below the third share is ignored.
_MOST_IMBALANCE, _MOST_DISSENT, _AT_REST = 100, 4, 1e-3


def natural_scale(site: Site, b: np.ndarray) -> float:
    """Guess ``‖b‖ / ‖λ‖``, the inverse of a good scalar penalty.

    At the optimum ``‖λ‖ ‖b‖`` is about the cost of meeting the constraint, which the
    cheapest block sets.
    """
    costs = [cost for cost in site.map(lambda v: _cost(v, b)) if cost > 0]
    return norm(b) ** 2 / min(costs) if costs else 1.0


def _cost(variable: Variable, b: np.ndarray) -> float:
    """Return the cost of a point whose image is as large as ``b``; 0 if unknown."""
    direction = variable.weights * variable.operator.adjoint(b)
    if not (length := norm(variable.operator.apply(direction))):
        return 0.0
    x, value = direction * (norm(b) / length), variable.block.value
    cost = abs(value(x) - value(0 * x))
    return cost if math.isfinite(cost) else 0.0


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
        if not self._n_updates:
            self._origin = iterate.steps
        factors = balancing_factors(iterate)
        drift = np.log(iterate.steps * factors / self._origin)
        spread = drift - (drift.max() + drift.min()) / 2
        factors *= np.exp(spread.clip(-_MOST_DRIFT, _MOST_DRIFT) - spread)
        if np.abs(np.log(factors)).max() < _LEAST_CHANGE:
            return None
        self._n_updates += 1
        return iterate.steps * factors


def _motion(variable: Variable) -> tuple[Point, Point]:
    """Return how far ``x`` and ``Aᵀλ̂`` have moved since the last call."""
    x, adjoint = now = variable.x, variable.adjoint
    mark, variable.mark = variable.mark, now
    if mark is not None:
        x, adjoint = x - mark[0], adjoint - mark[1]
    if np.ndim(variable.weights):
        root = variable.gram_weights**0.5
        x, adjoint = x / root, adjoint * root
    elif np.ndim(variable.full_step):  # problems side by side
        return column_squares(x) ** 0.5, column_squares(adjoint) ** 0.5
    return norm(x), norm(adjoint)


def balancing_factors(iterate: Iterate) -> np.ndarray:
    """Return factors that take each step towards its primal over its dual motion.

    A block at rest has a ratio of zero or infinity, which says little of its step, so
    each is held near the ratio of all the blocks together.
    """
    primal, dual = np.swapaxes(iterate._site.map(_motion), 0, 1).astype(float)
    primal, dual = primal / np.sqrt(iterate.steps), dual * np.sqrt(iterate.steps)
    motions = np.linalg.norm([primal, dual], axis=1)
    floor = motions.max(axis=0) / _MOST_IMBALANCE
    overall = np.maximum(motions[0], floor) / np.maximum(motions[1], floor)
    own = (primal + _AT_REST * floor * overall) / (dual + _AT_REST * floor)
    own = np.clip(own, overall / _MOST_DISSENT, overall * _MOST_DISSENT)
    return np.where((floor > 1e-150) & (floor < math.inf), own, 1.0) ** _DAMPING
