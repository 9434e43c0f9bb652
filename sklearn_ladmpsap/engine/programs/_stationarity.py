"""How far each entry of a block's candidate is from stationary, on its own scale."""

from __future__ import annotations

import numpy as np

from ..._linalg.norms import norm
from ...functions import (
    GroupNorm,
    L1Norm,
    L21Norm,
    NuclearNorm,
    PinballLoss,
    PositiveSemidefinite,
    SquaredNorm,
)
from ...operators import _is_diagonal
from .._variable import CopiedVariable, Variable
from ._terms import ratios, terms

# A prox with the step times this shows the function's subgradients at a point.
_SHORT = 1e-40
# An inexact prox loses so short a move in rounding, so these multiples are tried too.
_LESS_SHORT = 1e-9, 1e-6, 1e-3, 1.0
# This multiple is short, yet far above the rounding of an entry that is not zero.
_COUPLING = 1e-3
# With the step times this, a built-in prox shows the function's minimiser.
_LONG = 1e40
# A user's prox may fail that far out, so it is compared at these two multiples.
_LESS_LONG = 1e3, 1e6
# An entry that even this multiple leaves in place has no slope.
_FLAT = 1e12
# A move within this multiple of a prox's own rounding is no move.
_MARGIN = 1e3
# Residuals under one norm share a unit, so each counts as at least this share
# of their 90th percentile.
_LEAST_MISFIT = 1e-3
# With fewer residuals than this, that percentile may be an outlier.
_ENOUGH_MISFITS = 20
# A relative move this long shows the terms of a smooth function's gradient.
_NUDGE = 1e-4
_EPS = np.finfo(float).eps


def dual_errors(variable: Variable, multiplier: np.ndarray, tol: float) -> np.ndarray:
    """Return each entry's dual residual over its terms.

    If that fails ``tol``, an entry may instead be near the minimiser of the Lagrangian,
    and gets its relative distance from there.
    """
    x, step = own_point(variable), variable.step
    subgradient, slope, size = _slopes(variable, multiplier)

    def move(factor: float, nudge: np.ndarray | float = 0.0) -> np.ndarray:
        return abs(variable.prox(x + nudge - factor * step * slope, factor * step) - x)

    # A step so short that rounding swallows it proves nothing.
    residual = abs(subgradient + slope) + _EPS * abs(x) / step
    rounding = 0.0
    if not variable.block._is_built_in and not x.all():
        # Measure the prox's rounding at the zeros, which an exact prox would not move.
        rounding = move(_SHORT)[x == 0].max()
    if (zeroed := _zeroed(variable)).any():
        at_zero = (move(_SHORT) + _EPS * abs(x)) / (_SHORT * step)
        for factor in _LESS_SHORT if rounding else ():
            moved = move(factor) + rounding
            moved[moved > _MARGIN * rounding] = np.inf
            at_zero = np.fmin(at_zero, moved / (factor * step))
        # If the function couples its entries, the zeros changed the others' slopes too.
        coupled = move(_COUPLING) / (_COUPLING * step)
        residual = np.where(zeroed, at_zero, np.fmax(residual, coupled))
    residual += abs(x - variable.candidate) / step  # the pull between x and its copy
    errors = ratios(residual, size)
    if errors.max() <= tol or _mixes_entries(variable):
        return errors
    if variable.block._is_built_in:
        distance = move(_LONG)
    else:
        near, far = map(move, _LESS_LONG)
        # The prox has reached the minimiser if a longer step moves it no further, and
        # if it also returns there from a point that is slightly displaced.
        nudge = _NUDGE * np.where(x == 0, abs(x).max(), abs(x))
        pulls = move(_LESS_LONG[1], nudge) <= nudge / 2
        distance = np.where(pulls & (far <= 2 * near), far, np.inf)
        # A zero may move by rounding, if the slope which that could hide is negligible.
        hidden = _MARGIN * rounding / (_LESS_LONG[0] * step)
        negligible = pulls | (hidden <= tol * abs(subgradient).max())
        distance[(x == 0) & (near <= _MARGIN * rounding) & negligible] = 0
        # An entry that costs nothing is optimal if even a very long step leaves it.
        still = _MARGIN * (rounding + _EPS * abs(x))
        if (flat := ~pulls & (slope == 0) & (far <= still)).any():
            distance[flat & (move(_FLAT) <= still)] = 0
    distance += abs(x - variable.candidate)
    return np.fmin(errors, ratios(distance, sizes_of(variable, x)))


def own_point(variable: Variable) -> np.ndarray:
    """Return the candidate for the block's function, which a copy's zeroing reaches."""
    if isinstance(variable, CopiedVariable):
        return np.asarray(np.where(variable.zeroed, variable.candidate, variable.x))
    return variable.candidate


def sizes_of(variable: Variable, a: np.ndarray) -> np.ndarray:
    """Return ``|a|``, raised to the scale of the entries that a norm takes as one."""
    function = variable.block.function
    if isinstance(function, L21Norm | GroupNorm):
        return np.maximum(abs(a), function._group_lengths(a))
    if a.size >= _ENOUGH_MISFITS and _is_misfit(variable):
        return abs(a) + _LEAST_MISFIT * np.quantile(abs(a), 0.9)
    return abs(a) + (norm(a) / a.size**0.5 if _mixes_entries(variable) else 0)


def _slopes(
    variable: Variable, multiplier: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the function's subgradient, the slope that it must cancel, and a size."""
    x, block = own_point(variable), variable.block
    slope = variable.operator.adjoint(multiplier)
    size = terms(variable.operator.adjoint, multiplier)
    if (smooth := block.smooth) is not None:
        gradient = smooth.gradient(x)
        change = terms(lambda move: smooth.gradient(x + _NUDGE * move) - gradient, x)
        slope, size = slope + gradient, size + abs(gradient) + change / _NUDGE
    if isinstance(variable, CopiedVariable) and block.within is not None:
        # Where the copy was set to zero, take the nearest normal of the set there.
        y, normal, short = variable.candidate, variable.normal, _SHORT * variable.step
        at_zero = normal - (block.within.prox(y + short * normal, short) - y) / short
        normal = np.where(variable.zeroed & (y != variable.y), at_zero, normal)
        slope, size = slope + normal, size + abs(normal)
    subgradient = np.where(_zeroed(variable), 0, variable.own_subgradient())
    return subgradient, slope, sizes_of(variable, size + abs(subgradient))


def _zeroed(variable: Variable) -> np.ndarray:
    """Mark the entries that zeroing moved, where the iterate's subgradient is void."""
    return variable.zeroed & (own_point(variable) != variable.x)


def _mixes_entries(variable: Variable) -> bool:
    """A function of singular values knows no entries, so they share one scale."""
    parts = variable.block.function, variable.block.within
    return any(isinstance(f, NuclearNorm | PositiveSemidefinite) for f in parts)


def _is_misfit(variable: Variable) -> bool:
    """Say whether the block is the rows' residual, with one weight for all rows."""
    function = variable.block.function
    if not isinstance(function, SquaredNorm | L1Norm | PinballLoss):
        return False
    return not np.ndim(function.weight) and _is_diagonal(variable.operator)
