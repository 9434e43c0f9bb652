"""Each row's own problem, solved exactly and many rows at a time.

Given the basis B and the offsets c, a row with observations x minimises
``½‖x - (B a + c)_Ω‖² + ½ Σ ridge_k a_k²`` for ``B a + c`` within the bounds. A gap
whose estimate passes its detection limit counts as an observation of that limit.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..table import BATCH, Limits, Observations

# A constraint counts as met within this share of the size of its terms.
_SLACK = 1e-12
# Newton's method finds the gaps that exceed their limits. This cap stops a cycle.
_MOST_ROUNDS = 30


def solve_rows(
    data: Observations,
    right: np.ndarray,
    ridges: np.ndarray,
    limits: Limits,
    inner: np.ndarray,
    below: Observations | None = None,
) -> np.ndarray:
    """Return the left factor that goes best with `right`, row by row.

    A column of `right` beyond the `ridges` is c. `inner` is a feasible left row.
    """
    left = _solve(data, right, ridges, limits, inner)
    if below is None:
        return left
    passing, row_of = np.zeros(below.size, bool), below.pattern.rows()
    for _ in range(_MOST_ROUNDS):
        before, passing = passing, below.pattern.read(left, right) > below.values
        if not (rows := np.unique(row_of[before != passing])).size:
            break
        known = data.take_rows(rows).joined(below.subset(passing).take_rows(rows))
        left[rows] = _solve(known, right, ridges, limits, inner)
    return left


def _solve(
    data: Observations,
    right: np.ndarray,
    ridges: np.ndarray,
    limits: Limits,
    inner: np.ndarray,
) -> np.ndarray:
    rank, left = ridges.size, np.ones((data.shape[0], right.shape[1]))
    basis, offsets = right[:, :rank], right[:, rank:].sum(axis=1)
    padded, origin = np.vstack([basis, np.zeros(rank)]), inner[:rank]
    columns, signs, floors = limits.halfspaces()
    normals, room = (
        signs[:, None] * basis[columns],
        signs * (right @ inner)[columns] - floors,
    )
    for rows in _batches(data.row_counts(), rank, len(normals)) if rank else ():
        gram, moment = _normal_equations(data, rows, padded, offsets)
        # The floor keeps the matrix invertible when a ridge is below its rounding.
        floor = 1e-14 * np.einsum("ijj->i", gram)
        np.einsum("ijj->ij", gram)[...] += np.maximum(ridges, floor[:, None])
        codes = np.linalg.solve(gram, moment)[..., 0]
        outside = ((codes - origin) @ normals.T + room).min(axis=1, initial=0) < 0
        if outside.any():
            moves = _project(codes[outside] - origin, gram[outside], normals, room)
            codes[outside] = origin + moves
        left[rows, :rank] = codes
    return left


def _batches(counts: np.ndarray, rank: int, width: int) -> Iterator[np.ndarray]:
    """Yield the rows in groups with similar numbers of observations."""
    order = np.argsort(-counts, kind="stable")
    while order.size:
        size = max(1, BATCH // max(max(int(counts[order[0]]), rank) * rank, width))
        yield order[:size]
        order = order[size:]


def _normal_equations(
    data: Observations, rows: np.ndarray, padded: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Stack ``B_Ωᵀ B_Ω`` and ``B_Ωᵀ (x - c)``; short rows get `padded`'s zero row."""
    first, last = data.pattern.indptr[rows, None], data.pattern.indptr[rows + 1, None]
    at = first + np.arange((last - first).max())
    real = at < last
    at[~real] = 0
    columns = data.pattern.indices[at]
    targets = data.values[at] - offsets[columns]
    design = padded.take(np.where(real, columns, -1), axis=0)
    transposed = design.transpose(0, 2, 1)
    return transposed @ design, transposed @ targets[..., None]


