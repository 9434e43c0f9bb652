"""Finding the entries at which a factored M needs its bounds."""

from __future__ import annotations

import math

import numpy as np

from ..._linalg.factored import bands
from ...engine import Iterate, Stage
from ._estimate import Factors
from ._factored import Entries, FactoredForm
from ._problem import Problem

# The iteration of the first scan. Violations before it mostly vanish by themselves.
_FIRST_SCAN = 4
# After a scan that found entries, the next comes at least this many iterations later.
_SOON = 3
# After one that found none, the wait is at least this long: a scan reads all of M.
_LATE = 20
# A scan may add this many entries, or as many as the working set already holds.
_QUOTA = 1000
# On a large table it may add this share of the number of observations.
_QUOTA_SHARE = 0.25


class WorkingSet:
    """A restart hook that scans the whole of M, and adds the entries out of bounds."""

    def __init__(self, form: FactoredForm, tol: float) -> None:
        self._form, self._tol, self._due = form, tol, _FIRST_SCAN

    def __call__(self, iterate: Iterate) -> Stage | None:
        form, n_iter = self._form, iterate.n_iter
        if n_iter < self._due and iterate.measures["estimated_gap"] > self._tol:
            return None
        problem, old, estimate = form.problem, form.working, form.shrinkage.estimate
        factors = problem.clean(estimate)
        quota = max(_QUOTA_SHARE * problem.data.size, old.flat.size, _QUOTA)
        flat = np.union1d(old.flat, _violations(problem, factors, quota))
        self._due = 2 * n_iter + _LATE
        if flat.size == old.flat.size:
            return None
        self._due = n_iter + max(_SOON, n_iter // 5)
        form.working = Entries(flat, problem.data.pattern)
        multiplier = np.zeros(flat.size)
        multiplier[np.searchsorted(flat, old.flat)] = iterate.multiplier
        return form.stage(estimate, multiplier)


def _violations(problem: Problem, factors: Factors, quota: float) -> np.ndarray:
    """The flat positions of entries out of bounds; beyond `quota`, the worst ones."""
    rows = np.flatnonzero(problem.least_slack(factors) < 0).astype(np.int64)
    slack, columns = problem.slack(Factors(factors.left[rows], factors.right))
    found = [rows[:0]]
    for part, band in bands(*slack):
        flat = np.flatnonzero(band < 0)
        share = math.ceil(quota * len(band) / len(rows))
        if flat.size > share:
            flat = flat[np.argpartition(band.take(flat), share)[:share]]
        row, bound = np.divmod(flat, columns.size)
        found.append(rows[part][row] * problem.shape[1] + columns[bound])
    return np.concatenate(found)
