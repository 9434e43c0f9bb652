"""Principal component pursuit for the engine.

Minimise ``‖L‖_* + ‖W ∘ E‖_1`` subject to ``L + E = X``. W is the error's weight on the
observed entries and zero on the others, where E is thus free.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._fitting import solve_stage
from .._linalg.deviations import least_deviations
from .._linalg.factored import LowRank
from .._linalg.norms import exact_norm, inner, norm
from .._linalg.partial_svd import PartialSVD
from .._linalg.svd import thresholded_svd
from .._linalg.threads import one_blas_thread
from ..engine import (
    Anderson,
    Auto,
    Block,
    Bounds,
    Iterate,
    Paper,
    Relaxation,
    Result,
    Stage,
    State,
)
from ..operators import Identity
from ._functions import ErrorCost, NuclearNorm

# Entries beyond this many typical ones may be gross errors, whose size says nothing.
_GROSS = 3.0
# The first step, in typical entries over the weight. It lets only clear terms into L.
_FIRST_STEP = 1.5
# Later steps, in mean errors over the weight, by the iteration at which they are set.
_STEPS = {
    # The error falls fast at first, and the step follows it.
    **dict.fromkeys((2, 3, 5, 8), 1.0),
    # Short steps settle L, and long ones then settle the dual point that certifies it.
    **{11: 0.3, 26: 0.7, 34: 2.0},
    # A run that is not done by then goes through both again.
    **{60: 0.5, 75: 2.0},
    # The changes end, so that the theory of fixed steps applies.
    **dict.fromkeys((110, 160, 250, 400, 600, 1000), 0.75),
}
# An early error is a poor guide, so a step changes by at most this factor.
_MOST_CHANGE = 4.0
# A change by less than this factor is not made.
_LEAST_CHANGE = 1.3
# Over-relaxation by this factor is as good as Anderson's method on most tables.
_RELAXATION = 1.8
# A run that lasts this long, as with columns in mixed units, gains from Anderson's,
_PATIENCE = 100
# with this memory.
_MEMORY = 8
# Within this many tolerances of the objective, a dual point is worth improving:
_NEAR = 10
# its singular values lose this multiple of their excess over 1.
_OVERSHOOT = 1.9
# The entries of X from which several BLAS threads pay.
_THREADED = 2**18
# Single precision halves the cost of a pass over memory, which pays from this size on,
_SMALL = 2**15
# if typical entries and the weight lie between this and its inverse, far from overflow.
_MODERATE = 1e10
# Beyond this size of entries, or its inverse, squares leave the floats.
_EXTREME = 1e100
# The iteration sees errors cut to this many caps, lest they drown it in rounding.
_LARGEST = 1e8
# The first singular value counts towards the objective's size up to this multiple of
# the rest,
_DOMINANT = 10
# and by this share of itself at least.
_LEAST_REST = 1e-5
# To the polish, an error is gross beyond this multiple of the mean error in its row
# plus that in its column.
_CUT = 2.0
# The polish gives up unless two rounds bring its error down to this share.
_SLOW = 0.7
# The mean error of an exact fit, in typical entries,
_EXACT = 1e-10
# and the largest error of an entry that fits.
_FITS = 1e-7


class Candidate(NamedTuple):
    """What the certificate takes: L, and a dual point Y with ``|Y| ≤ W``."""

    low_rank: LowRank
    dual: np.ndarray


class Problem:
    """The objective, for a table that holds NaN where it is unobserved."""

    def __init__(self, X: np.ndarray, weight: float) -> None:
        self.observed = ~np.isnan(X)
        self.X, self.weight = np.where(self.observed, X, 0.0), weight
        self.W = weight if self.observed.all() else weight * self.observed
        sizes = np.abs(self.X[self.X != 0])
        self.typical = float(np.median(sizes)) if sizes.size else 1.0
        if self.typical < 1 / _EXTREME or sizes.max(initial=0) > _EXTREME:
            raise ValueError(
                "X's entries are too extreme to compute with. Bring their sizes to "
                f"between {1 / _EXTREME:g} and {_EXTREME:g}."
            )
        self.cap = _GROSS * np.maximum(row_sizes(X.T), self.typical)  # per column
        self._b = self.X.clip(-_LARGEST * self.cap, _LARGEST * self.cap)
        self._error = ErrorCost(self.W)
        self._excess = self._error.value(self.X - self._b)
        self._nuclear = NuclearNorm()
        self._fitted_rank, self._patience = min(X.shape), float(_PATIENCE)

    def solve(
        self,
        start: State | None,
        *,
        solver: str,
        tol: float,
        max_iter: int,
        verbose: int,
        accelerate: bool = True,
    ) -> Result:
        """Run the engine. The result's ``x`` is L, in factors."""
        accelerate, self._tol = accelerate and solver == "auto", tol
        with one_blas_thread(self.X.size < _THREADED):
            return solve_stage(
                self._first_stage(start or State(), solver, accelerate),
                certificate=self._certificate,
                polish=self._polish if accelerate else None,
                restart=self._restart if accelerate else None,
                tol=tol,
                max_iter=max_iter,
                verbose=verbose,
            )

    def bounds(self, low_rank: LowRank, Y: np.ndarray) -> Bounds:
        """The dual maximises ``⟨Y, X⟩`` subject to ``|Y| ≤ W`` and ``‖Y‖₂ ≤ 1``."""
        L, nuclear = low_rank.toarray(), float(low_rank.values.sum())
        upper = nuclear + self._error.value(self._b - L) + self._excess
        if abs(upper - inner(Y, self.X)) < _NEAR * self._tol * upper:
            # Most of the gap would come from scaling Y. Lower only the singular values
            # that are too large, with a margin for what the clipping restores.
            left, excess, right = thresholded_svd(Y, 1.0)
            Y = np.clip(Y - (left * (_OVERSHOOT * excess)) @ right, -self.W, self.W)
        lower = inner(Y, self.X) / max(exact_norm(Y), 1.0)
        # Huge errors, or a huge offset, make any L look nearly optimal. So the bound is
        # weakened to the relative gap of what is left without them.
        error = self._moderate(self.X - L)
        moderate = nuclear + self._error.value(error)
        beyond_first = moderate - (1 - _LEAST_REST) * low_rank.values.max(initial=0)
        if rest := min(moderate, _DOMINANT * beyond_first):
            lower = min(lower, upper * (1 - abs(moderate - inner(Y, L + error)) / rest))
        return Bounds(upper, max(lower, 0.0), low_rank)

    def _first_stage(self, start: State, solver: str, accelerate: bool) -> Stage:
        L = self._moderate(self._b) if start.x is None else start.x[0]
        start = replace(start, x=[L, self._b - L])
        if solver == "paper":
            return self._stage(Paper(), start, np.float64)
        steps = np.full(2, _FIRST_STEP * self.typical / self.weight)
        fast = Auto(
            steps=steps,
            adapt=self._adapt if accelerate else lambda iterate: None,
            accelerator=Relaxation(_RELAXATION if accelerate else 1.0),
        )
        step = (steps if start.steps is None else start.steps)[0]
        single = accelerate and self._suits_single(step)
        return self._stage(fast, start, np.float32 if single else np.float64)

    def _restart(self, iterate: Iterate) -> Stage | None:
        """Go on in double precision if single is too coarse, or if the run is long."""
        accelerator: Anderson | Relaxation = Relaxation(_RELAXATION)
        if iterate.n_iter >= self._patience:
            self._patience, accelerator = math.inf, Anderson(_MEMORY)
        elif iterate.residual.dtype == float or self._suits_single(iterate.steps[0]):
            return None
        solver = Auto(adapt=self._adapt, accelerator=accelerator)
        return self._stage(solver, iterate.state, np.float64)

    def _stage(self, solver: Auto | Paper, start: State, dtype: type) -> Stage:
        multiplier = 0 * self._b if start.multiplier is None else start.multiplier
        x = [block.astype(dtype, copy=False) for block in start.x or ()]
        start = State(x, multiplier.astype(dtype, copy=False), start.steps)
        blocks = [Block(f, Identity()) for f in (self._nuclear, self._error)]
        return Stage(blocks, self._b.astype(dtype, copy=False), solver, start)

    def _suits_single(self, step: float) -> bool:
        """The dual point is a move over the step, and inherits the move's rounding."""
        moderate = all(
            1 / _MODERATE < a < _MODERATE for a in (self.typical, self.weight)
        )
        if self.X.size < _SMALL or not moderate:
            return False
        rounding = np.finfo(np.float32).eps * norm(self._b) / self.X.size**0.5
        return bool(rounding < self._tol * step * self.weight)

    def _certificate(self, iterate: Iterate) -> Bounds:
        # The multiplier gives L's subgradient. Clipped, that is nearer to feasible
        # than E's, scaled.
        Y = np.clip(-iterate.multiplier.astype(float), -self.W, self.W)
        return self.bounds(*iterate.polished or Candidate(self._nuclear.last, Y))

    def _polish(self, iterate: Iterate) -> Candidate | None:
        """After an exact fit that was not optimal, try again only at a lower rank."""
        low_rank, candidate = self._nuclear.last, None
        # On noisy data, few more entries fit than L has degrees of freedom.
        n_fit = np.count_nonzero(self.observed & (iterate.images[1] == 0))
        most = min(self._fitted_rank, n_fit / (2 * sum(low_rank.shape)))
        if low_rank.rank < most and (candidate := _exact_fit(self, low_rank)):
            self._fitted_rank = candidate.low_rank.rank
        iterate.measures["polished"] = float(candidate is not None)
        return candidate

    def _adapt(self, iterate: Iterate) -> np.ndarray | None:
        """Move the steps towards the size of an error over that of its multiplier."""
        if iterate.n_iter not in _STEPS:
            return None
        errors = np.abs(self._moderate(self.X - iterate.images[0]))
        step = _STEPS[iterate.n_iter] * errors.mean(where=self.observed) / self.weight
        factor = np.clip(step / iterate.steps[0], 1 / _MOST_CHANGE, _MOST_CHANGE)
        worthwhile = max(factor, 1 / factor) > _LEAST_CHANGE
        return iterate.steps * factor if worthwhile else None

    def _moderate(self, a: np.ndarray) -> np.ndarray:
        return a.clip(-self.cap, self.cap)


