"""Hand a stage and its hooks to the engine."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._fitting import solve_stage
from ..._linalg.threads import one_blas_thread
from ...engine import Bounds, Iterate, Result
from .._loss import Loss
from ..design import Design
from ..penalty import Penalty, Structure, dual_norm, scatter
from ._active_set import ActiveSet
from ._certificate import Certificate, FreeColumns
from ._newton import Newton
from ._objective import Objective
from ._paper import PaperForm
from ._splitting import Splitting
from ._working_set import WorkingSet

# The entries of X from which several BLAS threads pay.
_THREADED = 2**24


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a fit needs but ``alpha``. The design has a row for every sample."""

    design: Design
    loss: Loss
    structure: Structure
    tol: float
    max_iter: int
    paper: bool = False
    verbose: int = 0

    def take(self, rows: np.ndarray) -> Problem:
        """Return the problem on some of the samples."""
        return replace(self, design=self.design.rows(rows), loss=self.loss.take(rows))

    def threads(self) -> AbstractContextManager[None]:
        """Use one BLAS thread on small data. Hold it for a whole path, to pay once."""
        return one_blas_thread(self.design.cost < _THREADED)


class Solution(NamedTuple):
    coefficients: np.ndarray  # a row per feature, then the intercept
    group_norms: np.ndarray
    variables: np.ndarray  # for a warm start
    converged: bool
    relative_gap: float
    result: Result | None = None  # if the engine ran on this problem alone
    fitted: np.ndarray | None = None  # the whole data's scores, if they are at hand

    def scores(self, design: Design) -> np.ndarray:
        """Return the linear predictions for the design of the whole data."""
        if self.fitted is not None:
            return self.fitted
        return design @ self.coefficients[:-1] + self.coefficients[-1]


class Solver:
    """Solves one problem at any ``alpha``. Each run starts with the last one's steps.

    One that is ``reused`` for a path first puts the design in its quickest form.
    """

    #: A test turns this off, to reach the optimum by the engine alone.
    accelerate = True

    def __init__(self, problem: Problem, *, reused: bool = False) -> None:
        self.problem, self.structure = problem, problem.structure
        self.loss = loss = problem.loss
        self._accelerate = self.accelerate and not problem.paper
        design, self._offset = problem.design, None
        if loss.kept.size < design.shape[0]:
            design = design.rows(loss.kept)
        # Centring saves digits and takes away the matrix's strongest direction. The
        # intercept absorbs the means.
        if loss.ignores_intercept or (
            self.structure.in_model[-1] and not problem.paper
        ):
            self._offset = design.means(loss.weights[:, 0])
            design = design.centred(self._offset)
        design = design.joined(np.ones((design.shape[0], 1)))
        self._design = design.for_reuse() if reused else design
        self._steps, self._active = np.ones(2), ActiveSet()
        #: The engine's iterations in all runs so far.
        self.n_iter = 0
        #: The objective at ``alpha=1``.
        self.objective = Objective(self._design, loss, self.structure.penalty)
        self._free = FreeColumns(self.objective)

    def solve(self, alpha: float, start: np.ndarray | None = None) -> Solution:
        """Minimise at ``alpha``, from the variables of an earlier solution."""
        paper = self.problem.paper
        if alpha == 0:
            free = Penalty.none(np.flatnonzero(self.structure.in_model))
            return self._minimise(free, None, paper)
        return self._minimise(self.structure.penalty.times(alpha), start, paper)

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
        whole = self.objective
        penalty, scores = whole.penalty, np.zeros(self.loss.shape)
        if penalty.free.any():
            x = self._minimise(Penalty.none(penalty.column[penalty.free])).variables
            scores = whole.restrict(penalty.free).scores(x)
        return 1.001 * dual_norm(penalty, whole.correlate(self.loss.gradient(scores)))

    def correct(self, alpha: float, v: np.ndarray) -> Solution:
        """Solve from a close guess. The engine runs only if Newton's method fails."""
        if not (alpha and self._accelerate):
            return self.solve(alpha, v)
        penalty, tol = self.structure.penalty.times(alpha), self.problem.tol
        objective = Objective(self._design, self.loss, penalty)
        certificate = Certificate(objective, self._free)
        with np.errstate(all="ignore"):
            better = Newton(objective, certificate, tol, self._active).improve(
                v, 1, tol
            )
            check = None if better is None else certificate.check(better, 1)
        if check is None or not check.passes(tol):
            return self.solve(alpha, v if better is None else better)
        gap = max(check.upper - check.lower, 0) / (abs(check.upper) or 1)
        return Solution(*self.read(penalty, check.v), check.v, True, gap)

    def _minimise(
        self, penalty: Penalty, start: np.ndarray | None = None, paper: bool = False
    ) -> Solution:
        design, shape = self._design, (penalty.l1.size, self.loss.shape[1])
        if start is None or start.shape != shape:
            start = np.zeros(shape)
        objective = Objective(design, self.loss, penalty)
        penalised = penalty.column is self.structure.penalty.column
        free = self._free if penalised else FreeColumns(objective)
        with self.problem.threads(), np.errstate(all="ignore"):
            result = self._run(objective, Certificate(objective, free), start, paper)
        self.n_iter += result.n_iter
        gap = result.dual_gap / abs(result.objective) if result.objective else 0
        read = self.read(penalty, result.x)
        return Solution(*read, result.x, result.converged, gap, result)

    def read(self, penalty: Penalty, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients and the groups' norms."""
        (rows,) = penalty.support(v).nonzero()
        coefficients = scatter(penalty.column[rows], v[rows], self._design.shape[1])
        if self._offset is not None:
            coefficients[-1] -= self._offset @ coefficients[:-1]
        coefficients[-1] += self.loss.offset
        if self.loss.ignores_row_shifts:  # Of all the shifts, choose the centred one.
            free = penalty.column[penalty.free]
            coefficients[free] -= coefficients[free].mean(axis=1, keepdims=True)
        penalised = penalty.column is self.structure.penalty.column
        return coefficients, self.structure.group_norms(
            coefficients, v if penalised else None
        )

    def _run(
        self, objective: Objective, certificate: Certificate, v: np.ndarray, paper: bool
    ) -> Result:
        tol, working_set, newton = self.problem.tol, None, None
        if paper:
            form = PaperForm(objective)
            stage, point = form.stage(v), form.point
        elif self._accelerate:
            working_set = WorkingSet(objective, certificate, self._steps)
            stage, point = working_set.stage(v), working_set.point
            newton = partial(
                Newton(objective, certificate, tol, self._active).polish, point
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
            tol=tol,
            max_iter=self.problem.max_iter,
            verbose=self.problem.verbose,
        )
        if working_set is not None:
            self._steps = working_set.steps
        return result
