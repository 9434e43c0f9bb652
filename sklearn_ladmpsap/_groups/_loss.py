"""What a loss must offer."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .design import Design

#: A held-out score, higher if better, from the linear predictions of all the samples.
HeldOut = Callable[[np.ndarray], float]


class Hessian(Protocol):
    """The Hessian of a loss in its scores."""

    def times(self, shifts: np.ndarray) -> np.ndarray:
        """Multiply a shift of the scores, or each of a stack along a third axis."""

    def gram(self, design: Design) -> np.ndarray:
        """Return the Hessian in all coefficients, indexed by column, then output.

        If that is too costly, a matrix a little above it will do.
        """

    def traces(self) -> np.ndarray:
        """Return roughly the trace of each output's block, for a preconditioner."""


class DiagonalHessian(NamedTuple):
    """That of a sum over samples, with one output."""

    curvatures: np.ndarray  # a column

    def times(self, shifts: np.ndarray) -> np.ndarray:
        curvatures = self.curvatures.astype(shifts.dtype, copy=False)
        return shifts * (curvatures[:, :, None] if shifts.ndim == 3 else curvatures)

    def gram(self, design: Design) -> np.ndarray:
        return design.gram(self.curvatures[:, 0])

    def traces(self) -> np.ndarray:
        return self.curvatures.sum(axis=0)


class DualPoint(NamedTuple):
    """``share * gradient``, where ``gradient = ∇f(scores) - ∇²f(scores) shift``."""

    scores: np.ndarray
    shift: np.ndarray
    gradient: np.ndarray
    share: float  # at most 1


class Loss(Protocol):
    """A smooth convex function ``f`` of the samples' scores, with the targets it holds.

    A function beside each loss reads and checks ``y``, and makes the loss. Samples of
    weight zero have no score: they are as if absent.
    """

    #: The checked targets and the given weights, of every sample.
    y: np.ndarray
    sample_weight: np.ndarray
    #: A label per sample that folds should share evenly, if there is one.
    strata: np.ndarray | None
    #: The samples that have scores.
    kept: np.ndarray
    #: Of the scores: a row per kept sample and a column per output.
    shape: tuple[int, int]
    #: A column of positive numbers that sum to 1.
    weights: np.ndarray
    #: The typical size of a score, and the largest curvature per unit of weight.
    scale: float
    max_curvature: float
    #: A lower bound on the loss.
    least: float
    #: What the loss itself adds to the scores, and so to the intercept.
    offset: float
    #: Whether adding one number to all of a sample's several scores changes nothing.
    ignores_row_shifts: bool
    #: Whether adding one number to all samples' scores changes nothing.
    ignores_intercept: bool
    #: Whether it is a weighted sum of one term per sample.
    separable: bool

    def take(self, rows: np.ndarray) -> Loss:
        """Return the loss of some of the samples."""

    def value(self, scores: np.ndarray) -> float: ...

    def gradient(self, scores: np.ndarray) -> np.ndarray: ...

    def hessian(self, scores: np.ndarray) -> Hessian: ...

    def dual_value(self, point: DualPoint) -> float:
        """Return minus the convex conjugate at the point, or a close lower bound."""

    def prox(self, scores: np.ndarray, step: float, guess: np.ndarray) -> np.ndarray:
        """Minimise ``step f(u) + ½ Σ_i weights_i ‖u_i - scores_i‖²``.

        An iterative method may start from ``guess``, which is near the result.
        """

    def rough_prox(
        self, scores: np.ndarray, steps: np.ndarray, guess: np.ndarray
    ) -> np.ndarray:
        """Move ``guess`` most of the way to the `prox`, for problems side by side.

        They lie along the last axis, in either precision. There is a step for each
        sample and problem; only for a ``separable`` loss can it be 0.
        """

    def separates(self, scores: np.ndarray) -> bool:
        """Say whether ever larger multiples of the scores keep lowering the loss."""

    def held_out(self, whole: Loss, train: np.ndarray, test: np.ndarray) -> HeldOut:
        """Return the mean log likelihood of ``test``, for this loss on ``train``."""


def positive_weights(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a loss's ``kept`` and ``weights``."""
    if not (kept := np.flatnonzero(weights)).size:
        raise ValueError("sample_weight must be >= 0, and not zero for every sample.")
    return kept, (weights[kept] / weights.sum())[:, None]


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> float:
    return float(weights @ values / (weights.sum() or 1))
