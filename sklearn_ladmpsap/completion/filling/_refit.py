"""Undoing the nuclear norm's shrinkage in the fills, once M is certified.

A row's own problem is a conditional mean under the square root of the covariance. The
refit takes the covariance itself, from the table as M completes it: whole where that is
affordable, and otherwise along M's own axes, where it only changes the row's ridges.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._checks import require_memory
from ..convex import Center, Factors, Model, n_offsets, row_ridges, solve_rows
from ..table import Columns, Limits, Observations, Table
from ..tuning import Validation, hold_out, is_clearly_better, rms
from ._gaussian import Gaussian, conditional_covariance, conditional_means, local_means

# The whole covariance is taken up to this width; its inverse costs the cube of that.
_WIDEST = 2048
# Rows may lack this many entries on average, since each solves a system of that size.
# It is also the limit on the width of a table with fewer rows than columns.
_MOST_GAPS = 256
# The covariance is estimated from at most this many entries.
_MOST_ENTRIES = 2**22
# At most this many completed rows are kept as neighbours, to keep the pickle small.
_MOST_NEIGHBOURS = 4096
# Settings are judged on at least this many hidden entries, if the table has them.
_TRIAL_ENTRIES = 3000
# A small table is drawn from repeatedly to get them, at most this many times.
_MOST_DRAWS = 10
# A trial takes as many rows as it can solve in about this many operations,
_WORK = 3e7
# but at least this many, for a steady error,
_LEAST_TRIAL_ROWS = 200
# and at most this many, which measure it well enough.
_MOST_TRIAL_ROWS = 2000
# The search for the covariance's ridge starts at this share of a column's variance.
_RIDGE = 0.02
# It moves by this factor, since the error is flat near the best ridge.
_RIDGE_FACTOR = 4.0
# It takes at most this many steps either way.
_RIDGE_STEPS = 5
# A setting replaces the one before it only if it gains this share of the error.
_GAIN = 0.002
# Rounds of EM when the gaps are scattered. M is a good start, so a few suffice.
_ROUNDS = 3
# The most rounds when the gaps form blocks, where EM converges slowly.
_BLOCK_ROUNDS = 100
# EM ends once the fills move by less than this share of their conditional deviation.
_SETTLED = 0.02
# On a large table they are run only if some column is observed in under this share of
# rows.
_THIN = 0.2
# The numbers of neighbours that are tried: for smooth trends, and for tight clusters.
_N_NEIGHBOURS = (20, 6)
# How far a row's prior mean may move towards its neighbours' mean.
_LOCALITIES = (0.5, 1.0)
# The whole covariance nearly always fills better than M, so it is dropped only if it
# loses by this many standard errors.
_MARGIN = 2


class Refit(NamedTuple):
    """One of two rules for a row, and its weighted errors at some hidden entries."""

    gaussian: Gaussian | None
    ridges: np.ndarray | None
    errors: np.ndarray
    columns: np.ndarray  # of the errors
    entries: np.ndarray  # where the first of them stand among the held-out entries

    def beats(self, plain: np.ndarray) -> bool:
        """Whether to prefer it to M, whose errors at the same entries are `plain`."""
        errors = self.errors[: plain.size]
        if self.gaussian is None:
            return is_clearly_better(errors, plain)
        return not is_clearly_better(plain, errors, _MARGIN)


def affords_covariance(table: Table) -> bool:
    """Whether the whole covariance can be inverted, and rows be filled by it."""
    height, width = table.data.shape[0], np.count_nonzero(table.columns.counts)
    n_gaps = width - table.data.size / height
    is_narrow = width <= min(_WIDEST, max(height, _MOST_GAPS))
    return bool(is_narrow and n_gaps <= _MOST_GAPS and height > 2)


def tune_refit(
    table: Table,
    model: Model,
    factors: Factors,
    validation: Validation,
    random: np.random.Generator,
) -> Refit:
    """Tune the better rule that is affordable. `factors` are in the table's units."""
    if affords_covariance(table):
        return _refit_gaussian(table.data, table.columns, factors, validation, random)
    scaled = Factors(factors.left, factors.right / model.scales[:, None])
    return _refit_ridges(scaled, model.alpha, validation, random)