def _project(
    codes: np.ndarray, gram: np.ndarray, normals: np.ndarray, room: np.ndarray
) -> np.ndarray:
    """Find the nearest code with ``normals @ a + room ≥ 0``, in its `gram`'s metric.

    With ``a = code + root z`` this is a least-distance problem in z, which Lawson and
    Hanson's active-set method solves. All rows take its steps together.
    """
    lower = np.linalg.cholesky(gram)
    # The zero code is feasible, so in these units z is no longer than 1.
    unit = np.linalg.norm(codes[:, None, :] @ lower, axis=(1, 2))
    unit[unit == 0] = 1
    roots = _invert_lower(lower) * unit[:, None, None]
    sizes = np.linalg.norm(normals, axis=1)
    sizes[sizes == 0] = np.inf
    normals, floors = normals / sizes[:, None], np.maximum(room, 0) / sizes
    active = _ActiveSets(*codes.shape)
    rows, best = np.arange(len(codes)), codes.copy()
    for _ in range(20 * codes.shape[1] + 100):
        best[rows] = codes + (active.moves()[:, None, :] @ roots)[:, 0]
        values = best[rows] @ normals.T + floors
        worst = values.argmin(axis=1)
        violated = values.min(axis=1) < -_SLACK * np.linalg.norm(codes, axis=1)
        if not (going := violated & ~active.stalled).any():
            break
        if not going.all():
            rows, codes, roots, worst = (a[going] for a in (rows, codes, roots, worst))
            active.keep(going)
        direction = (roots @ normals[worst][..., None])[..., 0]
        needed = -np.einsum("ij,ij->i", codes, normals[worst]) - floors[worst]
        active.add(np.c_[direction, needed])
    return best


def _invert_lower(lower: np.ndarray) -> np.ndarray:
    """Invert stacked triangular matrices by halves, which NumPy has no routine for."""
    half = lower.shape[1] // 2
    if not half:
        return 1 / lower
    inverse = np.zeros_like(lower)
    inverse[:, :half, :half] = top = _invert_lower(lower[:, :half, :half])
    inverse[:, half:, half:] = bottom = _invert_lower(lower[:, half:, half:])
    inverse[:, half:, :half] = -bottom @ (lower[:, half:, :half] @ top)
    return inverse


class _ActiveSets:
    """For each row, the constraints ``gᵀz ≥ h`` in force, and their weights.

    The weights u ≥ 0 minimise ``‖Σ u_k (g_k, h_k) - (0, 1)‖``. A free slot holds zeros.
    """

    def __init__(self, n_rows: int, rank: int) -> None:
        self.constraints = np.zeros((n_rows, 0, rank + 1))
        self.weights = np.zeros((n_rows, 0))
        self.stalled = np.zeros(n_rows, bool)

    def moves(self) -> np.ndarray:
        """The shortest z that meets the constraints in force."""
        total = (self.weights[:, None, :] @ self.constraints)[:, 0]
        return total[:, :-1] / (1 - total[:, -1:])

    def keep(self, rows: np.ndarray) -> None:
        self.constraints, self.weights = self.constraints[rows], self.weights[rows]

    def add(self, constraint: np.ndarray) -> None:
        """Put one more constraint in force in each row, and release those it must."""
        if self.weights.all(axis=1).any():
            self.constraints = np.pad(self.constraints, [(0, 0), (0, 1), (0, 0)])
            self.weights = np.pad(self.weights, [(0, 0), (0, 1)])
        everyone = np.arange(len(constraint))
        slot = (self.weights == 0).argmax(axis=1)
        lengths = np.linalg.norm(constraint, axis=1, keepdims=True)
        self.constraints[everyone, slot] = constraint / lengths
        rows = everyone
        while rows.size:
            rows = rows[self._advance(rows)]
        # Only rounding can make a violated constraint leave at once.
        self.stalled = self.weights[everyone, slot] == 0

    def _advance(self, rows: np.ndarray) -> np.ndarray:
        """Step towards the least-squares weights; mark the rows where one hit zero."""
        constraints, old = self.constraints[rows], self.weights[rows]
        gram = constraints @ constraints.transpose(0, 2, 1)
        diagonal = np.einsum("ijj->ij", gram)
        used = diagonal > 0
        diagonal += np.where(used, 1e-15, 1.0)
        new = np.linalg.solve(gram, constraints[..., -1:])[..., 0]
        falling = used & (new <= 0)
        reach = np.where(falling, old / np.maximum(old - new, 1e-300), np.inf)
        share = np.minimum(reach.min(axis=1, keepdims=True), 1.0)
        leaving = reach <= share
        self.weights[rows] = np.where(leaving, 0, old + share * (new - old))
        self.constraints[rows] = np.where(leaving[..., None], 0, constraints)
        return leaving.any(axis=1)
