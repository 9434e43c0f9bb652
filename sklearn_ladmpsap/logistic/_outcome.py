"""Say, in one warning at most, where a fit fell short."""

from __future__ import annotations

from typing import Any

from sklearn.exceptions import ConvergenceWarning

from .._fitting import record_result, warn
from ..engine import Status
from ._problem import Solution

_SEPARABLE = (
    "The unpenalised features separate the classes, so the loss has no minimum; the "
    "coefficients are finite, but their size is arbitrary."
)


def record_outcome(
    estimator: Any, solution: Solution, refit: Solution | None, *notes: str
) -> None:
    """Record the penalised fit. A failed refit, or any note, is a failure as well."""
    result, troubles = solution.result, [*notes]
    if refit is not None and result.converged and not refit.result.converged:
        troubles.append(
            f"In the refit: {_SEPARABLE} Set refit_selected=False, or raise alpha."
            if refit.result.status is Status.CALLBACK
            else f"The refit's gap is {refit.result.dual_gap:.3g}. Raise max_iter."
        )
    cure = None
    if result.status is Status.CALLBACK:
        cure = f"{_SEPARABLE} Use alpha > 0, and penalise more of the features."
    elif result.status is Status.MAX_ITER:
        troubles.append("Standardised features need far fewer iterations.")
    record_result(estimator, result, cure=cure, advice=" ".join(troubles))
    if result.converged and troubles:
        estimator.converged_ = False
        warn(" ".join(troubles), ConvergenceWarning)
