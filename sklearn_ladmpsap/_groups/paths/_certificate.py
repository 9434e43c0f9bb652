"""Bounds on the optima of fits that run side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...engine import Bounds, Iterate
from .._loss import DualPoint, Loss
from ..penalty import over, row_dots
from ..solver import FreeColumns, Objective, Splitting, least_squares

# A correction also holds the groups whose slack is under this many times its size.
_MARGIN = 3


class Fold:
    """A loss on some ``rows`` of an objective, for fits that run side by side."""

    def __init__(self, whole: Objective, loss: Loss, rows: np.ndarray) -> None:
        self.loss, self.rows, self._offset = loss, rows, whole.loss.offset - loss.offset
        self._objective = Objective(whole.design.rows(rows), loss, whole.penalty)
        self._free, self._n = FreeColumns(self._objective), whole.loss.shape[0]
        #: Each row's weight here, over its weight in the whole loss.
        self.shares = self.spread(loss.weights) / whole.loss.weights

    def own(self, scores: np.ndarray) -> np.ndarray:
        """Return this loss's scores, from those of the whole."""
        return scores[self.rows] + self._offset

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Return a row per row of the whole, with zeros in those held out."""
        spread = np.zeros((self._n, values.shape[1]))
        spread[self.rows] = values
        return spread

    def balance(
        self, scores: np.ndarray, start: DualPoint | None = None
    ) -> tuple[DualPoint, bool]:
        return self._free.balance(self._objective, scores, start)


@dataclass(eq=False)
class JointCertificate:
    """Bounds on each fit of a run side by side, within its working set.

    The dual point is the loss's gradient at block u, and the multiplier of the copies
    shares its image among the groups. A bound's point is ``(v, scores, θ)``.
    """

    splitting: Splitting
    folds: list[Fold]
    alphas: np.ndarray
    correct: bool

    def __call__(
        self, iterate: Iterate, at: np.ndarray, numbers: np.ndarray
    ) -> list[Bounds]:
        splitting, folds = self.splitting, [self.folds[k] for k in numbers]
        norms = splitting.norms.times(self.alphas[numbers], float)
        z, u = (x.take(at, -1).astype(float) for x in iterate.x)
        roots, pulls = splitting.roots[..., None], iterate.trial[len(u) :].take(at, -1)
        z = splitting.copies(v := splitting.variables(z))
        scores, u = splitting.apply(z)[: len(u)] / roots, u / roots

        def image() -> tuple[np.ndarray, np.ndarray]:
            theta = stack([f.spread(duals[k][0].gradient) for k, f in enumerate(folds)])
            multiplier = np.concatenate([theta / roots, pulls])
            return theta, norms.excess(splitting.adjoint(multiplier))

        duals = [fold.balance(fold.own(u[..., k])) for k, fold in enumerate(folds)]
        theta, parts = image()
        if self.correct:
            for k, ratios in enumerate(norms.ratios(parts).T):
                dual = self._corrected(folds[k], duals[k][0], parts[..., k], ratios)
                duals[k] = folds[k].balance(dual.scores, dual)
            theta, parts = image()
        shares = 1 / np.maximum(norms.ratios(parts).max(axis=0), 1)
        bounds = []
        for k, (fold, penalty) in enumerate(zip(folds, norms.values(z), strict=True)):
            loss, (dual, balanced) = fold.loss, duals[k]
            upper = loss.value(fold.own(scores[..., k])) + penalty
            lower = loss.dual_value(dual._replace(share=shares[k]))
            point = v[..., k], scores[..., k].copy(), shares[k] * theta[..., k]
            lower = max(loss.least, lower) if balanced else loss.least
            bounds.append(Bounds(upper, lower, point))
        return bounds

    def _corrected(
        self, fold: Fold, dual: DualPoint, parts: np.ndarray, ratios: np.ndarray
    ) -> DualPoint:
        """Take Newton's step that puts the ratios near 1 at 1, and keeps the balance.

        Shrinking θ would add the worst excess to the gap. This adds only its square.
        """
        penalty, width = self.splitting.objective.penalty, parts.shape[1]
        tight = ratios > 1 - _MARGIN * abs(ratios.max() - 1)
        (rows,), (free,) = (
            tight[penalty.owner].nonzero(),
            penalty.free[penalty.members].nonzero(),
        )
        n_tight, size = tight.sum(), tight.sum() + width * free.size
        if not 0 < size < dual.scores.size:
            return dual
        # A direction for each tight group, along its part, and for each free entry.
        group = tight.cumsum()[penalty.owner[rows]] - 1
        shifts = np.empty((*dual.scores.shape, size))
        for k in range(width):
            columns = np.append(group, n_tight + k * free.size + np.arange(free.size))
            entries = np.append(parts[rows, k], np.ones(free.size))
            at = np.append(rows, free), columns
            directions = sparse.csc_array((entries, at), (len(parts), size))
            shifts[:, k] = self.splitting.scores_of(directions)[fold.rows]
        images = fold.loss.hessian(dual.scores).times(shifts).reshape(-1, size)
        shifts, excess = shifts.reshape(-1, size), np.zeros(size)
        squares = np.bincount(group, row_dots(parts, parts)[rows], n_tight)
        excess[:n_tight] = squares * (1 - over(np.ones(n_tight), ratios[tight]))
        step = least_squares(shifts.T @ images, excess)
        shift, change = ((a @ step).reshape(dual.shift.shape) for a in (shifts, images))
        return DualPoint(dual.scores, dual.shift + shift, dual.gradient - change, 1.0)


def stack(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Put fits side by side, along a last axis."""
    return np.moveaxis(np.array(arrays), 0, -1).copy()
