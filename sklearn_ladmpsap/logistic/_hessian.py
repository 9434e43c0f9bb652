"""Factor the objective's Hessian on the nonzero variables.

It is ``(loss's Hessian) + diag(stiffness) - radialᵀ radial``: a norm curves alike in
all directions but that of its own vector.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ._objective import Objective, loss_hessian

Solve = Callable[[np.ndarray], np.ndarray]

_MAX_ENTRIES = 2**23
# Classes that shift together, or repeated columns, make the Hessian singular.
_RIDGE = 1e-11


def factor(objective: Objective, v: np.ndarray, p: np.ndarray) -> Solve:
    """Return the map from a gradient to the Newton step at ``v``."""
    penalty, loss, width = objective.penalty, objective.loss, v.shape[1]
    norms = np.where(penalty.weights > 0, penalty.norms(v), 1)
    pulls = penalty.weights / norms
    radial = np.zeros((norms.size, *v.shape))
    lengths = (np.sqrt(pulls) / norms)[penalty.owner, None]
    radial[penalty.owner, penalty.members] = lengths * v[penalty.members]

    # The ℓ1 term keeps its zeros.
    moving = np.flatnonzero((v != 0) | (penalty.l1 == 0)[:, None])
    radial = radial.reshape(norms.size, -1)[penalty.weights > 0].take(moving, axis=1)
    row, label = np.divmod(moving, width)
    column, stiffness = penalty.column[row], penalty.variable_sums(pulls)[row]
    if moving.size <= p.size + len(radial) + np.count_nonzero(stiffness == 0):
        entry = column * width + label
        hessian = loss_hessian(objective.X, loss, p).take(entry, 0).take(entry, 1)
        solve = _by_columns(hessian, stiffness, radial)
    else:
        X = objective.X.toarray() if sparse.issparse(objective.X) else objective.X
        root = loss.hessian_root(p)
        root = (root if loss.binary else root[:, :, label]) * X.take(column, 1)[:, None]
        solve = _by_rows(root.reshape(-1, moving.size), stiffness, radial)

    def step(gradient: np.ndarray) -> np.ndarray:
        move = np.zeros(v.size)
        move[moving] = -solve(gradient.take(moving))
        return move.reshape(v.shape)

    return step


def factor_flops(objective: Objective, v: np.ndarray) -> float:
    """Estimate the work of `factor`; infinity if it needs too much memory."""
    penalty, (n, width) = objective.penalty, objective.loss.targets.shape
    support = v.any(axis=1) | penalty.free
    size = int(np.count_nonzero(support)) * width
    n_rows = (n + penalty.free.sum()) * width + np.count_nonzero(penalty.norms(v))
    side = min(size, int(n_rows))
    if side * size > _MAX_ENTRIES:
        return math.inf
    if side < size:
        return size * side**2 + side**3
    return n * min(size, objective.X.shape[1] * width) ** 2 + side**3


def _by_columns(
    hessian: np.ndarray, stiffness: np.ndarray, radial: np.ndarray
) -> Solve:
    diagonal = hessian.diagonal() + stiffness
    hessian -= radial.T @ radial
    hessian.flat[:: len(hessian) + 1] += stiffness + _RIDGE * diagonal + (diagonal == 0)
    return _inverse(hessian)


def _by_rows(root: np.ndarray, stiffness: np.ndarray, radial: np.ndarray) -> Solve:
    """Apply the Woodbury identity, where the loss's Hessian is ``rootᵀ root``."""
    # Where the stiffness is zero, add some and take it away again as a radial row.
    flat = np.flatnonzero(stiffness == 0)
    added = np.square(root[:, flat]).sum(axis=0)
    stiffness[flat] = added + (added == 0)
    undo = np.zeros((flat.size, stiffness.size))
    undo[np.arange(flat.size), flat] = np.sqrt(stiffness[flat])
    scale = (stiffness * (1 + _RIDGE)) ** -0.5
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
