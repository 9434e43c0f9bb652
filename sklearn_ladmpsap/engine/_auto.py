"""The fast path: a matrix penalty, steps that adapt both ways, and acceleration."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._checks import real_array
from ..functions import Zero
from ._acceleration import Accelerator, Anderson, Relaxation
from ._block import Block
from ._in_turn import InTurnIterate, common_penalty, gains_in_turn
from ._iterate import Iterate, Penalty, Rule
from ._result import State
from ._sites import Site
from ._start import check_functions, start_variables
from ._steps import Balance, natural_scale
from ._variable import CopiedVariable, ProjectedVariable, Variable
from .programs._entry_steps import (
    EntrySteps,
    is_entrywise,
    start_weights,
    steps_for_uneven_rows,
    suits_entry_steps,
)
from .programs._kkt import KKTRule
from .programs._penalty import GramPenalty

StepRule = Callable[[Iterate], np.ndarray | None]

# The entries that Anderson's histories may hold, which is half a GiB.
_HISTORY_ENTRIES = 2**26
# Anderson's usual memory, and a longer one that saves iterations on small problems.
_MEMORY, _LONG_MEMORY = 10, 20
# A problem is small if it has fewer entries than this, so its histories fit the cache.
_CACHED_SIZE = 50_000
# With room for fewer points than this, plain over-relaxation does better.
_LEAST_MEMORY = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Auto:
    """The default solver: LADMPSAP with a matrix penalty.

    A positive definite operator :math:`M` stands in for the paper's :math:`\\beta`, and
    each block has a step :math:`t_i`. The paper's proof needs only
    :math:`A^T M A \\preceq \\mathrm{diag}(1 / t_i)`, and the tight choice is
    :math:`M = (\\sum t_i A_i A_i^T)^{-1}`. Every part is found from the problem unless
    it is given here. Without a ``penalty``, two blocks whose operators are multiples of
    the identity go in turn, at the geometric mean of their steps.

    Parameters
    ----------
    steps : array-like of shape (n_blocks,), optional
        The first steps, unless a warm start has its own.
    penalty : callable, optional
        Takes the steps and returns the function ``r -> M r``.
    tight : bool, default=True
        Whether the given ``penalty`` is the tight one. If so, Anderson acceleration
        measures moves by the variables alone.
    adapt : callable, optional
        Takes the :class:`Iterate` after each iteration and returns new steps or
        ``None``. The default is :class:`Balance`.
    accelerator : Anderson or Relaxation, optional
        The default is :class:`Anderson`, with the memory that half a GiB allows.

    Examples
    --------
    >>> from sklearn_ladmpsap.engine import Block, solve
    >>> from sklearn_ladmpsap.functions import L1Norm
    >>> solver = Auto(penalty=lambda t: lambda r: r / (5 * t[0]))
    >>> solve([Block(L1Norm(), [[1.0, 2.0]])], [4.0], solver=solver).x[0].round(4)
    array([0., 2.])
    """

    steps: ArrayLike | None = None
    penalty: Callable[[np.ndarray], Penalty] | None = None
    tight: bool = True
    adapt: StepRule | None = None
    accelerator: Accelerator | None = None

    def _start(
        self,
        site: Site,
        blocks: Sequence[Block],
        b: np.ndarray,
        state: State,
        tol: float,
        gap_rule: Rule | None,
    ) -> tuple[Iterate, Rule]:
        kinds = [_kind(block) for block in blocks]
        multiplier = start_variables(site, blocks, kinds, b, state)
        if self.penalty is None:
            site.each(start_weights, state.weights or [1.0] * len(blocks))
        schedule = _MatrixSchedule(self, site, b, state)
        accelerator = self.accelerator or _default_accelerator(site, blocks, b)
        kind = Iterate if schedule.in_turn is None else InTurnIterate
        iterate = kind(site, b, multiplier, schedule, accelerator)
        return iterate, gap_rule or KKTRule(b, schedule.grams.gains, tol)


class _MatrixSchedule:
    def __init__(self, solver: Auto, site: Site, b: np.ndarray, state: State) -> None:
        self._solver, self._site, self._b = solver, site, b
        adapt = solver.adapt or Balance()
        # A copy starts its count anew, so that one solver serves many runs.
        self._adapt = copy.copy(adapt) if isinstance(adapt, Balance) else adapt
        steps = solver.steps if state.steps is None else state.steps
        by_entry = solver.adapt is solver.penalty is None and suits_entry_steps(site)
        #: The operators' gains, if the blocks go in turn.
        self.in_turn = None if by_entry or solver.penalty else gains_in_turn(site)
        if steps is None:
            site.map(check_functions)
            steps = steps_for_uneven_rows(site, b) if by_entry else None
        if steps is None:
            steps = natural_scale(site, b) / self.grams.gains**2
        steps = real_array("steps", steps)
        if steps.shape != (site.n_blocks,) or steps.min() <= 0:
            raise ValueError("steps must hold one positive number per block.")
        self._set(steps)
        self._entry_steps = (
            EntrySteps(site) if by_entry and self.grams.factored else None
        )

    @cached_property
    def grams(self) -> GramPenalty:
        return GramPenalty(self._site, self._b.shape)

    def update(self, iterate: Iterate) -> bool:
        if self._entry_steps and self._entry_steps.took_over():
            if (factors := self._entry_steps.update(self.penalty)) is not None:
                self.grams = GramPenalty(self._site, self._b.shape, self.grams)
                self._set(self.steps * factors)
            return factors is not None
        steps = self._adapt(iterate)
        if steps is not None:
            self._set(np.asarray(steps, dtype=float))
        return steps is not None

    def _set(self, steps: np.ndarray) -> None:
        if (own := self._solver.penalty) is not None:
            self.steps, self.penalty, self.tight = steps, own(steps), self._solver.tight
        elif self.in_turn is not None:
            self.steps, self.penalty = common_penalty(steps, self.in_turn)
            self.tight = True
        else:
            self.steps, self.penalty = self.grams.fit(steps)
            self.tight = self.grams.tight


def _kind(block: Block) -> type[Variable]:
    if block.within is None:
        return Variable
    projects = is_entrywise(block) or type(block.function) is Zero
    return ProjectedVariable if projects else CopiedVariable


def _default_accelerator(
    site: Site, blocks: Sequence[Block], b: np.ndarray
) -> Accelerator:
    sizes = site.map(lambda v: v.x.size * (3 if isinstance(v, CopiedVariable) else 1))
    size = sum(sizes) + b.size
    wanted = _LONG_MEMORY if size < _CACHED_SIZE else _MEMORY
    if (memory := min(wanted, _HISTORY_ENTRIES // (2 * size))) >= _LEAST_MEMORY:
        return Anderson(memory)
    return Relaxation(1.5 if any(block.smooth for block in blocks) else 1.7)
