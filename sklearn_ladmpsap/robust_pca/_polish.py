"""Finish early where a low-rank matrix fits most entries exactly.

Noisy data never gets here. On exact data the engine's last digits are its slowest, so
this is several times as fast, and it finds L to rounding error.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from .._linalg.factored import LowRank
from .._linalg.norms import norm
from .._linalg.partial_svd import PartialSVD

# An error is gross beyond this multiple of the mean error in its row plus that in its
# column.
_CUT = 2.0
# Each search gives up unless two rounds bring its error down to this share.
_SLOW = 0.7
# Relative to the median entry: the mean error of an exact fit, and the largest error of
# an entry that fits.
_EXACT, _FITS = 1e-10, 1e-7


class Table(Protocol):
    """The part of the problem that the polish reads."""

    X: np.ndarray
    observed: np.ndarray
    W: np.ndarray | float
    weight: float
    typical: float
    cap: np.ndarray


class Candidate(NamedTuple):
    """What the certificate takes: L, and a dual point Y with ``|Y| ≤ W``."""

    low_rank: LowRank
    dual: np.ndarray


def exact_fit(table: Table, low_rank: LowRank) -> Candidate | None:
    """Look for an L of at most this rank that fits most entries exactly.

    Each round takes a gradient step on the entries that fit well, and cuts the rank.
    """
    observed, (n, d) = table.observed, low_rank.shape
    per_row, per_column = (
        np.maximum(observed.sum(a, keepdims=True), 1) for a in (1, 0)
    )
    svd, errors = PartialSVD(basis=low_rank.right), [np.inf] * 2
    cut = table.cap
    # Half of the entries must be enough to determine L.
    while 0 < low_rank.rank * (n + d) < per_row.sum() / 2:
        L = low_rank.toarray()
        error = (table.X - L) * observed
        sizes = np.abs(error)
        if errors[-1] <= _EXACT * table.typical:
            return _with_dual(table, low_rank, error * (sizes > _FITS * table.typical))
        fits = observed & (sizes <= cut)
        share = np.count_nonzero(fits) / fits.size
        errors.append(float(np.minimum(sizes, cut, out=sizes).mean()))
        if errors[-1] > _SLOW * errors[-3] or not share:
            break
        cut = _CUT * (sizes.sum(1, keepdims=True) / per_row + sizes.sum(0) / per_column)
        error *= fits
        L += error / share
        left, values, right = svd.leading(L, low_rank.rank)
        # A term within the errors' own spectrum is noise, and one that lies mostly in
        # one row or column fits the errors there.
        real = values > errors[-1] * (n**0.5 + d**0.5)
        real &= np.maximum((left**2).max(axis=0), (right**2).max(axis=0)) < 1 / 2
        low_rank = LowRank(left[:, real], values[real], right[:, real])
    return None


def _with_dual(table: Table, low_rank: LowRank, error: np.ndarray) -> Candidate:
    """Add a Y that is ``W ∘ sign(E)`` on the errors, and ``U Vᵀ`` along L's factors.

    It is found by projecting on these two conditions in turn.
    """
    U, V, Y = low_rank.left, low_rank.right, table.W * np.sign(error)
    free, misfits = table.observed & (error == 0), [np.inf] * 2
    gain = free / free.mean()
    while True:
        down, across = V.T - U.T @ Y, U - Y @ V
        across -= U @ (U.T @ across)
        misfits.append(norm(down) + norm(across))
        if not _EXACT < misfits[-1] < _SLOW * misfits[-3]:
            return Candidate(low_rank, Y)
        Y += gain * (np.hstack([U, across]) @ np.vstack([down, V.T]))
        np.clip(Y, -table.weight, table.weight, out=Y)
