"""The matrix penalty for a problem that does not bring its own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack

from .._linalg.norms import inner, norm
from .._linalg.svd import eigh
from ..operators import _Gram
from ._iterate import Penalty
from ._sites import Site

_MAX_SIDE = 2500
_MAX_ENTRIES = 2**26
# Rows that depend on each other make Σ t_i A_i A_iᵀ singular.
_RIDGE = 1e-11


class GramPenalty:
    """``M = (Σ t_i A_i A_iᵀ)⁻¹`` where the operators' structure makes that cheap.

    Otherwise a likeness of it, at least the scale of each row, is inverted and divided
    by the norm of the stacked operator in that metric.
    """

    def __init__(self, site: Site, shape: tuple[int, ...]) -> None:
        self._site, self._shape = site, shape
        side = min(_MAX_SIDE, int((_MAX_ENTRIES / len(site.variables)) ** 0.5))
        self._grams: list[_Gram] = site.all("gram", side)
        self._probe = np.random.default_rng(0).standard_normal(shape)
        self.tight = all(gram.exact for gram in self._grams)
        diagonals = [self._diagonal(gram) for gram in self._grams]
        #: How much each operator magnifies a typical vector.
        self.gains = np.sqrt([np.mean(diagonal) for diagonal in diagonals])
        #: The size of each row of the constraint, once the blocks are of one size.
        self.row_sizes = np.sqrt(_combine(self.gains**-2, diagonals))

    def __call__(self, steps: np.ndarray) -> Penalty:
        diagonal, left, right = (
            _combine(steps, [gram[part] for gram in self._grams]) for part in range(3)
        )
        inverse = self._invert(diagonal, left, right)
        if self.tight:
            return inverse
        margin = 1.1 * self._top_eigenvalue(inverse, steps)
        return lambda r: inverse(r) / margin

    def _diagonal(self, gram: _Gram) -> Any:
        total = gram.diagonal
        if gram.left is not None:
            rows = gram.left.diagonal() if gram.left.ndim == 2 else gram.left
            total = total + (rows if len(self._shape) == 1 else rows[:, None])
        if gram.right is not None:
            total = total + (
                gram.right.diagonal() if gram.right.ndim == 2 else gram.right
            )
        return total

    def _invert(self, diagonal: Any, left: Any, right: Any) -> Penalty:
        """Invert ``Y ↦ diagonal * Y + left @ Y + Y @ right``."""
        if len(self._shape) == 1 and np.ndim(left) + np.ndim(right) > 1:
            matrix = _combine([1, 1], [left, right])
            return _cholesky_inverse(matrix + np.diag(diagonal + np.zeros(self._shape)))
        if max(np.ndim(left), np.ndim(right)) < 2:
            total = self._diagonal(_Gram(diagonal, left, right))
            weights = 1 / np.where(total > 0, total, np.max(total))
            return lambda r: weights * r
        if np.ptp(diagonal):
            self.tight = False
        shift = np.max(diagonal)
        if right is None:
            return _cholesky_inverse(left + shift * np.eye(len(left)))
        if left is None:
            inverse = _cholesky_inverse(right + shift * np.eye(len(right)))
            return lambda r: inverse(r.T).T
        return _sylvester_inverse(shift, left, right)

    def _top_eigenvalue(self, inverse: Penalty, steps: np.ndarray) -> float:
        """Return the norm of ``inverse ∘ Σ t_i A_i A_iᵀ`` by warm power iteration."""
        value = 0.0
        for count in range(100):
            image = _combine(steps, self._site.all("apply_gram", self._probe))
            follower = inverse(image)
            last, value = value, inner(image, follower) / inner(image, self._probe)
            self._probe = follower / norm(follower)
            if count >= 10 and value <= last * 1.001:
                break
        return value


def _combine(weights: Any, parts: Sequence[Any]) -> Any:
    """Sum weighted parts. ``None`` is nothing."""
    terms = [
        w * part for w, part in zip(weights, parts, strict=True) if part is not None
    ]
    return sum(terms[1:], terms[0]) if terms else None


def _cholesky_inverse(matrix: np.ndarray) -> Penalty:
    sizes = np.sqrt(matrix.diagonal())
    sizes = np.where(sizes > 0, sizes, sizes.max())
    balanced = matrix / sizes / sizes[:, None]
    np.fill_diagonal(balanced, 1 + _RIDGE)
    # An explicit root keeps the loop inside NumPy's BLAS.
    root = lapack.dtrtri(np.linalg.cholesky(balanced), lower=True)[0] / sizes
    return lambda r: root.T @ (root @ r)


def _sylvester_inverse(shift: float, left: np.ndarray, right: np.ndarray) -> Penalty:
    (a, U), (c, V) = ((m, None) if m.ndim == 1 else eigh(m) for m in (left, right))
    total = shift + a[:, None] + c
    weights = 1 / (total + _RIDGE * total.max())

    def inverse(r: np.ndarray) -> np.ndarray:
        r = r if U is None else U.T @ r
        r = weights * r if V is None else (weights * (r @ V)) @ V.T
        return r if U is None else U @ r

    return inverse
