"""The matrix penalty of the fast path, and the steps that it is built from."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from ...engine import Iterate
from ._norms import ErrorNorm
from ._problem import Problem

# A direction stays out of the penalty if it adds less than this share to E's step.
_NEGLIGIBLE = 0.25
# J and K have singular values near 1/2, and their subgradients near 1.
TERM_STEP = 0.5
# E's step is reviewed at doubling intervals between these iterations.
_FIRST_CHANGE, _LAST_CHANGE = 5, 3000
# The step changes by a factor between these, or not at all.
_LEAST_CHANGE, _MOST_CHANGE = 1.4, 5.0


class SpectralPenalty:
    """``M = (Σ t_i A_i A_iᵀ)⁻¹``, which is diagonal in X's singular vectors.

    Weak directions are left out, and the largest of them is added to ``E``'s step in
    their place. That keeps ``M`` safe, and its products thin.
    """

    def __init__(self, problem: Problem, dtype: DTypeLike, steps: np.ndarray) -> None:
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
        del across
        update = left @ right
        del left, right  # The fit's memory peaks here.
        update += self._flat * r
        return update


def first_steps(problem: Problem) -> np.ndarray:
    """Return steps that match the likely sizes of each unknown and its gradient."""
    typical = float(problem.norm.sizes(problem.X).mean()) or 1.0
    return np.array([TERM_STEP] * len(problem.products) + [typical / problem.weight])


def error_step(norm: ErrorNorm, iterate: Iterate) -> float:
    """Return the size of ``E`` over the multiplier's; the present step if one is 0."""
    error = norm.value(iterate.images[-1] - iterate.residual)
    multiplier = norm.value(iterate.multiplier)
    return error / multiplier if error and multiplier else float(iterate.steps[-1])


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
        change = error_step(self._norm, iterate) / iterate.steps[-1]
        if 1 / _LEAST_CHANGE < change < _LEAST_CHANGE:
            return None
        change = np.clip(change, 1 / _MOST_CHANGE, _MOST_CHANGE)
        return np.append(iterate.steps[:-1], change * iterate.steps[-1])
