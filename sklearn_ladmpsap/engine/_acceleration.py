"""Extrapolation of the fixed-point iteration on ``(v, λ)``.

An accelerator has two halves. Each variable, and the multiplier, keeps its own
*history*, where it lives. The accelerator sees only sums of the histories' inner
products, and answers with a *plan* by which every history mixes its points.
"""

from __future__ import annotations

from typing import Any, Protocol, TypeAlias

import numpy as np

from .._checks import check_integer, check_real
from ..functions import Point

#: What an accelerator tells its own histories; the engine only passes it on.
Plan: TypeAlias = Any

# Anderson's safeguard: after k mixes, mix again only if the squared move is at most
# _SLACK / k**_DECAY times the first. The moves then have a finite sum.
_SLACK, _DECAY = 1e12, 2.1
# Below this a squared move underflows in the normal equations.
_TINY = 1e-290
# This ridge keeps the weights bounded when the moves are nearly parallel.
_RIDGE = 1e-9
# For problems side by side: the memory, and a ridge above single precision's rounding.
_COLUMN_MEMORY, _COLUMN_RIDGE = 5, 1e-6


class History(Protocol):
    """The past of one variable."""

    def record(self, old: Point, new: Point, probe: Point = None) -> np.ndarray | None:
        """Note that an iteration took ``old`` to ``new``.

        Return the inner products of the recorded moves with ``probe``, which is this
        move by default, or ``None`` if the accelerator needs none.
        """

    def mix(self, plan: Plan) -> Point:
        """Return the point from which to go on."""


class Accelerator(Protocol):
    """A rule for where the next iteration starts."""

    def tape(self) -> History:
        """Return an empty history."""

    def reset(self) -> None:
        """Forget the past: the steps, and so the iteration, have changed."""

    def plan(self, products: np.ndarray | None) -> Plan:
        """Return the histories' plan, or ``None`` for the plain iteration."""


class Relaxation:
    """Lengthen every move by a constant factor.

    Parameters
    ----------
    factor : float, default=1.7
        Between 0 and 2; at most 1.5 if a block has a smooth term. 1 is the plain
        iteration.

    Examples
    --------
    >>> from sklearn_ladmpsap.engine import Auto
    >>> solver = Auto(accelerator=Relaxation(1.8))
    """

    def __init__(self, factor: float = 1.7) -> None:
        check_real("factor", factor, 0, 2, strict=True)
        self.factor = factor

    def tape(self) -> History:
        """Return a history that holds the last move."""
        return _LastMove()

    def reset(self) -> None:
        """Do nothing: there is no past to forget."""

    def plan(self, products: np.ndarray | None) -> float | None:
        """Return the factor."""
        return None if self.factor == 1 else self.factor


class _LastMove:
    def record(self, old: Point, new: Point, probe: Point = None) -> None:
        self.old, self.new = old, new

    def mix(self, plan: float) -> Point:
        point = self.new - self.old
        point *= plan
        point += self.old
        return point


class Anderson:
    """Go on from the affine mix of recent points whose mixed move is shortest.

    A mix that lengthens the move is undone. Mixing also pauses unless the moves shrink
    at a summable rate, so that the plain iteration's convergence carries over.

    Parameters
    ----------
    memory : int, default=10
        The number of past points. Each costs two copies of the variables.
    relaxation : float, default=1.0
        The factor by which each move is lengthened before mixing, below 2.

    Examples
    --------
    >>> from sklearn_ladmpsap.engine import Auto
    >>> solver = Auto(accelerator=Anderson(5))
    """

    def __init__(self, memory: int = 10, *, relaxation: float = 1.0) -> None:
        check_integer("memory", memory, 2)
        check_real("relaxation", relaxation, 0, 2, strict=True)
        self.memory, self.relaxation = memory, relaxation
        self.reset()

    def tape(self) -> History:
        """Return a history that holds ``memory`` points and their moves."""
        return _Ring(self.memory, self.relaxation)

    def reset(self) -> None:
        """Forget the past."""
        self._gram = np.zeros((self.memory, self.memory))
        self._slots: list[int] = []
        self._count = self._n_mixes = 0
        self._mixed = False

    def plan(self, products: np.ndarray | None) -> np.ndarray:
        """Return the weight of each slot of the histories."""
        assert products is not None
        now, slots = self._count % self.memory, self._slots
        self._gram[now, : products.size] = self._gram[: products.size, now] = products
        if not self._count:
            self._first = products[now]
        self._count += 1
        weights = np.zeros(self.memory)
        if self._mixed and not products[now] <= self._gram[slots[-1], slots[-1]]:
            weights[slots[-1]] = 1
            self._slots, self._mixed = [], False
            return weights
        self._slots = slots = [*slots[1 - self.memory :], now]
        summable = _SLACK * self._first / (1 + self._n_mixes) ** _DECAY
        self._mixed = len(slots) > 1 and _TINY < products[now] <= summable
        weights[now] = 1
        if self._mixed:
            self._n_mixes += 1
            weights[slots[:-1]] = shares = self._shares(slots)
            weights[now] -= shares.sum()
        return weights

    def _shares(self, slots: list[int]) -> np.ndarray:
        """Minimise ``‖f + Σ c_j (f_j - f)‖`` over ``c``; ``f`` is the newest move."""
        gram = self._gram.take(slots, 0).take(slots, 1)
        toward = gram[-1, -1] - gram[-1, :-1]
        normal = gram[:-1, :-1] + toward - gram[:-1, -1:]
        normal.flat[:: len(slots)] += _RIDGE * (gram.diagonal()[:-1] + gram[-1, -1])
        return np.linalg.solve(normal, toward)


