"""Stopping on the optimality conditions, each row and variable on its own scale.

The test is one of backward error: the point must solve exactly a problem whose every
number is within about ``tol`` of the one given. Where all the terms of a condition tend
to zero, no iterate passes that; so they are set to zero, and that point is tested.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .._linalg.norms import norm
from ..functions import (
    GroupNorm,
    L1Norm,
    L21Norm,
    NuclearNorm,
    PinballLoss,
    PositiveSemidefinite,
    SquaredNorm,
)
from ..operators import _is_diagonal
from ._drift import Drift
from ._iterate import Iterate
from ._result import Status
from ._terms import MAX_ROUNDS, ratios, terms, touched, zero_in_rows
from ._variable import CopiedVariable, Variable

# Norms are taken at every fifth iteration. Entries cost several iterations, so they
# wait for the norms to pass and, after a failure, for this share of the run.
_EVERY, _RETRY = 5, 0.1
# A residual below this share of its terms is rounding, however small b is.
_ROUNDING = 1e-13
# Among many entries some are small by chance. So the mean error is held to ``tol``, and
# the worst to this multiple of it, or to its root if that is less.
_LENIENCE = 100
# Steps times these show a function's subgradients at zero, and its minimiser.
_SHORT, _LONG, _MODEST = 1e-40, 1e40, 1e6
# Misfits under one norm have one unit. So, given enough of them for their upper
# decile to be no outlier, none counts as smaller than this share of it.
_LEAST_MISFIT, _ENOUGH = 1e-3, 20
# Zeroing is given up once it has made so many times more rows fail, and a few besides.
_SPREAD, _FEW = 2, 10
_EPS, _TINY = np.finfo(float).eps, 1e-150
# A relative move this long shows the terms of a smooth function's gradient.
_NUDGE = 1e-4


class KKTRule:
    """Stop when both optimality conditions hold to ``tol``, or the iterates drift."""

    def __init__(self, b: np.ndarray, gains: np.ndarray, tol: float) -> None:
        self._b, self._gains, self._tol = b, gains, max(tol, _TINY)
        self._worst = min(_LENIENCE * self._tol, math.sqrt(self._tol))
        self._peaks: np.ndarray | None = None
        self._due, self._drift = 0, Drift(b)

    def status(self, iterate: Iterate) -> Status | None:
        n_iter, final = iterate.n_iter, iterate.final
        measured = n_iter % _EVERY == 0 or self._peaks is None or final
        if measured and self._norms_pass(iterate) and (n_iter >= self._due or final):
            self._due = n_iter + int(_RETRY * n_iter)
            iterate.measures["backward_error"] = error = self._backward_error(iterate)
            if error <= self._tol:
                iterate._site.map(_adopt)
                return Status.CONVERGED
        return self._drift.status(iterate)

    def _norms_pass(self, iterate: Iterate) -> bool:
        """Feasibility is relative to b, so that iterates that drift cannot pass."""
        lengths, errors, duals = np.transpose(iterate._site.map(_norms))
        sizes = np.array([norm(lengths * self._gains), norm(duals / self._gains)])
        self._peaks = sizes if self._peaks is None else np.maximum(self._peaks, sizes)
        scale = max(norm(self._b) or self._peaks[0], _ROUNDING * sizes[0] / self._tol)
        feasibility = float(ratios(iterate.measures["residual"], scale))
        stationarity = float(ratios(norm(errors / self._gains), self._peaks[1]))
        iterate.measures.update(feasibility=feasibility, stationarity=stationarity)
        return max(feasibility, stationarity) <= self._tol

    def _backward_error(self, iterate: Iterate) -> float:
        """Return the least error found by zeroing what seems to vanish.

        An error that passes ends the search, so it is that of the last candidates.
        """
        site, b, multiplier, least = iterate._site, self._b, iterate.trial, 1.0
        site.send(_propose)
        first = 0  # How many multipliers the first round suspects.
        for _ in range(MAX_ROUNDS):
            image, violation, sizes = np.sum(site.map(_row_parts), axis=0)
            errors = ratios(np.abs(image - b) + violation, sizes := sizes + np.abs(b))
            if (rows := errors > self._worst).any():
                if b[rows].any() or not zero_in_rows(site, rows):
                    break
                continue
            test = partial(_test_columns, multiplier, sizes, self._tol, self._worst)
            means, peaks, touches, zeroed = zip(*site.map(test), strict=True)
            peak = max(errors.max(), *peaks) * self._tol / self._worst
            least = min(least, float(np.max([errors.mean(), *means, peak])))
            suspects = np.any(touches, axis=0)
            # With nothing more to zero, the next round would repeat this one.
            stuck = not (any(zeroed) or multiplier[suspects].any())
            first = first or suspects.sum()
            spreads = suspects.sum() > _SPREAD * first + _FEW
            if max(peaks) <= self._worst or stuck or spreads:
                break
            multiplier = np.where(suspects, 0, multiplier)
        return least


def _norms(variable: Variable) -> tuple[float, float, float]:
    """Return the norms of x, of the dual residual and of its terms."""
    root = variable.weights**0.5
    residual = (variable.last_v - variable.v) / variable.step
    size = max(
        norm(root * variable.adjoint), norm(np.asarray(root * variable.gradient))
    )
    return norm(variable.x / root), norm(root * residual), size


def _propose(variable: Variable) -> None:
    variable.candidate = variable.solution()


def _adopt(variable: Variable) -> None:
    if isinstance(variable, CopiedVariable):
        variable.y = variable.candidate
    else:
        variable.x = variable.candidate


def _row_parts(variable: Variable) -> list[np.ndarray]:
    """Return the candidate's image, that of its distance to a copy, and its terms."""
    x, apply = variable.candidate, variable.operator.apply
    image = apply(x)
    violation = np.zeros_like(image)
    if isinstance(variable, CopiedVariable):
        violation = terms(apply, _own(variable) - x)
    return [image, violation, terms(apply, _sizes(variable, x))]


