"""Latent LRR in the coordinates of the data's thin SVD.

With ``X = U S Vᵀ`` of rank r, some minimiser has ``Z = J Uᵀ`` and ``L = K Vᵀ``. So the
unknowns are ``J`` (n by r) and ``K`` (d by r), with ``J S Vᵀ + U S Kᵀ + E = X``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..._linalg.factored import LowRank
from ..._linalg.norms import norm
from ..._linalg.svd import thresholded_svd
from ...engine import Block
from ...operators import Identity
from .._lines import Spectrum, row_norms, thin_svd
from ._norms import ENTRIES, ErrorNorm, WeightedNorm

# The factors in `default_weight`, which were set by trial. For the norm on rows, the
# weight is the first over that quantile of the rows' lengths.
_BY_LENGTH, _LONG_ROW = 0.5, 0.95
# For the norm on entries it is the smaller of two. At the first, fitting all of X costs
# about as much as fitting none. The second keeps dense noise mostly in the error.
_BY_SIZE, _BY_NOISE = 1.2, 2.5


class Term(LowRank):
    """A low-rank unknown. Differences are dense, as the engine's steps are."""

    def __sub__(self, other: Any) -> Any:
        difference = (self.left * self.values) @ self.right.T
        difference -= other.toarray() if isinstance(other, Term) else other
        return difference

    def astype(self, dtype: DTypeLike, *, copy: bool = False) -> Term:
        parts = self.left, self.values, self.right
        return Term(*(part.astype(dtype, copy=copy) for part in parts))

    def with_columns(self, count: int) -> Term:
        """Return the term cut, or filled up with zeros, to ``count`` columns."""
        right = self.right[:count]
        return replace(self, right=np.pad(right, [(0, count - len(right)), (0, 0)]))


class Shrinkage:
    """The nuclear norm, whose prox returns thin factors."""

    def value(self, x: Term) -> float:
        return float(x.values.sum())

    def prox(self, x: np.ndarray, step: float) -> Term:
        left, values, right = thresholded_svd(x, step)
        return Term(left, values, right.T)


class Product(NamedTuple):
    """The operator ``x -> x @ dictionary.T``, or the transpose of that."""

    dictionary: np.ndarray
    transposed: bool

    def apply(self, x: Term) -> np.ndarray:
        own, shared = x.left * x.values, self.dictionary @ x.right
        return shared @ own.T if self.transposed else own @ shared.T

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return (y.T if self.transposed else y) @ self.dictionary

    def norm(self) -> float:
        return norm(self.dictionary[:, 0])


@dataclass(frozen=True, eq=False)
class Problem:
    """The data, the error term, and the operators of ``J`` and, if latent, ``K``."""

    X: np.ndarray
    spectrum: Spectrum
    weight: float
    norm: ErrorNorm
    products: list[Product]

    @classmethod
    def build(
        cls,
        X: np.ndarray,
        weight: float | None,
        norm: ErrorNorm,
        latent: bool,
        *,
        to_repair: bool = False,
    ) -> Problem:
        """Set up the problem; a ``weight`` of ``None`` is chosen from the data."""
        U, s, V, _ = spectrum = thin_svd(X)
        products = [Product(V * s, False), Product(U * s, True)][: 1 + latent]
        if weight is None:
            weight = default_weight(X, spectrum, norm, to_repair)
        return cls(X, spectrum, weight, norm, products if s.size else [])

    @cached_property
    def single(self) -> Problem:
        """The problem with its data and operators in single precision."""
        products = [Product(A.astype(np.float32), side) for A, side in self.products]
        return replace(self, X=self.X.astype(np.float32), products=products)

    def like(self, array: np.ndarray) -> Problem:
        """Return the problem in the precision of ``array``."""
        return self.single if array.dtype == np.float32 else self

    def blocks(self, shrinkage: type[Shrinkage] = Shrinkage) -> list[Block]:
        """Return the blocks of ``J``, of ``K`` if there is one, and of ``E``."""
        error = Block(WeightedNorm(self.norm, self.weight), Identity())
        return [*(Block(shrinkage(), product) for product in self.products), error]

    def error(self, terms: list[Term]) -> np.ndarray:
        """Return the ``E`` that makes ``terms`` feasible."""
        error = self.X.copy()
        for product, term in zip(self.products, terms, strict=True):
            error -= product.apply(term)
        return error

    def even_split(self, rank: int) -> list[Term]:
        """Return the terms of least norm that fit X's first ``rank`` components."""
        U, s, V, _ = self.spectrum
        count = len(self.products)
        return [
            Term(basis[:, :rank], np.ones(rank) / count, np.eye(s.size, rank))
            for basis in (U, V)[:count]
        ]


def exact_weight(spectrum: Spectrum, norm: ErrorNorm) -> float:
    """Return a weight from which on ``E = 0`` is optimal.

    It puts X's transposed pseudo-inverse, which meets the other conditions of the dual
    and has the value rank(X), in the dual ball.
    """
    U, s, V, _ = spectrum
    return norm.dual((U / s) @ V.T)


def default_weight(
    X: np.ndarray, spectrum: Spectrum, norm: ErrorNorm, to_repair: bool
) -> float:
    """Return the ``error_weight`` of ``"auto"``, for a fit that looks for errors.

    Keeping a direction of X costs 1, and leaving it in the error costs the weight times
    its norm.
    """
    U, s, V, _ = spectrum
    if not s.size:
        return 1.0
    # If every row and column is a combination of the others, nothing is corrupted.
    if max(row_norms(U).max(), row_norms(V).max()) < 1 - 1e-6:
        return 2 * exact_weight(spectrum, norm)
    if norm is not ENTRIES:
        lengths = norm.sizes(X)
        return _BY_LENGTH / float(np.quantile(lengths[lengths > 0], _LONG_ROW))
    n, d = X.shape
    by_size = _BY_SIZE * min(n, d) / norm.value(X)
    middle = min(n, d) // 2
    if middle >= s.size:  # There is no dense noise, and few directions to keep.
        return by_size / 2
    deviation = s[middle] / math.sqrt(max(n, d))
    noise = float(deviation * (math.sqrt(n) + math.sqrt(d)) ** 2)
    if to_repair and min(n, d) >= 256:
        by_size /= 2  # A lower rank finds the errors as well, and far sooner.
    return min(by_size, _BY_NOISE / noise)
