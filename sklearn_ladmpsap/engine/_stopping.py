"""When to stop: on a duality gap, or on the optimality conditions."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from .._linalg.norms import norm
from ._iterate import Iterate

if TYPE_CHECKING:
    from ._driver import Stage


class Bounds(NamedTuple):
    """What a certificate knows of the optimum. A plain pair will do as well.

    Attributes
    ----------
    upper : float
        The objective at a feasible point; infinity if none is known.
    lower : float
        A lower bound on the optimum, such as a dual value.
    point : object, optional
        That feasible point; by default the iterate's ``x``.
    restart : Stage, optional
        Blocks and a start with which the run goes on, such as a larger working set.
        Bounds must always be those of the whole problem.
    wait : int, optional
        Iterations until the next check; by default, until the gap may pass.
    """

    upper: float
    lower: float
    point: Any = None
    restart: Stage | None = None
    wait: int | None = None


Certificate = Callable[[Iterate], Bounds | tuple[float, float]]


class Rule(Protocol):
    def passes(self, iterate: Iterate) -> bool:
        """Add the rule's measures to the iterate's, and say whether to stop."""


class GapRule:
    """Stop when the best bounds so far agree: ``upper - lower <= tol * |upper|``."""

    def __init__(self, certificate: Certificate, tol: float) -> None:
        self._certificate, self._tol = certificate, tol
        self.upper, self.lower = math.inf, -math.inf
        self.point: Any = None
        self.restart: Stage | None = None
        self._due, self._checked, self._last_gap = 1, 0, math.inf

    @property
    def gap(self) -> float:
        return max(self.upper - self.lower, 0.0)

    def passes(self, iterate: Iterate) -> bool:
        self.restart = None
        if iterate.n_iter >= self._due or iterate.final:
            self.check(iterate)
        iterate.measures.update(objective=self.upper, dual_gap=self.gap)
        return math.isfinite(self.upper) and self.gap <= self._tol * abs(self.upper)

    def check(self, iterate: Iterate) -> None:
        """Consult the certificate, once per iteration at most."""
        if self._checked == iterate.n_iter:
            return
        bounds = Bounds(*self._certificate(iterate))
        if bounds.lower - bounds.upper > 1e-5 * abs(bounds.upper) + 1e-9:
            raise ValueError(
                f"certificate gave a lower bound, {bounds.lower:g}, above its upper "
                f"bound, {bounds.upper:g}. Take the upper at a feasible point, and the "
                "lower at a multiplier that is feasible for the dual."
            )
        if bounds.upper < self.upper or self.upper == math.inf:
            self.upper = min(math.inf, float(bounds.upper))
            self.point = iterate.x if bounds.point is None else bounds.point
        self.lower = max(self.lower, float(bounds.lower))
        self.restart = bounds.restart
        self._due = iterate.n_iter + (bounds.wait or self._wait(iterate.n_iter))
        self._checked, self._last_gap = iterate.n_iter, self.gap

    def _wait(self, n_iter: int) -> int:
        """Guess, from its recent decay and on the early side, when the gap may pass."""
        longest, target = max(10, n_iter // 4), self._tol * abs(self.upper)
        if not 0 < target < self.gap < self._last_gap < math.inf:
            return longest // 2
        rate = math.log(self._last_gap / self.gap) / (n_iter - self._checked)
        wait = 0.7 * math.log(self.gap / target) / max(rate, 1e-12)
        return max(3, math.ceil(min(wait, longest)))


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
        lengths, misses, errors, pulls = np.transpose(iterate._site.all("kkt"))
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
