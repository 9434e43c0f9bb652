"""The iteration itself, line for line as in the paper."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ._acceleration import Accelerator
from ._result import State
from ._sites import Site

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
        This iteration's row of the history.
    final : bool
        Whether the run ends here, whatever a certificate finds.
    """

    _plan: Any
    _products: Any

    def __init__(
        self,
        site: Site,
        b: np.ndarray,
        images: list[np.ndarray],
        multiplier: np.ndarray,
        schedule: Schedule,
        accelerator: Accelerator,
    ) -> None:
        self._site, self._b, self._b_is_zero = site, b, not b.any()
        self._schedule, self._accelerator = schedule, accelerator
        self.images, self.multiplier = images, multiplier
        self.residual = self._residual()
        self.n_iter, self.final = 0, False
        self.measures: dict[str, float] = {}
        self._retune()

    @property
    def x(self) -> list[Any]:
        """The variables, each inside its set. On a cluster this fetches them."""
        return self._site.all("solution")

    @property
    def subgradients(self) -> list[Any]:
        """For each block, a member of :math:`\\partial f_i(x_i)`."""
        return self._site.all("subgradient")

    @property
    def changes(self) -> np.ndarray:
        """For each block, the distance that this iteration moved it."""
        return np.array(self._site.all("change"))

    @property
    def objective(self) -> float:
        """The objective at ``x``, which need not meet the constraint yet."""
        return float(sum(self._site.all("value")))

    @property
    def steps(self) -> np.ndarray:
        """The steps :math:`t_i`."""
        return self._schedule.steps

    @property
    def state(self) -> State:
        """A snapshot from which :func:`solve` can resume."""
        x, copies = map(list, zip(*self._site.all("snapshot"), strict=True))
        return State(x, self.multiplier, self.steps, copies)

    def _advance(self) -> None:
        self._minimise()
        self.residual = self._residual()
        push = self._schedule.penalty(self.residual)
        last, self.multiplier = self.multiplier, self.multiplier + push
        products = self._linearise(push)
        own = self._tape.record(last, self.multiplier, self.residual)
        if own is not None:
            # Under a tight penalty the multiplier follows from the variables.
            self._products = sum(products, 0 * own if self._schedule.tight else own)

    def _minimise(self) -> None:
        self.images = self._site.all("minimise", self._plan)

    def _linearise(self, push: np.ndarray) -> list[Any]:
        self.trial = self.multiplier + push
        return self._site.all("linearise", self.trial)

    def _residual(self) -> np.ndarray:
        total = sum(self.images[1:], self.images[0])
        return total if self._b_is_zero else total - self._b

    def _prepare(self) -> None:
        """Choose where the next iteration starts."""
        if self._schedule.update(self):
            self._retune()
        else:
            self._plan = self._accelerator.plan(self._products)
            if self._plan is not None:
                self.multiplier = self._tape.mix(self._plan)

    def _retune(self) -> None:
        """Take up the schedule's steps and penalty, which voids the past."""
        self._accelerator.reset()
        self._tape = self._accelerator.tape()
        self._plan = self._products = None
        self._site.each("set_step", self.steps)
        self._site.each("set_tape", [self._accelerator.tape() for _ in self.images])
        self._linearise(self._schedule.penalty(self.residual))


class AlternatingIterate(Iterate):
    """Two-block LADMAP: the second block sees the first one's new value."""

    def _minimise(self) -> None:
        self.images = [*self._site.run("minimise", [(0, (None,))]), self.images[1]]
        trial = self.multiplier + self._schedule.penalty(self._residual())
        self._site.run("linearise", [(1, (trial,))])
        self.images[1:] = self._site.run("minimise", [(1, (None,))])
