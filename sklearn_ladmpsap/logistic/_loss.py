"""The weighted logistic loss, for two classes and for more.

A sample's gradient is ``p - y``, and the dual value is the mean entropy of ``p``.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr, expit
from sklearn.utils.multiclass import check_classification_targets

from .._checks import check_option, real_array, require_memory
from .._groups._inputs import read_vector
from .._groups._loss import (
    DiagonalHessian,
    DualPoint,
    HeldOut,
    Loss,
    positive_weights,
    weighted_mean,
)
from .._groups.design import Design
from .._linalg.proxes import logistic_prox

# How far rounding may carry a probability out of its range.
_ROUNDING = 1e-14
# A fit holds about this many arrays of a number per sample and class.
_SCORE_ARRAYS = 50
# It holds about this many of a number per feature and class.
_COEFFICIENT_ARRAYS = 10
# With more samples than this, a class for each is surely a continuous target.
_FEW_SAMPLES = 20
# A rough prox ends at a Newton step of this size, whose error is about its square.
_ROUGH = 0.25


def read_classes(
    y: ArrayLike, sample_weight: np.ndarray, class_weight: Any, n_features: int
) -> LogLoss:
    """Check a label for each sample, and the classes' weights."""
    y = read_vector(y, sample_weight.size)
    if y.dtype.kind != "f" or not (y % 1).any():
        n_classes = len(set(y.tolist()))
        cure = "For a continuous target, use OverlapGroupLasso or PathwayRegressor."
        rows = _SCORE_ARRAYS * y.size + _COEFFICIENT_ARRAYS * n_features
        if n_classes > 2:
            require_memory(8 * rows * n_classes, f"y with {n_classes} classes", cure)
        if n_classes == y.size > _FEW_SAMPLES:
            raise ValueError(f"y has as many classes as samples, {y.size}. {cure}")
    check_classification_targets(y)
    _check_class_weight(class_weight, y)
    return _log_loss(y, sample_weight, class_weight)


def class_scores(scores: np.ndarray) -> np.ndarray:
    """Return a column per class; of two, the first one's score is zero."""
    if scores.shape[1] > 1:
        return scores
    return np.hstack([np.zeros_like(scores), scores])


def _check_class_weight(given: Any, y: np.ndarray) -> None:
    if isinstance(given, str | None):
        check_option("class_weight", given, (None, "balanced"))
        return
    if not isinstance(given, Mapping):
        raise ValueError("class_weight must be None, 'balanced' or a dict by label.")
    if given and real_array("class_weight", [*given.values()]).min() < 0:
        raise ValueError(f"class_weight must be >= 0; got {given}.")
    classes = np.unique(y).tolist()
    # A stray key is harmless if no class can have been meant by it.
    stray = [label for label in given if label not in classes]
    if stray and any(label not in given for label in classes):
        raise ValueError(
            f"class_weight names {stray}, but y has the classes {classes}."
        )


def _log_loss(y: np.ndarray, sample_weight: np.ndarray, class_weight: Any) -> LogLoss:
    classes, labels = np.unique(y, return_inverse=True)
    totals = np.bincount(labels, sample_weight)
    if class_weight == "balanced":
        factors = 1 / np.where(totals > 0, totals, np.inf)
    else:
        factors = np.array([(class_weight or {}).get(k, 1.0) for k in classes.tolist()])
    classes = classes[totals * factors > 0]
    if classes.size < 2:
        raise ValueError(
            "y must hold at least 2 classes among the samples of nonzero weight; "
            f"got {classes.size} class: {classes.tolist()}."
        )
    kind = Logistic if classes.size == 2 else Multinomial
    return kind(
        y, sample_weight, class_weight, classes, sample_weight * factors[labels]
    )


