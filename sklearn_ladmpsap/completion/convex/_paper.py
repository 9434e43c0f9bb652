"""Completion as the paper poses it, by Algorithm 2.

Minimise ``‖M‖_* + ‖e‖² / (2 alpha)`` subject to ``P_Ω(M) + e = X``, with a dense copy
of M within the bounds.
"""

from __future__ import annotations

import math

from ..._checks import require_memory
from ...engine import Block, Iterate, Paper, Stage
from ...functions import Box, SquaredNorm
from ...operators import Identity, Selection
from ._certificate import Candidate
from ._dense import Shrinkage, read_arrays
from ._problem import Problem

# Arrays of the table's size that a run holds at once.
_N_ARRAYS = 20


class PaperForm:
    """The blocks and constants of a run, and how to read its iterates."""

    def __init__(self, problem: Problem) -> None:
        require_memory(
            8 * _N_ARRAYS * math.prod(problem.shape),
            f"solver='paper' on shape {problem.shape}",
            "Use solver='auto', and read the result with predict_entries.",
        )
        self.problem = problem
        self.shrinkage = Shrinkage(problem, problem.offsets_alone, 1 / problem.alpha)

    def first_stage(self) -> Stage:
        problem, pattern = self.problem, self.problem.data.pattern
        self._selection = Selection((pattern.rows(), pattern.indices), problem.shape)
        blocks = [
            Block(
                self.shrinkage, self._selection, within=Box(*problem.limits.at(None))
            ),
            Block(SquaredNorm(1 / problem.alpha), Identity()),
        ]
        # The printed β₀ grows with the data's scale, where the threshold 1 / β must.
        beta0 = 10 / (problem.data.spectral_norm() or 1.0)
        solver = Paper(beta0=beta0, rho=10, beta_max=None, eps1=1e-5, eps2=1e-5)
        return Stage(blocks, problem.data.values, solver)

    def read(self, iterate: Iterate) -> Candidate:
        copies = iterate.state.copies
        assert copies is not None
        x, on_copy = copies[0]
        multiplier = self._selection.adjoint(iterate.multiplier) + on_copy
        multiplier *= self.problem.alpha
        return read_arrays(self.problem, self.shrinkage, x, multiplier)
