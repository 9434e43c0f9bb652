"""Newton's method for disjoint groups, with the choice of groups inside each step.

At the optimum ``v_g = ρ_g e_g``, where ``e_g`` is the direction of minus the group's
gradient, and either ``ρ_g`` is zero or that gradient's norm is the group's weight.
Linearised, these conditions are a small quadratic programme in ``ρ ≥ 0``, so groups
enter and leave without costing steps. It is sequential quadratic programming on the
dual problem.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from ._hessian import MAX_ENTRIES, Size
from ._penalty import Penalty
from ._problem import Objective

# A run that needs more than these is not near enough to the optimum.
_MAX_STEPS, _MAX_PIVOTS = 20, 100
# Groups beyond the rank of the data, or classes that shift together, are singular.
_RIDGE = 1e-10
# The zero groups that may enter: those above this dual ratio, and no more of them than
# this count and half the nonzero ones.
_LIKELY, _ENTRANTS = 0.9, 10


class ActiveSet:
    """What carries over from one ``alpha`` to the next: a system, and dual ratios."""

    def __init__(self) -> None:
        self._system: System | None = None
        self._known: list[tuple[float, np.ndarray]] = []

    def system(self, whole: Objective, v: np.ndarray, ratios: np.ndarray) -> System:
        """Return a system on the nonzero groups and the likeliest others.

        The last one serves while it holds every group that is needed.
        """
        penalty, last = whole.penalty, self._system
        groups = (penalty.norms(v) > 0) | (penalty.weights == 0)
        if last is not None and not ((groups | (ratios > 1)) > last.groups).any():
            return last
        ratios = np.where(groups, 0, ratios)
        room = min(_ENTRANTS + int(groups.sum()) // 2, ratios.size)
        groups |= ratios >= max(np.partition(ratios, -room)[-room], _LIKELY)
        groups[0] |= not groups.any()
        self._system = last = System(whole, groups)
        return last

    def note(self, penalty: Penalty, ratios: np.ndarray) -> None:
        """Remember the ratios at an optimum."""
        strength = penalty.weights.max()
        self._known = [*self._known[-1:], (strength, strength * ratios)]

    def guess_ratios(self, penalty: Penalty) -> np.ndarray | None:
        """Follow the line through the last two optima, to save a pass over the data."""
        if len(self._known) < 2:
            return None
        (a, first), (b, second), c = *self._known, penalty.weights.max()
        return (
            (second + (c - b) / (b - a) * (second - first)) / c if a > b > c else None
        )


class System:
    """Newton's system on some groups, for any multiple of their penalty.

    It works on the variables' flat *entries*; a free one is a group of its own.
    """

    def __init__(self, whole: Objective, groups: np.ndarray) -> None:
        self.groups, self._keep = groups, groups.repeat(whole.penalty.sizes)
        self.rows, self._whole = self._keep.nonzero()[0], whole
        self.size = size = Size.of(whole, self.rows, int(groups.sum()))
        self._tall = size.scores > 2 * size.coefficients
        side = size.coefficients if self._tall else size.scores
        #: The work of a step; infinity if it needs too much memory.
        self.flops = (size.entries + side + 2 * size.groups) * float(side) ** 2
        self.flops += size.groups**3 + self._tall * size.gram_flops
        if max(side * max(side, size.entries), size.groups**2) > MAX_ENTRIES:
            self.flops = math.inf
        self._part: Objective | None = None

    def descend(
        self, penalty: Penalty, v: np.ndarray, last_move: float
    ) -> tuple[np.ndarray, int, bool]:
        """Step until the relative move is small; count the steps, and say if it is."""
        part = self._part or self._prepare()
        multiple = penalty.weights.max() / self._whole.penalty.weights.max()
        part = Objective(part.design, part.loss, part.penalty.times(multiple))
        weights, x = multiple * self._weights, v[self.rows]
        scores, value, done, n_steps = part.scores(x), None, False, 0
        while n_steps < _MAX_STEPS and not done:
            move, n_steps = self._step(part, weights, x, scores), n_steps + 1
            if not (done := np.vdot(move, move) <= last_move**2 * np.vdot(x, x)):
                ceiling = part.value(x, scores) if value is None else value
                for length in 1, 1 / 2, 1 / 4, 1 / 16:
                    scores = part.scores(trial := x + length * move)
                    if (value := part.value(trial, scores)) < ceiling:
                        break
                else:
                    break
            x = x + move if done else trial
        v = np.zeros(v.shape)
        v[self.rows] = x
        return v, n_steps, bool(done)

    def _prepare(self) -> Objective:
        self._part = part = self._whole.restrict(self._keep)
        penalty, width = part.penalty, part.loss.shape[1]
        free = penalty.weights == 0
        copies = np.where(free, width, 1)
        self._free, self._weights = free.repeat(copies), penalty.weights.repeat(copies)
        self._sizes = np.where(free, 1, penalty.sizes * width).repeat(copies)
        self._starts = self._sizes.cumsum() - self._sizes
        self._free_entries, entries = (
            self._starts[self._free],
            np.arange(self.size.entries),
        )
        bounds = np.append(self._starts, entries.size)
        self._directions = sparse.csr_array(
            (np.ones(entries.size), entries, bounds),
            shape=(bounds.size - 1, entries.size),
        )
        row, self._output = np.divmod(entries, width)
        self._column = penalty.column[row]
        self._X = None if self._tall else part.design.dense()[:, self._column]
        return part

    def _step(
        self,
        objective: Objective,
        weights: np.ndarray,
        v: np.ndarray,
        scores: np.ndarray,
    ) -> np.ndarray:
        sizes, free = self._sizes, self._free
        gradient = objective.correlate(objective.loss.gradient(scores))
        c, x = -objective.penalty.excess(gradient).ravel(), v.ravel()
        slopes, rho = np.sqrt(self._sums(c * c)), np.sqrt(self._sums(x * x))
        e = c / (slopes + (slopes == 0)).repeat(sizes)
        # Across e_g, a group moves by η_g times the change in its gradient.
        eta = rho / np.where(free, np.inf, weights)
        across = eta.repeat(sizes) * (c != 0)
        entries = self._free_entries
        e[entries], slopes[free], rho[free] = 1, c[entries], x[entries]

        # With the loss's Hessian BᵀB and A = B [e_g], eliminate those moves through
        # the kernel I + Σ η_g B_g (I - e_g e_gᵀ) B_gᵀ. What is left is a system in ρ.
        (left, B), self._directions.data = self._root(objective, scores), e
        A, (turning,) = left * (self._directions @ B.T).T, across.nonzero()
        scaled, along = B[:, turning], A * np.sqrt(eta)
        scaled *= np.sqrt(across[turning])
        kernel = np.zeros((len(B), len(B)), order="F")
        if turning.size:
            kernel = blas.dsyrk(1.0, scaled, 0.0, kernel, lower=True, overwrite_c=True)
            kernel *= (left * left.T).T
            kernel = blas.dsyrk(-1.0, along, 1.0, kernel, lower=True, overwrite_c=True)
        kernel.flat[:: len(kernel) + 1] += 1
        factor = lapack.dpotrf(kernel, lower=True, clean=False, overwrite_a=True)[0]
        offset = left * (B @ (rho.repeat(sizes) * e - x))[:, None]
        Z = blas.dtrsm(1.0, factor, np.hstack([A, offset]), lower=True)
        Q = Z.T @ Z
        change = _bounded_step(Q[:-1, :-1], slopes - weights - Q[-1, :-1], rho, free)

        shift = blas.dtrsv(factor, Z @ np.append(change, 1), lower=True, trans=True)
        turn = (left[:, 0] * shift) @ B
        turn -= self._sums(turn * e).repeat(sizes) * e
        rho = (rho + change).repeat(sizes)
        return ((rho * e - across * turn) * (rho != 0) - x).reshape(v.shape)

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._starts)

    def _root(
        self, objective: Objective, scores: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a short square root of the loss's Hessian, as ``left * B``."""
        hessian, one = objective.loss.hessian(scores), np.ones((1, 1))
        if self._X is not None and scores.shape[1] == 1:
            return np.sqrt(hessian.d), self._X
        if self._X is not None:
            return one, hessian.root(self._X, self._output)
        gram = hessian.gram(objective.design)
        gram.flat[:: len(gram) + 1] += _RIDGE * gram.diagonal() + (gram.diagonal() == 0)
        root = lapack.dpotrf(gram.T, overwrite_a=True)[0]
        return one, root[:, self._column * scores.shape[1] + self._output]


def _bounded_step(
    Q: np.ndarray, slope: np.ndarray, x: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """Minimise ``½ δᵀQδ - slope·δ`` with ``x + δ ≥ 0`` where not ``free``."""
    Q, diagonal = Q.copy(), Q.diagonal()
    Q.flat[:: x.size + 1] += _RIDGE * diagonal + (diagonal == 0)
    step, moving = np.zeros(x.size), free | (x > 0) | (slope > 0)
    for _ in range(_MAX_PIVOTS):
        if not (at := moving.nonzero()[0]).size:
            break
        rows = Q.take(at, 0)
        move = lapack.dposv(rows.take(at, 1).T, slope[at] - rows @ step)[1]
        room = (x + step)[at]
        blocked = (room + move < 0) & ~free[at]
        if blocked.any():  # Go as far as the first bound, and stay on it.
            lengths = room[blocked] / -move[blocked]
            step[at] += lengths.min() * move
            hit = at[blocked][lengths == lengths.min()]
            step[hit], moving[hit] = -x[hit], False
            continue
        step[at] += move
        if not (entering := ~moving & (slope > Q @ step)).any():
            break
        moving |= entering
    return step
