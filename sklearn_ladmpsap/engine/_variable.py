"""A block's half of the iteration. It lives where the block's operator lives."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._linalg.norms import norm
from ..functions import Box, Zero
from ..operators import _as_operator, _Gram
from ._acceleration import Tape
from ._block import Block
from ._units import InUnits, column_sizes, with_even_columns


class Variable:
    """The iterate of one block, and the two operations that move it.

    `linearise` forms ``v = x - t (Aᵀλ̂ + ∇g(x))`` and `minimise` takes its prox. Arrays
    are replaced and never changed in place, so a reference is a snapshot.
    """

    def __init__(self, block: Block, index: int) -> None:
        self.block, self.index = block, index
        try:
            self.operator = _as_operator(block.operator)
        except (TypeError, ValueError) as error:
            raise type(error)(f"Block {index}: {error}") from error
        self.lipschitz = 0.0 if block.smooth is None else block.smooth.lipschitz
        self.tape: Tape | None = None
        self.v: Any = None
        self.gradient: Any = 0.0
        self.mark: tuple[Any, Any] | None = None
        self.units: np.ndarray | None = None  # x is the user's variable times these
        self.columns: Any = 1.0  # the relative size of each column of the operator

    def start(self, shape: tuple[int, ...], x: Any, copy: Any) -> np.ndarray:
        """Begin at ``x``, or at zero, and return its image."""
        try:
            if x is None or isinstance(x, np.ndarray):
                zero = np.zeros(np.shape(self.operator.adjoint(np.zeros(shape))))
                if x is not None and x.shape != zero.shape:
                    raise ValueError(f"warm_start has {x.shape}, not {zero.shape}")
                x = zero if x is None else x
            self.x = x
            image = self.operator.apply(x)
            if image.shape != shape:
                raise ValueError(f"its image has shape {image.shape}")
        except ValueError as error:
            raise ValueError(
                f"The shapes of block {self.index} and b {shape} do not match: {error}."
            ) from error
        return image

    def set_step(self, step: float) -> None:
        """Take the step that the penalty allows, shortened for the smooth term."""
        self.step = 1 / (1 / float(step) + self.lipschitz)
        self.v = None

    def set_tape(self, tape: Tape) -> None:
        self.tape = tape

    def linearise(self, trial: np.ndarray) -> np.ndarray | None:
        """Form the next point for the prox; return the accelerator's inner products."""
        self.pull = self.operator.adjoint(trial)
        if self.block.smooth is not None:
            self.last_gradient = self.gradient
            self.gradient = self.block.smooth.gradient(self.x)
        self.last_v, self.v = self.v, self._descend()
        if self.tape is None or self.last_v is None:
            return None
        products = self.tape.record(self.last_v, self.v)
        return None if products is None else products / self.step

    def minimise(self, plan: Any) -> np.ndarray:
        """Take the prox, at the point that the accelerator plans; return the image."""
        if plan is not None and self.tape is not None:
            self.v = self.tape.mix(plan)
        self.last_x = self.x
        return self.operator.apply(self._prox())

    def _descend(self) -> Any:
        if self.block.smooth is None:
            return self.x - self.step * self.pull
        return self.x - self.step * (self.pull + self.gradient)

    def _prox(self) -> Any:
        self.x = self.block.function.prox(self.v, self.step)
        return self.x

    # What rules may ask between iterations.

    def solution(self) -> Any:
        return self.x if self.units is None else self.x / self.units

    def snapshot(self) -> tuple[Any, Any]:
        """Return the arguments with which `start` comes back here."""
        return self.solution(), None

    def value(self) -> float:
        return self.block.value(self.x)

    def subgradient(self) -> Any:
        """Return the subgradient of the function at ``x`` that the prox found."""
        found = (self.last_v - self.x) / self.step
        return found if self.units is None else found * self.units

    def change(self) -> float:
        return norm(self.x - self.last_x)

    def printed_errors(self) -> tuple[list[float], float]:
        """Return ``‖Δ∇g - τ Δx‖`` for each variable, and the copy's miss."""
        error = (self.x - self.last_x) / self.step
        if self.block.smooth is not None:
            error = error - (self.gradient - self.last_gradient)
        return [norm(error)], 0.0

    def kkt(self) -> tuple[float, float, float, float]:
        """Return ``‖x‖``, the copy's miss, the dual error and the size of its terms."""
        columns = self.columns
        size = max(norm(self.pull / columns), norm(np.asarray(self.gradient / columns)))
        error = norm((self.last_v - self.v) / columns) / self.step
        # A step so short that rounding swallows it proves nothing.
        unseen = min(np.finfo(float).eps * norm(self.x / columns) / self.step, size)
        return norm(self.x * columns), 0.0, error + unseen, size

    def travel(self) -> tuple[float, float]:
        """Return how far ``x`` and ``Aᵀλ̂`` have moved since the last call."""
        mark, self.mark = self.mark, (self.x, self.pull)
        if mark is None:
            return norm(self.x), norm(self.pull)
        return norm(self.x - mark[0]), norm(self.pull - mark[1])

    # What solvers ask before the first iteration.

    def even_out(self) -> None:
        """Give the columns one size if the functions allow it, or else note theirs."""
        block, sizes = self.block, column_sizes(self.operator, self.x.ndim)
        if sizes is None:
            return
        if block.smooth is not None or not _is_entrywise(block):
            self.columns = sizes
            return
        within = block.within and InUnits(block.within, sizes)
        self.block = replace(
            block, function=InUnits(block.function, sizes), within=within
        )
        self.operator = with_even_columns(self.operator, sizes)
        self.units, self.x = sizes, sizes * self.x

    def operator_norm(self) -> float:
        return self._nonzero(float(self.operator.norm()))

    def gram(self, max_side: int) -> _Gram:
        """Return ``A Aᵀ``, or a diagonal likeness where it is large or unknown."""
        if not hasattr(self.operator, "_gram"):
            return _Gram(self.operator_norm() ** 2, exact=False)
        gram: _Gram = self.operator._gram(max_side)
        self._nonzero(sum(np.abs(part).sum() for part in gram[:3] if part is not None))
        return gram._replace(exact=gram.exact and self.block.smooth is None)

    def apply_gram(self, y: np.ndarray) -> np.ndarray:
        return self.operator.apply(self.operator.adjoint(y))

    def check_functions(self) -> None:
        """Try the block's functions on its variable, to name it if they do not fit."""
        block, shape = self.block, self.x.shape
        try:
            results = [f.prox(self.x, 1.0) for f in (block.function, block.within) if f]
            results += [block.smooth.gradient(self.x)] if block.smooth else []
            if wrong := [np.shape(r) for r in results if np.shape(r) != shape]:
                raise ValueError(f"one returns shape {wrong[0]}")
        except ValueError as error:
            raise ValueError(
                f"Block {self.index}'s functions do not fit its shape {shape}: {error}"
            ) from error
        if block.within is not None:
            short, long = (block.within.prox(self.x + 1, step) for step in (1e-3, 1e3))
            if not np.allclose(short, long):
                raise ValueError(
                    f"Block {self.index}'s within must be a set, whose prox ignores "
                    "the step. Give another function a block of its own."
                )

    def slope(self, b: np.ndarray) -> float:
        """Return the cost of a point whose image is as large as ``b``; 0 if unknown."""
        direction = self.operator.adjoint(b)
        if not (reach := norm(self.operator.apply(direction))):
            return 0.0
        x, value = direction * (norm(b) / reach), self.block.value
        cost = abs(value(x) - value(0 * x))
        return cost if math.isfinite(cost) else 0.0

    def size(self) -> int:
        return int(self.x.size)

    def _nonzero(self, size: float) -> float:
        if not 0 < size < math.inf:
            raise ValueError(
                f"Block {self.index} has a zero operator, so the constraint does not "
                "involve it; minimise that block alone."
                if size == 0
                else f"Block {self.index}'s operator must be finite; its norm is not."
            )
        return size


