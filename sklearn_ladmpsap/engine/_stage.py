"""A problem as the driver takes it, and a restart in double precision."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ._auto import Auto
from ._block import Block
from ._iterate import Iterate, Rule
from ._result import State
from ._sites import Site

# A gap has stalled if it does not fall by a fifth while the run grows by half, and by
# at least 30 iterations. Even a gap that decays as 1 / n falls by a third.
_PROGRESS, _GROWTH, _LEAST_PATIENCE = 0.8, 1.5, 30


class Solver(Protocol):
    """A variant of the method: it loads the blocks, and gives the loop its parts."""

    def _start(
        self,
        site: Site,
        blocks: Sequence[Block],
        b: np.ndarray,
        state: State,
        tol: float,
        gap_rule: Rule | None,
    ) -> tuple[Iterate, Rule]: ...


@dataclass(frozen=True, eq=False)
class Stage:
    """A problem with its solver and starting point, with which a run can restart.

    Parameters
    ----------
    blocks : sequence of Block
        The blocks.
    b : ndarray
        The right-hand side.
    solver : Auto or Paper
        The solver.
    start : State
        Where to start.
    """

    blocks: Sequence[Block]
    b: np.ndarray
    solver: Solver = field(default_factory=Auto)
    start: State = field(default_factory=State)


class DoublePrecision:
    """A ``restart`` hook that leaves single precision when the gap stalls in it.

    ``stage`` builds the problem in double precision from a start that is in it already.
    """

    def __init__(self, stage: Callable[[State], Stage]) -> None:
        self._stage, self._gap, self._deadline = stage, math.inf, math.inf

    def __call__(self, iterate: Iterate) -> Stage | None:
        n_iter = iterate.n_iter
        if iterate.gap < _PROGRESS * self._gap:
            self._gap = iterate.gap
            self._deadline = max(_GROWTH * n_iter, n_iter + _LEAST_PATIENCE)
        if n_iter < self._deadline or iterate.multiplier.dtype != np.float32:
            return None
        x = [block.astype(float) for block in iterate.x]
        return self._stage(State(x, iterate.multiplier.astype(float), iterate.steps))
