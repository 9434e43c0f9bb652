"""The matrix penalty for a problem that does not bring its own."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._linalg.inverses import (
    cholesky_inverse,
    sparse_factor_fits,
    sparse_inverse,
    sylvester_inverse,
    woodbury_inverse,
)
from ..._linalg.norms import has_sparse_gram, inner, norm, row_gram, squared_row_norms
from ...operators import _Gram
from .._iterate import Penalty
from .._sites import Site
from .._start import check_operator
from .._variable import Variable

# The most rows of a dense Gram matrix, and the most entries of those held apart.
_MAX_SIDE = 2500
_MAX_ENTRIES = 2**22
# The entries of all the tall operators that are gathered in place of Gram matrices.
_MAX_ROOTS = 2**24
# Power iteration underestimates, so its value gets a margin. It takes 10 to 100 steps,
# and stops once a step raises the value by less than the factor _SETTLED.
_MARGIN, _LEAST_STEPS, _MOST_STEPS, _SETTLED = 1.1, 10, 100, 1.001


class GramPenalty:
    """``M = (Σ t_i A_i A_iᵀ)⁻¹`` where the operators' structure makes that cheap.

    Otherwise an approximation, at worst the diagonal, is inverted and divided by the
    norm of the stacked operator in that metric. Given the ``last`` penalty, it reuses
    that one's choice of factorisation.
    """

    def __init__(
        self, site: Site, shape: tuple[int, ...], last: GramPenalty | None = None
    ) -> None:
        self._site, self._shape = site, shape
        self._probe: np.ndarray = np.random.default_rng(0).standard_normal(shape)
        self._sparse_fits: bool | None = last._sparse_fits if last else None
        self._grams: list[_Gram] = []
        self._pool: np.ndarray | float = 0.0
        #: The blocks whose Gram matrices are kept only as a sum.
        self._pooled = np.zeros(site.n_blocks, dtype=bool)
        #: How much each operator magnifies a typical vector.
        self.gains: np.ndarray = last.gains if last else np.zeros(site.n_blocks)
        batch = max(1, _MAX_ENTRIES // min(max(shape), _MAX_SIDE) ** 2)
        gram_of = partial(_gram, max_root=_MAX_ROOTS // site.n_blocks)
        for first in range(0, site.n_blocks, batch):
            indices = range(site.n_blocks)[first : first + batch]
            for i, gram in enumerate(site.run(dict.fromkeys(indices, gram_of)), first):
                if not last:
                    self.gains[i] = np.sqrt(np.mean(self._diagonal(gram)))
                if site.n_blocks > max(batch, 3) and _is_matrix(gram.left):
                    self._pool += np.asarray(gram.left) / self.gains[i] ** 2
                    gram, self._pooled[i] = gram._replace(left=None), True
                self._grams.append(gram)
        if len(shape) == 1 and site.n_blocks * shape[0] ** 2 <= _MAX_ENTRIES:
            self._expand_roots()
        #: Whether the sum itself is inverted, and not an approximation.
        self.factored = all(gram.exact for gram in self._grams)
        self._curved = any(site.map(lambda v: v.lipschitz > 0))

    @property
    def tight(self) -> bool:
        return self.factored and not self._curved

    def fit(self, steps: np.ndarray) -> tuple[np.ndarray, Penalty]:
        """Return the nearest steps that pooled blocks can share, and their penalty."""
        grams, weights = self._grams, steps
        if self._pooled.any():
            common = np.exp(np.log(steps * self.gains**2)[self._pooled].mean())
            steps = np.where(self._pooled, common / self.gains**2, steps)
            grams = [*grams, _Gram(left=np.asarray(self._pool))]
            weights = np.append(steps, common)
        parts = [_combine(weights, [gram[k] for gram in grams]) for k in range(4)]
        roots = [
            t**0.5 * g.root
            for t, g in zip(weights, grams, strict=True)
            if g.root is not None
        ]
        inverse = (
            self._invert_with_root(_stack(roots), *parts)
            if roots
            else self._invert(*parts)
        )
        if self.factored:
            return steps, inverse
        top = self._top_eigenvalue(inverse, steps)
        return steps, lambda r: inverse(r) / (_MARGIN * top)

    def _expand_roots(self) -> None:
        """If tall operators are wide together, multiply them out once for all steps."""
        roots = {
            i: g.root
            for i, g in enumerate(self._grams)
            if isinstance(g.root, np.ndarray)
        }
        if sum(root.shape[1] for root in roots.values()) >= self._shape[0]:
            for i, root in roots.items():
                self._grams[i] = self._grams[i]._replace(left=row_gram(root), root=None)

    def _diagonal(self, gram: _Gram) -> np.ndarray | float:
        total = gram.diagonal
        if gram.left is not None:
            rows = gram.left.diagonal() if gram.left.ndim == 2 else gram.left
            total = total + (rows if len(self._shape) == 1 else rows[:, None])
        if gram.right is not None:
            total = total + (
                gram.right.diagonal() if gram.right.ndim == 2 else gram.right
            )
        if gram.flat is not None:
            total = total + gram.flat.diagonal().reshape(self._shape)
        if gram.root is not None:
            total = total + squared_row_norms(gram.root).reshape(self._shape)
        return total

    def _invert_with_root(
        self, root: Any, diagonal: Any, left: Any, right: Any, flat: Any
    ) -> Penalty:
        """Work on the side of the columns if the rest is diagonal; else on the rows."""
        n_rows, n_columns = root.shape
        if left is right is flat is None and n_columns < n_rows and np.all(diagonal):
            shift = np.broadcast_to(diagonal, self._shape).ravel()
            stays_sparse = has_sparse_gram(root.T) and self._fits(root.T @ root)
            if stays_sparse or n_columns <= _MAX_SIDE:
                return woodbury_inverse(root, shift, stays_sparse)
        if has_sparse_gram(root) or len(self._shape) > 1:
            flat = _combine([1, 1], [flat, root @ root.T])
        elif n_rows <= _MAX_SIDE:
            left = _combine([1, 1], [left, row_gram(root)])
        else:
            diagonal, self.factored = self._diagonal(_Gram(diagonal, root=root)), False
        return self._invert(diagonal, left, right, flat)

    def _fits(self, matrix: sparse.sparray) -> bool:
        if self._sparse_fits is None:
            self._sparse_fits = sparse_factor_fits(matrix)
        return self._sparse_fits

    def _invert(self, diagonal: Any, left: Any, right: Any, flat: Any) -> Penalty:
        """Invert the sum of the parts of a `_Gram`."""
        is_vector = len(self._shape) == 1
        if is_vector and right is not None:
            left, right = _combine([1, 1], [left, right]), None
        if is_vector and _is_matrix(left):
            whole = left if flat is None else left + flat.toarray()
            return cholesky_inverse(whole, diagonal)
        if flat is not None:
            if left is right is None and self._fits(flat):
                shift = np.broadcast_to(diagonal, self._shape).ravel()
                return sparse_inverse(flat + sparse.diags(shift))
            if is_vector and left is None and len(self._probe) <= _MAX_SIDE:
                return cholesky_inverse(flat.toarray(), diagonal)
            diagonal, self.factored = self._diagonal(_Gram(diagonal, flat=flat)), False
        if not (_is_matrix(left) or _is_matrix(right)):
            total = self._diagonal(_Gram(diagonal, left, right))
            weights = 1 / np.where(total > 0, total, np.max(total))
            return lambda r: weights * r
        if np.ptp(diagonal):
            self.factored = False
        shift = np.max(diagonal)
        if right is None:
            return cholesky_inverse(left, shift)
        if left is None:
            inverse = cholesky_inverse(right, shift)
            return lambda r: inverse(r.T).T
        return sylvester_inverse(shift, left, right)

    def _top_eigenvalue(self, inverse: Penalty, steps: np.ndarray) -> float:
        """Return the norm of ``inverse ∘ Σ t_i A_i A_iᵀ`` by warm power iteration."""
        value = 0.0
        for count in range(_MOST_STEPS):
            image = _combine(steps, self._site.map(partial(_apply_gram, y=self._probe)))
            follower = inverse(image)
            last, value = value, inner(image, follower) / inner(image, self._probe)
            self._probe = follower / norm(follower)
            if count >= _LEAST_STEPS and value <= last * _SETTLED:
                break
        return value


def _gram(variable: Variable, max_root: int) -> _Gram:
    """Return ``A W Aᵀ``, or a diagonal estimate if it is large or unknown."""
    operator, weights = variable.operator, variable.gram_weights
    # Operators take an array of weights; one number is applied here.
    share, weights = (1.0, weights) if np.ndim(weights) else (float(weights), 1.0)
    if not hasattr(operator, "_gram"):
        size = check_operator(variable, operator.norm())
        return _Gram(share * size**2, exact=False)
    gram: _Gram = operator._gram(_MAX_SIDE, weights, max_root * (variable.x.ndim == 1))
    check_operator(variable, sum(np.sum(abs(p)) for p in gram[:-1] if p is not None))
    if share == 1:
        return gram
    factors = [share] * 4 + [share**0.5]
    parts = [_combine([f], [p]) for f, p in zip(factors, gram[:-1], strict=True)]
    return _Gram._make([*parts, gram.exact])


def _apply_gram(variable: Variable, y: np.ndarray) -> np.ndarray:
    operator = variable.operator
    return operator.apply(variable.gram_weights * operator.adjoint(y))


def _stack(roots: list[Any]) -> Any:
    if any(map(sparse.issparse, roots)):
        return sparse.hstack([sparse.csr_array(root) for root in roots], "csr")
    return np.hstack(roots)


def _is_matrix(part: np.ndarray | None) -> bool:
    return part is not None and part.ndim == 2


def _combine(weights: Iterable[float], parts: Sequence[Any]) -> Any:
    """Return a new array, the weighted sum of the parts that are not ``None``."""
    total = None
    for weight, part in zip(weights, parts, strict=True):
        if part is not None:
            total = weight * part if total is None else total + weight * part
    return total
