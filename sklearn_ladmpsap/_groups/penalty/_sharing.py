"""Share a gradient among the groups, so that no group holds more than its weight.

A gradient lies in the penalty's dual ball exactly when that can be done. Each group has
a *multiplier*, and takes from each of its variables in proportion to it. A group's
*ratio* is the norm of what it takes over its weight; the largest bounds the dual norm.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ._norm import Penalty, over, row_dots

# Multipliers stay within this factor of 1 while they are balanced. One far outside
# that range makes its group take all that it can before the others, or nothing.
_RANGE = 1e30
# Once in this many rounds, balancing stops if the dual norm is provably above 1.
_PROOF_EVERY = 8
# The most passes of `_screen`. Each settles fewer groups than the last.
_SCREENINGS = 6
# A ratio moves at most in proportion to its multiplier, so powers below 2 are stable.
_POWER = 1.7
# The rounds of balancing after which `staying_zero` gives up on the overfull groups.
_ROUNDS = 24


class Sharing(NamedTuple):
    ratio: float  # the largest
    ratios: np.ndarray  # per group, if groups are disjoint
    multipliers: np.ndarray  # per group
    violation: np.ndarray  # per variable: above 0 if it should leave zero


def share(
    penalty: Penalty, gradient: np.ndarray, v: np.ndarray, rounds: int
) -> Sharing:
    """Share the gradient at ``v``, in at most ``rounds`` rounds of balancing."""
    excess = penalty.excess(gradient)
    if not penalty.overlaps:
        ratios = _plain_ratios(penalty, gradient, row_dots(excess, excess))
        violation = penalty.variable_sums(np.maximum(ratios - 1, 0))
        if penalty.has_l1:
            violation *= excess.any(axis=1)
        return Sharing(ratios.max(initial=0), ratios, np.ones(ratios.size), violation)
    energy = np.where(penalty.free, 0, row_dots(excess, excess))

    # At the optimum a nonzero group takes weight * v / ‖v‖, so its multiplier is known,
    # and it has no room for a variable that a zero group holds.
    norms = penalty.norms(v)
    at_zero = (norms == 0) & (penalty.weights > 0)
    held = penalty.variable_sums(at_zero) > 0
    multipliers = np.ones(norms.size)
    np.divide(
        penalty.weights, norms, out=multipliers, where=norms * penalty.weights > 0
    )
    ratio = _ratios(penalty, np.where(held, 0, energy), multipliers).max()
    violation = np.where(~held & (energy > 0), np.inf, 0)

    multipliers[~at_zero] *= _RANGE**-2 / multipliers.max()
    multipliers[at_zero] = _RANGE**2
    left, screened = _screen(penalty, np.where(held, energy, 0), at_zero, multipliers)
    if left.any():
        core, groups = penalty.restrict(left)
        taking = at_zero[groups]
        ratios, multipliers[groups[taking]] = _balance(
            core, energy[left], taking, rounds
        )
        ratio = max(ratio, ratios.max())
        if ratios.max() > 1:
            violation[left] = 1 / core.variable_sums(multipliers[groups])
    return Sharing(max(ratio, screened), np.empty(0), multipliers, violation)


def staying_zero(penalty: Penalty, energy: np.ndarray, zero: np.ndarray) -> np.ndarray:
    """Return those of the ``zero`` groups that can share all of their variables.

    ``energy`` has the squared gradient of each variable.
    """
    if not penalty.overlaps:
        return zero & (penalty.group_sums(energy) <= penalty.weights**2)
    zero = zero.copy()
    while True:
        held = np.where(penalty.variable_sums(1.0 * zero) > 0, energy, 0)
        if not (left := _screen(penalty, held, zero, np.ones(zero.size))[0]).any():
            return zero
        core, groups = penalty.restrict(left)
        ratios, _ = _balance(core, energy[left], zero[groups], _ROUNDS)
        if ratios.max() <= 1:
            return zero
        zero[groups[ratios > 1]] = False


def shared_parts(
    penalty: Penalty, gradient: np.ndarray, multipliers: np.ndarray
) -> np.ndarray:
    """Return what each membership takes of the gradient, with the ℓ1 term's part."""
    excess, members = penalty.excess(gradient), penalty.members
    shares = multipliers[penalty.owner] / penalty.variable_sums(multipliers)[members]
    even = (gradient - excess) / np.bincount(members)[:, None]
    return shares[:, None] * excess[members] + even[members]


