"""The weighted logistic loss of a table of scores, for two classes or more."""

from __future__ import annotations

import numpy as np
from scipy.special import entr, expit


class Loss:
    """``Σ_i s_i (log Σ_k exp(u_ik) - u_{i,y_i})``, with weights ``s`` that sum to 1.

    Two classes have one column of scores, the other being fixed at zero. Either way a
    sample's gradient is ``p - y`` and its Hessian ``diag(p) - p pᵀ``.
    """

    def __init__(self, labels: np.ndarray, n_classes: int, weights: np.ndarray) -> None:
        self.binary = n_classes == 2
        classes = np.arange(int(self.binary), n_classes)
        self.targets = np.equal.outer(labels, classes).astype(float)
        self.weights = (weights / weights.sum())[:, None]
        self._signs = 1 - 2 * self.targets

    def value(self, scores: np.ndarray) -> float:
        if self.binary:
            return float(np.vdot(self.weights, np.logaddexp(0, self._signs * scores)))
        margins = self._margins(scores)
        top = margins.max(axis=1, keepdims=True)
        rest = np.expm1(-top) + self._others(np.exp(margins - top))
        return float(np.vdot(self.weights, top + np.log1p(rest)))

    def probabilities(self, scores: np.ndarray) -> np.ndarray:
        if self.binary:
            return expit(scores)
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)

    def gradient(self, p: np.ndarray) -> np.ndarray:
        """Return the gradient at scores whose probabilities are ``p``."""
        return self.weights * (p - self.targets)

    def entropy(self, p: np.ndarray) -> float:
        """Return the dual value of ``gradient(p)``: the mean entropy of ``p``."""
        terms = entr(p) + entr(1 - p) if self.binary else entr(p)
        return float(np.sum(self.weights * terms))

    def hessian_root(self, p: np.ndarray) -> np.ndarray:
        """Return a matrix ``R`` per sample such that ``RᵀR`` is its Hessian."""
        if self.binary:
            return np.sqrt(self.weights * p * (1 - p))[:, :, None]
        spread = np.eye(p.shape[1]) - p[:, None, :]
        return np.sqrt(self.weights * p)[:, :, None] * spread

    def separates(self, scores: np.ndarray) -> bool:
        """Say whether every sample's own class has strictly the highest score."""
        if self.binary:
            return bool((self._signs * scores < 0).all())
        return bool((self._margins(scores) < self.targets).all())

    def prox(self, scores: np.ndarray, step: float, guess: np.ndarray) -> np.ndarray:
        """Solve ``u + step (p(u) - y) = scores`` by damped Newton from a guess."""
        goal, u = scores + step * self.targets, guess
        for _ in range(200):
            p = self.probabilities(u)
            pull = step * p
            move = goal - u - pull
            if self.binary:
                move /= 1 + pull * (1 - p)
            else:
                move /= 1 + pull
                share = p / (1 + pull)
                lift = np.sum(pull * move, axis=1) / share.sum(axis=1)
                move += share * lift[:, None]
            size = np.abs(move)
            if not (largest := size.max()) > 1e-5:
                return u + move
            if largest > 0.5:
                # The curvature changes by at most exp(reach), so this step descends.
                reach = size if self.binary else np.ptp(move, axis=1, keepdims=True)
                move *= np.log1p(reach + 1e-9) / (reach + 1e-9)
            u = u + move
        return u

    def _margins(self, scores: np.ndarray) -> np.ndarray:
        return scores - np.sum(scores * self.targets, axis=1, keepdims=True)

    def _others(self, values: np.ndarray) -> np.ndarray:
        return np.sum(values * (1 - self.targets), axis=1, keepdims=True)
