"""The objective as the paper splits it, for its Algorithm 3."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..engine import Block, Bounds, Iterate, Paper, Stage, State
from ..functions import Zero
from ..operators import Scaling
from ._copies import CopyNorm
from ._design import Design
from ._dual import Dual
from ._loss import Loss
from ._objective import Objective
from ._penalty import Penalty


class PrintedForm:
    """``w`` with the loss as its smooth term, ``z`` with the norms, and ``S w = z``."""

    separated = False

    def __init__(
        self, design: Design, loss: Loss, penalty: Penalty, dual: Dual
    ) -> None:
        self._objective = Objective.on(design, loss, penalty)
        self._penalty, self._dual = penalty, dual
        # S leaves out the free variables, unless there are no others.
        self._copied = ~penalty.free | penalty.free.all()
        copied, _ = penalty.restrict(self._copied)
        self._norm = CopyNorm(copied, np.ones(copied.sizes.size))
        identity = sparse.eye(penalty.l1.size, format="csr")
        self._selection = identity[np.flatnonzero(self._copied)[copied.members]]

    def begin(self, v: np.ndarray) -> Stage:
        S = self._selection
        blocks = [
            Block(Zero(), S, smooth=_SmoothLoss(self._objective)),
            Block(self._norm, Scaling(-1.0)),
        ]
        eta = [2.01 * S.sum(axis=0).max(), 2.01]
        solver = Paper(beta0=1.0, rho=5.0, eps1=2e-4, eps2=2e-3, eta=eta)
        return Stage(blocks, np.zeros_like(S @ v), solver, State([v, S @ v]))

    def __call__(self, iterate: Iterate) -> Bounds:
        """Certify ``w``, which is never exactly sparse, with the zeros of ``z``."""
        w, z = iterate.x
        v = w.copy()
        v[self._copied] = self._norm.with_zeros(w[self._copied], z)
        scores = self._objective.scores(v)
        lower = self._dual.at(self._penalty, v, scores, rounds=256).lower
        return Bounds(self._objective.value(v, scores), lower, v)


class _SmoothLoss:
    def __init__(self, objective: Objective) -> None:
        self._objective, self._loss = objective, objective.loss
        repeats = np.bincount(objective.penalty.column)
        curvature = 1 / 4 if self._loss.binary else 1 / 2
        self.lipschitz = curvature * objective.design_norm(repeats) ** 2

    def value(self, v: np.ndarray) -> float:
        return self._loss.value(self._objective.scores(v))

    def gradient(self, v: np.ndarray) -> np.ndarray:
        p = self._loss.probabilities(self._objective.scores(v))
        return self._objective.correlate(self._loss.gradient(p))
