"""The iteration itself, line for line as in the paper."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from .._linalg.norms import norm
from ..functions import Point
from ._acceleration import Accelerator
from ._result import State, Status
from ._sites import Site
from ._variable import CopiedVariable, Variable

Penalty = Callable[[np.ndarray], np.ndarray]


class Schedule(Protocol):
    """The steps ``t_i`` and the penalty ``M``, which satisfy ``AᵀMA ⪯ diag(1/t_i)``."""

    steps: np.ndarray
    penalty: Penalty
    tight: bool  # M is the inverse of Σ t_i A_i A_iᵀ

    def update(self, iterate: Iterate) -> bool:
        """Adapt to the iterate, and say whether anything changed."""


class Iterate:
    """A run in progress, as callbacks, certificates and step rules see it.

    The object is reused, but its arrays are never changed in place: keep them without
    copying, and do not write to them.

    Attributes
    ----------
    n_iter : int
        The number of iterations done.
    multiplier : ndarray
        :math:`\\lambda`.
    trial : ndarray
        :math:`\\hat\\lambda = \\lambda + M r`, which drives the next step.
    residual : ndarray
        :math:`r = \\sum A_i(x_i) - b`.
    images : list of ndarray
        Each :math:`A_i(x_i)`.
    measures : dict of float
        This iteration's row of the history. A hook may add to it, and each entry keeps
        its value until it is set again.
    final : bool
        Whether the run ends here, whatever a certificate finds.
    polished : object
        What the ``polish`` hook returned at this check, or ``None``.
    gap : float
        The relative duality gap as the last check proved or estimated it.
    """

    def __init__(
        self,
        site: Site,
        b: np.ndarray,
        multiplier: np.ndarray,
        schedule: Schedule,
        accelerator: Accelerator,
    ) -> None:
        self._site, self._b, self._b_is_zero = site, b, not b.any()
        self._schedule, self._accelerator = schedule, accelerator
        self.images, self.multiplier = site.map(lambda v: v.image()), multiplier
        self.residual = self._residual()
        self.n_iter, self.final, self.gap = 0, False, math.inf
        self.measures: dict[str, float] = {}
        self.polished: Point = None
        self._retune()

    @property
    def x(self) -> list[Point]:
        """The variables, each inside its set. On a cluster this fetches them."""
        return self._site.map(lambda v: v.solution())

    @property
    def subgradients(self) -> list[Point]:
        """For each block, a member of :math:`\\partial f_i(x_i)`."""
        return self._site.map(lambda v: v.subgradient())

    @property
    def changes(self) -> np.ndarray:
        """For each block, the distance that this iteration moved it."""
        return np.array(self._site.map(_change))

    @property
    def objective(self) -> float:
        """The objective at ``x``, which need not meet the constraint yet."""
        return float(sum(self._site.map(lambda v: v.value())))

    @property
    def steps(self) -> np.ndarray:
        """The steps :math:`t_i`."""
        return self._schedule.steps

    @property
    def state(self) -> State:
        """A snapshot from which :func:`solve` can resume."""
        x, copies = zip(*self._site.map(lambda v: v.snapshot()), strict=True)
        weights = self._site.map(lambda v: v.weights)
        return State(list(x), self.multiplier, self.steps, list(copies), weights)

    # One iteration. It also forms the next one's λ̂, which needs the same M r.

    def _advance(self) -> None:
        self._minimise()  # x_i ← prox(x_i - t_i A_iᵀ λ̂)
        self.residual = self._residual()
        ascent = self._schedule.penalty(self.residual)
        self._last, self.multiplier = self.multiplier, self.multiplier + ascent  # λ
        self._linearise(self.multiplier + ascent)  # λ̂

    def _minimise(self) -> None:
        self.images = self._site.map(lambda v: v.minimise())

    def _linearise(self, trial: np.ndarray) -> None:
        self.trial = trial
        self._site.send(lambda v: v.linearise(trial))

    def _residual(self) -> np.ndarray:
        total: np.ndarray = sum(self.images[1:], self.images[0])
        return total if self._b_is_zero else total - self._b

    # Between iterations: new steps, or else an extrapolated start.

    def _prepare(self) -> None:
        if self._schedule.update(self):
            self._retune()
        else:
            self._extrapolate()

    def _retune(self) -> None:
        """Adopt the schedule's steps and penalty, and clear the history."""
        accelerator = self._accelerator
        accelerator.reset()
        self._history = accelerator.tape()
        # Python's floats keep single precision; problems side by side have arrays.
        steps = self.steps.tolist() if self.steps.ndim == 1 else self.steps
        tunings = [(step, accelerator.tape()) for step in steps]
        self._site.each(lambda v, tuning: v.retune(*tuning), tunings)
        self._linearise(self.multiplier + self._schedule.penalty(self.residual))

    def _extrapolate(self) -> None:
        parts = self._site.map(lambda v: v.record())
        products = self._history.record(self._last, self.multiplier, self.residual)
        if products is not None:
            # Under a tight penalty the multiplier follows from the variables.
            own = 0 * products if self._schedule.tight else products
            products = np.sum([own, *(p for p in parts if p is not None)], axis=0)
        if (plan := self._accelerator.plan(products)) is not None:
            self.multiplier = self._history.mix(plan)
            self._site.send(lambda v: v.extrapolate(plan))


class AlternatingIterate(Iterate):
    """Two-block LADMAP: the second block sees the first one's new value."""

    def _minimise(self) -> None:
        self.images = [*self._site.run({0: lambda v: v.minimise()}), self.images[1]]
        trial = self.multiplier + self._schedule.penalty(self._residual())
        self._site.run({1: lambda v: v.linearise(trial)})
        self.images[1:] = self._site.run({1: lambda v: v.minimise()})


class Rule(Protocol):
    """When a run ends."""

    def status(self, iterate: Iterate) -> Status | None:
        """Add the rule's measures to the iterate's, and say why to stop, if at all."""


def _change(variable: Variable) -> float:
    change = norm(variable.x - variable.last_x)
    if isinstance(variable, CopiedVariable):
        return max(change, norm(variable.y - variable.last_y))
    return change
