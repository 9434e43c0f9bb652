"""Fit single rows to known components: each row's own part of the objective."""

from __future__ import annotations

import numpy as np

from .._linalg.deviations import least_deviations
from .._linalg.threads import one_blas_thread
from ._problem import GROSS, RELAXATION, THREADED, row_sizes, without_offset

# A row's step, in units of its mean error.
_STEP = 0.4
# The gap is checked at this interval. A row that is not done by the last iteration goes
# to the interior-point method, whose steps cost as much as about `rank` iterations.
_INTERVAL, _LAST = 4, 200


def fit_rows(
    X: np.ndarray,
    components: np.ndarray,
    variances: np.ndarray,
    largest: float,
    tol: float,
) -> np.ndarray:
    """For each row x, minimise ``½ Σ z_k² / variances_k + ‖x - z components‖₁``.

    The variances are the weight times L's singular values. The ridge would shrink a
    very large row too much, so a row larger than the ``largest`` in training is fitted
    at that size and scaled back. Each row stops at a relative duality gap of ``tol``.
    """
    units = np.maximum(row_sizes(X), largest)[:, None]
    X, variances = X / units, variances / largest
    codes = np.full((len(X), len(variances)), np.nan)
    size = max(32, 2**16 // X.shape[1])  # Batches stay in the cache.
    with one_blas_thread(components.size < THREADED):
        for first in range(0, len(X) if tol and codes.size else 0, size):
            batch = slice(first, first + size)
            _douglas_rachford(X[batch], components, variances, tol, codes[batch])
        left, roots = np.isnan(codes).any(axis=1), np.sqrt(variances)
        codes[left] = roots * least_deviations(X[left], components.T * roots)
    return units * codes


def _douglas_rachford(
    X: np.ndarray, V: np.ndarray, variances: np.ndarray, tol: float, codes: np.ndarray
) -> None:
    """Write the coordinates of the rows that reach ``tol`` to ``codes``."""
    seen, X, rows = ~np.isnan(X), np.nan_to_num(X), np.arange(len(X))
    caps = GROSS * row_sizes(X)[:, None] + 1e-100
    y, steps = X.clip(-caps, caps), _STEP * caps / GROSS
    limits = steps * seen
    for n_iter in range(1, _LAST + 1):
        z = (y @ V.T) * (variances / (variances + steps))
        fit = z @ V
        y -= fit
        pull = np.minimum(np.maximum(X - fit + y, -limits), limits)
        if n_iter % _INTERVAL == 0:
            errors, dual = (X - fit) * seen, pull / steps
            # Each term of the gap is nonnegative, so huge errors cannot swamp it.
            gaps = np.sum(np.abs(errors) - dual * errors, axis=1)
            gaps += (z - variances * (dual @ V.T)) ** 2 @ (0.5 / variances)
            costs = np.minimum(np.abs(errors), caps).sum(axis=1)
            ridges = z**2 / (2 * variances)
            going = gaps > tol * without_offset(costs + ridges.sum(1), ridges[:, 0])
            codes[rows[~going]] = z[~going]
            if not going.any():
                return
            if n_iter & (n_iter - 1) == 0:  # Steps change at powers of two.
                wanted = _STEP * costs[:, None] / seen.sum(axis=1)[:, None].clip(1)
                change = np.clip(wanted / steps, 1 / 8, 8)
                y, pull, steps = change * y, change * pull, change * steps
            rows, X, seen, caps, steps, y, fit, pull = (
                a[going] for a in (rows, X, seen, caps, steps, y, fit, pull)
            )
            limits = steps * seen
        y += fit + RELAXATION * (pull - y)
