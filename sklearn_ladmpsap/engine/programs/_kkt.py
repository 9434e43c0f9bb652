"""Stopping on the optimality conditions, each row and variable on its own scale.

The test is one of backward error: the point must lie in every block's domain and set,
and solve exactly a problem whose every number is within about ``tol`` of the one given.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..._linalg.norms import inner, norm
from ...functions import Box
from .._iterate import Iterate
from .._result import Status
from .._sites import Site
from .._variable import CopiedVariable, Variable
from ._drift import Drift
from ._feasibility import move_inside
from ._stationarity import dual_errors, own_point, sizes_of
from ._terms import MAX_ROUNDS, dust, ratios, terms, touched, zero_in_rows

# Norms are taken once in this many iterations.
_EVERY = 5
# The test of every entry costs several iterations. So it waits for the norms to pass
# and, after a failure, for this share of the run.
_RETRY = 0.1
# A residual below this share of its terms is rounding, however small b is.
_ROUNDING = 1e-13
# Some entries are tiny by chance, and so have large relative errors. The mean error
# must be at most ``tol``, and the worst at most min(_LENIENCE * tol, √tol).
_LENIENCE = 100
# Stands in for a ``tol`` of zero, as a divisor.
_TINY = 1e-150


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
            error = self._backward_error(iterate._site, iterate.trial)
            iterate.measures["backward_error"] = error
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

    def _backward_error(self, site: Site, multiplier: np.ndarray) -> float:
        """Return the least error of the iterate, or of it with some terms set to zero.

        Where all the terms of a condition tend to zero, no iterate meets it relative to
        them. So each round zeroes the terms of the conditions that failed, and tests
        the new candidate afresh. A wrong guess can only fail.
        """
        site.send(_propose)
        prices = multiplier  # `_is_swamped` needs it before any row is zeroed.
        least, zeroed = 1.0, np.zeros(self._b.shape, dtype=bool)
        for _ in range(MAX_ROUNDS):
            if not all(site.map(_enter_domain)):
                break
            errors = self._row_errors(site)
            if (rows := errors > self._worst).any():
                if zeroed[rows].all():
                    break
                zero_in_rows(site, rows)
                zeroed |= rows
                continue
            test = partial(_test_columns, multiplier, self._tol, self._worst)
            means, peaks, suspects, vanished = zip(*site.map(test), strict=True)
            peak = max(errors.max(), *peaks) * self._tol / self._worst
            error = float(np.max([errors.mean(), *means, peak]))
            if (
                error <= self._tol
                and multiplier.any()
                and self._is_swamped(site, prices)
            ):
                break
            least = min(least, error)
            rows = np.any(suspects, axis=0)
            if not (any(vanished) or multiplier[rows].any()):
                break
            multiplier = np.where(rows, 0, multiplier)
        return least

    def _row_errors(self, site: Site) -> np.ndarray:
        """Return each row's residual over its terms."""
        image, violation, sizes = np.sum(site.map(_row_parts), axis=0)
        residual, sizes = abs(image - self._b) + violation, sizes + abs(self._b)
        is_dust = sizes + residual <= dust(sizes.max())
        return np.where(is_dust, 0, ratios(residual, sizes))

    def _is_swamped(self, site: Site, multiplier: np.ndarray) -> bool:
        """Say whether the residual is large beside both b and the objective.

        If x has drifted far at no cost, any residual is small beside a row's terms.
        So weigh each row by its multiplier, which gives its effect on the objective.
        """
        images = np.array(site.map(lambda v: v.operator.apply(v.candidate)))
        prices, residual = abs(multiplier), abs(images.sum(axis=0) - self._b)
        sizes = abs(images).sum(axis=0) + abs(self._b)
        worth = inner(prices, residual) / self._worst
        if not 0 < inner(prices, sizes - residual) < worth:
            return False
        objective = sum(site.map(lambda v: v.block.value(v.candidate)))
        return worth > abs(objective)


def _norms(variable: Variable) -> tuple[float, float, float]:
    """Return the norms of x, of the dual residual and of its terms."""
    root = variable.gram_weights**0.5
    residual = (variable.last_v - variable.v) / variable.metric
    size = max(
        norm(root * variable.adjoint), norm(np.asarray(root * variable.gradient))
    )
    return norm(variable.x / root), norm(root * residual), size


def _propose(variable: Variable) -> None:
    variable.candidate, variable.zeroed = variable.solution(), False
    if isinstance(variable, CopiedVariable):
        variable.normal = variable.copy_normal()


def _enter_domain(variable: Variable) -> bool:
    variable.candidate, inside = move_inside(variable.block, variable.candidate)
    return inside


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
        violation = terms(apply, own_point(variable) - x)
    return [image, violation, terms(apply, sizes_of(variable, x))]


def _test_columns(
    multiplier: np.ndarray, tol: float, worst: float, variable: Variable
) -> tuple[float, float, np.ndarray, bool]:
    """Return the mean and the worst error, and the rows of the entries that fail.

    One that fails with no multiplier left is zeroed; the flag says whether any was.
    """
    errors, x = dual_errors(variable, multiplier, tol), own_point(variable)
    failing = errors > worst
    vanishing = failing & (x != 0) & (variable.operator.adjoint(multiplier) == 0)
    variable.zero(vanishing)
    if isinstance(variable, CopiedVariable) and isinstance(variable.block.within, Box):
        variable.normal = np.where(failing, 0, variable.normal)  # still a normal
    rows = touched(variable.operator.apply, failing)
    return errors.mean(), errors.max(), rows, bool(vanishing.any())
