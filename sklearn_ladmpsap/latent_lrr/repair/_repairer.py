"""Repair any rows by what a fit has learnt."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._lines import chunks, spread
from ._mixture import Mixture
from ._rows import RowModel
from ._screening import Screen

# The few directions of a mixture are learnt from at most this many rows.
_MOST_LEARNT = 3000
# A shorter row says too little of its own noise and errors.
_LEAST_FEATURES = 16


class Repairer(NamedTuple):
    """The fitted parts, in units where the training data is of order one."""

    model: RowModel
    screen: Screen | None  # If X was clean, only rows that fail it are repaired.
    mixture: Mixture | None  # Without one, only very large errors are replaced.
    keep_zeros: bool

    def apply(self, X: np.ndarray) -> np.ndarray:
        """Repair each row alone, in place."""
        screen = self.screen
        model, unit = (screen.row_model(), screen.length) if screen else (self.model, 1)
        for run in chunks(*X.shape):
            rows = X[run]
            which = screen.corrupted(rows, self.keep_zeros) if screen else slice(None)
            if (part := rows[which] / unit).size:
                fit = np.add(*model.split(part))
                rows[which] = unit * self._replace(model=model)._from_fit(part, fit)
        return X

    def learn(
        self, X: np.ndarray, distinct: np.ndarray
    ) -> tuple[Mixture, np.ndarray, np.ndarray]:
        """Return a mixture of training rows, and their repairs with and without it."""
        fit = np.add(*self.model.split(X))
        distinct = distinct[spread(len(distinct), _MOST_LEARNT)]
        mixture = Mixture.fit(X[distinct], fit[distinct], self.keep_zeros)
        thorough, cautious = np.empty((2, *X.shape))
        for run in chunks(*X.shape):
            thorough[run] = self._replace(mixture=mixture)._from_fit(X[run], fit[run])
            cautious[run] = self._replace(mixture=None)._from_fit(X[run], fit[run])
        return mixture, thorough, cautious

    def _from_fit(self, X: np.ndarray, fit: np.ndarray) -> np.ndarray:
        cautious = np.where(self.keep_zeros & (X == 0), 0, self.model.repair(X, fit))
        if not self.mixture or X.shape[1] < _LEAST_FEATURES:
            return cautious
        thorough = self.mixture.repair(X, fit, self.keep_zeros)
        if not self.screen:
            return thorough
        # Clean training rows could not choose between the two, so each new row does.
        costs = [self.mixture.misfits(X, rows) for rows in (thorough, cautious)]
        return np.where(costs[0] <= costs[1], thorough, cautious)