def row_sizes(X: np.ndarray) -> np.ndarray:
    """Return the median size of each row's entries, among those not zero or NaN."""
    sizes = np.sort(np.nan_to_num(np.abs(X)), axis=1)
    return sizes[np.arange(len(X)), -1 - np.count_nonzero(sizes, axis=1) // 2]


def fit_rows(
    X: np.ndarray, components: np.ndarray, variances: np.ndarray, largest: float
) -> np.ndarray:
    """For each row x, minimise ``½ Σ z_k² / variances_k + ‖x - z components‖₁``.

    With the weight times L's singular values as variances, this is the row's own part
    of the objective. The ridge would crush a row beyond the ``largest`` that L has
    seen, so such a row is fitted at that size and scaled back.
    """
    roots = np.sqrt(variances / largest)
    units = np.maximum(row_sizes(X), largest)[:, None]
    with one_blas_thread(components.size < _THREADED):
        return units * roots * least_deviations(X / units, components.T * roots)


def _exact_fit(problem: Problem, low_rank: LowRank) -> Candidate | None:
    """Look for an L of at most this rank that fits most entries exactly.

    Each round takes a gradient step on the entries that fit well, and cuts the rank.
    """
    observed, (n, d) = problem.observed, low_rank.shape
    per_row, per_column = (
        np.maximum(observed.sum(a, keepdims=True), 1) for a in (1, 0)
    )
    svd, errors = PartialSVD(basis=low_rank.right), [np.inf] * 2
    cut = problem.cap
    # Half of the entries must be enough to determine L.
    while 0 < low_rank.rank * (n + d) < per_row.sum() / 2:
        L = low_rank.toarray()
        error = (problem.X - L) * observed
        sizes = np.abs(error)
        if errors[-1] <= _EXACT * problem.typical:
            return _with_dual(
                problem, low_rank, error * (sizes > _FITS * problem.typical)
            )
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


def _with_dual(problem: Problem, low_rank: LowRank, error: np.ndarray) -> Candidate:
    """Add a Y that is ``W ∘ sign(E)`` on the errors, and ``U Vᵀ`` along L's factors.

    It is found by projecting on these two conditions in turn.
    """
    U, V, Y = low_rank.left, low_rank.right, problem.W * np.sign(error)
    free, misfits = problem.observed & (error == 0), [np.inf] * 2
    gain = free / free.mean()
    while True:
        down, across = V.T - U.T @ Y, U - Y @ V
        across -= U @ (U.T @ across)
        misfits.append(norm(down) + norm(across))
        if not _EXACT < misfits[-1] < _SLOW * misfits[-3]:
            return Candidate(low_rank, Y)
        Y += gain * (np.hstack([U, across]) @ np.vstack([down, V.T]))
        np.clip(Y, -problem.weight, problem.weight, out=Y)
