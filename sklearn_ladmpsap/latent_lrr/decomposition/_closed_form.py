"""The optimum at a weight so large that ``E = 0``, which needs no iteration.

Z and L then share the projections on X's column and row spaces, and the objective is
X's rank. The dual point that proves it is X's transposed pseudo-inverse. Scaling the
rows changes neither the rank nor the row space, so the SVD of the unit rows serves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._lines import Lines, thin_svd

# If the rows' lengths differ by more than this factor, Cholesky QR is too inaccurate.
_MOST_SPREAD = 1e3


class ClosedForm(NamedTuple):
    """The minimiser of least norm, as the estimators store it."""

    representation: tuple[np.ndarray, np.ndarray]
    projection: tuple[np.ndarray, np.ndarray]
    atoms: np.ndarray
    weight: float
    rank: int


def closed_form(X: np.ndarray, lines: Lines, latent: bool) -> ClosedForm:
    """Return the optimum, and a weight at which it is one."""
    shortest, longest = lines.lengths.min(), lines.lengths.max()
    if lines.all_distinct and longest <= _MOST_SPREAD * shortest:
        U, s, V, _ = lines.spectrum
        if s.size < len(X):  # Otherwise U spans everything already.
            U = _orthonormal(lines.lengths * U[lines.places])
    else:
        (U, s, V, _), shortest, longest = thin_svd(X), 1.0, 1.0
    # No entry of the pseudo-inverse exceeds its norm, which is at most half of this.
    weight = 2 / float(shortest * s[-1])
    share, used = (0.5, V) if latent else (1.0, V[:, :0])
    atoms = (share**0.5 * longest * s)[:, None] * V.T
    return ClosedForm((share * U, U), (share * used, used), atoms, weight, s.size)


def _orthonormal(basis: np.ndarray) -> np.ndarray:
    factor = np.linalg.cholesky(basis.T @ basis)
    return scipy.linalg.solve_triangular(
        factor, basis.T, lower=True, overwrite_b=True, check_finite=False
    ).T
