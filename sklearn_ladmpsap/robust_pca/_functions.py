"""The two norms, as functions for the engine that keep to the iterate's precision."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._linalg.factored import LowRank
from .._linalg.proxes import soft_threshold
from .._linalg.svd import gram_svd, singular_values, thresholded_svd


class ErrorCost:
    """The sum of the entries' sizes, with one weight or a weight for each."""

    def __init__(self, weights: np.ndarray | float) -> None:
        self._weights = weights

    def value(self, x: np.ndarray) -> float:
        return float(np.sum(self._weights * np.abs(x)))

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        return soft_threshold(x, np.multiply(step, self._weights, dtype=x.dtype))


class NuclearNorm:
    """The nuclear norm, which can give the factors of its last prox."""

    def value(self, x: np.ndarray) -> float:
        return float(singular_values(x).sum())

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        self._point, self._step = x, step
        vars(self).pop("last", None)
        # The Gram matrix squares the condition number, so it is always in double.
        tall = x.T if x.shape[0] < x.shape[1] else x
        self._spectrum = gram_svd(tall.astype(float, copy=False), step)
        if self._spectrum is None:
            return self.last.toarray().astype(x.dtype, copy=False)
        s, V = self._spectrum
        shrink = [(V * (1 - step / s)).astype(x.dtype), V.T.astype(x.dtype)]
        return np.linalg.multi_dot([x, *shrink] if tall is x else [*shrink, x])

    @cached_property
    def last(self) -> LowRank:
        """The last prox in double precision, which only a check needs."""
        x = self._point.astype(float, copy=False)
        if self._spectrum is None:
            left, values, right = thresholded_svd(x, self._step)
            return LowRank(left, values, right.T)
        s, V = self._spectrum
        if x.shape[0] < x.shape[1]:
            return LowRank(V, s - self._step, x.T @ (V / s))
        return LowRank(x @ (V / s), s - self._step, V)