class ProjectedVariable(Variable):
    """A block whose prox within its set is the projection of its plain prox."""

    def _prox(self) -> Any:
        assert self.block.within is not None
        self.x = self.block.within.prox(super()._prox(), self.step)
        return self.x

    @staticmethod
    def suits(block: Block) -> bool:
        return _is_entrywise(block) or type(block.function) is Zero


class Coupling(NamedTuple):
    """How a variable with step ``t`` is tied to its copy."""

    step: float  # the copy's step over t
    penalty: float  # the penalty on x - y, times t
    share: float  # the operator acts on (1 - share) x + share y


class CopiedVariable(Variable):
    """A block with a copy ``y`` in its set and a multiplier ``μ`` for ``x = y``.

    This is Algorithm 2. The added rows of the constraint involve no other block, so
    they stay here, and ``v`` stacks the two points for the prox with ``t μ``.
    """

    def start(self, shape: tuple[int, ...], x: Any, copy: Any) -> np.ndarray:
        image = super().start(shape, x, None)
        self.y = self.x
        self.x, self.mu = (self.x, np.zeros_like(self.x)) if copy is None else copy
        return image

    def couple(self, coupling: Coupling) -> np.ndarray:
        self.coupling = coupling
        return self.operator.apply(self._blend())

    def set_step(self, step: float) -> None:
        super().set_step(step)
        self.copy_step = self.coupling.step * step
        self.copy_penalty = self.coupling.penalty / step

    def _blend(self) -> np.ndarray:
        return self.x + self.coupling.share * (self.y - self.x)

    def _descend(self) -> np.ndarray:
        trial = self.mu + self.copy_penalty * (self.x - self.y)
        pull = self.coupling.share * self.pull
        v_x = self.x - self.step * (self.pull - pull + trial + self.gradient)
        v_y = self.y - self.copy_step * (pull - trial)
        return np.stack([v_x, v_y, self.step * self.mu])

    def _prox(self) -> np.ndarray:
        assert self.block.within is not None
        v_x, v_y, scaled_mu = self.v
        self.last_y = self.y
        self.x = self.block.function.prox(v_x, self.step)
        self.y = self.block.within.prox(v_y, self.copy_step)
        self.mu = scaled_mu / self.step + self.copy_penalty * (self.x - self.y)
        return self._blend()

    def solution(self) -> np.ndarray:
        return self.y

    def snapshot(self) -> tuple[Any, Any]:
        return self.y, (self.x, self.mu)

    def value(self) -> float:
        # The copy may lie just outside the domain of the function.
        value = self.block.value(self.y)
        return value if math.isfinite(value) else super().value()

    def subgradient(self) -> np.ndarray:
        v_x, v_y, _ = self.last_v
        return (v_x - self.x) / self.step + (v_y - self.y) / self.copy_step

    def change(self) -> float:
        return max(super().change(), norm(self.y - self.last_y))

    def printed_errors(self) -> tuple[list[float], float]:
        errors, _ = super().printed_errors()
        errors.append(norm(self.y - self.last_y) / self.copy_step)
        return errors, norm(self.x - self.y)

    def kkt(self) -> tuple[float, float, float, float]:
        length, _, error, size = super().kkt()
        return length, norm(self.x - self.y), error, max(size, norm(self.mu))

    def gram(self, max_side: int) -> _Gram:
        # Half of the operator acts on each of two variables.
        *parts, exact = super().gram(max_side)
        return _Gram._make([*(p if p is None else p / 2 for p in parts), exact])

    def apply_gram(self, y: np.ndarray) -> np.ndarray:
        return super().apply_gram(y) / 2

    def size(self) -> int:
        return 3 * super().size()


def _is_entrywise(block: Block) -> bool:
    """Say whether the prox within the set is known to act on each entry alone."""
    if block.within is None:
        return "_entrywise" in vars(type(block.function))
    # Two boxes may not meet, which only a copy can show.
    parts = type(block.function), type(block.within)
    return not issubclass(parts[0], Box) and all("_entrywise" in vars(p) for p in parts)
