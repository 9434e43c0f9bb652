"""The objective as the paper splits it, for its Algorithm 3."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._linalg.norms import spectral_norm
from ...engine import Block, Iterate, Paper, Stage, State
from ...functions import Zero
from ...operators import Scaling
from ..penalty import CopyNorm
from ._objective import Objective


class PaperForm:
    """``w`` with the loss as its smooth term, ``z`` with the norms, and ``S w = z``."""

    def __init__(self, objective: Objective) -> None:
        penalty = objective.penalty
        self._objective = objective.restrict(np.ones(penalty.l1.size, dtype=bool))
        # S leaves out the free variables, unless there are no others.
        self._copied = ~penalty.free | penalty.free.all()
        copied, _ = penalty.restrict(self._copied)
        self._norm = CopyNorm(copied, np.ones(copied.sizes.size))
        identity = sparse.eye(penalty.l1.size, format="csr")
        self._selection = identity[np.flatnonzero(self._copied)[copied.members]]

    def stage(self, v: np.ndarray) -> Stage:
        S = self._selection
        blocks = [
            Block(Zero(), S, smooth=_SmoothLoss(self._objective)),
            Block(self._norm, Scaling(-1.0)),
        ]
        eta = [2.01 * S.sum(axis=0).max(), 2.01]
        solver = Paper(beta0=1.0, rho=5.0, eps1=2e-4, eps2=2e-3, eta=eta)
        return Stage(blocks, np.zeros_like(S @ v), solver, State([v, S @ v]))

    def point(self, iterate: Iterate) -> np.ndarray:
        """Return ``w``, which is never exactly sparse, with the zeros of ``z``."""
        w, z = iterate.x
        v = w.copy()
        v[self._copied] = self._norm.with_zeros(w[self._copied], z)
        return v


class _SmoothLoss:
    def __init__(self, objective: Objective) -> None:
        self._objective, self._loss = objective, objective.loss
        design, weights = objective.design, objective.loss.weights[:, 0]
        repeats = np.bincount(objective.penalty.column, minlength=design.shape[1])
        B = design.operator(weights, repeats)
        self.lipschitz = self._loss.max_curvature * spectral_norm(B) ** 2

    def value(self, v: np.ndarray) -> float:
        return self._loss.value(self._objective.scores(v))

    def gradient(self, v: np.ndarray) -> np.ndarray:
        return self._objective.correlate(self._loss.gradient(self._objective.scores(v)))
