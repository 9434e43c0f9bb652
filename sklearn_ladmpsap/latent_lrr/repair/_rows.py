"""Split any row into principal part, salient part and error, given a fitted model.

``‖Z‖_*`` is the least ``(tr(Z W⁻¹ Zᵀ) + tr W) / 2`` over ``W``. With ``W`` and ``L``
held at their optimum, the problem falls apart into a robust ridge regression per row,

    minimise ½‖a‖² + μ‖x - x Lᵀ - a B‖,

on the atoms ``B = W^½ X``. Training rows get their own rows of ``Z X`` back.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...engine import Auto, Block, Iterate, Relaxation, State, solve
from ...operators import Identity
from .._lines import chunks, row_norms
from ..decomposition._norms import ENTRIES, ErrorNorm, WeightedNorm

# A fixed schedule makes a row's result independent of its batch. Steps are in units of
# the row's typical size.
_STEPS = {0: 1.0, 10: 0.3, 25: 0.1}
_N_ITERATIONS = 50
# An error is gross beyond this many times the median error.
_GROSS = 5


class RowModel(NamedTuple):
    """What the row problems share, in units where the training data is of order one."""

    atoms: np.ndarray  # B, with orthogonal rows
    projection: tuple[np.ndarray, np.ndarray]  # L = left @ right.T
    weight: float
    norm: ErrorNorm
    median_error: float  # of the training rows' lengths

    def split(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the principal and the salient part of each row."""
        left, right = self.projection
        salient = (X @ right) @ left.T
        principal = np.zeros_like(X)
        if len(self.atoms):
            for rows in chunks(*X.shape):
                principal[rows] = self._regress(X[rows] - salient[rows], X[rows])
        return principal, salient

    def repair(self, X: np.ndarray, fit: np.ndarray) -> np.ndarray:
        """Return the rows with their gross errors replaced by their ``fit``.

        Small errors stay: they hold the weak directions, which the model gives up but
        which may be all that tells two subspaces apart.
        """
        return np.where(is_gross(X, fit, self.norm, self.median_error), fit, X)

    def _regress(self, targets: np.ndarray, X: np.ndarray) -> np.ndarray:
        sizes = self.norm.sizes(X)
        scales = row_medians(sizes, sizes > 0)
        b = targets / scales
        # Huge entries start in the error; they would take long to move there.
        fit = self.norm.clip(b, _GROSS)
        blocks = [
            Block(_Ridge(self.atoms, scales / self.weight), Identity()),
            Block(WeightedNorm(self.norm, 1.0), Identity()),
        ]
        solver = Auto(
            steps=[_STEPS[0]] * 2,
            penalty=lambda steps: lambda r: r / steps.sum(),
            adapt=_scheduled_steps,
            accelerator=Relaxation(1.5),
        )
        result = solve(
            blocks,
            b,
            solver=solver,
            warm_start=State([fit, b - fit]),
            # Bounds that never meet, so that no row stops another.
            certificate=lambda _: (np.inf, -np.inf),
            max_iter=_N_ITERATIONS,
        )
        return scales * result.state.x[0]  # type: ignore[index]


class _Ridge:
    """``weight · ½‖a‖²`` as a function of ``a B``, with one weight per row."""

    def __init__(self, atoms: np.ndarray, weights: np.ndarray) -> None:
        self._lengths, self._weights = row_norms(atoms).T, weights
        self._basis = atoms / self._lengths.T

    def value(self, x: np.ndarray) -> float:
        return float(
            np.sum(self._weights * (x @ self._basis.T / self._lengths) ** 2) / 2
        )

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        kept = self._lengths**2 / (self._lengths**2 + step * self._weights)
        return (kept * (x @ self._basis.T)) @ self._basis


def is_gross(
    X: np.ndarray, fit: np.ndarray, norm: ErrorNorm, median_error: float = 0
) -> np.ndarray:
    """Mark the entries or rows whose error exceeds both the usual one and the fit.

    An entry is compared with its row's errors, and a row with ``median_error``.
    """
    errors, lengths = norm.sizes(X - fit), row_norms(fit)
    if norm is ENTRIES:
        usual = _GROSS * row_medians(errors, X != 0)
        limits = np.maximum(usual, lengths / X.shape[1] ** 0.5)
    else:
        limits = np.maximum(_GROSS * median_error, lengths)
    return errors > np.where(lengths > 0, limits, np.inf)


def _scheduled_steps(iterate: Iterate) -> np.ndarray | None:
    return np.full(2, _STEPS[iterate.n_iter]) if iterate.n_iter in _STEPS else None


def row_medians(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Return each row's median over the counted entries, or 1 if there are none."""
    ordered = np.sort(np.where(counted, values, np.inf), axis=1)
    counts = counted.sum(axis=1, keepdims=True)
    return np.where(counts > 0, np.take_along_axis(ordered, counts // 2, axis=1), 1.0)
