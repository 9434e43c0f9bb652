"""Hand a stage and its hooks to the engine, at one ``alpha`` or along a path."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._fitting import solve_stage
from .._linalg.threads import one_blas_thread
from ..engine import Bounds, Iterate, Result
from ._certificate import Certificate, FreeColumns
from ._design import Design, Matrix
from ._loss import Loss
from ._newton import Newton
from ._paper import PaperForm
from ._penalty import Penalty, row_dots, scatter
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
    result: Result  # Its x holds the variables, for a warm start.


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
        self.loss, self.structure, self._accelerate = loss, structure, accelerate
        self._paper, self._tol = solver == "paper", tol
        self._limits = {"tol": tol, "max_iter": max_iter, "verbose": verbose}
        offset = None
        if structure.in_model[-1] and not self._paper:
            mean = loss.weights[:, 0] @ X
            # A constant column must centre to zero exactly.
            first = Design(X[:1], None, False).dense()[0]
            offset = np.where(np.abs(mean - first) <= 1e-12 * np.abs(mean), first, mean)
        self._design, self._steps = Design(X, offset, True), np.ones(2)
        self._free = FreeColumns(Objective(self._design, loss, structure.penalty))

    def path(self, alphas: np.ndarray) -> Iterator[Solution]:
        """Solve at falling ``alphas``, each from where the last few point."""
        past: list[tuple[float, np.ndarray]] = []
        for alpha in alphas:
            start = _extrapolate(past, alpha) if alpha and past else None
            yield (solution := self.solve(alpha, start))
            past = [known for known in past[-2:] if known[0] > alpha]
            past.append((alpha, solution.result.x))

    def solve(self, alpha: float, start: np.ndarray | None = None) -> Solution:
        """Minimise at ``alpha``, from the variables of an earlier solution."""
        if alpha == 0:
            free = Penalty.none(np.flatnonzero(self.structure.in_model))
            return self._minimise(free, None, self._paper)
        return self._minimise(self.structure.penalty.times(alpha), start, self._paper)

    def refit(self, features: np.ndarray) -> Solution | None:
        """Minimise the loss alone over a mask of the features, if there is anything."""
        columns = np.flatnonzero(np.append(features, self.structure.in_model[-1]))
        return self._minimise(Penalty.none(columns)) if columns.size else None

    def alpha_max(self) -> float:
        """Return just over the least ``alpha`` that zeroes all penalised features."""
        whole = Objective(self._design, self.loss, self.structure.penalty)
        penalty, scores = whole.penalty, np.zeros(self.loss.shape)
        if penalty.free.any():
            x = self._minimise(Penalty.none(penalty.column[penalty.free])).result.x
            scores = whole.restrict(penalty.free).scores(x)
        return 1.001 * dual_norm(penalty, whole.correlate(self.loss.gradient(scores)))

    def _minimise(
        self, penalty: Penalty, start: np.ndarray | None = None, paper: bool = False
    ) -> Solution:
        design, shape = self._design, (penalty.l1.size, self.loss.shape[1])
        if start is None or start.shape != shape:
            start = np.zeros(shape)
        objective = Objective(design, self.loss, penalty)
        penalised = penalty.column is self.structure.penalty.column
        free = self._free if penalised else FreeColumns(objective)
        with one_blas_thread(design.X.size < _THREADED), np.errstate(all="ignore"):
            result = self._run(objective, Certificate(objective, free), start, paper)
        coefficients = scatter(penalty.column, result.x, design.shape[1])
        if design.offset is not None:
            coefficients[-1] -= design.offset @ coefficients[:-1]
        if self.loss.shift_invariant:  # Of all the shifts, choose the centred one.
            rows = penalty.column[penalty.free]
            coefficients[rows] -= coefficients[rows].mean(axis=1, keepdims=True)
        norms = self.structure.group_norms(
            coefficients, result.x if penalised else None
        )
        return Solution(coefficients, norms, result)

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
            newton = Newton(objective, point, certificate, self._tol)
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
    last = past[-1][1]
    if not np.array_equal(past[0][1] == 0, last == 0):
        past = past[-2:]
    nodes = np.log([known / alpha for known, _ in past])
    shares = np.linalg.solve(np.vander(nodes, increasing=True).T, np.eye(len(past))[0])
    if np.abs(shares).sum() > _MOST_GAIN:
        return last
    guess = np.tensordot(shares, [v for _, v in past], axes=1)
    return np.where((row_dots(guess, last) > 0)[:, None] & (last != 0), guess, last)
