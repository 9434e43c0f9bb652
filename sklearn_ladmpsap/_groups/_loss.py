"""What a loss must offer."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from ._design import Design


class Hessian(NamedTuple):
    """A sample's Hessian is ``diag(d)``, less ``d dᵀ / Σ d`` if it is ``centred``."""

    d: np.ndarray
    centred: bool = False

    def times(self, shift: np.ndarray) -> np.ndarray:
        if self.centred:
            shift = shift - np.einsum("ij,ij->i", self._shares(), shift)[:, None]
        return self.d * shift

    def diagonal(self) -> np.ndarray:
        return self.d * (1 - self._shares()) if self.centred else self.d

    def root(self, X: np.ndarray, output: np.ndarray) -> np.ndarray:
        """Return ``B`` such that ``BᵀB`` is the Hessian in some coefficients.

        Coefficient ``j`` multiplies ``X[:, j]`` and adds to the scores' ``output[j]``.
        """
        if (width := self.d.shape[1]) == 1:
            return np.sqrt(self.d) * X
        spread = np.eye(width) - self.centred * self._shares()[:, None, :]
        roots = np.sqrt(self.d)[:, :, None] * spread
        return (roots[:, :, output] * X[:, None]).reshape(-1, output.size)

    def gram(self, design: Design) -> np.ndarray:
        """Return the Hessian in all coefficients, indexed by column, then output."""
        size, width = design.shape[1], self.d.shape[1]
        if width == 1:
            return design.gram(self.d[:, 0])
        gram = np.zeros((size * width, size * width))
        if self.centred:
            roots = self.d / np.sqrt(self.d.sum(axis=1, keepdims=True))
            for rows, X in design.pieces(width):
                outer = (X[:, :, None] * roots[rows, None]).reshape(len(X), -1)
                gram -= outer.T @ outer
        for k, diagonal in enumerate(self.diagonal().T):
            gram[k::width, k::width] = design.gram(diagonal)
        return gram

    def _shares(self) -> np.ndarray:
        return self.d / self.d.sum(axis=1, keepdims=True)


class Loss(Protocol):
    """A weighted mean of smooth, convex, nonnegative losses of each sample's scores."""

    #: Of the scores: a row per sample and a column per output.
    shape: tuple[int, int]
    #: A column of positive numbers that sum to 1.
    weights: np.ndarray
    #: The typical size of a score, and a bound on one sample's curvature.
    scale: float
    max_curvature: float
    #: Whether, with several outputs, adding one number to all of a sample's scores
    #: changes nothing. With one output it is false.
    shift_invariant: bool

    def value(self, scores: np.ndarray) -> float: ...

    def gradient(self, scores: np.ndarray) -> np.ndarray:
        """Return the gradient of `value`, so with the weights."""

    def hessian(self, scores: np.ndarray) -> Hessian:
        """Return the Hessian of `value`, so with the weights."""

    def dual_value(self, gradient: np.ndarray) -> float:
        """Return minus the convex conjugate, at a `gradient` times at most 1."""

    def prox(self, scores: np.ndarray, step: float, guess: np.ndarray) -> np.ndarray:
        """Return the prox of each sample's own loss, without its weight.

        An iterative method may start from ``guess``, which is near the result.
        """

    def separates(self, scores: np.ndarray) -> bool:
        """Say whether ever larger multiples of the scores take the loss to zero."""
