"""The matrix penalty for a problem that does not bring its own."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import cholesky, lapack

from .._linalg.norms import inner, norm
from .._linalg.svd import eigh
from ..operators import _Gram
from ._iterate import Penalty
from ._sites import Site
from ._start import check_operator
from ._variable import CopiedVariable, Variable

_MAX_SIDE = 2500
_MAX_ENTRIES = 2**22
# Rows that depend on each other make Σ t_i A_i A_iᵀ singular.
_RIDGE = 1e-11


class GramPenalty:
    """``M = (Σ t_i A_i A_iᵀ)⁻¹`` where the operators' structure makes that cheap.

    Otherwise a likeness of it, at least the scale of each row, is inverted and divided
    by the norm of the stacked operator in that metric.
    """

    def __init__(self, site: Site, shape: tuple[int, ...]) -> None:
        self._site, self._shape = site, shape
        self._probe = np.random.default_rng(0).standard_normal(shape)
        self._grams: list[_Gram] = []
        self._pool: Any = 0.0
        #: The blocks whose Gram matrices are kept only as a sum.
        self._pooled = np.zeros(site.n_blocks, dtype=bool)
        diagonals = []
        batch = max(1, _MAX_ENTRIES // min(max(shape), _MAX_SIDE) ** 2)
        for first in range(0, site.n_blocks, batch):
            indices = range(site.n_blocks)[first : first + batch]
            for i, gram in enumerate(site.run(dict.fromkeys(indices, _gram)), first):
                diagonals.append(self._diagonal(gram))
                if site.n_blocks > max(batch, 3) and getattr(gram.left, "ndim", 0) == 2:
                    self._pool += gram.left / np.mean(diagonals[i])
                    gram, self._pooled[i] = gram._replace(left=None), True
                self._grams.append(gram)
        self.tight = all(gram.exact for gram in self._grams)
        #: How much each operator magnifies a typical vector.
        self.gains = np.sqrt([np.mean(diagonal) for diagonal in diagonals])
        #: The size of each row of the constraint, once the blocks are of one size.
        self.row_sizes = np.sqrt(_combine(self.gains**-2, diagonals))

    def fit(self, steps: np.ndarray) -> tuple[np.ndarray, Penalty]:
        """Return the nearest steps that pooled blocks can share, and their penalty."""
        parts = [[gram[part] for gram in self._grams] for part in range(3)]
        weights = steps
        if self._pooled.any():
            common = np.exp(np.log(steps * self.gains**2)[self._pooled].mean())
            steps = np.where(self._pooled, common / self.gains**2, steps)
            weights = np.append(steps, common)
            parts = [[*parts[0], None], [*parts[1], self._pool], [*parts[2], None]]
        inverse = self._invert(*(_combine(weights, part) for part in parts))
        if self.tight:
            return steps, inverse
        margin = 1.1 * self._top_eigenvalue(inverse, steps)
        return steps, lambda r: inverse(r) / margin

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
        if len(self._shape) == 1 and right is not None:
            left, right = _combine([1, 1], [left, right]), None
        if len(self._shape) == 1 and np.ndim(left) == 2:
            return _cholesky_inverse(left, diagonal)
        if max(np.ndim(left), np.ndim(right)) < 2:
            total = self._diagonal(_Gram(diagonal, left, right))
            weights = 1 / np.where(total > 0, total, np.max(total))
            return lambda r: weights * r
        if np.ptp(diagonal):
            self.tight = False
        shift = np.max(diagonal)
        if right is None:
            return _cholesky_inverse(left, shift)
        if left is None:
            inverse = _cholesky_inverse(right, shift)
            return lambda r: inverse(r.T).T
        return _sylvester_inverse(shift, left, right)

    def _top_eigenvalue(self, inverse: Penalty, steps: np.ndarray) -> float:
        """Return the norm of ``inverse ∘ Σ t_i A_i A_iᵀ`` by warm power iteration."""
        value = 0.0
        for count in range(100):
            image = _combine(steps, self._site.map(partial(_apply_gram, y=self._probe)))
            follower = inverse(image)
            last, value = value, inner(image, follower) / inner(image, self._probe)
            self._probe = follower / norm(follower)
            if count >= 10 and value <= last * 1.001:
                break
        return value


def _gram(variable: Variable) -> _Gram:
    """Return ``A Aᵀ``, or a diagonal likeness where it is large or unknown."""
    operator, share = variable.operator, _share(variable)
    if not hasattr(operator, "_gram"):
        size = check_operator(variable, operator.norm())
        return _Gram(share * size**2, exact=False)
    *parts, exact = operator._gram(_MAX_SIDE)
    check_operator(variable, sum(np.abs(p).sum() for p in parts if p is not None))
    if share != 1:
        parts = [part if part is None else share * part for part in parts]
    return _Gram._make([*parts, exact and variable.block.smooth is None])


def _apply_gram(variable: Variable, y: np.ndarray) -> np.ndarray:
    return _share(variable) * variable.operator.apply(variable.operator.adjoint(y))


def _share(variable: Variable) -> float:
    """With a copy, half of the operator acts on each of two variables."""
    return 0.5 if isinstance(variable, CopiedVariable) else 1.0


def _combine(weights: Any, parts: Sequence[Any]) -> Any:
    """Return a new array, the weighted sum of the parts that are not ``None``."""
    total = None
    for weight, part in zip(weights, parts, strict=True):
        if part is not None:
            total = weight * part if total is None else total + weight * part
    return total


def _cholesky_inverse(matrix: np.ndarray, shift: Any) -> Penalty:
    """Invert ``matrix + diag(shift)``, in the memory of ``matrix``."""
    sizes = np.sqrt(matrix.diagonal() + shift)
    sizes = np.where(sizes > 0, sizes, sizes.max())
    matrix /= sizes
    matrix /= sizes[:, None]
    np.fill_diagonal(matrix, 1 + _RIDGE)
    factor = cholesky(matrix.T, lower=True, overwrite_a=True)
    # An explicit root keeps the loop inside NumPy's BLAS.
    root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    root /= sizes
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
