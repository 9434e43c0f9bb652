"""The one loop that every solver, model and site runs through."""

from __future__ import annotations

import math
from collections.abc import Callable

from .._linalg.norms import norm
from ._checking import GapRule
from ._iterate import Iterate, Rule
from ._result import Progress, Result, Status
from ._sites import Site
from ._stage import Stage


def drive(
    stage: Stage,
    site: Site,
    gap_rule: GapRule | None,
    tol: float,
    max_iter: int,
    callback: Callable[[Iterate], object] | None,
    progress: Progress,
) -> Result:
    """Iterate until a status is reached."""

    def begin(stage: Stage) -> tuple[Iterate, Rule]:
        problem = stage.blocks, stage.b, stage.start
        return stage.solver._start(site, *problem, tol, gap_rule)

    iterate, rule = begin(stage)
    del stage  # so that a restart frees it
    measures: dict[str, float] = {}
    for n_iter in range(1, max_iter + 1):
        iterate.n_iter, iterate.final = n_iter, n_iter == max_iter
        iterate.measures = measures = dict(measures)
        status = _step(iterate, rule)
        progress.add(measures)
        if status is not Status.NON_FINITE and callback and callback(iterate):
            status = status or Status.CALLBACK
        if status or iterate.final:
            break
        site.keep(iterate.multiplier, iterate.steps)
        if gap_rule and gap_rule.restart:
            iterate, rule = begin(gap_rule.restart)
        else:
            iterate._prepare()
    return _conclude(iterate, status or Status.MAX_ITER, gap_rule, progress)


def _step(iterate: Iterate, rule: Rule) -> Status | None:
    try:
        iterate._advance()
        residual = norm(iterate.residual)
    except FloatingPointError:
        residual = math.nan
    iterate.measures["residual"] = residual
    if not math.isfinite(residual):
        return Status.NON_FINITE
    return rule.status(iterate)


def _conclude(
    iterate: Iterate, status: Status, gap_rule: GapRule | None, progress: Progress
) -> Result:
    iterate.final, finite, state = True, status is not Status.NON_FINITE, iterate.state
    if gap_rule and finite:
        gap_rule.certify(iterate)
    if gap_rule and gap_rule.point is not None:
        x, objective, gap = gap_rule.point, gap_rule.upper, gap_rule.gap
    else:
        x, objective, gap = state.x, iterate.objective if finite else math.nan, math.nan
    progress.show(status)
    history = progress.history()
    return Result(
        x, iterate.multiplier, objective, gap, status, iterate.n_iter, history, state
    )
