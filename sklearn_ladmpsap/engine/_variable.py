"""A block's half of the iteration. It lives where the block's operator lives."""

from __future__ import annotations

import math
from collections.abc import Callable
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
    #: The step that the penalty allows, before the smooth term shortens it.
    full_step: Point
    #: The squared length of a move of ``v`` is ``sum(move**2 / metric)``.
    metric: Point

    def __init__(self, block: Block, index: int) -> None:
        self.block, self.index = block, index
        try:
            self.operator = _as_operator(block.operator)
        except (TypeError, ValueError) as error:
            raise type(error)(f"Block {index}: {error}") from error
        self.lipschitz = 0.0 if block.smooth is None else block.smooth.lipschitz
        #: A bound on the smooth term's curvature, per entry; at most ``lipschitz``.
        self.curvature: np.ndarray | float = self.lipschitz
        self.v: Point = None
        self.gradient: Point = 0.0
        self.mark: tuple[Point, Point] | None = None  # where `motion` was last measured
        self.secant: tuple[Point, Point] | None = None  # and likewise `secant_step`
        self.least_secant = math.inf
        #: Each entry's step divided by the block's. An array needs an entrywise prox.
        self.weights: np.ndarray | float = 1.0
        #: The point, or the ray, that a stopping rule is testing.
        self.candidate: Point = None
        #: The candidate's entries that the test has set to zero.
        self.zeroed: np.ndarray | bool = False

    def start(self, x: Point, copy: Copy | None) -> None:
        self.x = x

    def retune(self, step: float, history: History) -> None:
        """Take the step that the penalty allows, shortened for the smooth term."""
        self.full_step, self.history = step * self.weights, history
        self.step = self.metric = 1 / (1 / self.full_step + self.curvature)

    @property
    def gram_weights(self) -> np.ndarray | float:
        """The W for which this block adds ``t A W Aᵀ`` to the penalty's inverse."""
        return self.weights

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

    def weighted_prox(self) -> tuple[Callable[..., Point], Point, Point, Point, Point]:
        """Return the prox that takes the weights, its last v and x, and both steps."""
        return self.prox, self.last_v, self.x, self.step, self.full_step

    def zero(self, entries: np.ndarray) -> None:
        """Set these entries of the candidate to zero."""
        self.candidate = np.where(entries, 0, self.candidate)
        self.zeroed = self.zeroed | entries

    # Acceleration, between iterations.

    def record(self) -> np.ndarray | None:
        """Add the last move of ``v`` to the history; return its inner products."""
        if np.ndim(self.metric):
            in_metric = (self.v - self.last_v) / self.metric
            return self.history.record(self.last_v, self.v, in_metric)
        products = self.history.record(self.last_v, self.v)
        return None if products is None else products / self.metric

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

    def own_subgradient(self) -> Point:
        """Return the subgradient of the function at ``x`` that the prox found."""
        return (self.last_v - self.x) / self.step

    def subgradient(self) -> Point:
        """Return that, with the normal of any copy's set."""
        return self.own_subgradient()


class ProjectedVariable(Variable):
    """A block whose prox within its set is the projection of its plain prox."""

    def prox(self, v: Point, step: Point) -> Point:
        assert self.block.within is not None
        return self.block.within.prox(super().prox(v, step), step)


class Coupling(NamedTuple):
    """How a variable with step ``t`` is tied to its copy."""

    step: Point  # the copy's step over t
    penalty: Point  # the penalty on x - y, times t
    share: Point  # the operator acts on (1 - share) x + share y


class CopiedVariable(Variable):
    """A block with a copy ``y`` in its set and a multiplier ``μ`` for ``x = y``.

    This is Algorithm 2. The added rows of the constraint involve no other block, so
    they stay here, and ``v`` stacks the two points for the prox with ``t μ``. The
    ``weights`` are the copy's.
    """

    mu: np.ndarray
    #: The set's normal at the candidate, for the test of optimality.
    normal: np.ndarray
    #: The printed algorithm sets this. Otherwise the coupling is the tight one.
    coupling: Coupling | None = None

    def start(self, x: Point, copy: Copy | None) -> None:
        self.y = x
        self.x, self.mu = (x, np.zeros_like(x)) if copy is None else copy

    def retune(self, step: float, history: History) -> None:
        tie = self._coupling()
        self.full_step, self.history = step * self.gram_weights, history
        self.step = self.metric = 1 / (1 / step + self.lipschitz)
        self.copy_step, self.copy_penalty = tie.step * step, tie.penalty / step
        if np.ndim(self.weights):
            parts = self.step, self.copy_step, 2 * tie.penalty * self.step
            self.metric = np.stack(np.broadcast_arrays(*parts))

    def _coupling(self) -> Coupling:
        share = 1 / (1 + self.weights)
        return self.coupling or Coupling(self.weights, share, share)

    @property
    def gram_weights(self) -> np.ndarray | float:
        return self.weights / (1 + self.weights)

    def image(self) -> np.ndarray:
        share = self._coupling().share
        return self.operator.apply((1 - share) * self.x + share * self.y)

    def _descend(self) -> np.ndarray:
        trial = self.mu + self.copy_penalty * (self.x - self.y)
        on_y = self._coupling().share * self.adjoint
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

    def weighted_prox(self) -> tuple[Callable[..., Point], Point, Point, Point, Point]:
        assert self.block.within is not None
        step = self.copy_step
        return self.block.within.prox, self.last_v[1], self.y, step, step

    def solution(self) -> np.ndarray:
        return self.y

    def snapshot(self) -> tuple[Point, Copy]:
        return self.y, (self.x, self.mu)

    def value(self) -> float:
        # The copy may lie just outside the domain of the function.
        value = self.block.value(self.y)
        return value if math.isfinite(value) else super().value()

    def own_subgradient(self) -> np.ndarray:
        return (self.last_v[0] - self.x) / self.step

    def copy_normal(self) -> np.ndarray:
        return (self.last_v[1] - self.y) / self.copy_step

    def subgradient(self) -> np.ndarray:
        return self.own_subgradient() + self.copy_normal()
