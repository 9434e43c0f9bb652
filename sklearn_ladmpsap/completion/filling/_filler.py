"""Estimating the entries of any rows from a fit, each row alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._checks import require_memory
from ..._linalg.factored import Pattern, bands, gather
from ..convex import Factors, Model, row_ridges, solve_rows
from ..table import Limits, Observations, is_missing, observe, unstored_is_zero
from ..tuning import rms
from ._rules import Rules

# Rows are made dense this many entries at a time, to keep the temporaries small.
_BATCH = 2**20
# The share of the observed entries that a score hides.
_HIDDEN_BY_SCORE = 0.2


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
        if not sp.issparse(X) and not (flags := is_missing(X, marker)).any():
            filled[...] = X
            return filled, flags
        data = observe(X, marker)
        rows = np.flatnonzero(data.row_counts() < X.shape[1])
        self._write(filled, rows, data.take_rows(rows), everywhere=False)
        flags, flat = np.ones(X.shape, bool), data.pattern.flat()
        filled.ravel()[flat], flags.ravel()[flat] = data.values, False
        return filled, flags

    def reconstruct(self, X: Any, marker: Any) -> np.ndarray:
        """The estimates at every entry of X, observed or not."""
        values = _dense_result(X)
        self._write(values, np.arange(len(values)), observe(X, marker), everywhere=True)
        return values

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """These entries of M, kept in the range of the fills."""
        return self._finished(gather(*self.factors, rows, columns), columns)

    def rmse(self, X: Any, marker: Any, random: np.random.Generator) -> float:
        """Hide some observed entries of X, and return the error of their estimates."""
        data = observe(X, marker)
        if not data.size:
            raise ValueError("X has no observed entry to hide; check missing_values.")
        drawn = data.draw(_HIDDEN_BY_SCORE, random)
        hidden = data.subset(drawn)
        return rms(self._read(data.subset(~drawn), hidden.pattern) - hidden.values)

    def _fill_stored(self, X: Any, marker: Any) -> tuple[Any, Any]:
        """`fill` for a sparse X whose missing entries are among the stored ones."""
        filled, flags = X.copy(), X.copy()
        missing = is_missing(X.data, marker)
        flags.data = missing.copy()
        flags.eliminate_zeros()
        rows = np.flatnonzero(np.diff(flags.indptr))
        if rows.size:
            gaps = Observations.from_stored(flags[rows]).pattern
            filled.data[missing] = self._read(observe(X[rows], marker), gaps)
        return filled, flags

    def _write(
        self, out: np.ndarray, rows: np.ndarray, data: Observations, everywhere: bool
    ) -> None:
        """Set these `rows` of `out` where `data` is missing, or `everywhere`."""
        kept = self._trusted(data)
        refits_missing = self.rules.gaussian is not None or (
            everywhere and self.rules.ridges is not None
        )
        # Only M knows the observed entries, and a row or a column with no data.
        by_m = everywhere or not refits_missing or not self.rules.seen.all()
        (some,) = np.nonzero(by_m | (kept.row_counts() == 0))
        left = self._left(kept.take_rows(some), refit=not refits_missing)
        for span, band in bands(left, self.factors.right):
            out[rows[some[span]]] = self._finished(band)
        if not refits_missing:
            return
        for part in _batches(np.flatnonzero(kept.row_counts()), out.shape[1]):
            missing, values = self._refitted(kept.take_rows(part))
            out[rows[part]] = np.where(missing, self._finished(values), out[rows[part]])

    def _read(self, data: Observations, missing: Pattern) -> np.ndarray:
        """The estimates at some `missing` entries, without forming all the rows."""
        if self.rules.gaussian is None:
            left = self._left(self._trusted(data), refit=True)
            return self._finished(
                missing.read(left, self.factors.right), missing.indices
            )
        wanted, values = Observations(missing, np.zeros(missing.size)), []
        for rows in _batches(np.arange(data.shape[0]), data.shape[1]):
            out = np.zeros((rows.size, data.shape[1]))
            self._write(out, rows - rows[0], data.take_rows(rows), everywhere=False)
            values.append(out.take(wanted.take_rows(rows).pattern.flat()))
        return np.concatenate(values)

    def _trusted(self, data: Observations) -> Observations:
        """The entries that are no gross errors, in the model's units."""
        if self.rules.fences is not None:
            data = data.subset(~data.outside(self.rules.fences))
        return self.rules.logs.take(data) if self.rules.logs else data

    def _finished(
        self, values: np.ndarray, columns: np.ndarray | None = None
    ) -> np.ndarray:
        """Estimates kept in their range, and in the table's units."""
        values = self.rules.plausible.clip(values, columns)
        return self.rules.logs.undo(values, columns) if self.rules.logs else values

    def _left(self, data: Observations, refit: bool) -> np.ndarray:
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
        left = solve_rows(data.divided(self.model.scales), right, ridges, limits, mean)
        if self.model.center != "both":
            left[data.row_counts() == 0] = mean
        return left

    def _refitted(self, data: Observations) -> tuple[np.ndarray, np.ndarray]:
        """The entries that the refit fills, and an array that has its values there."""
        table = data.toarray()
        missing = np.isnan(table)
        if self.rules.gaussian is None:
            return missing, self._left(data, refit=True) @ self.factors.right.T
        table[:, self.rules.seen] = self.rules.gaussian.fill(table[:, self.rules.seen])
        return missing & self.rules.seen, table


def _batches(rows: np.ndarray, width: int) -> Iterator[np.ndarray]:
    height = max(1, _BATCH // width)
    return (rows[first : first + height] for first in range(0, rows.size, height))


def _dense_result(X: Any) -> np.ndarray:
    require_memory(
        (X.dtype.itemsize + 1) * X.shape[0] * X.shape[1],
        f"A dense result of shape {X.shape}",
        "Read the entries that you need with predict_entries, or pass fewer rows.",
    )
    return np.zeros(X.shape, X.dtype)