class _Ring:
    """Points and their moves, in slots that are filled in turn and then reused."""

    def __init__(self, memory: int, relaxation: float) -> None:
        self.memory, self.relaxation, self.count = memory, relaxation, 0

    def record(self, old: Point, new: Point, probe: Point = None) -> np.ndarray:
        if not self.count:
            self.shape = new.shape
            self.points, self.moves = np.empty((2, self.memory, new.size), new.dtype)
        slot = self.count % self.memory
        self.count += 1
        move = self.moves[slot]
        np.subtract(new, old, out=move.reshape(self.shape))
        self.points[slot].reshape(self.shape)[...] = new
        if self.relaxation != 1:
            self.points[slot] += (self.relaxation - 1) * move
        return self.moves[: self.count] @ (move if probe is None else probe.ravel())

    def mix(self, plan: np.ndarray) -> np.ndarray:
        weights = plan[: self.count].astype(self.points.dtype, copy=False)
        return (weights @ self.points[: self.count]).reshape(self.shape)


class ColumnAnderson:
    """Anderson acceleration of each of the problems along the last axis.

    It is called every few iterations, which it takes as one. Those damp the fast modes,
    and leave a few slow ones to extrapolate. A mix that lengthens the move is undone.
    """

    def __init__(self) -> None:
        self._count = -1

    def __call__(self, parts: list[np.ndarray]) -> list[np.ndarray]:
        """Return where to go on from these arrays. The last one's move is not used."""
        size, memory = parts[0].shape[-1], _COLUMN_MEMORY
        ends = np.cumsum([part.size // size for part in parts])
        point = np.empty((size, ends[-1]), parts[0].dtype)
        np.concatenate([part.reshape(-1, size).T for part in parts], axis=1, out=point)
        self._count += 1
        if not self._count:
            self._start = point[:, : ends[-2]]
            self._points = np.empty((size, memory, ends[-1]), point.dtype)
            self._moves = np.empty((size, memory, ends[-2]), point.dtype)
            self._gram = np.zeros((size, memory, memory))
            self._known = np.zeros((size, memory), bool)
            return parts
        now, last = (self._count - 1) % memory, (self._count - 2) % memory
        gram, known, used = self._gram, self._known, slice(self._count)
        self._points[:, now] = point
        move = np.subtract(point[:, : ends[-2]], self._start, out=self._moves[:, now])
        products = (self._moves[:, used] @ move[..., None])[..., 0]
        gram[:, now, used] = gram[:, used, now] = products
        failed = (known.sum(axis=1) > 1) & ~(products[:, now] <= gram[:, last, last])
        known[:, now] = True
        known[failed] = np.arange(memory) == last
        normal = np.where(known[:, None] & known[..., None], gram, 0)
        diagonal = np.einsum("kii->ki", normal)
        diagonal += _COLUMN_RIDGE * diagonal + (diagonal == 0)
        weights = np.linalg.solve(normal, 1.0 * known[..., None])[:, used, 0]
        weights = (weights / weights.sum(axis=1, keepdims=True)).astype(point.dtype)
        known[failed] = False
        point = (weights[:, None] @ self._points[:, used])[:, 0]
        self._start = point[:, : ends[-2]]
        pairs = zip(np.split(point, ends[:-1], axis=1), parts, strict=True)
        return [flat.T.copy().reshape(part.shape) for flat, part in pairs]

    def keep(self, problems: np.ndarray) -> None:
        """Go on with the problems at these positions."""
        vars(self).update({k: a[problems] for k, a in vars(self).items() if np.ndim(a)})
