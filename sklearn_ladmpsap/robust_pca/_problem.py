"""Principal component pursuit for the engine.

Minimise ``‖L‖_* + ‖W ∘ E‖_1`` subject to ``L + E = X``. W is the error's weight on the
observed entries and zero on the others, where E is thus free.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._fitting import solve_stage
from .._linalg.factored import LowRank
from .._linalg.norms import exact_norm, inner, norm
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
from ._polish import Candidate, exact_fit

# An entry beyond this multiple of its column's median size may be a gross error. Such
# entries are clipped wherever the data's scale is measured.
GROSS = 3.0
# The first step, in units of the median entry over the weight. It is long, so that only
# the strongest singular values survive the first threshold.
_FIRST_STEP = 1.5
# Later steps, in units of the mean error over the weight, keyed by iteration.
_STEPS = {
    # The error falls fast at first, and the step follows it.
    **dict.fromkeys((2, 3, 5, 8), 1.0),
    # Short steps make L converge, and long ones then do the same for the multiplier.
    **{11: 0.3, 26: 0.7, 34: 2.0},
    # A run that is not done by then goes through both again.
    **{60: 0.5, 75: 2.0},
    # The changes end, so that the theory of fixed steps applies.
    **dict.fromkeys((110, 160, 250, 400, 600, 1000), 0.75),
}
# A step changes by a factor between these, or not at all. Early errors are poor guides.
_LEAST_CHANGE, _MOST_CHANGE = 1.3, 4.0
# Over-relaxation by this factor is as good as Anderson acceleration on most tables.
RELAXATION = 1.8
# After this many iterations, switch to Anderson acceleration with this memory. Tables
# with columns in mixed units need it.
_PATIENCE, _MEMORY = 100, 8
# Improve the dual point once the gap is within this multiple of the tolerance.
_NEAR = 10
# To do so, lower its singular values by this multiple of their excess over 1.
_OVERSHOOT = 1.9
# Several BLAS threads pay when X has this many entries.
THREADED = 2**18
# Single precision pays when X has this many entries.
_SMALL = 2**15
# It cannot overflow if the median entry and the weight are within this factor of 1.
_MODERATE = 1e10
# The squares of entries beyond this factor of 1 overflow or underflow.
_EXTREME = 1e100
# Clip entries at this multiple of the limit for gross ones, to limit rounding error.
_LARGEST = 1e8
# When X has a huge offset, the gap is taken relative to this multiple of the objective
# without L's first singular value. This small share of that value always stays in.
_DOMINANT, _LEAST_REST = 10, 1e-5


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
        self.cap = GROSS * np.maximum(row_sizes(X.T), self.typical)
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
        with one_blas_thread(self.X.size < THREADED):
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
        # Huge errors, or a huge offset, swell the objective until any L looks nearly
        # optimal. So measure the relative gap without them, and report the larger gap.
        error = self._moderate(self.X - L)
        moderate = nuclear + self._error.value(error)
        if rest := without_offset(moderate, low_rank.values.max(initial=0)):
            gap = abs(moderate - inner(Y, L + error)) / rest
            if gap > _NEAR * self._tol:
                # The engine keeps its best bound. This one must not pass a later check.
                lower *= 1 - self._tol
            lower = min(lower, upper * (1 - gap))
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
            accelerator=Relaxation(RELAXATION if accelerate else 1.0),
        )
        step = (steps if start.steps is None else start.steps)[0]
        single = accelerate and self._suits_single(step)
        return self._stage(fast, start, np.float32 if single else np.float64)

    def _restart(self, iterate: Iterate) -> Stage | None:
        """Go on in double precision if single is too coarse, or if the run is long."""
        accelerator: Anderson | Relaxation = Relaxation(RELAXATION)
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
        """Tell whether rounding would change the multiplier by less than ``tol``."""
        moderate = all(
            1 / _MODERATE < a < _MODERATE for a in (self.typical, self.weight)
        )
        if self.X.size < _SMALL or not moderate:
            return False
        rounding = np.finfo(np.float32).eps * norm(self._b) / self.X.size**0.5
        return bool(rounding < self._tol * step * self.weight)

    def _certificate(self, iterate: Iterate) -> Bounds:
        # The multiplier is a subgradient of the nuclear norm, so after clipping it is
        # nearly dual feasible.
        Y = np.clip(-iterate.multiplier.astype(float), -self.W, self.W)
        return self.bounds(*iterate.polished or Candidate(self._nuclear.last, Y))

    def _polish(self, iterate: Iterate) -> Candidate | None:
        """After an exact fit that was not optimal, try again only at a lower rank."""
        low_rank, candidate = self._nuclear.last, None
        # On noisy data, few more entries fit than L has degrees of freedom.
        n_fit = np.count_nonzero(self.observed & (iterate.images[1] == 0))
        most = min(self._fitted_rank, n_fit / (2 * sum(low_rank.shape)))
        if low_rank.rank < most and (candidate := exact_fit(self, low_rank)):
            self._fitted_rank = candidate.low_rank.rank
        iterate.measures["polished"] = float(candidate is not None)
        return candidate

    def _adapt(self, iterate: Iterate) -> np.ndarray | None:
        """Move the steps towards the ratio of the mean error to the weight."""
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


def without_offset(objective: Any, first: Any) -> Any:
    """Return the objective's size, cut down if its ``first`` component is an offset."""
    return np.minimum(objective, _DOMINANT * (objective - (1 - _LEAST_REST) * first))
