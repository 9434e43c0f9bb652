"""The parts of the fast path: shrinkage, the matrix penalty and the step rule."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._linalg.partial_svd import PartialSVD
from .._linalg.svd import thresholded_svd
from ..engine import Iterate
from ._norms import ErrorNorm
from ._problem import Problem, Term

_SMALL_SIDE = 64
# A direction stays out of the penalty if it adds less than this share to E's step.
_NEGLIGIBLE = 0.25
_TERM_STEP = 0.5
_FIRST_CHANGE, _LAST_CHANGE = 5, 3000


class Shrinkage:
    """The nuclear norm, whose prox returns thin factors.

    With ``partial``, a low rank is tracked by one subspace iteration per call.
    """

    def __init__(self, *, partial: bool) -> None:
        self._partial = partial
        self._tracker: PartialSVD | None = None

    def value(self, x: Term) -> float:
        return float(x.values.sum())

    def prox(self, x: np.ndarray, step: float) -> Term:
        side = x.shape[1]
        if self._tracker is not None:
            term = Term(*self._tracker.shrink(x, step))
        else:
            left, values, right = thresholded_svd(x, step)
            term = Term(left, values, right.T)
        if not self._partial or side <= _SMALL_SIDE or term.rank > side // 3:
            self._tracker = None
        elif self._tracker is None and term.rank:
            self._tracker = PartialSVD(basis=term.right)
        return term


class SpectralPenalty:
    """``M = (Σ t_i A_i A_iᵀ)⁻¹``, which is diagonal in X's singular vectors.

    Weak directions are left out, and the largest of them is added to ``E``'s step in
    their place. That keeps ``M`` safe, and its products thin.
    """

    def __init__(self, problem: Problem, dtype: Any, steps: np.ndarray) -> None:
        U, s, V, _ = problem.spectrum
        n_terms = len(problem.products)
        gains = steps[0] * s**2
        rank = np.count_nonzero(n_terms * gains > _NEGLIGIBLE * steps[-1])
        tail = gains[rank:].max(initial=0)
        gains, rest = gains[:rank] - tail, steps[-1] + n_terms * tail
        one = 1 / (gains + rest) - 1 / rest
        both = 1 / (gains[:, None] + gains + rest) - one[:, None] - one - 1 / rest
        self._latent, self._flat = n_terms == 2, float(1 / rest)
        self._U, self._V = U[:, :rank].astype(dtype), V[:, :rank].astype(dtype)
        self._one, self._both = one.astype(dtype), both.astype(dtype)

    def __call__(self, r: np.ndarray) -> np.ndarray:
        U, V = self._U, self._V
        across = r @ V
        left, right = across * self._one, V.T
        if self._latent:
            down = U.T @ r
            core = U.T @ across if len(U) < len(V) else down @ V
            core *= self._both
            down *= self._one[:, None]
            if len(U) < len(V):
                left += U @ core
            else:
                down += core @ right
            left, right = np.hstack([left, U]), np.vstack([right, down])
        push = left @ right
        push += self._flat * r
        return push


def first_steps(problem: Problem) -> np.ndarray:
    """Return steps that match the likely sizes of each unknown and its gradient."""
    typical = float(problem.norm.sizes(problem.X).mean()) or 1.0
    return np.array([_TERM_STEP] * len(problem.products) + [typical / problem.weight])


class StepRule:
    """Move ``E``'s step towards the ratio of its size to the multiplier's.

    The changes grow rarer and then end, so the theory of a fixed penalty applies.
    """

    def __init__(self, norm: ErrorNorm) -> None:
        self._norm, self._due = norm, _FIRST_CHANGE

    def __call__(self, iterate: Iterate) -> np.ndarray | None:
        if not self._due <= iterate.n_iter <= _LAST_CHANGE:
            return None
        self._due = 2 * iterate.n_iter
        error = self._norm.value(iterate.images[-1] - iterate.residual)
        reach = iterate.steps[-1] * self._norm.value(iterate.multiplier)
        if not reach or 0.7 < error / reach < 1.4:
            return None
        return np.append(
            iterate.steps[:-1], iterate.steps[-1] * np.clip(error / reach, 0.2, 5)
        )
