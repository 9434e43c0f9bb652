"""The weighted squared error."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._checks import real_array
from .._groups._inputs import check_magnitude, largest_entry, read_vector
from .._groups._loss import (
    DiagonalHessian,
    DualPoint,
    HeldOut,
    Loss,
    positive_weights,
    weighted_mean,
)

# Residuals below this share of the targets are rounding: the fit is exact.
_ROUNDING = 1e-12


def read_numbers(
    y: ArrayLike, sample_weight: np.ndarray, *, center: bool
) -> SquaredError:
    """Check a number for each sample."""
    y = read_vector(y, sample_weight.size)
    if y.dtype.kind in "OSU" and isinstance(y[0], str | bytes):
        raise ValueError(
            f"y must hold numbers; got {y[:1].tolist()[0]!r}. For classes, use "
            "OverlapGroupLogisticRegression or PathwayClassifier."
        )
    check_magnitude("y", largest_entry(y := real_array("y", y)))
    return SquaredError(y, sample_weight, center)


class SquaredError:
    """``½ Σ_i s_i (u_i + offset - y_i)²``. To ``center`` is to give it that offset."""

    max_curvature, least, separable = 1.0, 0.0, True
    ignores_row_shifts = ignores_intercept = False
    strata: np.ndarray | None = None

    def __init__(self, y: np.ndarray, sample_weight: np.ndarray, center: bool) -> None:
        self.y, self.sample_weight, self._center = y, sample_weight, center
        self.kept, self.weights = positive_weights(sample_weight)
        y, self.shape = y[self.kept], (self.kept.size, 1)
        # Taken from one of the targets, the mean of a constant is exact.
        self.offset = float(y[0] + self.weights[:, 0] @ (y - y[0])) if center else 0.0
        self._y = y[:, None] - self.offset
        self.scale = float(np.sqrt(np.vdot(self.weights, self._y**2))) or 1.0

    def take(self, rows: np.ndarray) -> SquaredError:
        return SquaredError(self.y[rows], self.sample_weight[rows], self._center)

    def value(self, scores: np.ndarray) -> float:
        error = float(np.vdot(self.weights, (scores - self._y) ** 2))
        return 0.0 if error <= (_ROUNDING * self.scale) ** 2 else error / 2

    def gradient(self, scores: np.ndarray) -> np.ndarray:
        return self.weights * (scores - self._y)

    def hessian(self, scores: np.ndarray) -> DiagonalHessian:
        return DiagonalHessian(self.weights)

    def dual_value(self, point: DualPoint) -> float:
        gradient = point.share * point.gradient
        return -float(np.vdot(gradient, self._y + gradient / self.weights / 2))

    def prox(self, scores: np.ndarray, step: float, guess: np.ndarray) -> np.ndarray:
        return (scores + step * self._y) / (1 + step)

    def rough_prox(
        self, scores: np.ndarray, steps: np.ndarray, guess: np.ndarray
    ) -> np.ndarray:
        return (scores + steps * self._y[..., None].astype(scores.dtype)) / (1 + steps)

    def separates(self, scores: np.ndarray) -> bool:
        return False

    def held_out(self, whole: Loss, train: np.ndarray, test: np.ndarray) -> HeldOut:
        """Minus the mean squared error, which is the log likelihood up to its scale."""
        y, weights = whole.y[test], whole.sample_weight[test]
        return lambda scores: -weighted_mean((scores[test, 0] - y) ** 2, weights)
