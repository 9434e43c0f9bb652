"""A nearly feasible dual point from the multiplier, and the gap that it suggests."""

from __future__ import annotations

import numpy as np

from .._linalg.norms import exact_norm
from .._linalg.svd import eigh
from ..engine import Iterate
from ._problem import Problem, Product, Term

# A direction is strong if it outweighs the error this many times in the penalty.
_STRONG = 20
# Rounds of clipping and correcting; clipping undoes about half of each correction.
_ROUNDS, _OVERSHOOT = 4, 1.8


def dual_guess(problem: Problem, iterate: Iterate) -> np.ndarray:
    """Return a nearly feasible dual point, in the working precision.

    Scaling ``-λ`` down until it is feasible would cost a share of the whole objective.
    Mending each condition only where it fails about halves the iterations to a gap.
    """
    problem, target = problem.like(iterate.multiplier), -iterate.multiplier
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
    image = Product(atoms, product.transposed).adjoint(Y)
    squares, axes = eigh((image.T @ image).astype(float))
    over = squares > 1
    axes, shares = axes[:, over], 1 - squares[over] ** -0.5
    right = np.linalg.pinv((atoms.T @ atoms).astype(float), hermitian=True) @ axes
    excess = Term(image @ axes.astype(Y.dtype), shares, right).astype(Y.dtype)
    return Product(atoms, product.transposed).apply(excess)


def estimate_gap(problem: Problem, iterate: Iterate) -> float:
    """Guess the relative gap cheaply, in the working precision. It is not a bound.

    The spectral norms are taken on the row spaces of the terms, where they peak.
    """
    terms, Y = iterate.x[:-1], dual_guess(problem, iterate)
    problem = problem.like(Y)
    error = problem.norm.value(iterate.images[-1] - iterate.residual)
    upper = sum(float(term.values.sum()) for term in terms) + problem.weight * error
    if not any(term.rank for term in terms):
        # Zero may be optimal, but the first iterate is zero in any case.
        return np.inf if iterate.n_iter == 1 else 0.0
    gain = max(
        exact_norm(Product(dictionary @ term.right, transposed).adjoint(Y))
        for (dictionary, transposed), term in zip(problem.products, terms, strict=True)
    )
    # One long sum would lose digits in single precision.
    value = float(np.einsum("ij,ij->i", Y, problem.X).sum())
    return 1 - value / max(gain, 1.0) / upper
