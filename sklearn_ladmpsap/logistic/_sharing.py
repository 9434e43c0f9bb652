"""Share a gradient among the groups, so that no group holds more than its weight.

A gradient lies in the penalty's dual ball exactly when that can be done. Each group has
a *pull*, and takes from each of its variables in proportion to it. A group's *load* is
the norm of what it takes over its weight, so the largest load bounds the dual norm.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ._penalty import Penalty, row_dots

_RANGE = 1e30
_FIRST_VERDICT = 8


class Sharing(NamedTuple):
    load: float  # the largest
    pulls: np.ndarray  # per group
    urgency: np.ndarray  # per variable: above 0 if it should leave zero; more is sooner


def share(
    penalty: Penalty, gradient: np.ndarray, v: np.ndarray, rounds: int
) -> Sharing:
    """Share the gradient at ``v``, in at most ``rounds`` rounds of balancing."""
    excess = penalty.excess(gradient)
    energy = np.where(penalty.free, 0, row_dots(excess, excess))
    plain = _plain_loads(penalty, gradient, energy)
    if not penalty.overlaps:
        urgency = (energy > 0) * penalty.variable_sums(np.maximum(plain - 1, 0))
        return Sharing(plain.max(initial=0), np.ones(plain.size), urgency)

    # At the optimum a nonzero group takes weight * v / ‖v‖, so its pull is known, and
    # it has no room for a variable that a zero group holds.
    norms = penalty.norms(v)
    at_zero = (norms == 0) & (penalty.weights > 0)
    held = penalty.variable_sums(at_zero) > 0
    pulls = np.ones(norms.size)
    np.divide(penalty.weights, norms, out=pulls, where=norms * penalty.weights > 0)
    load = _loads(penalty, np.where(held, 0, energy), pulls).max()
    urgency = np.where(~held & (energy > 0), np.inf, 0)

    pulls[~at_zero] *= _RANGE**-2 / pulls.max()
    pulls[at_zero] = _RANGE**2
    left, lightest = _screen(penalty, np.where(held, energy, 0), at_zero, pulls)
    if left.any():
        core, groups = penalty.restrict(left)
        taking = at_zero[groups]
        loads, pulls[groups[taking]] = _balance(core, energy[left], taking, rounds)
        load = max(load, loads.max())
        if loads.max() > 1:
            urgency[left] = 1 / core.variable_sums(pulls[groups])
    return Sharing(max(load, lightest), pulls, urgency)


def shared_parts(
    penalty: Penalty, gradient: np.ndarray, pulls: np.ndarray
) -> np.ndarray:
    """Return what each membership takes of the gradient, with the ℓ1 term's part."""
    excess, members = penalty.excess(gradient), penalty.members
    shares = pulls[penalty.owner] / penalty.variable_sums(pulls)[members]
    even = (gradient - excess) / np.bincount(members)[:, None]
    return shares[:, None] * excess[members] + even[members]


def dual_norm(penalty: Penalty, gradient: np.ndarray) -> float:
    """Return the least multiple of the penalty that holds the gradient, within 0.1%."""

    def overload(alpha: float) -> float:
        scaled = penalty.times(alpha)
        excess = scaled.excess(gradient)
        energy = np.where(penalty.free, 0, row_dots(excess, excess))
        if not (penalty.overlaps and energy.any()):
            return float(_plain_loads(scaled, gradient, energy).max(initial=0)) - 1
        core, _ = scaled.restrict(energy > 0)
        return _settled_load(core, energy[energy > 0]) - 1

    if not penalty.l1.any() or not penalty.weights.any():
        return overload(1.0) + 1
    # Either term can hold the gradient alone, at a large enough multiple.
    energy = np.where(penalty.free, 0, row_dots(gradient, gradient))
    by_groups = _plain_loads(penalty, gradient, energy).max()
    ceiling = 2 * min(by_groups, np.sqrt(energy.max()) / penalty.l1.max())
    if not ceiling:
        return 0.0
    return brentq(overload, 1e-12 * ceiling, ceiling, xtol=1e-300, rtol=1e-4)


def _plain_loads(
    penalty: Penalty, gradient: np.ndarray, energy: np.ndarray
) -> np.ndarray:
    """Return each group's load if it took all of each of its variables."""
    if penalty.weights.any():
        return _over(np.sqrt(penalty.group_sums(energy)), penalty.weights)
    return penalty.group_sums(_over(np.abs(gradient).max(axis=1), penalty.l1))


def _loads(penalty: Penalty, energy: np.ndarray, pulls: np.ndarray) -> np.ndarray:
    totals = penalty.variable_sums(pulls)
    return _over(
        pulls * np.sqrt(penalty.group_sums(energy / totals**2)), penalty.weights
    )


def _screen(
    penalty: Penalty, energy: np.ndarray, taking: np.ndarray, pulls: np.ndarray
) -> tuple[np.ndarray, float]:
    """Let groups that can take all of their variables do so; return those left."""
    heaviest, rank = 0.0, _RANGE**2
    for _ in range(6):
        loads = _over(np.sqrt(penalty.group_sums(energy)), penalty.weights)
        able = taking & (loads <= 1) & (loads > 0)
        if not able.any():
            break
        heaviest = max(heaviest, loads[able].max())
        taking = taking & ~able
        rank /= 1e3
        pulls[taking] = rank
        energy = np.where(penalty.variable_sums(able) > 0, 0, energy)
    return energy > 0, heaviest


def _balance(
    penalty: Penalty, energy: np.ndarray, taking: np.ndarray, rounds: int
) -> tuple[np.ndarray, np.ndarray]:
    """Weaken the pull of loaded groups, until all fit or clearly cannot."""
    pulls = penalty.weights / penalty.weights.max() * taking
    for count in range(1, rounds + 1):
        loads = _loads(penalty, energy, pulls)
        if loads.max() <= 1 or count == rounds:
            break
        if count % _FIRST_VERDICT == 0 and _least_load(penalty, loads, pulls) > 1:
            break
        pulls = _rebalanced(pulls, loads) * taking
    return loads, pulls[taking]


def _settled_load(penalty: Penalty, energy: np.ndarray) -> float:
    pulls = np.ones(penalty.weights.size)
    for _ in range(2000):
        loads = _loads(penalty, energy, pulls)
        if loads.max() <= 1.0005 * _least_load(penalty, loads, pulls):
            break
        pulls = _rebalanced(pulls, loads / loads.max())
        pulls /= pulls.min()
    return float(loads.max())


def _rebalanced(pulls: np.ndarray, loads: np.ndarray) -> np.ndarray:
    # A load moves at most in proportion to its pull, so powers below 2 are stable.
    stronger = pulls * (loads + 1e-3) ** -1.7
    return np.minimum(np.maximum(stronger, 1 / _RANGE), _RANGE)


def _least_load(penalty: Penalty, loads: np.ndarray, pulls: np.ndarray) -> float:
    """Bound the dual norm from below: ``⟨g, d⟩ / penalty(d)``, ``d = g / Σ pulls``."""
    costs = _over(penalty.weights**2 * loads, pulls)
    return float(costs @ loads / costs.sum())


def _over(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Divide, with 0 where ``b`` is 0."""
    return a / np.where(b > 0, b, np.inf)
