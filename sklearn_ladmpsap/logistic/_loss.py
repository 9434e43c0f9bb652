"""The weighted logistic loss, for two classes and for more.

A sample's gradient is ``p - y``, and the dual value is the mean entropy of ``p``.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import entr, expit

from .._groups._loss import Hessian
from .._linalg.logistic import logistic_prox

# How far rounding may carry a probability out of its range.
_ROUNDING = 1e-14


class Logistic:
    """``Σ_i s_i log(1 + exp(∓u_i))``, with one column of scores."""

    scale, max_curvature, shift_invariant = 1.0, 1 / 4, False

    def __init__(self, labels: np.ndarray, weights: np.ndarray) -> None:
        self.weights = (weights / weights.sum())[:, None]
        self.shape, self._targets = (labels.size, 1), labels[:, None].astype(float)
        self._signs = 1 - 2 * self._targets

    def value(self, scores: np.ndarray) -> float:
        return float(np.vdot(self.weights, np.logaddexp(0, self._signs * scores)))

    def gradient(self, scores: np.ndarray) -> np.ndarray:
        return self.weights * self._signs * expit(self._signs * scores)

    def hessian(self, scores: np.ndarray) -> Hessian:
        rarer = expit(-np.abs(scores))
        return Hessian(self.weights * (rarer - rarer * rarer))

    def dual_value(self, gradient: np.ndarray) -> float:
        wrong = gradient * self._signs / self.weights
        if not (wrong.min() >= -_ROUNDING and wrong.max() <= 1 + _ROUNDING):
            return -math.inf
        wrong = np.minimum(np.abs(wrong), 1)
        return float(np.vdot(self.weights, entr(wrong) + entr(1 - wrong)))

    def prox(self, scores: np.ndarray, step: float, guess: np.ndarray) -> np.ndarray:
        return logistic_prox(scores, self._targets, step, guess)

    def separates(self, scores: np.ndarray) -> bool:
        return bool((self._signs * scores < 0).all())


class Multinomial:
    """``Σ_i s_i (log Σ_k exp(u_ik) - u_{i,y_i})``, with a column per class."""

    scale, max_curvature, shift_invariant = 1.0, 1 / 2, True

    def __init__(self, labels: np.ndarray, weights: np.ndarray) -> None:
        self.weights = (weights / weights.sum())[:, None]
        self.shape = labels.size, int(labels.max()) + 1
        self._targets = np.equal.outer(labels, np.arange(self.shape[1])).astype(float)

    def value(self, scores: np.ndarray) -> float:
        margins = self._margins(scores)
        top = margins.max(axis=1)
        others = np.einsum(
            "ij,ij->i", np.exp(margins - top[:, None]), 1 - self._targets
        )
        return float(np.vdot(self.weights, top + np.log1p(np.expm1(-top) + others)))

    def gradient(self, scores: np.ndarray) -> np.ndarray:
        return self.weights * (_softmax(scores) - self._targets)

    def hessian(self, scores: np.ndarray) -> Hessian:
        return Hessian(self.weights * _softmax(scores), centred=True)

    def dual_value(self, gradient: np.ndarray) -> float:
        p = self._targets + gradient / self.weights
        if p.min() >= -_ROUNDING and np.abs(p.sum(axis=1) - 1).max() <= 100 * _ROUNDING:
            return float(np.sum(self.weights * entr(p.clip(0, 1))))
        return -math.inf

    def prox(self, scores: np.ndarray, step: float, guess: np.ndarray) -> np.ndarray:
        return logistic_prox(scores, self._targets, step, guess, multinomial=True)

    def separates(self, scores: np.ndarray) -> bool:
        return bool((self._margins(scores) < self._targets).all())

    def _margins(self, scores: np.ndarray) -> np.ndarray:
        return scores - np.einsum("ij,ij->i", scores, self._targets)[:, None]


def _softmax(scores: np.ndarray) -> np.ndarray:
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)
