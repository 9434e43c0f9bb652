"""Choosing the blocks for a table, and handing them to the engine with their hooks."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._checks import check_option, fits_in_memory
from ..._fitting import solve_stage
from ...engine import Bounds, Iterate, Result, Stage
from ...engine._checking import Restart
from ..table import Table
from ._certificate import Candidate, Certificate
from ._dense import DenseForm, dense_bytes
from ._estimate import Center, Estimate, Factors
from ._factored import FactoredForm, WorkingSet
from ._paper import PaperForm
from ._problem import Model, Problem
from ._refinement import Refinement

# Whole arrays are faster than factors on any table of up to this many entries.
_SMALL = 2**16
# They can be faster up to this many entries, in either of two cases:
_MODEST = 2**23
# if this share of the entries is observed,
_FILLED = 0.35
# or once the working set holds this share of the number of observations.
_CROWDED = 0.1


class Settings(NamedTuple):
    """The estimator's parameters that say how to solve a problem."""

    solver: str = "auto"
    storage: str = "auto"
    tol: float = 1e-4
    max_iter: int = 2000
    verbose: int = 0

    def check(self, is_censored: bool) -> Settings:
        """Refuse combinations of parameters that no solver supports."""
        check_option("storage", self.storage, ("auto", "dense", "factored"))
        if (self.solver, self.storage) == ("paper", "factored"):
            raise ValueError(
                "solver='paper' keeps a dense copy of M, so it cannot take "
                "storage='factored'. Use solver='auto'."
            )
        if not is_censored:
            return self
        if self.solver == "paper" or self.storage == "factored":
            raise ValueError(
                "With detection_limit every gap counts as data, which neither "
                "solver='paper' nor storage='factored' can take. Leave both at 'auto'."
            )
        return self._replace(storage="dense")


def fit_matrix(
    table: Table, model: Model, start: Estimate | None, settings: Settings
) -> tuple[Factors, Result]:
    """Return the factors of M in the table's units, and the run that certifies them."""
    data, limits = table.data.divided(model.scales), table.limits.divided(model.scales)
    below = table.censored and table.censored.divided(model.scales)
    problem = Problem(data, model.alpha, model.center, limits, below)
    result = solve(problem, start, settings)
    left, right = result.x
    return Factors(np.ascontiguousarray(left), right * model.scales[:, None]), result


def warm_start_from(
    factors: Factors, center: Center, table: Table, model: Model
) -> Estimate | None:
    """An earlier fit as a start for `model`, if it has the same shape and offsets."""
    left, right = factors
    if (len(left), len(right)) != table.data.shape or center != model.center:
        return None
    return Estimate.from_factors(Factors(left, right / model.scales[:, None]), center)


def solve(
    problem: Problem,
    start: Estimate | None,
    settings: Settings,
    accelerate: bool = True,
) -> Result:
    """Return a certified result, whose ``x`` holds the factors of M."""
    run = _Run(problem, start, settings, accelerate)
    certificate = Certificate(problem, settings.tol, run.read)
    return solve_stage(
        run.form.first_stage(),
        estimate=certificate.estimate,
        certificate=certificate,
        restart=run.restart,
        tol=settings.tol,
        max_iter=settings.max_iter,
        verbose=settings.verbose,
    )


def solve_roughly(
    problem: Problem,
    start: Estimate | None,
    settings: Settings,
    enough: Callable[[Estimate, float], bool],
) -> Result:
    """Run without a proof, until M and its estimated gap at a check are `enough`."""
    run, done = _Run(problem, start, settings, accelerate=True), False
    certificate = Certificate(problem, settings.tol, run.read)

    def estimate(iterate: Iterate) -> float:
        nonlocal done
        gap = certificate.estimate(iterate)
        done = enough(run.form.shrinkage.estimate, gap)
        return gap

    return solve_stage(
        run.form.first_stage(),
        estimate=estimate,
        certificate=lambda _: Bounds(math.inf, 0.0),
        restart=lambda iterate: None if done else run.restart(iterate),
        callback=lambda _: done,
        tol=settings.tol,
        max_iter=settings.max_iter,
    )


def starts_dense(problem: Problem, settings: Settings) -> bool:
    limit = _MODEST if problem.data.density >= _FILLED else _SMALL
    return settings.storage == "dense" or _may_be_dense(problem, settings, limit)


def _may_be_dense(problem: Problem, settings: Settings, most_entries: int) -> bool:
    small = settings.storage == "auto" and math.prod(problem.shape) <= most_entries
    return small and fits_in_memory(dense_bytes(problem))


class _Run:
    """The blocks in use and their hooks. A run may switch from factors to arrays."""

    form: PaperForm | DenseForm | FactoredForm

    def __init__(
        self,
        problem: Problem,
        start: Estimate | None,
        settings: Settings,
        accelerate: bool,
    ) -> None:
        self._problem, self._tol, self._accelerate = problem, settings.tol, accelerate
        self._hooks: list[Restart] = []
        modest = _may_be_dense(problem, settings, _MODEST)
        bounded = problem.limits.halfspaces().signs.size > 0
        if settings.solver == "paper":
            self.form = PaperForm(problem)
        elif starts_dense(problem, settings):
            self._use_dense(start)
        else:
            self.form = form = FactoredForm(problem, start, settings.tol)
            self._hooks += [self._change_storage] if modest and accelerate else []
            self._hooks += [WorkingSet(form, settings.tol)] if bounded else []
            self._hooks += [Refinement(form)] if accelerate else []

    def read(self, iterate: Iterate) -> Candidate:
        return self.form.read(iterate)

    def restart(self, iterate: Iterate) -> Stage | None:
        return next(filter(None, (hook(iterate) for hook in self._hooks)), None)

    def _use_dense(self, start: Estimate | None) -> None:
        self.form = DenseForm(self._problem, start, self._tol, self._accelerate)
        self._hooks = self.form.restarts

    def _change_storage(self, iterate: Iterate) -> Stage | None:
        if iterate.multiplier.size <= _CROWDED * self._problem.data.size:
            return None
        self._use_dense(self.form.shrinkage.estimate)
        return self.form.first_stage()
