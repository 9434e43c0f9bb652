"""Newton's method on the nonzero variables, where the objective is smooth.

It polishes a point whose zeros the engine has found. It may add zeros, never remove one.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ._objective import Objective, loss_hessian
from ._penalty import row_dots

_MAX_STEPS = 15
_MAX_ENTRIES = 2**23
# Classes that shift together, or repeated columns, make the Hessian singular.
_RIDGE = 1e-11


def polish(objective: Objective, v: np.ndarray) -> np.ndarray:
    """Return a point that is no worse than ``v``, and usually optimal on its support."""
    rows, x = np.arange(len(v)), v
    scores = objective.scores(x)
    value = objective.value(x, scores)
    for _ in range(_MAX_STEPS):
        keep = x.any(axis=1) | objective.penalty.free
        if not keep.any():
            break
        objective, rows, x = objective.restrict(keep), rows[keep], x[keep]
        try:
            move, decrease = _direction(objective, x, scores)
        except np.linalg.LinAlgError:
            break
        # Near the end, rounding hides the decrease.
        slack = 1e-14 * value if abs(decrease) < 1e-12 * value else 0.0
        for candidate in _candidates(objective, x, move):
            new_scores = objective.scores(candidate)
            if (new_value := objective.value(candidate, new_scores)) < value + slack:
                x, scores, value = candidate, new_scores, new_value
                break
        else:
            break
        if decrease < 1e-9 * value:
            break
    polished = np.zeros_like(v)
    polished[rows] = x
    return polished


def admit(
    objective: Objective, v: np.ndarray, gradient: np.ndarray, urgency: np.ndarray
) -> np.ndarray | None:
    """Move urgent zero variables off zero, by one Newton step along their gradient.

    The engine is slow to find a group whose norm is tiny; this step and `polish` are not.
    """
    penalty, loss = objective.penalty, objective.loss
    urgency = np.where(v.any(axis=1) | np.isinf(urgency), 0, urgency)
    if not urgency.any():
        return None
    urgency = urgency / urgency.max()
    move = -penalty.excess(gradient) * (urgency * (urgency > 1e-3))[:, None]
    norms, lengths = penalty.norms(v), penalty.norms(move)
    zero = norms == 0
    slope = (
        np.vdot(penalty.excess(gradient), move) + penalty.weights[zero] @ lengths[zero]
    )
    p, shift = loss.probabilities(objective.scores(v)), objective.scores(move)
    curvature = np.sum(shift * loss.weights * p * (shift - row_dots(p, shift)[:, None]))
    curvature += penalty.weights[~zero] @ (lengths[~zero] ** 2 / norms[~zero])
    return v - slope / curvature * move if slope < 0 < curvature else None


def step_flops(objective: Objective, v: np.ndarray) -> float:
    """Estimate the work of one Newton step at ``v``; infinity if it is too large."""
    penalty = objective.penalty
    n_groups = np.count_nonzero(penalty.norms(v)) + penalty.free.sum() * v.shape[1]
    size = np.count_nonzero(v.any(axis=1) | penalty.free) * v.shape[1]
    n, n_rows = len(objective.loss.targets), objective.loss.targets.size + n_groups
    side = min(size, n_rows)
    if side * size > _MAX_ENTRIES:
        return np.inf
    return float(
        (min(n_rows, n + n_groups) if side == size else size) * side**2 + side**3
    )


def _direction(
    objective: Objective, v: np.ndarray, scores: np.ndarray
) -> tuple[np.ndarray, float]:
    """Solve with the Hessian ``(loss) + diag(stiffness) - radialᵀ radial``."""
    penalty, loss, width = objective.penalty, objective.loss, v.shape[1]
    p, norms = loss.probabilities(scores), penalty.norms(v)
    norms[penalty.weights == 0] = 1
    pulls = penalty.weights / norms
    stiffness = penalty.variable_sums(pulls)
    gradient = objective.correlate(loss.gradient(p)) + stiffness[:, None] * v
    gradient += penalty.l1[:, None] * np.sign(v)

    # A norm has no curvature along its own vector.
    radial = np.zeros((norms.size, *v.shape))
    lengths = (np.sqrt(pulls) / norms)[penalty.owner, None]
    radial[penalty.owner, penalty.members] = lengths * v[penalty.members]
    moving = np.flatnonzero((v != 0) | (penalty.l1 == 0)[:, None])
    radial = radial.reshape(norms.size, -1)[penalty.weights > 0].take(moving, axis=1)
    row, label = np.divmod(moving, width)
    column, stiffness, g = penalty.column[row], stiffness[row], gradient.take(moving)

    n_flat = np.count_nonzero(stiffness == 0)
    if moving.size <= p.size + len(radial) + n_flat:
        entry = column * width + label
        hessian = loss_hessian(objective.X, loss, p).take(entry, 0).take(entry, 1)
        diagonal = hessian.diagonal() + stiffness
        hessian -= radial.T @ radial
        hessian.flat[:: g.size + 1] += stiffness + _RIDGE * diagonal + (diagonal == 0)
        solution = np.linalg.solve(hessian, g)
    else:
        X = objective.X.toarray() if sparse.issparse(objective.X) else objective.X
        root = loss.hessian_root(p)
        root = (root if loss.binary else root[:, :, label]) * X.take(column, 1)[:, None]
        solution = _woodbury(root.reshape(-1, g.size), stiffness, radial, g)
    move = np.zeros(v.shape)
    move.flat[moving] = -solution
    return move, float(g @ solution)


def _woodbury(
    root: np.ndarray, stiffness: np.ndarray, radial: np.ndarray, g: np.ndarray
) -> np.ndarray:
    """Solve ``(rootᵀ root + diag(stiffness) - radialᵀ radial) x = g`` by its rows."""
    # Where the stiffness is zero, add one and take it away again as a radial row.
    flat = np.flatnonzero(stiffness == 0)
    added = np.square(root[:, flat]).sum(axis=0)
    stiffness[flat] = added + (added == 0)
    undo = np.zeros((flat.size, g.size))
    undo[np.arange(flat.size), flat] = np.sqrt(stiffness[flat])
    scale = (stiffness * (1 + _RIDGE)) ** -0.5
    rows = np.concatenate([root, radial, undo])
    rows *= scale
    inner = rows @ rows.T
    inner.flat[:: len(rows) + 1] += np.where(np.arange(len(rows)) < len(root), 1, -1)
    g = scale * g
    return scale * (g - np.linalg.solve(inner, rows @ g) @ rows)


def _candidates(
    objective: Objective, v: np.ndarray, move: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield ever shorter steps, each with what it carries past zero set to zero."""
    penalty = objective.penalty
    outward = penalty.group_sums(row_dots(v, move)) * (penalty.weights > 0)
    group_rates = -outward / np.maximum(penalty.group_sums(row_dots(v, v)), 1e-300)
    entry_rates = -move / np.where((v != 0) & (penalty.l1 > 0)[:, None], v, np.inf)
    fastest = max(group_rates.max(), entry_rates.max())
    shortenings = [3.0**k for k in range(8)]
    if fastest > 1:
        # Stop where the first of them reaches zero, before any shorter step.
        longer = [s for s in shortenings[:4] if s < fastest]
        shortenings = longer + [s * fastest for s in shortenings[:4]]
    for shortening in shortenings:
        candidate = v + move / shortening
        if fastest >= shortening:
            candidate[entry_rates >= shortening] = 0
            candidate[penalty.variable_sums(group_rates >= shortening) > 0] = 0
        yield candidate
