"""Completion as the paper poses it, by Algorithm 2.

Minimise ``‖M‖_* + ‖e‖² / (2 alpha)`` subject to ``P_Ω(M) + e = X``, with a dense copy
of M in the set M ≥ 0.
"""

from __future__ import annotations

import math

import numpy as np

from .._checks import require_memory
from ..engine import Block, Bounds, Iterate, Paper, Stage
from ..functions import Nonnegative, SquaredNorm
from ..operators import Identity, Selection
from ._dense import DenseCertificate, Shrinkage
from ._problem import Problem

_N_ARRAYS = 20


class PaperRun:
    """The blocks, constants and certificate of one run."""

    def __init__(self, problem: Problem, tol: float) -> None:
        require_memory(
            8 * _N_ARRAYS * math.prod(problem.shape),
            f"solver='paper' on shape {problem.shape}",
            "Use solver='auto', and read the result with predict_entries.",
        )
        self.problem, self._certificate = problem, DenseCertificate(problem, tol, False)
        self.shrinkage = Shrinkage(1.0, problem.zero())

    def first_stage(self) -> Stage:
        problem, pattern = self.problem, self.problem.data.pattern
        self._selection = Selection((pattern.rows(), pattern.indices), problem.shape)
        blocks = [
            Block(self.shrinkage, self._selection, within=Nonnegative()),
            Block(SquaredNorm(1 / problem.alpha), Identity()),
        ]
        # The printed β₀ grows with the data's scale, where the threshold 1 / β must.
        beta0 = 10 / (problem.data.spectral_norm() or 1.0)
        solver = Paper(beta0=beta0, rho=10, beta_max=None, eps1=1e-5, eps2=1e-5)
        return Stage(blocks, problem.data.values, solver)

    def __call__(self, iterate: Iterate) -> Bounds:
        copies = iterate.state.copies
        assert copies is not None
        x, on_copy = copies[0]
        multiplier = self._selection.adjoint(iterate.multiplier) + on_copy
        return self._certificate.bounds(
            iterate,
            self.shrinkage.estimate,
            x,
            np.multiply(multiplier, self.problem.alpha, out=multiplier),
            self.shrinkage.svd,
        )
