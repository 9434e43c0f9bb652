"""The objective, and the work that it takes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._loss import Loss
from ..design import Design
from ..penalty import Penalty, nonzero_rows, scatter

# Work is counted in flops of large matrix products. Python's own time in an iteration
# of the engine is worth this many.
OVERHEAD = 4e6
# Its two products wait on memory, so each entry of the design is worth this many.
PER_ENTRY = 20
# The loss's prox is worth this many for each score.
_PER_SCORE = 2000
# The most entries of any matrix that Newton's method forms: 64 MiB.
MAX_ENTRIES = 2**23
# From this many scores on, copies of them take much of a fit's memory.
MANY_SCORES = 2**16


@dataclass(frozen=True, eq=False)
class Objective:
    """``loss(X w) + penalty(v)``, where ``w`` sums each column's variables."""

    design: Design
    loss: Loss
    penalty: Penalty

    def restrict(self, keep: np.ndarray) -> Objective:
        """Return the objective on the variables of a mask, with only their columns."""
        penalty, _ = self.penalty.restrict(keep)
        design, column = self.design.covering(penalty.column)
        return Objective(design, self.loss, replace(penalty, column=column))

    @property
    def squares(self) -> np.ndarray:
        """The weighted mean square of each column."""
        return self.design.mean_squares(self.loss.weights)

    def scores(self, v: np.ndarray) -> np.ndarray:
        (rows,) = nonzero_rows(v).nonzero()
        return self.design @ scatter(
            self.penalty.column[rows], v[rows], self.design.shape[1]
        )

    def correlate(self, rows: np.ndarray) -> np.ndarray:
        return self.design.correlate(rows).take(self.penalty.column, axis=0)

    def value(self, v: np.ndarray, scores: np.ndarray) -> float:
        return self.loss.value(scores) + self.penalty.value(v)

    def iteration_flops(self, share: float = 1.0) -> float:
        """Estimate the work of an iteration on this share of the columns."""
        n, width = self.loss.shape
        # Several outputs share one pass over the data.
        products = PER_ENTRY * share * self.design.cost * math.sqrt(width)
        return OVERHEAD + products + _PER_SCORE * n * width
