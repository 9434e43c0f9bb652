"""Choosing between the dense and the factored path, and handing a run to the engine."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from ..engine import Bounds, Iterate, Result, solve
from ._dense import DenseRun
from ._estimate import Estimate
from ._factored import FactoredRun
from ._paper import PaperRun
from ._problem import Problem

# Whole arrays win on tables that are this small, or modest and this well filled.
_SMALL = 2**16
_FILLED = 0.35
# On a table of modest size, they also take over when many entries of M sit at zero.
_MODEST = 2**23

#: Sees each iterate, and whether its threshold is down to alpha; may stop the run.
Watch = Callable[[Estimate, bool], bool]


@dataclass(frozen=True)
class Settings:
    """How to solve a problem. A `rough` run stops on a guess of its gap."""

    solver: str
    storage: str
    tol: float
    max_iter: int
    verbose: int = 0
    rough: bool = False

    def solve(
        self, problem: Problem, start: Estimate | None, watch: Watch | None = None
    ) -> Result:
        """Run the engine. The result's ``x`` holds the factors of M."""
        run = _Switch(problem, start, self)
        stage = run.current.first_stage()

        def callback(iterate: Iterate) -> bool:
            shrinkage = run.current.shrinkage
            at_alpha = shrinkage.weight == problem.alpha
            return watch is not None and watch(shrinkage.estimate, at_alpha)

        return solve(
            stage.blocks,
            stage.b,
            solver=stage.solver,
            warm_start=stage.start,
            certificate=run,
            callback=callback,
            tol=self.tol,
            max_iter=self.max_iter,
            verbose=self.verbose,
        )


class _Switch:
    """The certificate of the current run, which may give way to a dense one."""

    def __init__(
        self, problem: Problem, start: Estimate | None, settings: Settings
    ) -> None:
        self._problem, self._settings = problem, settings
        size, storage = math.prod(problem.shape), settings.storage
        self._may_switch = storage == "auto" and size <= _MODEST
        if storage == "auto":
            filled = problem.data.density >= _FILLED and size <= _MODEST
            dense = size <= _SMALL or filled
            storage = "dense" if dense else "factored"
        self.current: PaperRun | DenseRun | FactoredRun
        if settings.solver == "paper":
            self.current = PaperRun(problem, settings.tol)
        else:
            kind = DenseRun if storage == "dense" else FactoredRun
            self.current = kind(problem, start, settings.tol, settings.rough)

    def __call__(self, iterate: Iterate) -> Bounds:
        run, settings = self.current, self._settings
        bounds = run(iterate)
        if self._may_switch and isinstance(run, FactoredRun) and run.is_crowded():
            start = run.shrinkage.estimate
            self.current = DenseRun(self._problem, start, settings.tol, settings.rough)
            return bounds._replace(restart=self.current.first_stage())
        return bounds
