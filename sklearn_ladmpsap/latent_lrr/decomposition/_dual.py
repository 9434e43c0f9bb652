"""A nearly feasible dual point from the multiplier, and the gap that it suggests."""

from __future__ import annotations

import numpy as np

from ..._linalg.norms import exact_norm
from ..._linalg.svd import eigh
from ...engine import Iterate
from ._penalty import TERM_STEP, SpectralPenalty, error_step
from ._problem import Problem, Product, Term

# A least-squares correction removes only about half of each violation, so it is scaled
# up. The bound on the entries gets less weight in it, because clipping follows.
_OVERSHOOT, _ERROR_SHARE = 2.0, 0.25
# A singular direction is strong if its term in the penalty is this many times E's.
_STRONG = 20
# The rounds of `_clip_gently`, and its over-relaxation.
_ROUNDS, _SHIFT = 4, 1.8


class DualGuess:
    """Cache the dual point, which the gap's estimate and the certificate both need."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._n_iter = problem, 0

    def __call__(self, iterate: Iterate) -> np.ndarray:
        if iterate.n_iter != self._n_iter:
            self._Y = np.empty(0)  # Free the last one first.
            self._n_iter, self._Y = iterate.n_iter, _correct(self.problem, iterate)
        return self._Y


def _correct(problem: Problem, iterate: Iterate) -> np.ndarray:
    """Return a nearly feasible dual point, in the working precision.

    Scaling ``-λ`` down until it is feasible would cost a share of the whole objective,
    so each condition is corrected only where it fails. All are corrected at once: taken
    in turn, one would magnify the other's rounding by X's condition number.
    """
    Y = -iterate.multiplier
    problem, step = problem.like(Y), error_step(problem.norm, iterate)
    steps = np.array([TERM_STEP] * len(problem.products) + [_ERROR_SHARE * step])
    excess = Y - problem.norm.clip(Y, problem.weight)
    excess *= _ERROR_SHARE * step
    for product, term in zip(problem.products, iterate.x, strict=False):
        if term.rank:
            excess += product.apply(_spectral_excess(product, term, Y))
    excess *= _OVERSHOOT
    Y -= SpectralPenalty(problem, Y.dtype, steps)(excess)
    del excess  # The fit's memory peaks here.
    strong = TERM_STEP * problem.spectrum.s**2 > _STRONG * step
    return _clip_gently(problem, Y, int(strong.sum()))


def estimate_gap(dual: DualGuess, iterate: Iterate) -> float:
    """Guess the relative gap cheaply, in the working precision. It is not a bound."""
    if not any(term.rank for term in iterate.x[:-1]):
        # Zero may be optimal, but the first iterate is zero in any case.
        return float(iterate.n_iter == 1)
    Y = dual(iterate)
    problem, terms = dual.problem.like(Y), iterate.x[:-1]
    error = problem.norm.value(iterate.images[-1] - iterate.residual)
    upper = sum(float(term.values.sum()) for term in terms) + problem.weight * error
    pairs = zip(problem.products, terms, strict=True)
    gain = max(exact_norm(_active_part(product, term, Y)) for product, term in pairs)
    # One long sum would lose digits in single precision.
    value = float(np.einsum("ij,ij->i", Y, problem.X).sum(dtype=float))
    return 1 - value / max(gain, 1.0) / upper


def _active_part(product: Product, term: Term, Y: np.ndarray) -> np.ndarray:
    """Return the adjoint at ``Y`` on the term's column space, where its norm peaks."""
    return (term.left.T @ (Y.T if product.transposed else Y)) @ product.dictionary


def _spectral_excess(product: Product, term: Term, Y: np.ndarray) -> Term:
    """Return that part's singular values beyond 1, times the step of a term."""
    part = _active_part(product, term, Y)
    squares, axes = eigh(part @ part.T)
    axes, shares = axes[:, squares > 1], 1 - squares[squares > 1] ** -0.5
    return Term(term.left @ axes, TERM_STEP * shares, part.T @ axes)


def _clip_gently(problem: Problem, target: np.ndarray, n_strong: int) -> np.ndarray:
    """Clip to the dual ball, changing little along X's strongest directions.

    The spectral conditions and the dual value magnify any change there. So the target
    is shifted along them until clipping brings it back.
    """
    U, _, V, _ = problem.spectrum
    U, V = (basis[:, :n_strong].astype(target.dtype) for basis in (U, V))
    shifted, Y = target.copy(), problem.norm.clip(target, problem.weight)
    for _ in range(_ROUNDS if n_strong else 0):
        Y -= target
        left, right = Y @ V, V.T
        if len(problem.products) == 2:
            down = U.T @ Y - (U.T @ left) @ right
            left, right = np.hstack([left, U]), np.vstack([right, down])
        shifted -= np.matmul(_SHIFT * left, right, out=Y)
        Y = problem.norm.clip(shifted, problem.weight)
    return Y
