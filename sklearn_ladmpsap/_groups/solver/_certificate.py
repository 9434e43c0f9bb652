"""Bounds on the optimum, from the loss's gradient at any point.

The dual problem maximises ``-loss*(θ)``, where ``Xᵀθ`` must vanish on the free columns
and lie in the penalty's dual ball on the others. The gradient is moved to meet the
first condition, and shrunk to meet the second.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._checks import require_memory
from ..._linalg.svd import eigh
from ...engine import Bounds, Iterate
from .._loss import DualPoint, Loss
from ..design import as_design
from ..penalty import Sharing, over, row_dots, share
from ._objective import Objective
from ._splitting import Splitting

# What may be left of a free column's gradient, relative to its terms.
_ROUNDING = 1e-12
# Eigenvalues below this share of the largest are rounding.
_RANK_CUT = 1e-13
# One round cancels the free columns' gradient if the loss's Gram matrix is exact.
_BALANCING_ROUNDS = 6
# A longer run is worth a more careful check: this many rounds of sharing an iteration.
_SHARING_PER_ITERATION = 8
# This many rounds cost little beside a product with the data.
_LEAST_SHARING = 64
# More rounds than these gain nothing.
_MOST_SHARING = 4096
# A correction also holds the groups whose slack is under this many times its size.
_MARGIN = 3


class Check(NamedTuple):
    v: np.ndarray
    upper: float
    lower: float
    gradient: np.ndarray  # of the loss, per variable
    sharing: Sharing
    separated: bool  # The free variables alone prove that there is no minimum.

    def passes(self, tol: float) -> bool:
        return self.upper - self.lower <= tol * abs(self.upper)


class Certificate:
    """Checks points against every variable. ``last`` is the latest check."""

    def __init__(self, objective: Objective, free: FreeColumns) -> None:
        self._objective, self._free = objective, free
        self.last: Check | None = None

    def check(self, v: np.ndarray, n_iter: int) -> Check:
        """Bound the optimum from ``v``; with more care, the longer the run has been."""
        if self.last is not None and self.last.v is v:
            return self.last
        whole, loss = self._objective, self._objective.loss
        scores, free = whole.scores(v), whole.penalty.free
        dual, balanced = self._free.balance(whole, scores)
        gradient = whole.correlate(dual.gradient)
        rounds = min(
            max(_LEAST_SHARING, _SHARING_PER_ITERATION * n_iter), _MOST_SHARING
        )
        sharing = share(whole.penalty, gradient, v, rounds)
        dual = dual._replace(share=1 / max(sharing.ratio, 1))
        lower = loss.dual_value(dual) if balanced else loss.least
        # The last column is the intercept's, which alone never separates.
        may_separate = self._free.columns[:1] < whole.design.shape[1] - 1
        separated = may_separate.any() and loss.separates(
            whole.scores(v * free[:, None])
        )
        bounds = whole.value(v, scores), max(loss.least, lower)
        self.last = Check(v, *bounds, gradient, sharing, bool(separated))
        return self.last


class FreeColumns:
    """The unpenalised columns, on which a dual point's gradient must vanish."""

    def __init__(self, objective: Objective) -> None:
        loss, penalty = objective.loss, objective.penalty
        self.columns = columns = np.sort(penalty.column[penalty.free])
        n, width = loss.shape
        side = min(n, columns.size)
        size = 32 * (side * width) ** 2 + 24 * n * side
        cure = "Penalise more of the features, or raise alpha above 0."
        require_memory(size, "Certifying so many unpenalised features", cure)
        X = objective.design.take(columns)
        if columns.size > n:  # An orthonormal basis has the same span.
            squares = X.squares(np.ones(n))
            values, vectors = eigh(X.kernel(1 / np.where(squares > 0, squares, 1)))
            X = as_design(vectors[:, values > _RANK_CUT / 10 * values[-1]])
        self._X, self._sizes = X, np.sqrt(X.squares(loss.weights[:, 0]))[:, None]

    def balance(
        self, objective: Objective, scores: np.ndarray, start: DualPoint | None = None
    ) -> tuple[DualPoint, bool]:
        """Move the gradient along these columns' Newton step; say if that sufficed."""
        X, loss = self._X, objective.loss
        if start is None:
            start = DualPoint(
                scores, np.zeros(scores.shape), loss.gradient(scores), 1.0
            )
        if not (gradient := X.correlate((point := start).gradient)).any():
            return point, True
        gram = (hessian := loss.hessian(scores)).gram(X)
        for _ in range(_BALANCING_ROUNDS):
            step = _least_squares(gram, gradient.ravel()).reshape(gradient.shape)
            theta = point.gradient - hessian.times(shift := X @ step)
            point = DualPoint(scores, point.shift + shift, theta, 1.0)
            terms = np.abs(point.gradient / loss.weights).max() * self._sizes
            gradient = X.correlate(point.gradient)
            if (np.abs(gradient) <= _ROUNDING * terms).all():
                return point, True
        return start, False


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
        step = _least_squares(shifts.T @ images, excess)
        shift, change = ((a @ step).reshape(dual.shift.shape) for a in (shifts, images))
        return DualPoint(dual.scores, dual.shift + shift, dual.gradient - change, 1.0)


def stack(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Put fits side by side, along a last axis."""
    return np.moveaxis(np.array(arrays), 0, -1).copy()


def _least_squares(gram: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Solve with a semidefinite matrix, whatever the units of its columns."""
    if b.size == 1:
        return b / (gram[0, 0] or 1)
    sizes = np.sqrt(gram.diagonal())
    sizes = np.where(sizes > 0, sizes, 1)
    values, vectors = eigh(gram / sizes / sizes[:, None])
    kept = values > _RANK_CUT * values[-1]
    root = vectors[:, kept] / np.sqrt(values[kept]) / sizes[:, None]
    return root @ (root.T @ b)
