"""The proxes of norms, and of the logistic loss for two classes or more."""

from __future__ import annotations

from typing import Any

import numpy as np

# Newton's error is about the square of its last move.
_LAST_MOVE = 1e-7
# A shorter move changes the curvature too little to need damping.
_SAFE_MOVE = 0.5
_MAX_STEPS = 1000
# From this many entries on, passes over memory cost more than `np.clip`'s overhead.
_LARGE = 10_000


def soft_threshold(x: np.ndarray, threshold: Any) -> np.ndarray:
    """Move each entry towards zero by ``threshold``."""
    if np.size(x) < _LARGE:
        return x - np.minimum(np.maximum(x, -threshold), threshold)
    clipped = np.clip(x, -threshold, threshold)
    return np.subtract(x, clipped, out=clipped)


def shrinkage(lengths: np.ndarray, threshold: Any) -> np.ndarray:
    """Return the factors that shorten vectors of these lengths by ``threshold``."""
    return np.maximum(lengths - threshold, 0) / (lengths + (lengths == 0))


def logistic_prox(
    scores: np.ndarray,
    targets: np.ndarray,
    step: np.ndarray | float,
    guess: np.ndarray | None = None,
    *,
    multinomial: bool = False,
    last_move: float | None = None,
) -> np.ndarray:
    """Solve ``u + step (p(u) - targets) = scores`` by damped Newton from ``guess``.

    ``targets`` holds 0 and 1, and ``p`` is the logistic function of each entry or, if
    ``multinomial``, the softmax along axis 1, which needs a ``guess``. The solution is
    exact, unless a ``last_move`` says at which length of step to stop.
    """
    signs, u = 1 - 2 * targets, guess
    if u is None:
        # The root lies in this interval, and Newton is safe from its end nearest zero.
        u = np.clip(0, scores + step * (targets - 1), scores + step * targets)
    for _ in range(_MAX_STEPS):
        if multinomial:
            p = np.exp(u - u.max(axis=1, keepdims=True))
            p /= p.sum(axis=1, keepdims=True)
            diagonal = 1 + (pull := step * p)
            move, share = (scores - u - pull + step * targets) / diagonal, p / diagonal
            total = share.sum(axis=1, keepdims=True)
            move += share * (np.sum(pull * move, axis=1, keepdims=True) / total)
        else:
            with np.errstate(over="ignore"):  # This is several times as fast as expit.
                wrong = 1 / (1 + np.exp(-signs * u))
            pull = step * wrong
            move = (scores - u - signs * pull) / (1 + pull * (1 - wrong))
        size = np.abs(move)
        if not (size > (last_move or _LAST_MOVE * (1 + np.abs(u)))).any():
            return u + move
        if guess is not None and size.max() > _SAFE_MOVE:
            # The curvature changes by at most exp(length), so this step descends.
            length = np.ptp(move, axis=1, keepdims=True) if multinomial else size
            length = np.maximum(length, _LAST_MOVE)
            move *= np.log1p(length) / length
        u = u + move
    return u
