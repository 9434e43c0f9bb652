"""Hand a stage and its hooks to the engine, at one ``alpha`` or along a path."""

from __future__ import annotations

import math
from collections.abc import Container, Iterator
from contextlib import AbstractContextManager
from functools import partial
from typing import NamedTuple

import numpy as np

from .._fitting import solve_stage
from .._linalg.threads import one_blas_thread
from ..engine import Bounds, Iterate, Result
from ._active_set import ActiveSet
from ._certificate import Certificate, FreeColumns
from ._design import Design, Matrix
from ._loss import Loss
from ._newton import Newton
from ._paper import PaperForm
from ._penalty import Penalty, nonzero_rows, row_dots, scatter
from ._problem import Objective, Splitting
from ._sharing import dual_norm
from ._structure import Structure
from ._working_set import WorkingSet

# The entries of X from which several BLAS threads pay.
_THREADED = 2**24
# An extrapolation that magnifies the past solutions' errors more than this is not used.
_MOST_GAIN = 10


class Solution(NamedTuple):
    coefficients: np.ndarray  # a row per feature, then the intercept
    group_norms: np.ndarray
    variables: np.ndarray  # for a warm start
    converged: bool
    relative_gap: float
    result: Result | None  # None at a point of a path that needed no run of the engine


class Solver:
    """One data set and one structure. Each solve starts with the last one's steps."""

    def __init__(
        self,
        X: Matrix,
        loss: Loss,
        structure: Structure,
        *,
        solver: str,
        tol: float,
        max_iter: int,
        verbose: int,
        accelerate: bool = True,
    ) -> None:
        self.loss, self.structure, self._accelerate = (
            loss,
            structure,
            accelerate and solver != "paper",
        )
        self._paper, self._tol = solver == "paper", tol
        self._limits = {"tol": tol, "max_iter": max_iter, "verbose": verbose}
        offset = None
        if structure.in_model[-1] and not self._paper:
            mean = loss.weights[:, 0] @ X
            # A constant column must centre to zero exactly.
            first = Design(X[:1], None, False).dense()[0]
            offset = np.where(np.abs(mean - first) <= 1e-12 * np.abs(mean), first, mean)
        self._design, self._offset = Design(X, offset, True), offset
        self._steps = np.ones(2)
        self._active = ActiveSet()
        self._free = FreeColumns(Objective(self._design, loss, structure.penalty))

    def path(
        self, alphas: np.ndarray, recorded: Container[int] = ()
    ) -> Iterator[Solution]:
        """Solve at falling ``alphas``, each from where the last few point.

        Newton's method corrects that prediction. The engine runs where the corrected
        point fails its check, and at the positions whose run must be ``recorded``.
        The caller holds `threads`.
        """
        self._design = self._design.for_reuse()
        zero = np.zeros((self.structure.penalty.l1.size, self.loss.shape[1]))
        past: list[tuple[float, np.ndarray]] = []
        for k, alpha in enumerate(alphas):
            solution, start = (
                None,
                _extrapolate(past, alpha) if alpha and past else zero,
            )
            if alpha and self._accelerate and k not in recorded:
                solution, start = self._correct(alpha, start)
            yield (solution := solution or self.solve(alpha, start))
            past = [known for known in past[-2:] if known[0] > alpha]
            past.append((alpha, solution.variables))

    def solve(self, alpha: float, start: np.ndarray | None = None) -> Solution:
        """Minimise at ``alpha``, from the variables of an earlier solution."""
        if alpha == 0:
            free = Penalty.none(np.flatnonzero(self.structure.in_model))
            return self._minimise(free, None, self._paper)
        return self._minimise(self.structure.penalty.times(alpha), start, self._paper)

    def deviations(self) -> np.ndarray:
        """Return the root mean squares of the penalised columns, less any offsets."""
        penalty = self.structure.penalty
        squares = self._design.mean_squares(self.loss.weights)
        return np.sqrt(squares[np.unique(penalty.column[~penalty.free])])

    def refit(self, features: np.ndarray) -> Solution | None:
        """Minimise the loss alone over a mask of the features, if there is anything."""
        columns = np.flatnonzero(np.append(features, self.structure.in_model[-1]))
        return self._minimise(Penalty.none(columns)) if columns.size else None

    def alpha_max(self) -> float:
        """Return just over the least ``alpha`` that zeroes all penalised features."""
        whole = Objective(self._design, self.loss, self.structure.penalty)
        penalty, scores = whole.penalty, np.zeros(self.loss.shape)
        if penalty.free.any():
            x = self._minimise(Penalty.none(penalty.column[penalty.free])).variables
            scores = whole.restrict(penalty.free).scores(x)
        return 1.001 * dual_norm(penalty, whole.correlate(self.loss.gradient(scores)))

    def _correct(
        self, alpha: float, v: np.ndarray
    ) -> tuple[Solution | None, np.ndarray]:
        """Return the solution if Newton's method alone finds it, and the best point."""
        penalty = self.structure.penalty.times(alpha)
        objective = Objective(self._design, self.loss, penalty)
        certificate = Certificate(objective, self._free)
        with np.errstate(all="ignore"):
            newton = Newton(objective, certificate, self._tol, self._active)
            # The error is about the square of the last move.
            better = newton.improve(v, 1, math.sqrt(self._tol))
            if better is None or not (check := certificate.check(better, 1)).passes(
                self._tol
            ):
                return None, v if better is None else better
        gap = max(1 - check.lower / check.upper, 0) if check.upper else 0
        return Solution(*self._read(penalty, better), better, True, gap, None), better

    def threads(self) -> AbstractContextManager[None]:
        """Use one BLAS thread on small data. Hold it for a whole path, to pay once."""
        return one_blas_thread(self._design.cost < _THREADED)

    def _minimise(
        self, penalty: Penalty, start: np.ndarray | None = None, paper: bool = False
    ) -> Solution:
        design, shape = self._design, (penalty.l1.size, self.loss.shape[1])
        if start is None or start.shape != shape:
            start = np.zeros(shape)
        objective = Objective(design, self.loss, penalty)
        penalised = penalty.column is self.structure.penalty.column
        free = self._free if penalised else FreeColumns(objective)
        with self.threads(), np.errstate(all="ignore"):
            result = self._run(objective, Certificate(objective, free), start, paper)
        gap = result.dual_gap / result.objective if result.objective else 0
        read = self._read(penalty, result.x)
        return Solution(*read, result.x, result.converged, gap, result)

    def _read(self, penalty: Penalty, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients and the groups' norms."""
        (rows,) = penalty.support(v).nonzero()
        coefficients = scatter(penalty.column[rows], v[rows], self._design.shape[1])
        if self._offset is not None:
            coefficients[-1] -= self._offset @ coefficients[:-1]
        if self.loss.shift_invariant:  # Of all the shifts, choose the centred one.
            free = penalty.column[penalty.free]
            coefficients[free] -= coefficients[free].mean(axis=1, keepdims=True)
        penalised = penalty.column is self.structure.penalty.column
        return coefficients, self.structure.group_norms(
            coefficients, v if penalised else None
        )

    def _run(
        self, objective: Objective, certificate: Certificate, v: np.ndarray, paper: bool
    ) -> Result:
        working_set = newton = None
        if paper:
            form = PaperForm(objective)
            stage, point = form.stage(v), form.point
        elif self._accelerate:
            working_set = WorkingSet(objective, certificate, self._steps)
            stage, point = working_set.stage(v), working_set.point
            newton = partial(
                Newton(objective, certificate, self._tol, self._active).polish, point
            )
        else:
            splitting = Splitting(objective)
            stage, point = splitting.stage(v, self._steps), splitting.point

        def certify(iterate: Iterate) -> Bounds:
            v = point(iterate) if iterate.polished is None else iterate.polished
            check = certificate.check(v, iterate.n_iter)
            return Bounds(check.upper, check.lower, v)

        result = solve_stage(
            stage,
            certificate=certify,
            polish=newton,
            restart=working_set,
            callback=lambda _: certificate.last and certificate.last.separated,
            **self._limits,
        )
        if working_set is not None:
            self._steps = working_set.steps
        return result


def _extrapolate(past: list[tuple[float, np.ndarray]], alpha: float) -> np.ndarray:
    """Follow the parabola in ``log(alpha)``, or the line if the zeros have changed."""
    (rows,) = nonzero_rows(start := past[-1][1].copy()).nonzero()
    points, nodes = [v[rows] for _, v in past], [math.log(a / alpha) for a, _ in past]
    guess = last = points[-1]
    if len(past) > 2 and not (nonzero_rows(past[0][1]) == nonzero_rows(start)).all():
        points, nodes = points[1:], nodes[1:]
    shares = [math.prod(b / (b - a) for b in nodes if b != a) for a in nodes]
    if sum(map(abs, shares)) <= _MOST_GAIN and len(set(nodes)) == len(nodes):
        for share, x in zip(shares[:-1], points, strict=False):
            guess = guess + share * (x - last)
    start[rows] = np.where(
        (row_dots(guess, last) > 0)[:, None] & (last != 0), guess, last
    )
    return start
