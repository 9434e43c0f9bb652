"""A problem as the driver takes it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ._auto import Auto
from ._block import Block
from ._paper import Paper
from ._result import State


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
    solver: Auto | Paper = field(default_factory=Auto)
    start: State = field(default_factory=State)
