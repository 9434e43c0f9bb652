"""Stopping on a duality gap: the hooks of a check, and when one is worth its cost."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..functions import Point
from ._iterate import Iterate
from ._result import Status
from ._stage import Stage

# Check after this share of the predicted wait, since the gap may fall faster.
_EARLY = 0.7
# The iterations between checks: at least this many, and at most the larger of a count
# and a share of the run, which bounds the iterations wasted.
_LEAST_WAIT, _MOST_WAIT, _MOST_SHARE = 2, 10, 0.25
# Certify whenever the estimate has fallen by this factor, to keep the history current.
_PROOF_EVERY = 30
# Below this share of the tolerance, an estimate may be all rounding.
_LEAST_ESTIMATE = 0.01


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
        What the ``restart`` hook of :func:`solve` would return, for a certificate that
        does both jobs. The package's own models use the hook.
    wait : int, optional
        Iterations until the next check; by default, until the gap may pass.
    """

    upper: float
    lower: float
    point: Point = None
    restart: Stage | None = None
    wait: int | None = None


Certificate = Callable[[Iterate], Bounds | tuple[float, float]]
Estimate = Callable[[Iterate], float]
Polish = Callable[[Iterate], Point]
Restart = Callable[[Iterate], Stage | None]


class GapRule:
    """Stop when the best bounds so far agree: ``upper - lower <= tol * |upper|``.

    A check estimates the gap; if that may pass, polishes and certifies the point; and,
    unless the run ends there, asks whether to restart.
    """

    def __init__(
        self,
        tol: float,
        certificate: Certificate,
        estimate: Estimate | None,
        polish: Polish | None,
        restarts: Sequence[Restart],
    ) -> None:
        self._tol, self._certificate = tol, certificate
        self._estimate, self._polish, self._restarts = estimate, polish, restarts
        self.upper, self.lower = math.inf, -math.inf
        self.point: Point = None
        #: The stage with which this iteration's check wants the run to go on.
        self.restart: Stage | None = None
        self._due, self._last_check = 1, (0, math.inf)
        self._certified_at, self._next_proof = 0, math.inf
        # The proved gap over the estimate, and the iteration, when a proof last failed.
        self._correction, self._failed_at = 1.0, 0

    @property
    def gap(self) -> float:
        return max(self.upper - self.lower, 0.0)

    def status(self, iterate: Iterate) -> Status | None:
        self.restart = None
        if iterate.n_iter >= self._due or iterate.final:
            self._check(iterate)
        iterate.measures.update(objective=self.upper, dual_gap=self.gap)
        return Status.CONVERGED if self._relative_gap() <= self._tol else None

    def certify(self, iterate: Iterate) -> int | None:
        """Take the certificate's bounds, once per iteration; return its own wait."""
        if self._certified_at == iterate.n_iter:
            return None
        self._certified_at = iterate.n_iter
        iterate.polished = self._polish and self._polish(iterate)
        bounds = Bounds(*self._certificate(iterate))
        # Rounding alone can cross the bounds by a little.
        if bounds.lower - bounds.upper > 1e-5 * abs(bounds.upper) + 1e-9:
            raise ValueError(
                f"certificate gave a lower bound, {bounds.lower:g}, above its upper "
                f"bound, {bounds.upper:g}. Take the upper at a feasible point, and the "
                "lower at a multiplier that is feasible for the dual."
            )
        if bounds.upper <= self.upper or self.upper == math.inf:
            self.upper = min(math.inf, float(bounds.upper))
            self.point = iterate.x if bounds.point is None else bounds.point
        self.lower = max(self.lower, float(bounds.lower))
        self.restart = bounds.restart
        return bounds.wait

    def _check(self, iterate: Iterate) -> None:
        iterate.polished = None
        gap = 0.0
        if self._estimate is not None:
            iterate.measures["estimated_gap"] = gap = self._estimate(iterate)
        if gap == 0:  # That asks for a proof, and says nothing of later estimates.
            wait, gap = self.certify(iterate), self._relative_gap()
        else:
            gap = max(gap, _LEAST_ESTIMATE * self._tol)
            wait = self._certify_if_promising(iterate, gap)
        iterate.gap = gap * self._correction
        if self._relative_gap() > self._tol and not iterate.final:
            for hook in self._restarts:
                self.restart = self.restart or hook(iterate)
        if self.restart:
            # A new stage has its own rate. If an estimate is at hand, check at once.
            self._last_check = 0, math.inf
            wait = wait or int(self._estimate is not None)
        self._due = iterate.n_iter + (wait or self._wait(iterate.n_iter, gap))
        self._last_check = iterate.n_iter, gap

    def _certify_if_promising(self, iterate: Iterate, estimate: float) -> int | None:
        """Certify if the estimate, corrected by its last error, may pass."""
        waited = iterate.n_iter > (1 + _MOST_SHARE) * self._failed_at + _MOST_WAIT / 2
        may_pass = estimate * (1 if waited else self._correction) <= self._tol
        news = estimate < self._next_proof or not self._certified_at
        if not (may_pass or news or iterate.final):
            return None
        wait, self._next_proof = self.certify(iterate), estimate / _PROOF_EVERY
        if may_pass and estimate:
            self._correction = max(self._relative_gap() / estimate, 1.0)
            self._failed_at = iterate.n_iter
        return wait

    def _wait(self, n_iter: int, gap: float) -> int:
        """Guess from the gap's recent decay when it may pass."""
        then, before = self._last_check
        most = max(_MOST_WAIT, int(_MOST_SHARE * n_iter))
        goal = self._tol / self._correction
        if not 0 < goal < gap < before < math.inf:
            return most // 2
        rate = math.log(before / gap) / (n_iter - then)
        wait = _EARLY * math.log(gap / goal) / rate if rate else most
        return max(_LEAST_WAIT, math.ceil(min(wait, most)))

    def _relative_gap(self) -> float:
        if self.upper and math.isfinite(self.upper):
            return self.gap / abs(self.upper)
        return math.inf if self.gap else 0.0
