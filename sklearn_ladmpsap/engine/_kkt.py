"""Stopping on the optimality conditions."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._linalg.norms import norm
from ._iterate import Iterate
from ._variable import CopiedVariable, Variable


class KKTRule:
    """Stop when both optimality conditions hold to ``tol``, whatever the units.

    Feasibility is relative to ``b``, so iterates that drift cannot pass for feasible.
    The variables or the multiplier may vanish at the optimum. A small share of the
    other's size then stands in for theirs, by the less generous of two rates of
    exchange: the present steps, and the problem's natural ``scale``.
    """

    _EVERY = 5
    _SHARE = 1e-5
    _ROUNDING = 1e-13

    def __init__(
        self, b: np.ndarray, gains: np.ndarray, row_sizes: Any, scale: float, tol: float
    ) -> None:
        self._b, self._gains, self._scale, self._tol = b, gains, scale, tol
        # A row in small units counts as much as any other.
        weights = 1 / np.where(row_sizes > 0, row_sizes, np.max(row_sizes))
        self._row_weights = weights / np.mean(weights)
        self._peaks = np.zeros(2)
        self._measures: dict[str, float] = {}

    def passes(self, iterate: Iterate) -> bool:
        if not self._measures or iterate.n_iter % self._EVERY == 0 or iterate.final:
            self._measure(iterate)
        iterate.measures.update(self._measures)
        return all(value <= self._tol for value in self._measures.values())

    def _measure(self, iterate: Iterate) -> None:
        gains, steps = self._gains, iterate.steps * self._gains**2
        lengths, misses, errors, pulls = np.transpose(iterate._site.map(_errors))
        lengths, misses = lengths * gains, misses * gains
        errors, pulls = errors / gains, pulls / gains
        sizes = np.array([norm(lengths), norm(pulls)])
        self._peaks = np.maximum(self._peaks, sizes)
        stand_ins = (
            norm(pulls * np.minimum(steps, self._scale)),
            norm(lengths / np.maximum(steps, self._scale)),
        )
        floors = np.maximum(
            self._SHARE * np.array(stand_ins), 1e-3 * self._ROUNDING * self._peaks
        )
        primal, dual = np.maximum(sizes, floors)
        self._measures = {
            "feasibility": self._feasibility(iterate.residual, norm(misses), primal),
            "stationarity": _ratio(norm(errors), dual),
        }

    def _feasibility(self, r: np.ndarray, miss: float, size: float) -> float:
        b, weights = self._b, self._row_weights
        plain, balanced = max(norm(r), miss), norm(weights * r)
        if not b.any():
            return _ratio(max(plain, balanced), size)
        if max(plain, balanced) <= self._ROUNDING * size:
            return 0.0
        return max(plain / norm(b), balanced / norm(weights * b))


def _ratio(error: float, size: float) -> float:
    return float(error / size) if size else (math.inf if error else 0.0)


def _errors(v: Variable) -> tuple[float, float, float, float]:
    """Return ``‖x‖``, the copy's violation, the dual residual and its terms' size."""
    columns = v.columns
    size = max(norm(v.adjoint / columns), norm(np.asarray(v.gradient / columns)))
    error = norm((v.last_v - v.v) / columns) / v.step
    # A step so short that rounding swallows it proves nothing.
    error += min(np.finfo(float).eps * norm(v.x / columns) / v.step, size)
    if isinstance(v, CopiedVariable):
        return norm(v.x * columns), norm(v.x - v.y), error, max(size, norm(v.mu))
    return norm(v.x * columns), 0.0, error, size
