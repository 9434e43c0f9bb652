"""Estimating the entries of any rows from a fit, each row alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._linalg.factored import Pattern, bands
from ._estimate import Center, Factors
from ._gaussian import Gaussian
from ._limits import Limits
from ._observations import Observations
from ._problem import row_ridges
from ._rows import solve_rows

# Entries of the rows that are made dense at once.
_BATCH = 2**20


@dataclass(frozen=True, eq=False)
class Filler:
    """What a fit knows of a row. All but `alpha` and `ridges` is in the units of X."""

    factors: Factors
    alpha: float
    center: Center
    scales: np.ndarray
    seen: np.ndarray  # the columns that had data
    limits: Limits  # the problem's bounds
    plausible: Limits  # where estimates may lie, within those
    fences: Limits | None  # entries beyond them are gross errors, and ignored
    ridges: np.ndarray | None  # the refit along M's axes
    gaussian: Gaussian | None  # the refit with the whole covariance

    def write(
        self, out: np.ndarray, rows: np.ndarray, data: Observations, everywhere: bool
    ) -> None:
        """Set these `rows` of `out` where `data` is missing, or `everywhere`."""
        kept = self._trusted(data)
        refits_missing = self.gaussian is not None or (
            everywhere and self.ridges is not None
        )
        # Only M knows the observed entries, and a row or a column with no data.
        by_m = everywhere or not refits_missing or not self.seen.all()
        (some,) = np.nonzero(by_m | (kept.row_counts() == 0))
        left = self._left(kept.take_rows(some), refit=not refits_missing)
        for span, band in bands(left, self.factors.right):
            out[rows[some[span]]] = self.plausible.clip(band)
        if not refits_missing:
            return
        (some,) = np.nonzero(kept.row_counts())
        height = max(1, _BATCH // out.shape[1])
        for part in np.split(some, range(height, some.size, height)):
            missing, values = self._refitted(kept.take_rows(part))
            out[rows[part]] = np.where(
                missing, self.plausible.clip(values), out[rows[part]]
            )

    def read(self, data: Observations, missing: Pattern) -> np.ndarray:
        """The estimates at some `missing` entries, without forming all the rows."""
        if self.gaussian is None:
            left = self._left(self._trusted(data), refit=True)
            return self.plausible.clip(
                missing.read(left, self.factors.right), missing.indices
            )
        wanted, values = Observations(missing, np.zeros(missing.size)), []
        height = max(1, _BATCH // data.shape[1])
        for rows in np.split(
            np.arange(data.shape[0]), range(height, data.shape[0], height)
        ):
            out = np.zeros((rows.size, data.shape[1]))
            self.write(out, rows - rows[0], data.take_rows(rows), everywhere=False)
            values.append(out.take(wanted.take_rows(rows).pattern.flat()))
        return np.concatenate(values)

    def _trusted(self, data: Observations) -> Observations:
        return data if self.fences is None else data.subset(~data.outside(self.fences))

    def _left(self, data: Observations, refit: bool) -> np.ndarray:
        """The rows' left factor, in M's own problem or with the refit's ridges."""
        right, mean = (
            self.factors.right / self.scales[:, None],
            self.factors.left.mean(axis=0),
        )
        if refit and self.ridges is not None:
            ridges, limits = self.ridges, Limits.above(-np.inf, len(right))
        else:
            ridges = row_ridges(self.alpha, self.center, right.shape[1])
            limits = self.limits.divided(self.scales)
        left = solve_rows(data.divided(self.scales), right, ridges, limits, mean)
        if self.center != "both":
            left[data.row_counts() == 0] = mean
        return left

    def _refitted(self, data: Observations) -> tuple[np.ndarray, np.ndarray]:
        """The entries that the refit fills, and an array that has its values there."""
        table = data.toarray()
        missing = np.isnan(table)
        if self.gaussian is None:
            return missing, self._left(data, refit=True) @ self.factors.right.T
        table[:, self.seen] = self.gaussian.fill(table[:, self.seen])
        return missing & self.seen, table
