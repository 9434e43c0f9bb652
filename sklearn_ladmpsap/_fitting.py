"""What every estimator does around a run of the engine."""

from __future__ import annotations

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ._checks import check_flag, check_integer, check_option, check_real, check_verbose
from .engine import Result, Stage, Status, solve

_Fit = TypeVar("_Fit", bound=Callable[..., Any])


def atomic(fit: _Fit) -> _Fit:
    """Make a ``fit`` that fails or is interrupted leave the estimator as it was."""

    @functools.wraps(fit)
    def guarded(self: Any, *args: Any, **kwargs: Any) -> Any:
        before = dict(vars(self))
        try:
            return fit(self, *args, **kwargs)
        except BaseException:
            vars(self).clear()
            vars(self).update(before)
            raise

    return cast(_Fit, guarded)


def check_solver_parameters(estimator: Any) -> None:
    """Check the parameters that all the estimators share."""
    check_option("solver", estimator.solver, ("auto", "paper"))
    check_real("tol", estimator.tol)
    check_integer("max_iter", estimator.max_iter)
    if hasattr(estimator, "warm_start"):
        check_flag("warm_start", estimator.warm_start)
    check_verbose(estimator.verbose)


def solve_stage(stage: Stage, **options: Any) -> Result:
    """Run the engine from ``stage``, with the hooks and limits of `solve`."""
    problem, solver = (stage.blocks, stage.b), cast(Any, stage.solver)
    return solve(*problem, solver=solver, warm_start=stage.start, **options)


def record_result(
    estimator: Any, result: Result, *, cure: str | None = None, advice: str = ""
) -> None:
    """Set the attributes that describe a certified run, and warn if it fell short.

    ``cure`` replaces the usual remedy, and ``advice`` follows it.
    """
    estimator.objective_ = result.objective
    estimator.dual_gap_ = result.dual_gap
    estimator.n_iter_ = result.n_iter
    estimator.converged_ = result.converged
    estimator.history_ = result.history
    if not result.converged:
        share = result.dual_gap / abs(result.objective) if result.objective else np.inf
        message = (
            f"{type(estimator).__name__} did not converge in {result.n_iter} "
            f"iterations: the duality gap is {result.dual_gap:.3g}, or {share:.2g} of "
            f"the objective. {cure or _cure(estimator, result)} {advice}"
        )
        warn(message.rstrip(), ConvergenceWarning)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _cure(estimator: Any, result: Result) -> str:
    if result.status is Status.NON_FINITE:
        return "The iterates overflowed; scale the data to moderate values."
    if estimator.solver == "paper":
        return "Raise max_iter, or use solver='auto'."
    return f"Raise max_iter, or tol from {estimator.tol:g}."
