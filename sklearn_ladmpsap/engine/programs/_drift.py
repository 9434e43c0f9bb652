"""Proofs that a problem has no solution, from the drift of the iterates.

If it is infeasible, the multiplier drifts along a ray y with ``⟨y, A x - b⟩ > 0`` for
every x in the domain. If it is unbounded, the variables drift along a ray d with
``A d = 0`` on which the objective falls. A ray is believed only once it is verified,
so a run that is merely slow is never mistaken for either.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..._linalg.norms import inner, norm
from .._block import is_built_in
from .._iterate import Iterate
from .._result import Status
from .._sites import Site
from .._variable import CopiedVariable, Variable
from ._terms import MAX_ROUNDS, dust, ratios, terms, touched, zero_in_rows

# The least wait between tests, in iterations and as a share of the run.
_PERIOD, _SPACING = 10, 0.1
# A ray is worth testing only if a residual has kept this share since the last test.
_STALLED = 0.7
# Relative to its terms, a sum below _ZERO is zero, and one above _CLEAR is nonzero.
_ZERO, _CLEAR = 1e-11, 1e-8
# Numbers this small prove nothing even if all are so small: all may be rounded zeros.
_ROUNDED_ZERO = 1e-13
# A ray is followed this far.
_FAR = 1e80
# A user's prox may be inaccurate that far out. So follow the ray only to _NEAR times
# the variable's size, and ask for a margin that is _WIDER times as large.
_NEAR, _WIDER = 1e6, 1e4
# An entry that moves by this share of its push, or of its size, has not met a bound.
_FOLLOWS = 1e-3
# With the step times this, a prox pulls a curved entry back from far along a ray.
_LONG_STEP = 1e20
# A user's prox gets a shorter one, or its rounding error would look like curvature.
_OWN_STEP = 1e8


class Drift:
    """Test the latest move as a ray, at iterations that grow rarer."""

    def __init__(self, b: np.ndarray) -> None:
        self._b, self._due, self._errors = b, _PERIOD, np.full(2, np.inf)

    def status(self, iterate: Iterate) -> Status | None:
        if iterate.n_iter < self._due:
            return None
        self._due = iterate.n_iter + max(_PERIOD, int(_SPACING * iterate.n_iter))
        errors = np.array([iterate.measures[k] for k in ("residual", "stationarity")])
        (primal, dual), self._errors = errors >= _STALLED * self._errors, errors
        site, penalty = iterate._site, iterate._schedule.penalty
        if primal and self._separates(site, penalty(iterate.residual)):
            return Status.INFEASIBLE
        return Status.UNBOUNDED if dual and _descends(site) else None

    def _separates(self, site: Site, y: np.ndarray) -> bool:
        for _ in range(MAX_ROUNDS):
            if not y.any():
                break
            least, size, rows = zip(*site.map(partial(_least, y=y)), strict=True)
            if not (failing := np.any(rows, axis=0)).any():
                size = sum(size) + inner(np.abs(y), np.abs(self._b))
                # The ray must also prove more than the rounding of zeros in the data.
                rows = np.sum(site.map(lambda v: terms(v.operator.apply, v.x)), axis=0)
                zero = max(dust(np.max(rows + np.abs(self._b))), _ROUNDED_ZERO)
                slack = zero * np.abs(y).sum()
                return bool(sum(least) - inner(y, self._b) > _CLEAR * size + slack)
            y = np.where(failing, 0, y)
        return False


def _least(variable: Variable, y: np.ndarray) -> tuple[float, float, np.ndarray]:
    """Return the least ``⟨y, A x⟩``, its size, and the rows that make it infinite."""
    operator = variable.operator
    slope, size = operator.adjoint(y), terms(operator.adjoint, y)
    slope = np.where(np.abs(slope) > _ZERO * size, slope, 0)
    block = variable.block
    distance = _FAR if is_built_in(block.within or block.function) else _near(variable)
    push = distance / (np.abs(slope).max() or 1) * slope
    before, x = (
        _project(variable, variable.x - share * push) for share in (1 / 100, 1)
    )
    # An entry may be unbounded if it still moves, or if the push is lost in rounding.
    moved = np.abs(x - before)
    limit = _FOLLOWS * np.where(
        slope != 0, np.fmin(np.abs(push), np.abs(before).max()), np.inf
    )
    infinite = ~(moved <= limit) | ((slope != 0) & (variable.x - push == variable.x))
    total = inner((slope != 0) * size, np.abs(x)) * (1 if distance == _FAR else _WIDER)
    return inner(slope, x), total, touched(operator.apply, infinite)


def _near(variable: Variable) -> float:
    return _NEAR * (float(np.abs(variable.x).max()) or 1.0)


def _project(variable: Variable, x: np.ndarray) -> np.ndarray:
    """Project on the block's set or, without one, on the domain of its function."""
    within = variable.block.within
    return within.prox(x, 1.0) if within else variable.prox(x, variable.step / _FAR)


def _descends(site: Site) -> bool:
    """Say whether the last move, without its bounded entries, is a ray of descent."""
    length = max(site.map(_propose_ray))
    if not 0 < length < math.inf:
        return False
    site.send(lambda v: _keep_endless(v, _FAR / length))
    for _ in range(MAX_ROUNDS):
        image, size = np.sum(site.map(_row_parts), axis=0)
        if not (failing := ratios(image, size) > _ZERO).any():
            change, size = np.sum(site.map(_change), axis=0)
            return bool(change < -_CLEAR * size)
        zero_in_rows(site, failing)
    return False


def _propose_ray(variable: Variable) -> float:
    move = variable.v - variable.last_v
    variable.candidate = move[1] if isinstance(variable, CopiedVariable) else move
    return float(np.abs(variable.candidate).max())


def _keep_endless(variable: Variable, factor: float) -> None:
    """Stretch the ray, and zero the entries that meet a bound or a curvature."""
    ray, within = factor * variable.candidate, variable.block.within
    if ray.any() and not variable.block._is_built_in:
        start = variable.x + _near(variable) / np.abs(ray).max() * ray
        if not norm(_project(variable, start) - start) < norm(start - variable.x) / 2:
            ray = 0 * ray  # The domain is bounded this way.
    if not ray.any():
        variable.candidate = ray
        return
    step = (_LONG_STEP if variable.block._is_built_in else _OWN_STEP) * variable.step
    end = variable.prox(variable.x + ray, step)
    end = within.prox(end, 1.0) if within else end
    variable.candidate = np.where(
        np.abs(end - variable.x - ray) < np.abs(ray) / 2, ray, 0
    )


def _row_parts(variable: Variable) -> tuple[np.ndarray, np.ndarray]:
    apply, ray = variable.operator.apply, variable.candidate
    return apply(ray), terms(apply, ray)


def _change(variable: Variable) -> tuple[float, float]:
    """Return the change in cost along the ray, and the size of its terms."""
    block, ray = variable.block, variable.candidate
    if not ray.any():
        return 0.0, 0.0
    end = variable.solution() + ray
    change = block.value(end) - variable.value()
    if block.within is not None:
        change += block.within.value(end)
    slopes = np.abs(variable.subgradient()) + np.abs(variable.gradient)
    return change, inner(slopes, np.abs(ray))
