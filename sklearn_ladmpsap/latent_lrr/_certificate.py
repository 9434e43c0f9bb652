"""Bounds on the optimum of latent LRR.

The dual is to maximise ``⟨Y, X⟩`` over the dual ball of the error term, subject to the
spectral conditions ``‖Y Xᵀ‖₂ ≤ 1`` and, if latent, ``‖Xᵀ Y‖₂ ≤ 1``.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._linalg.norms import inner, norm
from .._linalg.svd import eigh, singular_values
from ..engine import Iterate
from ._problem import Problem, Product, Term, exact_weight

# Objectives this close are a tie, which the closed form wins.
_TIE = 1e-9
# A direction is strong if it outweighs the error this many times in the penalty.
_STRONG = 20
_ROUNDS = 4
# Clipping undoes about half of each correction.
_OVERSHOOT = 1.8


class Point(NamedTuple):
    """A feasible point. If ``exact``, its error is zero by construction."""

    objective: float
    terms: list[Term]
    exact: bool = False


class Certificate:
    """The best feasible point and the best lower bound so far, in double precision.

    Attributes
    ----------
    best : Point
    lower : float
    """

    def __init__(self, problem: Problem, *, closed_forms: bool) -> None:
        self._problem = problem
        s = problem.spectrum.s
        excess = exact_weight(problem.spectrum, problem.norm) / problem.weight
        self.lower = s.size / max(excess, 1.0)
        self.best = Point(math.inf, problem.even_split(0))
        if closed_forms or excess <= 1:
            self._offer(Point(float(s.size), problem.even_split(s.size), exact=True))
        if closed_forms:
            self._offer(self._complete(problem.even_split(0)))

    @property
    def share(self) -> float:
        """The gap as a share of the objective."""
        upper = self.best.objective
        return 1 - self.lower / upper if upper else 0.0

    def tighten(self, terms: list[Term], Y: np.ndarray) -> None:
        """Take the bounds of ``terms`` and a dual guess, where they are better."""
        problem = self._problem
        terms = [term.astype(float) for term in terms]
        self._offer(self._complete(terms))
        self._try_dual(problem.norm.clip(Y.astype(float, copy=False), problem.weight))
        if not any(term.rank for term in terms):
            # This is optimal if zero is, unless X has zero parts that Y must fill.
            self._try_dual(problem.weight * problem.norm.direction(problem.X))

    def _try_dual(self, Y: np.ndarray) -> None:
        """Scale a point of the dual ball until it meets the spectral conditions."""
        problem = self._problem
        gain = max((_spectral_norm(p.adjoint(Y)) for p in problem.products), default=0)
        gain += problem.spectrum.dropped * norm(Y)
        self.lower = max(self.lower, inner(Y, problem.X) / max(gain, 1.0))

    def _complete(self, terms: list[Term]) -> Point:
        terms = [_unit_factors(term) for term in terms]
        nuclear = sum(float(term.values.sum()) for term in terms)
        problem = self._problem
        error = problem.weight * problem.norm.value(problem.error(terms))
        return Point(nuclear + error, terms)

    def _offer(self, point: Point) -> None:
        margin = _TIE * self.best.objective if self.best.exact else 0.0
        if point.objective < self.best.objective - margin:
            self.best = point


def dual_guess(problem: Problem, iterate: Iterate) -> np.ndarray:
    """Return a nearly feasible dual point, in the working precision.

    Scaling ``-λ`` down until it is feasible would cost a share of the whole objective.
    Mending each condition only where it fails about halves the iterations to a gap.
    """
    target = -iterate.multiplier
    for product, term in zip(problem.products, iterate.x, strict=False):
        if term.rank:
            target -= _excess(product, term, target)
    return _clip_gently(problem, target, iterate.steps)


def _clip_gently(problem: Problem, target: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Clip to the dual ball, changing little along X's strongest directions.

    The spectral conditions magnify any change there.
    """
    U, s, V, _ = problem.spectrum
    count = np.count_nonzero(steps[0] * s**2 > _STRONG * steps[-1])
    U, V = U[:, :count].astype(target.dtype), V[:, :count].astype(target.dtype)
    shifted, Y = target.copy(), problem.norm.clip(target, problem.weight)
    for _ in range(_ROUNDS if count else 0):
        Y -= target
        left, right = Y @ V, V.T
        if len(problem.products) == 2:
            down = U.T @ Y - (U.T @ left) @ right
            left, right = np.hstack([left, U]), np.vstack([right, down])
        shifted -= np.matmul(_OVERSHOOT * left, right, out=Y)
        Y = problem.norm.clip(shifted, problem.weight)
    return Y


def _excess(product: Product, term: Term, Y: np.ndarray) -> np.ndarray:
    """Return the least change of ``Y`` that meets a spectral condition on ``term``."""
    atoms = product.dictionary @ term.right
    pull = Product(atoms, product.transposed).adjoint(Y)
    squares, axes = eigh((pull.T @ pull).astype(float))
    over = squares > 1
    axes, shares = axes[:, over], 1 - squares[over] ** -0.5
    right = np.linalg.pinv((atoms.T @ atoms).astype(float), hermitian=True) @ axes
    excess = Term(pull @ axes.astype(Y.dtype), shares, right).astype(Y.dtype)
    return Product(atoms, product.transposed).apply(excess)


def estimate_share(problem: Problem, iterate: Iterate, Y: np.ndarray) -> float:
    """Guess the relative gap cheaply, in the working precision. It is not a bound.

    The spectral norms are taken on the row spaces of the terms, where they peak.
    """
    terms = iterate.x[:-1]
    error = problem.norm.value(iterate.images[-1] - iterate.residual)
    upper = sum(float(term.values.sum()) for term in terms) + problem.weight * error
    if not any(term.rank for term in terms):
        # Zero may be optimal, but the first iterate is zero in any case.
        return float(iterate.n_iter == 1)
    gain = max(
        _spectral_norm(Product(dictionary @ term.right, transposed).adjoint(Y))
        for (dictionary, transposed), term in zip(problem.products, terms, strict=True)
    )
    # One long sum would lose digits in single precision.
    value = float(np.einsum("ij,ij->i", Y, problem.X).sum())
    return 1 - value / max(gain, 1.0) / upper


def _spectral_norm(tall: np.ndarray) -> float:
    gram = tall.T @ tall
    try:
        return math.sqrt(np.linalg.eigvalsh(gram).max(initial=0))
    except np.linalg.LinAlgError:
        return math.sqrt(singular_values(gram)[0])


def _unit_factors(term: Term) -> Term:
    """Rescale the factors, so that the values add up to at least the nuclear norm."""
    left, right = (np.linalg.norm(a, axis=0) for a in (term.left, term.right))
    return Term(term.left / left, term.values * left * right, term.right / right)
