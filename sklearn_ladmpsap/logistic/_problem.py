"""One data set and one group structure, to be solved at any ``alpha``."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._linalg.threads import one_blas_thread
from ..engine import Result, solve
from ._design import Design
from ._dual import Dual
from ._groups import Structure, unpenalised
from ._objective import Objective
from ._penalty import Penalty, row_dots
from ._printed import PrintedForm
from ._samples import Samples
from ._sharing import dual_norm
from ._working_set import WorkingSet

# The entries of X from which several BLAS threads pay.
_THREADED = 2**24


class Solution(NamedTuple):
    coefficients: np.ndarray  # a row per feature, then the intercept
    group_norms: np.ndarray
    variables: np.ndarray  # for a warm start
    result: Result


class Problem:
    """The data, ready for a path: each solve starts with the last one's steps."""

    def __init__(
        self, samples: Samples, structure: Structure, *, solver: str, **options: Any
    ) -> None:
        X, self._loss, self.classes = samples
        self.structure, self._solver, self._options = structure, solver, options
        self._design = Design(X)
        if structure.in_model[-1] and solver == "auto" and not sparse.issparse(X):
            mean = self._loss.weights[:, 0] @ X
            # A constant column must centre to zero exactly.
            exact = np.abs(mean - X[0]) <= 1e-12 * np.abs(mean)
            self._design = Design(X, np.where(exact, X[0], mean))
        self._steps = np.ones(2)

    def path(self, alphas: np.ndarray) -> Iterator[Solution]:
        """Solve at falling ``alphas``, each from where the last few point."""
        past: list[tuple[float, np.ndarray]] = []
        for alpha in alphas:
            solution = self.solve(alpha, _extrapolate(past, alpha) if alpha else None)
            past = [
                *(known for known in past[-2:] if known[0] > alpha),
                (alpha, solution.variables),
            ]
            yield solution

    def solve(self, alpha: float, start: np.ndarray | None = None) -> Solution:
        """Minimise at ``alpha``, from the variables of an earlier solution."""
        if alpha == 0:
            free = unpenalised(np.flatnonzero(self.structure.in_model))
            return self._minimise(free, None, self._solver)
        return self._minimise(self.structure.penalty.times(alpha), start, self._solver)

    def refit(self, features: np.ndarray) -> Solution | None:
        """Minimise the loss alone over a mask of the features, if there is anything."""
        columns = np.flatnonzero(np.append(features, self.structure.in_model[-1]))
        return (
            self._minimise(unpenalised(columns), None, "auto") if columns.size else None
        )

    def alpha_max(self) -> float:
        """Return just over the least ``alpha`` that zeroes all penalised features."""
        penalty, loss = self.structure.penalty, self._loss
        scores = np.zeros_like(loss.targets)
        if penalty.free.any():
            free = unpenalised(penalty.column[penalty.free])
            v = self._run(free, np.zeros((free.l1.size, scores.shape[1])), "auto").x
            scores = Objective.on(self._design, loss, free).scores(v)
        gradient = self._design.correlate(loss.gradient(loss.probabilities(scores)))
        return 1.001 * dual_norm(penalty, gradient[penalty.column])

    def _minimise(
        self, penalty: Penalty, start: np.ndarray | None, solver: str
    ) -> Solution:
        shape = penalty.l1.size, self._loss.targets.shape[1]
        if start is None or start.shape != shape:
            start = np.zeros(shape)
        result = self._run(penalty, start, solver)
        coefficients = self.structure.coefficients(result.x, penalty.column)
        if self._design.offset is not None:
            coefficients[-1] -= self._design.offset @ coefficients[:-1]
        if not self._loss.binary:
            # The loss is blind to a shift of all classes; choose the centred one.
            free = penalty.column[penalty.free]
            coefficients[free] -= coefficients[free].mean(axis=1, keepdims=True)
        parts = result.x if penalty.column is self.structure.penalty.column else None
        norms = self.structure.group_norms(coefficients, parts)
        return Solution(coefficients, norms, result.x, result)

    def _run(self, penalty: Penalty, start: np.ndarray, solver: str) -> Result:
        design, loss = self._design, self._loss
        dual = Dual(design, loss, penalty.column[penalty.free])
        form: WorkingSet | PrintedForm
        if solver == "paper":
            form = PrintedForm(design, loss, penalty, dual)
        else:
            tol = self._options["tol"]
            form = WorkingSet(design, loss, penalty, dual, tol, self._steps)
        with one_blas_thread(design.X.size < _THREADED), np.errstate(all="ignore"):
            stage = form.begin(start)
            result = solve(
                stage.blocks,
                stage.b,
                solver=stage.solver,
                warm_start=stage.start,
                certificate=form,
                callback=lambda _: form.separated,
                **self._options,
            )
        if isinstance(form, WorkingSet):
            self._steps = form.steps
        return result


def _extrapolate(
    past: list[tuple[float, np.ndarray]], alpha: float
) -> np.ndarray | None:
    """Follow the parabola in ``log(alpha)``, or the line if the zeros have changed."""
    if not past:
        return None
    last = past[-1][1]
    if not np.array_equal(past[0][1] == 0, last == 0):
        past = past[-2:]
    nodes = np.log([known / alpha for known, _ in past])
    shares = np.linalg.solve(np.vander(nodes, increasing=True).T, np.eye(len(past))[0])
    if np.abs(shares).sum() > 10:
        return last
    guess = np.tensordot(shares, [v for _, v in past], axes=1)
    return np.where((row_dots(guess, last) > 0)[:, None] & (last != 0), guess, last)
