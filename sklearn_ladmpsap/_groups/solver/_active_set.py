"""Newton's method for disjoint groups, with the choice of groups inside each step.

At the optimum ``v_g = ρ_g s_g / weight_g``, where ``s`` is minus the loss's gradient,
and either the norm ``ρ_g`` is zero or ``‖s_g‖`` is the group's weight. Linearised, and
with ``s`` eliminated by ``_response``, these conditions are a small quadratic program
in ``ρ ≥ 0``. So groups enter and leave without costing steps, and groups that share a
column cost no more than the column does.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._linalg.proxes import soft_threshold
from ..penalty import Penalty, embed
from ._objective import MAX_ENTRIES, Objective
from ._response import ByColumns, ByRows, Memory, Response

# A run that needs more steps than these is not near enough to the optimum.
_MAX_STEPS = 40
# The same, for the pivots of one quadratic program.
_MAX_PIVOTS = 100
# Groups beyond the rank of the data, or classes that shift together, are singular.
_RIDGE = 1e-10
# A zero group may enter if its dual ratio is above this.
_LIKELY = 0.9
# No more of those are held than this count, plus half the nonzero groups.
_ENTRANTS = 10
# Rounding may keep the error from falling below this.
_FLOOR = 1e-7
# Rounding may hide a fall of the objective below this share of it.
_LEVEL = 1e-13
# A factor of more work than this is made in single precision, in half the time. Steps
# take the gradient in double precision, so they still reach the same point.
_SINGLE_FLOPS = 2e7
# A run that needs more factors than these is too ill-conditioned for that.
_SINGLE_FACTORS = 5
# The ridge that stands above the rounding of single precision.
_SINGLE_RIDGE = 1e-6


class ActiveSet:
    """What carries over from one ``alpha`` to the next: a system, and its products."""

    def __init__(self) -> None:
        self._system: System | None = None
        self._memory = Memory()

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
        self._system = last = System(whole, groups, self._memory)
        return last


class Descent(NamedTuple):
    v: np.ndarray
    n_steps: int
    n_factors: int
    solved: bool


class _Point(NamedTuple):
    x: np.ndarray  # the entries
    norms: np.ndarray  # per direction
    scores: np.ndarray
    value: float


class System:
    """Newton's system on some groups, for any multiple of their penalty.

    It works on the variables' flat *entries*. Each group is one *direction*, except
    that every free entry is a direction of its own. A direction of one entry is
    *straight*: it cannot turn.
    """

    def __init__(self, whole: Objective, groups: np.ndarray, memory: Memory) -> None:
        self._memory = memory
        memory.forget_gram()
        self.groups, self._keep = groups, groups.repeat(whole.penalty.sizes)
        self._rows, self._whole = self._keep.nonzero()[0], whole
        n, width = whole.loss.shape
        used = int(np.count_nonzero(np.bincount(whole.penalty.column[self._rows])))
        #: The share of the design's columns that it uses.
        self.share = used / whole.design.shape[1]
        N, m, k = float(n * width), float(used * width), float(groups.sum())
        turning = float(whole.penalty.sizes[groups].sum() * width > k)
        by_rows = (
            turning * (n * n * used + N**3 * 2 / 3 + 2 * N * N * k) + 2 * N * k * k
        )
        by_columns = n * m * m * whole.design.gram_share + turning * m * m * (m / 3 + k)
        if max(turning * N, k, m) * N > MAX_ENTRIES or not (
            whole.design.local or m * m > MAX_ENTRIES
        ):
            by_rows = math.inf
        if m * m > MAX_ENTRIES:
            by_columns = math.inf
        self._by_rows = by_rows < by_columns
        #: The work of a factorisation; infinity if it needs too much memory.
        self.flops = min(by_rows, by_columns) + k**3
        self._part: Objective | None = None
        self._precision: type = np.float32 if self.flops > _SINGLE_FLOPS else np.float64
        self._X: np.ndarray | None = None

    def descend(self, penalty: Penalty, v: np.ndarray, accuracy: float) -> Descent:
        """Step until the optimality conditions hold to a relative ``accuracy``.

        A factorisation serves for as long as the steps that it saves pay for a new one.
        """
        part = self._part or self._prepare()
        multiple = penalty.weights.max() / self._whole.penalty.weights.max()
        self._weights, self._l1 = (
            multiple * self._unit_weights,
            multiple * self._unit_l1,
        )
        spare_steps = 1 + self.flops / self._whole.iteration_flops(self.share)
        point = self._point(v[self._rows].ravel())
        response: Response | None = None
        n_steps, n_factors, last, fresh = 0, 0, math.inf, False
        while True:
            gradient = part.design.correlate(part.loss.gradient(point.scores)).ravel()
            error = self._error(point, gradient)
            stalled = fresh and last / 2 < error < _FLOOR
            if not error > accuracy or stalled or n_steps == _MAX_STEPS:
                break
            if error * (error / last) ** spare_steps > accuracy:
                response = None
            give, pull = self._linearised(point, gradient)
            if fresh := response is None:
                if n_factors == _SINGLE_FACTORS:
                    self._precision = np.float64
                if n_factors:
                    self._memory.forget_gram()
                exact = self._precision is np.float64 and bool(
                    self._by_rows or n_factors
                )
                response, n_factors = self._factor(point, give, pull), n_factors + 1
            assert response is not None
            found = self._search(point, self._step(point, gradient, pull, response))
            if found is None and fresh and exact:
                break
            if found is None:
                response = None
                self._memory.forget_gram()
                if fresh:
                    self._precision = np.float64
            point, last, n_steps = found or point, error, n_steps + 1
        v = embed(point.x.reshape(self._rows.size, -1), self._keep)
        return Descent(v, n_steps, n_factors, error <= max(accuracy, _FLOOR))

    def _prepare(self) -> Objective:
        self._part = part = self._whole.restrict(self._keep)
        penalty, width = part.penalty, part.loss.shape[1]
        free = penalty.weights == 0
        copies = np.where(free, width, 1)
        self._free = free.repeat(copies)
        self._unit_weights = penalty.weights.repeat(copies)
        self._sizes = np.where(free, 1, penalty.sizes * width).repeat(copies)
        self._starts, self._straight = (
            self._sizes.cumsum() - self._sizes,
            self._sizes == 1,
        )
        self._turns = ~self._straight.repeat(self._sizes)
        # Each entry adds to one of the flat coefficients.
        self._entry = entry = (
            penalty.column[:, None] * width + np.arange(width)
        ).ravel()
        self._size = part.design.shape[1] * width
        self._alone = entry[self._starts[self._straight]]
        self._unit_l1 = np.zeros(self._size)
        self._unit_l1[entry] = penalty.l1.repeat(width)
        parts = np.ones(entry.size), entry, np.append(self._starts, entry.size)
        self._directions = sparse.csr_array(parts, shape=(self._sizes.size, self._size))
        # A free direction has no weight with which to compare its gradient.
        at = self._whole.penalty.column[self._rows[penalty.starts[free]]]
        columns, order = np.unique(at, return_inverse=True)
        squares = self._whole.design.take(columns).squares(part.loss.weights[:, 0])
        units = np.sqrt(np.where(squares > 0, squares, 1)) * part.loss.scale
        self._free_units = np.zeros(self._free.size)
        self._free_units[self._free] = units[order].repeat(width)
        return part

    def _point(self, x: np.ndarray) -> _Point:
        part = self._part
        assert part is not None
        w, norms = np.bincount(self._entry, x, self._size), self._norms(x)
        scores = part.design @ w.reshape(part.design.shape[1], -1)
        value = part.loss.value(scores) + self._weights @ norms
        if part.penalty.has_l1:
            value += self._l1[self._entry] @ np.abs(x)
        return _Point(x, norms, scores, value)

    def _error(self, point: _Point, gradient: np.ndarray) -> float:
        """Return the largest relative failure of a direction's optimality condition."""
        zero = point.norms == 0
        wanted = point.x * (self._weights / (point.norms + zero)).repeat(self._sizes)
        failures = self._norms(wanted + self._excess(gradient)) - self._weights * zero
        return float((failures / (self._weights + self._free_units)).max())

    def _linearised(
        self, point: _Point, gradient: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the penalty's inverse curvature, and the ``s`` that it implies.

        That ``s`` is far less sensitive to the point's errors than the gradient is.
        """
        shares = point.norms / np.where(self._straight, np.inf, self._weights)
        give = np.bincount(self._entry, shares.repeat(self._sizes), self._size)
        w = np.bincount(self._entry, point.x * self._turns, self._size)
        pull = np.divide(w, give, out=-gradient, where=give > 0)
        if self._whole.penalty.has_l1:
            held = np.where(w != 0, np.sign(w) * self._l1, -gradient)
            pull += (give > 0) * held.clip(-self._l1, self._l1)
            give *= (w != 0) | (np.abs(gradient) > self._l1)
        return give, pull

    def _factor(self, point: _Point, give: np.ndarray, pull: np.ndarray) -> Response:
        part = self._part
        assert part is not None
        along = np.where((point.norms > 0).repeat(self._sizes), point.x, 0)
        along = np.where(self._turns | (along == 0), self._excess(pull), along)
        along[self._starts[self._free]] = 1
        lengths = self._norms(along)
        along /= (lengths + (lengths == 0)).repeat(self._sizes)
        self._directions.data = along.astype(precision := self._precision, copy=False)
        hessian, memory, block = part.loss.hessian(point.scores), self._memory, None
        if not self._by_rows:
            gram = memory.gram(part.design, hessian, point.scores, precision)
            return ByColumns(gram, give, self._directions)
        if self._X is None or self._X.dtype != precision:
            self._X = np.asfortranarray(part.design.dense(), precision)
        # A group as large as the samples makes up most of the kernel.
        size = part.penalty.sizes[g := part.penalty.sizes.argmax()]
        if precision is np.float32 and 2 * size >= len(self._X):
            columns = part.penalty.column[part.penalty.starts[g] :][:size]
            block = memory.block(self._X, self.groups.nonzero()[0][g], columns)
        return ByRows(self._X, hessian, give, self._directions, block)

    def _step(
        self, point: _Point, gradient: np.ndarray, pull: np.ndarray, response: Response
    ) -> np.ndarray:
        """Return the entries after a whole step."""
        straight, at = self._straight, self._starts[self._straight]
        signs = self._directions.data[at]
        pull = pull - response.damp(pull + gradient)
        slopes, norms = self._norms(self._excess(pull)), point.norms.copy()
        slopes[straight] = signs * pull[self._alone] - self._l1[self._alone]
        norms[straight] = signs * point.x[at]
        ridge = _RIDGE if self._precision is np.float64 else _SINGLE_RIDGE
        change = _bounded_step(
            response.curvature, ridge, slopes - self._weights, norms, self._free
        )
        norms += change
        shares = norms / np.where(straight, 1, self._weights)
        x = shares.repeat(self._sizes) * self._excess(pull - response.to(change))
        x[at] = signs * norms[straight]
        return x

    def _search(self, point: _Point, x: np.ndarray) -> _Point | None:
        ceiling = point.value + _LEVEL * abs(point.value)
        for length in 1, 1 / 2, 1 / 4, 1 / 16:
            trial = self._point(x if length == 1 else point.x + length * (x - point.x))
            if trial.value <= ceiling:
                return trial
        return None

    def _excess(self, values: np.ndarray) -> np.ndarray:
        """Return for each entry what the ℓ1 term leaves of its coefficient's value."""
        if self._whole.penalty.has_l1:
            values = soft_threshold(values, self._l1)
        return values.take(self._entry)

    def _norms(self, entries: np.ndarray) -> np.ndarray:
        return np.sqrt(np.add.reduceat(entries * entries, self._starts))


def _bounded_step(
    Q: np.ndarray, ridge: float, slope: np.ndarray, x: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """Minimise ``½ δᵀQδ - slope·δ`` with ``x + δ ≥ 0`` where not ``free``."""
    Q, diagonal = Q.copy(), Q.diagonal()
    Q.flat[:: x.size + 1] += ridge * diagonal + (diagonal == 0)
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
