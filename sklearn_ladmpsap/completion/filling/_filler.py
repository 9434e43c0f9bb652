"""Estimating the entries of any rows from a fit, each row alone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._checks import require_memory
from ..._linalg.factored import Pattern, gather
from ..convex import Factors, Model, row_ridges, solve_rows
from ..table import (
    Limits,
    Observations,
    batches,
    is_missing,
    observe,
    unstored_is_zero,
    warn_of_outliers,
)
from ..tuning import rms
from ._factor_model import Streams
from ._rules import TINY_SHARE, Rules

# The share of the observed entries that a score hides.
_HIDDEN_BY_SCORE = 0.2


class _Rows(NamedTuple):
    """What is known of some rows."""

    data: Observations
    below: Observations | None  # the gaps in columns with a limit, set to that limit

    def take(self, rows: np.ndarray) -> _Rows:
        return _Rows(
            self.data.take_rows(rows), self.below and self.below.take_rows(rows)
        )

    @property
    def is_empty(self) -> np.ndarray:
        return ~np.any([part.row_counts() for part in self if part], axis=0)


@dataclass(frozen=True, eq=False)
class Filler:
    """A fit, applied to rows. An X here is `canonical`, with its `marker` of gaps."""

    factors: Factors
    model: Model
    rules: Rules
    names: np.ndarray  # of the columns

    def fill(self, X: Any, marker: Any) -> tuple[Any, Any]:
        """Return X filled in, as a new array, and the mask of its missing entries."""
        if unstored_is_zero(X, marker):
            return self._fill_stored(X, marker)
        filled = _dense_result(X)
        is_complete = not (sp.issparse(X) or is_missing(X, marker).any())
        if is_complete and not self.rules.detection:
            filled[...] = X
            return filled, np.zeros(X.shape, bool)
        data, _ = given = self._given(X, marker)
        rows = np.flatnonzero(data.row_counts() < X.shape[1])
        self._write(filled, rows, given.take(rows), everywhere=False)
        flags, flat = np.ones(X.shape, bool), data.pattern.flat()
        filled.ravel()[flat], flags.ravel()[flat] = data.values, False
        return filled, flags

    def reconstruct(self, X: Any, marker: Any) -> np.ndarray:
        """The estimates at every entry of X, observed or not."""
        values = _dense_result(X)
        given = self._given(X, marker)
        self._write(values, np.arange(len(values)), given, everywhere=True)
        return values

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """These entries of M, kept in the range of the fills."""
        return self._finished(gather(*self.factors, rows, columns), columns)

    def rmse(self, X: Any, marker: Any, random: np.random.Generator) -> float:
        """Hide some observed entries of X, and return the error of their estimates."""
        data, below = self._given(X, marker)
        if not data.size:
            raise ValueError("X has no observed entry to hide; check missing_values.")
        drawn = data.draw(_HIDDEN_BY_SCORE, random)
        hidden, given = data.subset(drawn), _Rows(data.subset(~drawn), below)
        means = replace(self, rules=self.rules._replace(sampled=None))
        return rms(means._read(given, hidden.pattern) - hidden.values)

    def _fill_stored(self, X: Any, marker: Any) -> tuple[Any, Any]:
        """`fill` for a sparse X whose missing entries are among the stored ones."""
        filled, flags = X.copy(), X.copy()
        missing = is_missing(X.data, marker)
        flags.data = missing.copy()
        flags.eliminate_zeros()
        rows = np.flatnonzero(np.diff(flags.indptr))
        if rows.size:
            gaps = Observations.from_stored(flags[rows]).pattern
            filled.data[missing] = self._read(self._given(X[rows], marker, rows), gaps)
        return filled, flags

    def _given(self, X: Any, marker: Any, rows: np.ndarray | None = None) -> _Rows:
        """Read and check X, which holds these `rows` of the user's table."""
        data, rules = observe(X, marker), self.rules
        if rules.detection:
            rules.detection.check(data)
        if rules.fences and rules.outliers is not None:
            gross = data.outside(rules.fences)
            gross[gross] = ~np.isin(data.values[gross], rules.outliers)
            if gross.any():
                warn_of_outliers(data.subset(gross), self.names, "affect no fill", rows)
        return _Rows(data, rules.detection and rules.detection.gaps(data))

    def _write(
        self, out: np.ndarray, rows: np.ndarray, given: _Rows, everywhere: bool
    ) -> None:
        """Set these `rows` of `out` where `given` has no entry, or `everywhere`."""
        rules, kept = self.rules, self._in_model(given)
        refits = bool(rules.gaussian or rules.censored) or (
            everywhere and rules.ridges is not None
        )
        # The refit gives no estimate of an observed entry, an empty row or an empty
        # column.
        by_m = everywhere or not refits or not rules.seen.all()
        seeds = rules.sampled and Streams.seeds(given.data, rules.seed)
        for span in batches(rows.size, out.shape[1]):
            part = np.arange(*span.indices(rows.size))
            known, values = kept.take(part), np.zeros((part.size, out.shape[1]))
            (some,) = np.nonzero(by_m | known.is_empty)
            values[some] = (
                self._left(known.take(some), not refits) @ self.factors.right.T
            )
            streams = None if seeds is None else Streams(seeds[part])
            if refits:
                self._refit(values, known, streams)
            if streams and rules.calibration:
                self._add_errors(values, known.data, streams)
            values = self._finished(values)
            below = self._censored(given)
            ceilings = below.take_rows(part).toarray() if below else np.full(1, np.nan)
            if rules.relations:
                self._relate(values, given.data.take_rows(part), ceilings)
            out[rows[part]] = np.fmin(values, ceilings) if below else values

    def _read(self, given: _Rows, missing: Pattern) -> np.ndarray:
        """The estimates at some `missing` entries, without forming all the rows."""
        rules = self.rules
        if not (rules.gaussian or rules.detection or rules.relations or rules.sampled):
            left = self._left(self._in_model(given), refit=True)
            return self._finished(
                missing.read(left, self.factors.right), missing.indices
            )
        wanted, values = Observations(missing, np.zeros(missing.size)), []
        for span in batches(*missing.shape):
            rows = np.arange(missing.shape[0])[span]
            out = np.zeros((rows.size, missing.shape[1]))
            self._write(out, rows - rows[0], given.take(rows), everywhere=False)
            values.append(out.take(wanted.take_rows(rows).pattern.flat()))
        return np.concatenate(values)

    def _relate(
        self, estimates: np.ndarray, data: Observations, ceilings: np.ndarray
    ) -> None:
        """Move the `estimates` of what `data` lacks onto the exact relations."""
        rules, relations = self.rules, self.rules.relations
        assert relations is not None
        at, table = relations.columns, self._trusted(data).toarray()
        missing, before = np.isnan(table[:, at]), estimates[:, at]
        table = np.where(missing, before, table[:, at])
        plausible, bounds = rules.plausible, rules.limits
        if rules.logs:
            plausible, bounds = (
                Limits(*map(rules.logs.undo, b)) for b in (plausible, bounds)
            )

        def box(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            upper = np.broadcast_to(np.fmin(upper, ceilings), estimates.shape)[:, at]
            return np.minimum(lower[at], upper), upper

        # A relation may take an entry out of its column's range, but a positive column
        # stays so.
        if relations.keeps_bounds:
            least = np.where(plausible.lower > 0, TINY_SHARE * plausible.lower, -np.inf)
            allowed = box(np.maximum(bounds.lower, least), bounds.upper)
            moved = relations.impose(table, missing, box(*plausible), allowed)
        else:
            moved, is_fixed = relations.project(table, missing)
            is_fixed &= (moved > 0) | (plausible.lower[at] <= 0)
            moved = np.where(
                is_fixed, bounds.clip(moved, at), plausible.clip(moved, at)
            )
            missing[data.row_counts() == 0] &= rules.detection is not None
        estimates[:, at] = np.where(missing, moved, before)

    def _censored(self, rows: _Rows) -> Observations | None:
        """The gaps that are known to lie below their limits."""
        detection = self.rules.detection
        return None if detection and detection.is_mixed else rows.below

    def _trusted(self, data: Observations) -> Observations:
        fences = self.rules.fences
        return data if fences is None else data.subset(~data.outside(fences))

    def _in_model(self, given: _Rows) -> _Rows:
        """The rows without their gross errors, in the model's units."""
        data, below, logs = self._trusted(given.data), given.below, self.rules.logs
        if logs:
            data, below = logs.take(data), below and logs.take(below)
        return _Rows(data, below)

    def _finished(
        self, values: np.ndarray, columns: np.ndarray | None = None
    ) -> np.ndarray:
        """Estimates kept in their range, and in the table's units."""
        values = self.rules.plausible.clip(values, columns)
        return self.rules.logs.undo(values, columns) if self.rules.logs else values

    def _left(self, kept: _Rows, refit: bool) -> np.ndarray:
        """The rows' left factor, in M's own problem or with the refit's ridges."""
        right, mean = (
            self.factors.right / self.model.scales[:, None],
            self.factors.left.mean(axis=0),
        )
        if refit and self.rules.ridges is not None:
            ridges, limits = self.rules.ridges, Limits.above(-np.inf, len(right))
        else:
            ridges = row_ridges(self.model.alpha, self.model.center, right.shape[1])
            limits = self.rules.limits.divided(self.model.scales)
        data = kept.data.divided(self.model.scales)
        below = self._censored(kept)
        below = below and below.divided(self.model.scales)
        left = solve_rows(data, right, ridges, limits, mean, below)
        if self.model.center != "both":
            left[kept.is_empty] = mean
        return left

    def _refit(self, values: np.ndarray, kept: _Rows, streams: Streams | None) -> None:
        """Overwrite `values` at the gaps, by the refit."""
        rules, table = self.rules, kept.data.toarray()
        missing, seen = np.isnan(table) & ~kept.is_empty[:, None], rules.seen
        if rules.censored and kept.below:
            ceilings = kept.below.toarray()[:, seen]
            if rules.sampled and streams:
                table[:, seen] = rules.sampled.draw(table[:, seen], ceilings, streams)
            else:
                table[:, seen] = rules.censored.fill(table[:, seen], ceilings)
        elif rules.gaussian:
            table[:, seen] = rules.gaussian.fill(table[:, seen])
        else:
            table, seen = (
                self._left(kept, refit=True) @ self.factors.right.T,
                seen | True,
            )
        np.copyto(values, table, where=missing & seen)

    def _add_errors(
        self, values: np.ndarray, data: Observations, streams: Streams
    ) -> None:
        """Turn the fills among `values` into draws."""
        rules = self.rules
        assert rules.sampled and rules.expected and rules.calibration
        table = data.toarray()[:, rules.seen]
        errors = rules.sampled.draw(table, None, streams)
        errors -= rules.expected.expect(table)
        values[:, rules.seen] += rules.calibration(errors) * np.isnan(table)


def _dense_result(X: Any) -> np.ndarray:
    require_memory(
        (X.dtype.itemsize + 1) * X.shape[0] * X.shape[1],
        f"A dense result of shape {X.shape}",
        "Read the entries that you need with predict_entries, or pass fewer rows.",
    )
    return np.zeros(X.shape, X.dtype)
