"""A block's half of the iteration. It lives where the block's operator lives."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..functions import Point
from ..operators import _as_operator
from ._acceleration import History, Plan
from ._block import Block
from ._result import Copy


class Variable:
    """The iterate of one block, and the two operations that move it.

    `linearise` forms ``v = x - t (Aᵀλ̂ + ∇g(x))`` and `minimise` takes its prox. Arrays
    are replaced and never changed in place, so a reference is a snapshot.
    """

    history: History
    step: Point

    def __init__(self, block: Block, index: int) -> None:
        self.block, self.index = block, index
        try:
            self.operator = _as_operator(block.operator)
        except (TypeError, ValueError) as error:
            raise type(error)(f"Block {index}: {error}") from error
        self.lipschitz = 0.0 if block.smooth is None else block.smooth.lipschitz
        self.v: Point = None
        self.gradient: Point = 0.0
        self.mark: tuple[Point, Point] | None = None  # where `motion` was last measured
        #: Each entry's step over the block's. Only an entrywise prox takes an array.
        self.weights: np.ndarray | float = 1.0
        #: What a test of optimality or of drift is looking at.
        self.candidate: Point = None

    def start(self, x: Point, copy: Copy | None) -> None:
        self.x = x

    def retune(self, step: float, history: History) -> None:
        """Take the step that the penalty allows, shortened for the smooth term."""
        self.step, self.history = (
            1 / (1 / (step * self.weights) + self.lipschitz),
            history,
        )

    def linearise(self, trial: np.ndarray) -> None:
        self.adjoint = self.operator.adjoint(trial)
        if self.block.smooth is not None:
            self.last_gradient = self.gradient
            self.gradient = self.block.smooth.gradient(self.x)
        self.last_v, self.v = self.v, self._descend()

    def minimise(self) -> np.ndarray:
        """Take the prox, and return the new image ``A x``."""
        self.last_x = self.x
        self._prox()
        return self.image()

    def image(self) -> np.ndarray:
        return self.operator.apply(self.x)

    def _descend(self) -> Point:
        if self.block.smooth is None:
            return self.x - self.step * self.adjoint
        return self.x - self.step * (self.adjoint + self.gradient)

    def _prox(self) -> None:
        self.x = self.prox(self.v, self.step)

    def prox(self, v: Point, step: Point) -> Point:
        return self.block.function.prox(v, step)

    # Acceleration, between iterations.

    def record(self) -> np.ndarray | None:
        """Add the last move of ``v`` to the history; return its inner products."""
        if np.ndim(self.step):
            in_metric = (self.v - self.last_v) / self.step
            return self.history.record(self.last_v, self.v, in_metric)
        products = self.history.record(self.last_v, self.v)
        return None if products is None else products / self.step

    def extrapolate(self, plan: Plan) -> None:
        self.v = self.history.mix(plan)

    # The answer so far.

    def solution(self) -> Point:
        return self.x

    def snapshot(self) -> tuple[Point, Copy | None]:
        """Return the arguments with which `start` comes back here."""
        return self.solution(), None

    def value(self) -> float:
        return self.block.value(self.x)

    def subgradient(self) -> Point:
        """Return the subgradient of the function at ``x`` that the prox found."""
        return (self.last_v - self.x) / self.step


class ProjectedVariable(Variable):
    """A block whose prox within its set is the projection of its plain prox."""

    def prox(self, v: Point, step: Point) -> Point:
        assert self.block.within is not None
        return self.block.within.prox(super().prox(v, step), step)


class Coupling(NamedTuple):
    """How a variable with step ``t`` is tied to its copy."""

    step: float  # the copy's step over t
    penalty: float  # the penalty on x - y, times t
    share: float  # the operator acts on (1 - share) x + share y


class CopiedVariable(Variable):
    """A block with a copy ``y`` in its set and a multiplier ``μ`` for ``x = y``.

    This is Algorithm 2. The added rows of the constraint involve no other block, so
    they stay here, and ``v`` stacks the two points for the prox with ``t μ``.
    """

    mu: np.ndarray
    coupling = Coupling(step=1.0, penalty=0.5, share=0.5)  # tight, for the fast path

    def start(self, x: Point, copy: Copy | None) -> None:
        self.y = x
        self.x, self.mu = (x, np.zeros_like(x)) if copy is None else copy

    def retune(self, step: float, history: History) -> None:
        super().retune(step, history)
        self.copy_step = self.coupling.step * step
        self.copy_penalty = self.coupling.penalty / step

    def image(self) -> np.ndarray:
        return self.operator.apply(self.x + self.coupling.share * (self.y - self.x))

    def _descend(self) -> np.ndarray:
        trial = self.mu + self.copy_penalty * (self.x - self.y)
        on_y = self.coupling.share * self.adjoint
        v_x = self.x - self.step * (self.adjoint - on_y + trial + self.gradient)
        v_y = self.y - self.copy_step * (on_y - trial)
        return np.stack([v_x, v_y, self.step * self.mu])

    def _prox(self) -> None:
        assert self.block.within is not None
        v_x, v_y, scaled_mu = self.v
        self.last_y = self.y
        self.x = self.block.function.prox(v_x, self.step)
        self.y = self.block.within.prox(v_y, self.copy_step)
        self.mu = scaled_mu / self.step + self.copy_penalty * (self.x - self.y)

    def solution(self) -> np.ndarray:
        return self.y

    def snapshot(self) -> tuple[Point, Copy]:
        return self.y, (self.x, self.mu)

    def value(self) -> float:
        # The copy may lie just outside the domain of the function.
        value = self.block.value(self.y)
        return value if math.isfinite(value) else super().value()

    def subgradient(self) -> np.ndarray:
        v_x, v_y, _ = self.last_v
        return (v_x - self.x) / self.step + (v_y - self.y) / self.copy_step
