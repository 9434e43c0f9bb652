"""What a run prints and returns, and what it can start from."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from ..functions import Point

#: Of a block with a copy in its set: the variable, and the multiplier that ties them.
Copy = tuple[np.ndarray, np.ndarray]
# Progress is printed once in this many seconds.
_PERIOD = 0.5


class Status(str, Enum):
    """Why a run ended. Each member equals its name in lower case."""

    #: The stopping rule passed.
    CONVERGED = "converged"
    #: The iteration limit came first.
    MAX_ITER = "max_iter"
    #: The callback returned a true value.
    CALLBACK = "callback"
    #: An iterate held NaN or infinity.
    NON_FINITE = "non_finite"
    #: No point meets the constraint, as a ray of multipliers proves.
    INFEASIBLE = "infeasible"
    #: The objective falls without end along a ray from a feasible point.
    UNBOUNDED = "unbounded"

    def __str__(self) -> str:
        return str(self.value)


@dataclass(frozen=True, eq=False)
class State:
    """A point from which :func:`solve` can start. What is left out starts afresh.

    Parameters
    ----------
    x : sequence, optional
        One entry per block; ``None`` stands for zeros.
    multiplier : ndarray, optional
        :math:`\\lambda`, in the shape of ``b``.
    steps : ndarray, optional
        The step :math:`t_i` of each block.
    copies : sequence, optional
        For each block that keeps a copy of its variable in a set, the variable and the
        copy's multiplier; ``None`` for the others.
    weights : sequence, optional
        For each block, the step of each entry over :math:`t_i`, or 1.
    """

    x: Sequence[Point] | None = None
    multiplier: np.ndarray | None = None
    steps: np.ndarray | None = None
    copies: Sequence[Point] | None = None
    weights: Sequence[np.ndarray | float] | None = None


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of :func:`solve`.

    Attributes
    ----------
    x : list
        One entry per block, inside its set. With a certificate, the point that gave
        the best upper bound.
    multiplier : ndarray
        :math:`\\lambda` in the Lagrangian
        :math:`\\sum f_i(x_i) + \\langle \\lambda, \\sum A_i(x_i) - b \\rangle`.
    objective : float
        The objective at ``x``; minus infinity if the problem is unbounded.
    dual_gap : float
        ``objective`` minus the certificate's best lower bound; NaN without one.
    status : Status
        Why the run ended.
    n_iter : int
        The number of iterations. If a second run, without the costs, was needed to
        confirm feasibility and did not, this and ``history`` are that run's.
    history : dict of ndarray
        One entry per iteration under ``"time"`` (seconds), ``"residual"``
        (:math:`\\|\\sum A_i(x_i) - b\\|`) and each measure of the stopping rule, which
        keeps its last value between checks.
    state : State
        Where the run ended, for a warm start.
    """

    x: Point = field(repr=False)
    multiplier: np.ndarray = field(repr=False)
    objective: float
    dual_gap: float
    status: Status
    n_iter: int
    history: dict[str, np.ndarray] = field(repr=False)
    state: State = field(repr=False)

    @property
    def converged(self) -> bool:
        """Whether the stopping rule passed."""
        return self.status is Status.CONVERGED


class Progress:
    """Keep a row of measures per iteration, and print some of them.

    ``verbose=1`` prints twice a second at most, and 2 prints every row.
    """

    def __init__(self, verbose: int) -> None:
        self._verbose, self._began = verbose, time.perf_counter()
        self._rows: list[dict[str, float]] = []
        self._shown = -math.inf

    def add(self, measures: dict[str, float]) -> None:
        measures["time"] = now = time.perf_counter() - self._began
        self._rows.append(measures)
        if self._verbose > 1 or (self._verbose and now - self._shown >= _PERIOD):
            self._shown = now
            self.show()

    def show(self, note: str = "") -> None:
        if self._verbose:
            cells = "  ".join(f"{k} {v:.4g}" for k, v in self._rows[-1].items())
            print(
                f"iteration {len(self._rows):>5}  {cells}  {note}".rstrip(), flush=True
            )

    def history(self) -> dict[str, np.ndarray]:
        return {
            name: np.array([row.get(name, math.nan) for row in self._rows])
            for name in self._rows[-1]
        }