class _Classes:
    """What the losses of two classes and of more share: their labels."""

    scale, least, offset, ignores_intercept = 1.0, 0.0, 0.0, False
    separable = True

    def __init__(
        self,
        y: np.ndarray,
        sample_weight: np.ndarray,
        class_weight: Any,
        classes: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        self.y, self.sample_weight, self._class_weight = y, sample_weight, class_weight
        self.strata: np.ndarray | None = y
        self.classes, (self.kept, self.weights) = classes, positive_weights(weights)
        # Of two classes, only the second has a score.
        scored = classes[1:] if classes.size == 2 else classes
        self._targets = (y[self.kept, None] == scored).astype(float)
        self._signs, self.shape = 1 - 2 * self._targets, (self.kept.size, scored.size)

    def take(self, rows: np.ndarray) -> LogLoss:
        return _log_loss(self.y[rows], self.sample_weight[rows], self._class_weight)

    def prox(self, scores: np.ndarray, step: float, guess: np.ndarray) -> np.ndarray:
        several = self.shape[1] > 1
        return logistic_prox(scores, self._targets, step, guess, multinomial=several)

    def rough_prox(
        self, scores: np.ndarray, steps: np.ndarray, guess: np.ndarray
    ) -> np.ndarray:
        targets = self._targets[..., None].astype(scores.dtype)
        several = self.shape[1] > 1
        return logistic_prox(
            scores, targets, steps, guess, multinomial=several, last_move=_ROUGH
        )

    def held_out(self, whole: Loss, train: np.ndarray, test: np.ndarray) -> HeldOut:
        """As ``log_loss`` clips it. A class unseen in training has probability 0."""
        own, weights = whole.y[test, None] == self.classes, whole.sample_weight[test]
        eps = np.finfo(float).eps

        def score(scores: np.ndarray) -> float:
            p = (_softmax(class_scores(scores[test])) * own).sum(axis=1)
            return weighted_mean(np.log(p.clip(eps, 1 - eps)), weights)

        return score


class Logistic(_Classes):
    """``Σ_i s_i log(1 + exp(∓u_i))``, with one column of scores."""

    max_curvature, ignores_row_shifts = 1 / 4, False

    def value(self, scores: np.ndarray) -> float:
        return float(np.vdot(self.weights, np.logaddexp(0, self._signs * scores)))

    def gradient(self, scores: np.ndarray) -> np.ndarray:
        return self.weights * self._signs * expit(self._signs * scores)

    def hessian(self, scores: np.ndarray) -> DiagonalHessian:
        rarer = expit(-np.abs(scores))
        return DiagonalHessian(self.weights * (rarer - rarer * rarer))

    def dual_value(self, point: DualPoint) -> float:
        wrong = point.share * point.gradient * self._signs / self.weights
        if not (wrong.min() >= -_ROUNDING and wrong.max() <= 1 + _ROUNDING):
            return -math.inf
        wrong = np.minimum(np.abs(wrong), 1)
        return float(np.vdot(self.weights, entr(wrong) + entr(1 - wrong)))

    def separates(self, scores: np.ndarray) -> bool:
        return bool((self._signs * scores < 0).all())


class Multinomial(_Classes):
    """``Σ_i s_i (log Σ_k exp(u_ik) - u_{i,y_i})``, with a column per class."""

    max_curvature, ignores_row_shifts = 1 / 2, True

    def value(self, scores: np.ndarray) -> float:
        margins = self._margins(scores)
        top = margins.max(axis=1)
        others = np.einsum(
            "ij,ij->i", np.exp(margins - top[:, None]), 1 - self._targets
        )
        return float(np.vdot(self.weights, top + np.log1p(np.expm1(-top) + others)))

    def gradient(self, scores: np.ndarray) -> np.ndarray:
        return self.weights * (_softmax(scores) - self._targets)

    def hessian(self, scores: np.ndarray) -> _SoftmaxHessian:
        return _SoftmaxHessian(self.weights, _softmax(scores))

    def dual_value(self, point: DualPoint) -> float:
        p = self._targets + point.share * point.gradient / self.weights
        if p.min() >= -_ROUNDING and np.abs(p.sum(axis=1) - 1).max() <= 100 * _ROUNDING:
            return float(np.sum(self.weights * entr(p.clip(0, 1))))
        return -math.inf

    def separates(self, scores: np.ndarray) -> bool:
        return bool((self._margins(scores) < self._targets).all())

    def _margins(self, scores: np.ndarray) -> np.ndarray:
        return scores - np.einsum("ij,ij->i", scores, self._targets)[:, None]


LogLoss = Logistic | Multinomial


class _SoftmaxHessian(NamedTuple):
    """Sample ``i`` has the block ``s_i (diag(p_i) - p_i p_iᵀ)``."""

    weights: np.ndarray
    p: np.ndarray

    def times(self, shifts: np.ndarray) -> np.ndarray:
        means = np.einsum("ij,ij...->i...", self.p, shifts)[:, None]
        masses = self.weights * self.p
        return (shifts - means) * (masses[:, :, None] if shifts.ndim == 3 else masses)

    def gram(self, design: Design) -> np.ndarray:
        size, width = design.shape[1], self.p.shape[1]
        blocks = np.zeros((size, width, size, width))
        for k, j in zip(*np.triu_indices(width, 1), strict=True):
            pair = design.gram(self.weights[:, 0] * self.p[:, k] * self.p[:, j])
            blocks[:, k, :, j] = blocks[:, j, :, k] = -pair
            # Each row of a sample's block sums to zero.
            blocks[:, k, :, k] += pair
            blocks[:, j, :, j] += pair
        return blocks.reshape(size * width, size * width)

    def traces(self) -> np.ndarray:
        return np.asarray(self.weights[:, 0] @ (self.p * (1 - self.p)))


def _softmax(scores: np.ndarray) -> np.ndarray:
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)
