"""Solve with the objective's Hessian on the nonzero variables.

It is ``(loss's Hessian) + diag(curvature) - radialᵀ radial``: a norm curves alike in
all directions but that of its own vector.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg

from .._loss import Hessian
from ..penalty import row_dots, scatter
from ._objective import MAX_ENTRIES, Objective

Solve = Callable[[np.ndarray], np.ndarray]

# Classes that shift together, or repeated columns, make the Hessian singular.
_RIDGE = 1e-11
# Conjugate gradients stop at this relative residual: a new Hessian then gains more.
_CG_TOL = 0.03
# They also stop after this many steps, for the same reason.
_CG_STEPS = 50


class Size(NamedTuple):
    """Of a Newton system. The counts are of numbers, so they cover all outputs."""

    scores: int
    entries: int  # of the variables
    coefficients: int  # fewer, if variables share columns
    groups: int
    gram_flops: float

    @classmethod
    def of(cls, objective: Objective, rows: np.ndarray, n_groups: int) -> Size:
        n, width = objective.loss.shape
        n_columns = np.count_nonzero(np.bincount(objective.penalty.column[rows]))
        size = int(n_columns) * width
        gram_flops = n * size**2 * objective.design.gram_share
        return cls(n * width, rows.size * width, size, int(n_groups), gram_flops)


def factor(objective: Objective, v: np.ndarray, hessian: Hessian) -> Solve:
    """Return the map from a gradient to the Newton step at ``v``."""
    penalty, design, width = objective.penalty, objective.design, v.shape[1]
    norms = np.where(penalty.weights > 0, penalty.norms(v), 1)
    curvatures = penalty.weights / norms
    radial = np.zeros((norms.size, *v.shape))
    lengths = (np.sqrt(curvatures) / norms)[penalty.owner, None]
    radial[penalty.owner, penalty.members] = lengths * v[penalty.members]

    # The ℓ1 term keeps its zeros.
    moving = np.flatnonzero((v != 0) | (penalty.l1 == 0)[:, None])
    radial = radial.reshape(norms.size, -1)[penalty.weights > 0].take(moving, axis=1)
    row, output = np.divmod(moving, width)
    column, curvature = penalty.column[row], penalty.variable_sums(curvatures)[row]
    if moving.size <= design.shape[0] * width + len(radial) + np.count_nonzero(
        curvature == 0
    ):
        entry = column * width + output
        gram = hessian.gram(design).take(entry, 0).take(entry, 1)
        solve = _by_columns(gram, curvature, radial)
    else:
        shifts = np.zeros((design.shape[0], width, moving.size))
        shifts[:, output, np.arange(moving.size)] = design.dense().take(column, 1)
        solve = _by_rows(shifts, hessian, curvature, radial)

    def step(gradient: np.ndarray) -> np.ndarray:
        move = np.zeros(v.size)
        move[moving] = -solve(gradient.take(moving))
        return move.reshape(v.shape)

    return step


def by_products(objective: Objective, v: np.ndarray, hessian: Hessian) -> Solve:
    """Return the same map, inexactly, by conjugate gradients: it forms no matrix."""
    penalty, n_columns = objective.penalty, objective.design.shape[1]
    norms = np.where(penalty.weights > 0, penalty.norms(v), 1)
    curvatures = penalty.weights / norms
    curvature = penalty.variable_sums(curvatures)[:, None]
    moving = (v != 0) | (penalty.l1 == 0)[:, None]

    def times(d: np.ndarray) -> np.ndarray:
        d = d.reshape(v.shape)
        outward = curvatures / norms**2 * penalty.group_sums(row_dots(v, d))
        bent = curvature * d - penalty.variable_sums(outward)[:, None] * v
        product = objective.correlate(hessian.times(objective.scores(d))) + bent
        return (moving * (product + _RIDGE * diagonal[penalty.column] * d)).ravel()

    # The preconditioner has the curvatures, and the loss's Hessian within each column:
    # variables that share a column are otherwise nearly singular.
    diagonal = objective.squares[:, None] * hessian.traces()
    total = curvature + 1e-6 * diagonal[penalty.column]
    inverse = moving / np.where(total > 0, total, np.inf)
    shared = diagonal / (1 + diagonal * scatter(penalty.column, inverse, n_columns))

    # It also knows that a group's own curvature does not act along its vector.
    energy = row_dots(v, (diagonal[penalty.column] + curvature) * v)
    across = penalty.group_sums(energy) / norms**2
    along = np.maximum(across - curvatures, 1e-9 * across)
    relief = np.where(curvatures > 0, (1 / along - 1 / across) / norms**2, 0)

    def precondition(r: np.ndarray) -> np.ndarray:
        r = r.reshape(v.shape)
        radial = penalty.variable_sums(relief * penalty.group_sums(row_dots(v, r)))
        sums = shared * scatter(penalty.column, inverse * r, n_columns)
        return (inverse * (r - sums[penalty.column]) + radial[:, None] * v).ravel()

    A, M = (
        LinearOperator((v.size,) * 2, f, dtype=float) for f in (times, precondition)
    )

    def step(gradient: np.ndarray) -> np.ndarray:
        b = -(moving * gradient).ravel()
        return cg(A, b, rtol=_CG_TOL, maxiter=_CG_STEPS, M=M)[0].reshape(v.shape)

    return step


def factor_flops(size: Size) -> float:
    """Estimate the work of `factor`; infinity if it needs too much memory."""
    side = min(size.entries, size.scores + size.groups)
    if side * size.entries > MAX_ENTRIES:
        return math.inf
    return side**3 + (
        size.entries * side**2 if side < size.entries else size.gram_flops
    )


def _by_columns(gram: np.ndarray, curvature: np.ndarray, radial: np.ndarray) -> Solve:
    diagonal = gram.diagonal() + curvature
    gram -= radial.T @ radial
    gram.flat[:: len(gram) + 1] += curvature + _RIDGE * diagonal + (diagonal == 0)
    return _inverse(gram)


def _by_rows(
    shifts: np.ndarray, hessian: Hessian, curvature: np.ndarray, radial: np.ndarray
) -> Solve:
    """Apply the Woodbury identity. ``shifts`` has each variable's scores."""
    n, width, _ = shifts.shape
    # Where the curvature is zero, add some and take it away again as a radial row.
    flat = np.flatnonzero(curvature == 0)
    added = (shifts[:, :, flat] * hessian.times(shifts[:, :, flat])).sum(axis=(0, 1))
    curvature[flat] = added + (added <= 0)
    undo = np.zeros((flat.size, curvature.size))
    undo[np.arange(flat.size), flat] = np.sqrt(curvature[flat])
    scale = (curvature * (1 + _RIDGE)) ** -0.5
    rows = np.concatenate([shifts.reshape(n * width, -1), radial, undo])
    rows *= scale

    def weigh(values: np.ndarray) -> np.ndarray:
        """Multiply the scores' rows by the loss's Hessian, and the others by -1."""
        top = hessian.times(values[: n * width].reshape(n, width, -1))
        return np.concatenate([top.reshape(n * width, -1), -values[n * width :]])

    inner = weigh(rows @ rows.T)
    inner.flat[:: len(rows) + 1] += 1
    solve = _inverse(inner)
    return lambda g: (
        scale * (scale * g - solve(weigh((rows @ (scale * g))[:, None])[:, 0]) @ rows)
    )


def _inverse(matrix: np.ndarray) -> Solve:
    """A singular matrix gives a step that is not finite, which no search accepts."""
    lu, pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)
    return lambda g: lapack.dgetrs(lu, pivots, g, trans=1)[0]
