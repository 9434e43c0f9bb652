"""The weighted squared error."""

from __future__ import annotations

import numpy as np

from .._groups._loss import Hessian

# Residuals below this share of the targets are rounding: the fit is exact.
_ROUNDING = 1e-12


class SquaredError:
    """``½ Σ_i s_i (u_i + offset - y_i)²``. The intercept absorbs the ``offset``."""

    max_curvature, shift_invariant = 1.0, False

    def __init__(self, y: np.ndarray, weights: np.ndarray, *, center: bool) -> None:
        self.weights, self.shape = (weights / weights.sum())[:, None], (y.size, 1)
        # Taken from one of the targets, the mean of a constant is exact.
        self.offset = float(y[0] + self.weights[:, 0] @ (y - y[0])) if center else 0.0
        self._y = y[:, None] - self.offset
        self.scale = float(np.sqrt(np.vdot(self.weights, self._y**2))) or 1.0

    def value(self, scores: np.ndarray) -> float:
        error = float(np.vdot(self.weights, (scores - self._y) ** 2))
        return 0.0 if error <= (_ROUNDING * self.scale) ** 2 else error / 2

    def gradient(self, scores: np.ndarray) -> np.ndarray:
        return self.weights * (scores - self._y)

    def hessian(self, scores: np.ndarray) -> Hessian:
        return Hessian(self.weights)

    def dual_value(self, gradient: np.ndarray) -> float:
        return -float(np.vdot(gradient, self._y + gradient / self.weights / 2))

    def prox(self, scores: np.ndarray, step: float, guess: np.ndarray) -> np.ndarray:
        return (scores + step * self._y) / (1 + step)

    def separates(self, scores: np.ndarray) -> bool:
        return False
