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

from ._loss import Hessian
from ._problem import Objective

Solve = Callable[[np.ndarray], np.ndarray]

# The largest matrix that a factor may form.
MAX_ENTRIES = 2**23
# Classes that shift together, or repeated columns, make the Hessian singular.
_RIDGE = 1e-11


class Size(NamedTuple):
    """Of a Newton system. The counts are of numbers, so they cover all outputs."""

    scores: int
    entries: int  # of the variables
    coefficients: int  # fewer, if variables share columns
    groups: int
    gram_flops: int

    @classmethod
    def of(cls, objective: Objective, rows: np.ndarray, n_groups: int) -> Size:
        n, width = objective.loss.shape
        n_columns = np.count_nonzero(np.bincount(objective.penalty.column[rows]))
        size = int(n_columns) * width
        return cls(n * width, rows.size * width, size, int(n_groups), n * size**2)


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
    if moving.size <= hessian.d.size + len(radial) + np.count_nonzero(curvature == 0):
        entry = column * width + output
        gram = hessian.gram(design).take(entry, 0).take(entry, 1)
        solve = _by_columns(gram, curvature, radial)
    else:
        root = hessian.root(design.dense().take(column, 1), output)
        solve = _by_rows(root, curvature, radial)

    def step(gradient: np.ndarray) -> np.ndarray:
        move = np.zeros(v.size)
        move[moving] = -solve(gradient.take(moving))
        return move.reshape(v.shape)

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


def _by_rows(root: np.ndarray, curvature: np.ndarray, radial: np.ndarray) -> Solve:
    """Apply the Woodbury identity, where the loss's Hessian is ``rootᵀ root``."""
    # Where the curvature is zero, add some and take it away again as a radial row.
    flat = np.flatnonzero(curvature == 0)
    added = np.square(root[:, flat]).sum(axis=0)
    curvature[flat] = added + (added == 0)
    undo = np.zeros((flat.size, curvature.size))
    undo[np.arange(flat.size), flat] = np.sqrt(curvature[flat])
    scale = (curvature * (1 + _RIDGE)) ** -0.5
    rows = np.concatenate([root, radial, undo])
    rows *= scale
    inner = rows @ rows.T
    inner.flat[:: len(rows) + 1] += np.where(np.arange(len(rows)) < len(root), 1, -1)
    solve = _inverse(inner)
    return lambda g: scale * (scale * g - solve(rows @ (scale * g)) @ rows)


def _inverse(symmetric: np.ndarray) -> Solve:
    """A singular matrix gives a step that is not finite, which no search accepts."""
    lu, pivots, _ = lapack.dgetrf(symmetric.T, overwrite_a=True)
    return lambda g: lapack.dgetrs(lu, pivots, g)[0]
