"""Latent LRR with the constants and the stopping rule of the paper's section 6.1."""

from __future__ import annotations

import numpy as np

from ..engine import Paper, Stage, State
from ._certificate import Point
from ._problem import Problem

_EPS1, _EPS2, _RHO = 1e-3, 1e-4, 10.0


def printed_stage(problem: Problem, start: State, known: Point) -> Stage:
    """Return the printed method, from ``start`` or a ``known`` exact minimiser."""
    U, s, V, _ = problem.spectrum
    if known.exact:
        # Where E = 0, the printed rule for β can stall for thousands of iterations.
        start = State([*known.terms, np.zeros_like(problem.X)], -(U / s) @ V.T)
    beta0 = (float(s.max(initial=0)) or 1.0) * min(problem.X.shape) * _EPS2
    paper = Paper(
        beta0=beta0, rho=_RHO, beta_max=None, eps1=_EPS1, eps2=_EPS2, stop_on="change"
    )
    return Stage(problem.blocks(), problem.X, paper, start)
