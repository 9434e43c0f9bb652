"""Two blocks that the constraint only scales, updated in turn.

Each prox then minimises the augmented Lagrangian exactly, with twice the penalty that
parallel updates allow. That is ADMM, or Douglas-Rachford splitting: the first block's
``v`` is the whole state, so it alone is extrapolated.
"""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from ..operators import Identity, Scaling
from ._iterate import Iterate, Penalty
from ._sites import Call, Site, T
from ._variable import CopiedVariable, Variable


def gains_in_turn(site: Site) -> np.ndarray | None:
    """Return the size of both operators, or ``None`` if the blocks do not qualify."""
    if site.n_blocks != 2:
        return None
    gains = np.array(site.map(_gain))
    return gains if gains.all() else None


def _gain(variable: Variable) -> float:
    operator = variable.operator
    if isinstance(variable, CopiedVariable) or variable.block.smooth is not None:
        return 0.0
    if type(operator) not in (Identity, Scaling) or np.ndim(variable.weights):
        return 0.0
    assert isinstance(operator, Scaling)
    return 0.0 if operator.factor.ndim else operator.norm()


def common_penalty(steps: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, Penalty]:
    """Return the nearest steps with ``t_i A_i A_iᵀ`` equal, and the inverse of that."""
    common = float(np.prod(np.sqrt(steps) * gains))
    return common / gains**2, lambda r: r * (1 / common)


class InTurnIterate(Iterate):
    """The iteration in which the second block sees the first one's new value.

    A pass over the arrays may cost as much as a prox, so ``trial`` is formed on demand.
    """

    @cached_property
    def trial(self) -> np.ndarray:  # type: ignore[override]
        """The multiplier whose negative adjoint is the second block's subgradient."""
        return self.multiplier + self._schedule.penalty(self.residual)

    def _advance(self) -> None:
        first, pull = self._on(0, _minimise_and_pull)
        rest = self._b - first
        second = self._on(1, partial(_minimise_near, rest - pull))
        self.images = [first, second]
        self.residual = np.subtract(second, rest, out=rest)
        self.multiplier = self._schedule.penalty(pull)  # -A₁ᵀλ is a subgradient at x₁
        vars(self).pop("trial", None)
        self._site.each(partial(_move, self.multiplier, self.residual), [-1, 1])

    def _extrapolate(self) -> None:
        plan = self._accelerator.plan(self._on(0, lambda v: v.record()))
        if plan is not None:
            self._on(0, lambda v: v.extrapolate(plan))

    def _on(self, index: int, call: Call[T]) -> T:
        return self._site.run({index: call})[0]


def _minimise_and_pull(variable: Variable) -> tuple[np.ndarray, np.ndarray]:
    """Return the new image, and how far the prox moved it."""
    image = variable.minimise()
    return image, image - variable.operator.apply(variable.v)


def _minimise_near(target: np.ndarray, variable: Variable) -> np.ndarray:
    """Take the prox at the point whose image is ``target``."""
    variable.v = _preimage(variable, target)
    return variable.minimise()


def _move(
    multiplier: np.ndarray, residual: np.ndarray, variable: Variable, sign: int
) -> None:
    """Do what `linearise` would with the other block's multiplier, in one pass."""
    variable.adjoint = variable.operator.adjoint(multiplier)
    v, change = variable.v, _preimage(variable, residual)
    variable.last_v, variable.v = v, v + change if sign > 0 else v - change


def _preimage(variable: Variable, image: np.ndarray) -> np.ndarray:
    operator = variable.operator
    assert isinstance(operator, Scaling)
    return image if operator.factor == 1 else image / operator.factor
