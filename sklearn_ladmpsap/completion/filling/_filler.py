"""Estimating the entries of any rows from a fit, each row alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._checks import require_memory
from ..._linalg.factored import Pattern, bands, gather
from ..convex import Factors, Model, row_ridges, solve_rows
from ..table import Limits, Observations, batches, is_missing, observe, unstored_is_zero
from ..tuning import rms
from ._rules import Rules

# The share of the observed entries that a score hides.
_HIDDEN_BY_SCORE = 0.2


class _Rows(NamedTuple):
    """What is known of some rows."""

    data: Observations
    below: Observations | None  # the gaps that lie below a limit, set to that limit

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
        return rms(self._read(given, hidden.pattern) - hidden.values)

    def _fill_stored(self, X: Any, marker: Any) -> tuple[Any, Any]:
        """`fill` for a sparse X whose missing entries are among the stored ones."""
        filled, flags = X.copy(), X.copy()
        missing = is_missing(X.data, marker)
        flags.data = missing.copy()
        flags.eliminate_zeros()
        rows = np.flatnonzero(np.diff(flags.indptr))
        if rows.size:
            gaps = Observations.from_stored(flags[rows]).pattern
            filled.data[missing] = self._read(self._given(X[rows], marker), gaps)
        return filled, flags

    def _given(self, X: Any, marker: Any) -> _Rows:
        data, detection = observe(X, marker), self.rules.detection
        if detection:
            detection.check(data)
        return _Rows(data, detection and detection.gaps(data))

    def _write(
        self, out: np.ndarray, rows: np.ndarray, given: _Rows, everywhere: bool
    ) -> None:
        """Set these `rows` of `out` where `given` has no entry, or `everywhere`."""
        rules, kept = self.rules, self._in_model(given)
        refits_missing = bool(rules.gaussian or rules.censored) or (
            everywhere and rules.ridges is not None
        )
        # The refit gives no estimate of an observed entry, an empty row or an empty
        # column.
        by_m = everywhere or not refits_missing or not rules.seen.all()
        (some,) = np.nonzero(by_m | kept.is_empty)
        left = self._left(kept.take(some), refit=not refits_missing)
        for span, band in bands(left, self.factors.right):
            out[rows[some[span]]] = self._finished(band)
        (others,) = np.nonzero(~kept.is_empty)
        for span in batches(others.size, out.shape[1]):
            part = others[span]
            if refits_missing:
                missing, values = self._refitted(kept.take(part))
                values = self._finished(values)
                out[rows[part]] = np.where(missing, values, out[rows[part]])
            if rules.relations:
                out[rows[part]] = self._related(out[rows[part]], given.take(part).data)
            if given.below:
                ceilings = given.below.take_rows(part).toarray()
                out[rows[part]] = np.fmin(out[rows[part]], ceilings)

    def _read(self, given: _Rows, missing: Pattern) -> np.ndarray:
        """The estimates at some `missing` entries, without forming all the rows."""
        if not (self.rules.gaussian or self.rules.detection or self.rules.relations):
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

    def _related(self, estimates: np.ndarray, data: Observations) -> np.ndarray:
        """Move the `estimates` of what `data` lacks onto the exact relations."""
        rules = self.rules
        assert rules.relations is not None
        at, table = rules.relations.columns, self._trusted(data).toarray()
        missing, before = np.isnan(table[:, at]), estimates[:, at]
        table = np.where(missing, before, table[:, at])
        moved, is_fixed = rules.relations.project(table, missing)
        plausible, bounds = rules.plausible, rules.limits
        if rules.logs:
            plausible, bounds = (
                Limits(*map(rules.logs.undo, b)) for b in (plausible, bounds)
            )
        # A fixed entry may leave its column's range, but a positive column stays so.
        is_fixed &= (moved > 0) | (plausible.lower[at] <= 0)
        moved = np.where(is_fixed, bounds.clip(moved, at), plausible.clip(moved, at))
        estimates[:, at] = np.where(missing, moved, before)
        return estimates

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
        below = kept.below and kept.below.divided(self.model.scales)
        left = solve_rows(data, right, ridges, limits, mean, below)
        if self.model.center != "both":
            left[kept.is_empty] = mean
        return left

    def _refitted(self, kept: _Rows) -> tuple[np.ndarray, np.ndarray]:
        """The entries that the refit fills, and an array that has its values there."""
        rules, table = self.rules, kept.data.toarray()
        missing, seen = np.isnan(table), rules.seen
        if rules.censored and kept.below:
            ceilings = kept.below.toarray()[:, seen]
            table[:, seen] = rules.censored.fill(table[:, seen], ceilings)
        elif rules.gaussian:
            table[:, seen] = rules.gaussian.fill(table[:, seen])
        else:
            return missing, self._left(kept, refit=True) @ self.factors.right.T
        return missing & seen, table


def _dense_result(X: Any) -> np.ndarray:
    require_memory(
        (X.dtype.itemsize + 1) * X.shape[0] * X.shape[1],
        f"A dense result of shape {X.shape}",
        "Read the entries that you need with predict_entries, or pass fewer rows.",
    )
    return np.zeros(X.shape, X.dtype)
