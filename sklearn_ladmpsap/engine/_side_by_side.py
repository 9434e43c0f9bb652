"""Independent problems in one run, each with its own steps, certificate and end.

The problems share their operators, and lie along the last axis of every array. So each
product is one of matrices, and Python's own time is spent once for them all.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._linalg.norms import column_squares, norm
from ._acceleration import ColumnAnderson, Relaxation
from ._block import Block
from ._checking import Bounds
from ._driver import drive
from ._iterate import Iterate, Penalty, Rule
from ._result import Progress, Result, State, Status
from ._sites import Site
from ._stage import Stage
from ._steps import balancing_factors
from ._variable import Variable

#: Bounds some problems, given their positions in the iterate and their own numbers.
Certificate = Callable[[Iterate, np.ndarray, np.ndarray], Sequence[Bounds]]

# Each move is lengthened by this factor.
_RELAXATION = 1.8
# Anderson mixes, and problems may end, once in this many iterations.
_ROUND = 5
# The steps adapt at these iterations: to the iterate's size, and then to its motion.
# Later motion lies in a few slow modes, and would spoil the steps for all the others.
_UPDATES = 5, 15, 30
# Before its first check, a problem's relative gap is guessed at this share of its move.
_GAP_PER_MOVE = 0.3
# Whatever the guess, a check is due after this many iterations, or half of the run.
_MOST_WAIT = 20
# A check costs nearly as much for one problem as for many, so it waits for this share.
_QUORUM = 0.4


def solve_side_by_side(
    blocks: Sequence[Block],
    b: np.ndarray,
    start: State,
    *,
    penalty: Callable[[np.ndarray], Penalty],
    certificate: Certificate,
    tol: float,
    max_iter: int,
) -> list[Result]:
    """Return a result for each of the problems along the last axis of ``b``.

    ``start`` is complete, and sets the precision. Its steps, like those that
    ``penalty`` takes, have a row per block and a column per problem, so a ``prox`` gets
    a step per problem. A function that differs between the problems has a method
    ``take``, which returns it for those at some positions.
    """
    ends = _Ends(certificate, tol, b.shape[-1])
    stage, limits = Stage(blocks, b, _Solver(penalty, ends), start), (tol, max_iter)
    with np.errstate(all="ignore"):
        run = drive(stage, Site(), None, *limits, None, Progress(0))
    # If a problem overflows, those that are still running end with it.
    results = [ends.results.get(k, run) for k in range(b.shape[-1])]
    return [
        replace(result, history=_history(checks, run.history["time"][: result.n_iter]))
        for result, checks in zip(results, ends.checks, strict=True)
    ]


@dataclass
class _Solver:
    penalty: Callable[[np.ndarray], Penalty]
    ends: _Ends

    def _start(
        self,
        site: Site,
        blocks: Sequence[Block],
        b: np.ndarray,
        state: State,
        tol: float,
        gap_rule: Rule | None,
    ) -> tuple[Iterate, Rule]:
        assert state.x and state.multiplier is not None and state.steps is not None
        site.load(blocks, [_Columns] * len(blocks), state)
        site.each(lambda v, x: v.start(x, None), state.x)
        schedule = _Schedule(self.penalty, state.steps.astype(b.dtype))
        relaxation = Relaxation(_RELAXATION)
        return _Iterate(site, b, state.multiplier, schedule, relaxation), self.ends


class _Columns(Variable):
    """A block's variables in all the problems that are still running."""

    def record(self) -> None:
        self.history.record(self.last_v, self.v)

    def value(self) -> float:
        return math.nan  # Each problem has its own, from the certificate.

    def move(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the squared lengths of the last move of ``v``, and of ``v`` itself."""
        move = column_squares(self.v - self.last_v)
        return move / self.step, column_squares(self.v) / self.step

    def keep(self, running: np.ndarray) -> None:
        self.x, self.v = self.x.take(running, -1), self.v.take(running, -1)
        self.step = self.full_step = self.step[running]
        if self.mark is not None:
            self.mark = self.mark[0].take(running, -1), self.mark[1].take(running, -1)
        if take := getattr(self.block.function, "take", None):
            self.block = Block(take(running), self.block.operator)


class _Schedule:
    tight = False

    def __init__(
        self, penalty: Callable[[np.ndarray], Penalty], steps: np.ndarray
    ) -> None:
        self._penalty_at = penalty
        self.set(steps)

    def update(self, iterate: Iterate) -> bool:
        if due := iterate.n_iter in _UPDATES:
            self.set((self.steps * balancing_factors(iterate)).astype(self.steps.dtype))
        return due

    def set(self, steps: np.ndarray) -> None:
        self.steps, self.penalty = steps, self._penalty_at(steps)


class _Iterate(Iterate):
    """The usual iteration. Between rounds it mixes, and drops the problems that end."""

    _schedule: _Schedule
    #: The positions of the problems that go on, if some ended at this iteration.
    running: np.ndarray | None = None

    def _retune(self) -> None:
        super()._retune()
        self._anderson = ColumnAnderson()

    def _prepare(self) -> None:
        super()._prepare()
        if self.n_iter % _ROUND:
            return
        if (running := self.running) is not None:
            self._site.map(lambda v: v.keep(running))  # type: ignore[attr-defined]
            self._schedule.set(self.steps[:, running])
            self._anderson.keep(running)
            self._b, self.running = self._b.take(running, -1), None
            self.multiplier = self.multiplier.take(running, -1)
        points = self._site.map(lambda v: v.v / v.step**0.5)
        *points, self.multiplier = self._anderson([*points, self.multiplier])
        self._site.each(lambda v, point: setattr(v, "v", point * v.step**0.5), points)


class _Ends:
    """The stopping rule. It certifies a problem when its last move looks small enough.

    The gap falls in proportion to that move, so a failed check tells when to try again.
    """

    def __init__(self, certificate: Certificate, tol: float, n_problems: int) -> None:
        self._certificate, self._tol = certificate, tol
        self._numbers = np.arange(n_problems)
        self._gap_per_move = np.full(n_problems, _GAP_PER_MOVE)
        self._deadlines = np.full(n_problems, _MOST_WAIT)
        #: For each problem, the measures at each iteration that checked it.
        self.checks: list[dict[int, list[float]]] = [{} for _ in self._numbers]
        self.results: dict[int, Result] = {}

    def status(self, iterate: Iterate) -> Status | None:
        assert isinstance(iterate, _Iterate)
        if (n_iter := iterate.n_iter) % _ROUND and not iterate.final:
            return None
        moves, sizes = np.sum(iterate._site.map(_Columns.move), axis=0)  # type: ignore[arg-type]
        moves, numbers = np.sqrt(moves / sizes), self._numbers
        late = iterate.final | (n_iter >= self._deadlines[numbers])
        (at,) = (late | ~(self._gap_per_move[numbers] * moves > self._tol)).nonzero()
        if at.size < _QUORUM * numbers.size:
            return None
        found = self._certificate(iterate, at, numbers[at])
        for k, number, bounds in zip(at, numbers[at], found, strict=True):
            upper, gap = bounds.upper, max(bounds.upper - bounds.lower, 0.0)
            self.checks[number][n_iter] = [norm(iterate.residual[..., k]), upper, gap]
            self._gap_per_move[number] = np.divide(gap, abs(upper) * moves[k])
            self._deadlines[number] = n_iter + max(_MOST_WAIT, n_iter // 2)
            if (passes := gap <= self._tol * abs(upper) < math.inf) or iterate.final:
                *x, dual = (a[..., k].copy() for a in (*iterate.x, iterate.multiplier))
                point = x if bounds.point is None else bounds.point
                status = Status.CONVERGED if passes else Status.MAX_ITER
                state = State(x, dual, iterate.steps[:, k])
                result = Result(point, dual, upper, gap, status, n_iter, {}, state)
                self.results[number] = result
        running = np.flatnonzero([k not in self.results for k in numbers])
        if running.size < numbers.size:
            iterate.running, self._numbers = running, numbers[running]
        return None if running.size else Status.CONVERGED


def _history(
    checks: dict[int, list[float]], times: np.ndarray
) -> dict[str, np.ndarray]:
    """Return an entry per iteration; each measure keeps its value between checks."""
    rows = np.array([[math.inf] * 3, *checks.values()])
    rows = rows[np.searchsorted([*checks], np.arange(1, times.size + 1), "right")]
    names = "residual", "objective", "dual_gap"
    return dict(zip(names, rows.T, strict=True), time=times)