def dual_norm(penalty: Penalty, gradient: np.ndarray) -> float:
    """Return the least multiple of the penalty that holds the gradient, within 0.1%."""

    def surplus(alpha: float) -> float:
        scaled = penalty.times(alpha)
        excess = scaled.excess(gradient)
        energy = np.where(penalty.free, 0, row_dots(excess, excess))
        if not (penalty.overlaps and energy.any()):
            return float(_plain_ratios(scaled, gradient, energy).max(initial=0)) - 1
        core, _ = scaled.restrict(energy > 0)
        return _settled_ratio(core, energy[energy > 0]) - 1

    if not penalty.has_l1 or not penalty.weights.any():
        return surplus(1.0) + 1
    # Either term can hold the gradient alone, at a large enough multiple.
    energy = np.where(penalty.free, 0, row_dots(gradient, gradient))
    by_groups = _plain_ratios(penalty, gradient, energy).max()
    ceiling = 2 * min(by_groups, np.sqrt(energy.max()) / penalty.l1.max())
    if not ceiling:
        return 0.0
    return brentq(surplus, 1e-12 * ceiling, ceiling, xtol=1e-300, rtol=1e-4)


def _plain_ratios(
    penalty: Penalty, gradient: np.ndarray, energy: np.ndarray
) -> np.ndarray:
    """Return each group's ratio if it took all of each of its variables."""
    if penalty.weights.any():
        return over(np.sqrt(penalty.group_sums(energy)), penalty.weights)
    return penalty.group_sums(over(np.abs(gradient).max(axis=1), penalty.l1))


def _ratios(
    penalty: Penalty, energy: np.ndarray, multipliers: np.ndarray
) -> np.ndarray:
    totals = penalty.variable_sums(multipliers)
    return over(
        multipliers * np.sqrt(penalty.group_sums(energy / totals**2)), penalty.weights
    )


def _screen(
    penalty: Penalty, energy: np.ndarray, taking: np.ndarray, multipliers: np.ndarray
) -> tuple[np.ndarray, float]:
    """Let groups that can take all of their variables do so; return those left."""
    largest, rank = 0.0, _RANGE**2
    for _ in range(_SCREENINGS):
        ratios = over(np.sqrt(penalty.group_sums(energy)), penalty.weights)
        able = taking & (ratios <= 1) & (ratios > 0)
        if not able.any():
            break
        largest = max(largest, ratios[able].max())
        taking = taking & ~able
        rank /= 1e3
        multipliers[taking] = rank
        energy = np.where(penalty.variable_sums(able) > 0, 0, energy)
    return energy > 0, largest


def _balance(
    penalty: Penalty, energy: np.ndarray, taking: np.ndarray, rounds: int
) -> tuple[np.ndarray, np.ndarray]:
    """Weaken the multiplier of overfull groups, until all fit or clearly cannot."""
    multipliers = penalty.weights / penalty.weights.max() * taking
    for count in range(1, rounds + 1):
        ratios = _ratios(penalty, energy, multipliers)
        if ratios.max() <= 1 or count == rounds:
            break
        if count % _PROOF_EVERY == 0 and _least_ratio(penalty, ratios, multipliers) > 1:
            break
        multipliers = _rebalanced(multipliers, ratios) * taking
    return ratios, multipliers[taking]


def _settled_ratio(penalty: Penalty, energy: np.ndarray) -> float:
    multipliers = np.ones(penalty.weights.size)
    for _ in range(2000):
        ratios = _ratios(penalty, energy, multipliers)
        if ratios.max() <= 1.0005 * _least_ratio(penalty, ratios, multipliers):
            break
        multipliers = _rebalanced(multipliers, ratios / ratios.max())
        multipliers /= multipliers.min()
    return float(ratios.max())


def _rebalanced(multipliers: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    stronger = multipliers * (ratios + 1e-3) ** -_POWER
    return np.minimum(np.maximum(stronger, 1 / _RANGE), _RANGE)


def _least_ratio(
    penalty: Penalty, ratios: np.ndarray, multipliers: np.ndarray
) -> float:
    """Bound the dual norm below by ``⟨g, d⟩ / penalty(d)``, d = g / Σ multipliers."""
    costs = over(penalty.weights**2 * ratios, multipliers)
    return float(costs @ ratios / costs.sum())