def _refit_gaussian(
    data: Observations,
    columns: Columns,
    factors: Factors,
    validation: Validation,
    random: np.random.Generator,
) -> Refit:
    """Estimate the distribution of the rows, starting from M in the units of `data`."""
    split, seen = validation.split, np.flatnonzero(columns.counts)
    rows = random.permutation(np.flatnonzero(data.row_counts()))
    rows = rows[: max(_MOST_ENTRIES // data.shape[1], 2 * seen.size)]
    require_memory(64 * rows.size * data.shape[1], "The refit", "Set refit=False.")
    sample = data.take_rows(rows)
    # Dividing a mostly constant column by its deviation would inflate its rare values.
    scales = np.maximum(columns.scales, columns.spreads / 2)[seen]
    table = sample.toarray()[:, seen] / scales

    def completed(factors: Factors) -> np.ndarray:
        return factors.left[rows] @ factors.right[seen].T / scales

    model = tuned = _Normal(table, completed(factors))
    cheap = _n_trial_rows(np.isnan(table)) >= rows.size > 2 * seen.size
    thin = columns.counts[seen].min() < _THIN * data.shape[0]
    slow = split.blocks and (cheap or thin)
    n_rounds = _BLOCK_ROUNDS if slow else _ROUNDS * cheap

    # The first draw is the split on which M was tuned. A small table needs more draws.
    draws = [~np.isnan(split.held_out.take_rows(rows).toarray()[:, seen])]
    if slow:  # Many rounds of EM would leak the held-out entries, so hide them.
        left, right = validation.factors
        start = completed(Factors(left, right * validation.model.scales[:, None]))
        tuned = _Normal(np.where(draws[0], np.nan, table), start)
    while not slow and len(draws) < _MOST_DRAWS and np.sum(draws) < _TRIAL_ENTRIES:
        more = sample.subset(hold_out(sample, split.blocks, random))
        draws.append(~np.isnan(more.toarray()[:, seen]))
    limits = Limits(split.limits.lower[seen], split.limits.upper[seen]).divided(scales)
    trial = _Trial(table, np.vstack(draws), limits, scales * split.weights[seen])

    ridge = _RIDGE if slow else trial.choose_ridge(tuned, _RIDGE)
    if n_rounds:
        tuned.improve(ridge, n_rounds)
        if tuned is not model:
            model.improve(ridge, n_rounds)
        ridge = trial.choose_ridge(tuned, ridge)
    count, locality, errors = trial.choose_neighbours(tuned, ridge)
    neighbours = model.centred[: _MOST_NEIGHBOURS if locality else 0].copy()
    parts = model.mean * scales, scales, model.precision(ridge), neighbours
    taken, column = np.nonzero(trial.hidden[trial.is_first])
    flat = rows[trial.rows[taken]].astype(np.int64) * data.shape[1] + seen[column]
    entries = split.held_out.pattern.find(flat)[1]
    at = seen[np.nonzero(trial.hidden)[1]]
    return Refit(Gaussian(*parts, count, locality), None, errors, at, entries)


def _refit_ridges(
    factors: Factors, alpha: float, validation: Validation, random: np.random.Generator
) -> Refit:
    """Choose the noise level on the validation fit; give the ridges for `factors`."""
    split, model, trained, errors = validation
    held_out = split.held_out
    work = trained.left.shape[1] ** 2 * split.train.size / split.train.shape[0]
    rows = random.permutation(np.flatnonzero(held_out.row_counts()))
    rows = np.sort(rows[: _n_rows_for(work)])
    part = split._replace(held_out=held_out.take_rows(rows))
    train = split.train.take_rows(rows).divided(model.scales)
    right, free = (
        trained.right * model.scales[:, None],
        Limits.above(-np.inf, model.scales.size),
    )
    known: dict[float, np.ndarray] = {}

    def error(noise: float) -> float:
        ridges = _axis_ridges(trained, model.alpha, model.center, noise)
        left = solve_rows(train, trained.right, ridges, free, trained.left[0])
        known[noise] = part.errors(part.held_out.pattern.read(left, right))
        return rms(known[noise])

    weights = (split.weights * model.scales)[held_out.pattern.indices]
    noise = _descend(error, rms(errors / weights) ** 2)
    entries = np.flatnonzero(np.isin(held_out.pattern.rows(), rows))
    ridges = _axis_ridges(factors, alpha, model.center, noise)
    return Refit(None, ridges, known[noise], part.held_out.pattern.indices, entries)


def _axis_ridges(
    factors: Factors, alpha: float, center: Center, noise: float
) -> np.ndarray:
    """Ridges for the completed table, whose singular values are M's plus alpha."""
    ridges = row_ridges(alpha, center, factors.right.shape[1])
    rank = factors.right.shape[1] - n_offsets(center)
    values = np.sum(factors.right[:, :rank] ** 2, axis=0)
    scaled = noise * len(factors.left) * values / (values + alpha) ** 2
    ridges[:rank] = np.where(scaled > 0, scaled, alpha)
    return ridges


def _n_trial_rows(missing: np.ndarray) -> int:
    return _n_rows_for(np.sum(missing.sum(axis=1) ** 3.0) / max(len(missing), 1))


def _n_rows_for(work_per_row: float) -> int:
    return int(
        np.clip(_WORK / max(work_per_row, 1), _LEAST_TRIAL_ROWS, _MOST_TRIAL_ROWS)
    )


def _descend(error: Callable[[float], float], ridge: float) -> float:
    """Multiply or divide the ridge for as long as the error falls."""
    least, start = error(ridge), ridge
    for factor in _RIDGE_FACTOR, 1 / _RIDGE_FACTOR:
        for _ in range(_RIDGE_STEPS):
            if not (found := error(ridge * factor)) < (1 - _GAIN) * least:
                break
            least, ridge = found, ridge * factor
        if ridge != start:
            break
    return ridge


class _Normal:
    """The mean and covariance of a table with gaps, from a completion of it."""

    def __init__(self, table: np.ndarray, completed: np.ndarray) -> None:
        self._table = table
        self._measure(np.where(np.isnan(table), completed, table), 0.0)

    def _measure(self, completed: np.ndarray, left_out: np.ndarray | float) -> None:
        self.mean = completed.mean(axis=0)
        self.centred = completed - self.mean
        self._covariance = self.centred.T @ self.centred / len(completed) + left_out

    def precision(self, ridge: float) -> np.ndarray:
        return np.linalg.inv(self._covariance + ridge * np.eye(self.mean.size))

    def improve(self, ridge: float, n_rounds: int) -> None:
        """Run rounds of EM until the fills settle."""
        missing, height = np.isnan(self._table), len(self._table)
        n_rows = _n_trial_rows(missing)
        for _ in range(n_rounds):
            precision, old = self.precision(ridge), self.mean + self.centred
            new = self.mean + conditional_means(self._table - self.mean, precision)
            left_out = conditional_covariance(missing[:n_rows], precision)
            self._measure(new, left_out)
            if np.sum((new - old) ** 2) <= _SETTLED**2 * height * np.trace(left_out):
                break


class _Trial:
    """Training rows with some entries hidden, each filled as if it were a new row."""

    def __init__(
        self, table: np.ndarray, hidden: np.ndarray, limits: Limits, weights: np.ndarray
    ) -> None:
        (used,) = np.nonzero(hidden.any(axis=1))
        gaps = np.isnan(table)[used % len(table)] | hidden[used]
        used = used[: _n_trial_rows(gaps)]
        self.rows, self.hidden, self.is_first = (
            used % len(table),
            hidden[used],
            used < len(table),
        )
        self._truth, self._limits, self._weights = table[self.rows], limits, weights
        self._table = np.where(self.hidden, np.nan, self._truth)

    def fill(
        self, model: _Normal, ridge: float, prior: np.ndarray | None = None
    ) -> np.ndarray:
        """Fill each row from the model without it, by the Sherman-Morrison formula."""
        own, others = model.centred[self.rows], max(len(model.centred) - 1, 1)
        precision = model.precision(ridge)
        updates = own @ precision
        rest = others - np.einsum("ij,ij->i", own, updates)
        updates /= np.sqrt(np.maximum(rest, 1e-12))[:, None]
        mean = model.mean + (-own / others if prior is None else prior)
        return mean + conditional_means(self._table - mean, precision, updates)

    def errors(self, filled: np.ndarray) -> np.ndarray:
        return ((self._limits.clip(filled) - self._truth) * self._weights)[self.hidden]

    def choose_ridge(self, model: _Normal, first: float) -> float:
        return _descend(lambda ridge: rms(self.errors(self.fill(model, ridge))), first)

    def choose_neighbours(
        self, model: _Normal, ridge: float
    ) -> tuple[int, float, np.ndarray]:
        """Return the best number of neighbours, their locality, and the errors."""
        plain, rows = self.fill(model, ridge), model.centred[:_MOST_NEIGHBOURS]
        best = 0, 0.0, self.errors(plain)
        for count in (count for count in _N_NEIGHBOURS if 3 * count <= len(rows)):
            means = local_means(self._table - model.mean, rows, count, self.rows)
            change = self.fill(model, ridge, means) - plain
            for locality in _LOCALITIES:
                errors = self.errors(plain + locality * change)
                if rms(errors) < (1 - _GAIN) * rms(best[2]):
                    best = count, locality, errors
        return best