def _test_columns(
    multiplier: np.ndarray,
    row_sizes: np.ndarray,
    tol: float,
    worst: float,
    variable: Variable,
) -> tuple[float, float, np.ndarray, bool]:
    """Return the mean and worst error, the failing entries' rows, and if any vanish."""
    x, step, before = _own(variable), variable.step, variable.candidate
    subgradient, slope, size = _slopes(variable, multiplier)
    # A step so short that rounding swallows it proves nothing.
    residual = np.abs(subgradient + slope) + _EPS * np.abs(x) / step
    if (zeroed := x != variable.x).any():
        moved = variable.prox(x - _SHORT * step * slope, _SHORT * step)
        residual = np.where(zeroed, moved / (_SHORT * step), residual)
    errors = ratios(residual, size)
    if errors.max() > tol and not _mixes_entries(variable):
        # An entry is also right if it is near the minimiser of the Lagrangian.
        errors = np.fmin(
            errors, ratios(_distance(variable, x, slope), _sizes(variable, x))
        )
    if (failing := errors > worst).any():
        # Its multipliers may be vanishing. If it fails without them too, so may it.
        adjoint = variable.operator.adjoint
        share = np.abs(x) * terms(adjoint, 1 / np.maximum(row_sizes, _TINY))
        vanishing = failing & (adjoint(multiplier) == 0) & (share < tol)
        variable.candidate = np.where(vanishing, 0, variable.candidate)
    rows = touched(variable.operator.apply, failing)
    return errors.mean(), errors.max(), rows, bool(np.any(before != variable.candidate))


def _distance(variable: Variable, x: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Return each entry's distance from the minimiser of ``f + ⟨slope, ·⟩``."""

    def move(factor: float) -> np.ndarray:
        step = factor * variable.step
        return np.abs(variable.prox(x - step * slope, step) - x)

    if variable.block._is_built_in:
        return move(_LONG)
    # A user's prox may fail that far out. If its move has stopped growing, it is there.
    near, far = move(_MODEST**0.5), move(_MODEST)
    return np.where(far <= 2 * near, far, np.inf)


def _slopes(
    variable: Variable, multiplier: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the function's subgradient, the slope that it must cancel, and a size."""
    x, v, block = _own(variable), variable.last_v, variable.block
    slope = variable.operator.adjoint(multiplier)
    size = terms(variable.operator.adjoint, multiplier)
    if (smooth := block.smooth) is not None:
        gradient = smooth.gradient(x)
        change = terms(lambda move: smooth.gradient(x + _NUDGE * move) - gradient, x)
        slope, size = slope + gradient, size + np.abs(gradient) + change / _NUDGE
    if isinstance(variable, CopiedVariable) and block.within is not None:
        v, normal = v[0], (v[1] - variable.y) / variable.copy_step
        # Where the copy was set to zero, take the nearest normal of the set there.
        y, short = variable.candidate, _SHORT * variable.step
        at_zero = normal - (block.within.prox(y + short * normal, short) - y) / short
        normal = np.where(y == variable.y, normal, at_zero)
        slope, size = slope + normal, size + np.abs(normal)
    subgradient = (v - variable.x) / variable.step
    return subgradient, slope, _sizes(variable, size + np.abs(subgradient))


def _own(variable: Variable) -> np.ndarray:
    """The point of the block's function, which takes the zeros of its copy."""
    if isinstance(variable, CopiedVariable):
        return np.where(variable.candidate == 0, 0, variable.x)
    return variable.candidate


def _mixes_entries(variable: Variable) -> bool:
    """A function of singular values knows no entries, so they share one scale."""
    parts = variable.block.function, variable.block.within
    return any(isinstance(f, NuclearNorm | PositiveSemidefinite) for f in parts)


def _is_misfit(variable: Variable) -> bool:
    """Say whether the block takes up each row's misfit, at one price for all rows."""
    function = variable.block.function
    if not isinstance(function, SquaredNorm | L1Norm | PinballLoss):
        return False
    return not np.ndim(function.weight) and _is_diagonal(variable.operator)


def _sizes(variable: Variable, a: np.ndarray) -> np.ndarray:
    """Return ``|a|``, raised to the scale of the entries that a norm takes as one."""
    function = variable.block.function
    if isinstance(function, L21Norm | GroupNorm):
        return np.maximum(np.abs(a), function._group_lengths(a))
    if a.size >= _ENOUGH and _is_misfit(variable):
        return np.abs(a) + _LEAST_MISFIT * np.quantile(np.abs(a), 0.9)
    return np.abs(a) + (norm(a) / a.size**0.5 if _mixes_entries(variable) else 0)
