"""Steps far beyond the safe bound, and the guards that make them work.

The squared error has curvature 1 at worst, but about the density of Ω along
matrices of low rank. So steps near 1 / density succeed while the rank stays low.
`GatedShrinkage` keeps it low and undoes a step that met too much curvature. `Pace`
fits the step, the penalty and the momentum to the curvature that was met.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._linalg.factored import LowRank, Pattern, Sum
from .._linalg.partial_svd import PartialSVD
from ..engine import Iterate
from ._estimate import Estimate, repeated_row

# A step is undone if its length times its curvature exceeds this.
_TOO_LONG = 1.5
_N_SPARE = 5
_MOST_EVICTIONS = 3


class Move(NamedTuple):
    """What a step ΔM did."""

    on_data: float  # ‖P_Ω ΔM‖²
    on_working_set: float  # ‖A ΔM‖²
    rise: float  # the change in the squared error


class GatedShrinkage:
    """The nuclear norm's prox, with a threshold that keeps the rank low.

    A long step stirs up noise, and singular vectors of noise have a high curvature. So
    the level in force, `weight`, starts high and falls to `alpha` with the first
    singular value that is left out; more are let in only when the iterate has settled.
    A fixed point is settled, so it is one of the plain prox.

    `observe` measures a step. `unit` asks for sparse products in single precision.
    """

    def __init__(
        self,
        alpha: float,
        start: Estimate,
        observe: Callable[[Estimate, Estimate], Move],
        pattern: Pattern,
        unit: float | None,
    ) -> None:
        self._pattern, self._unit = pattern, unit
        self._n_evictions, self._evicted_at = 0, math.inf
        self.alpha, self.weight = alpha, math.inf
        self.estimate, self._observe = start, observe
        self.svd = PartialSVD(basis=start.low_rank.right)
        self._last_basis = self.svd.basis
        #: The last step's length times its curvature; the safe bound is 1.
        self.strain = 0.0
        #: The squared norm of the working set's operator along that step.
        self.reach = 0.0
        self.descended = True
        self._unrest, self._n_spare = math.inf if start.rank else 0.0, _N_SPARE

    def value(self, x: Estimate) -> float:
        return self.alpha * x.nuclear_norm

    def prox(self, x: Any, step: float) -> Any:
        old = self.estimate
        new, level = self._shrink(x, step)
        move, distance = self._observe(old, new), new.distance(old)
        # A move as small as the rounding of M says nothing of the curvature.
        squared = distance**2 if distance > 1e-13 * new.nuclear_norm else math.inf
        self.strain = step * move.on_data / squared
        self.reach = move.on_working_set / squared
        if self.strain > 1 and (smooth := self._without_spikes(new, step, level)):
            self.estimate, self.strain, self.descended = smooth, 0.5, False
            self._unrest = math.inf
            return smooth
        if self.strain > _TOO_LONG:
            return old
        self.descended = move.rise + level * (new.nuclear_norm - old.nuclear_norm) <= 0
        # Along a flat direction, the distance left to go exceeds the distance gone.
        self._unrest = 1.5 * distance / math.sqrt(max(self.strain, 0.01))
        self.estimate, self.weight = new, level
        return new

    def _without_spikes(
        self, new: Estimate, step: float, level: float
    ) -> Estimate | None:
        """Drop the small terms that sit on a few rows or columns, if there are any.

        Most are passing noise, and would force a far shorter step. Those that keep
        coming back at one level belong to the solution, and stay.
        """
        if level < 0.7 * self._evicted_at:
            self._n_evictions, self._evicted_at = 0, level
        if step < 8 or self._n_evictions >= _MOST_EVICTIONS:
            return None
        low, ones = new.low_rank, np.ones(self._pattern.size)
        on_rows = self._pattern.matrix(ones) @ low.right**2
        curvatures = np.einsum("ik,ik->k", low.left**2, on_rows)
        # A large term is a spike only if it is far sharper than the smoothest.
        sound = (low.values > 5 * step * level) & (
            curvatures < 5 * curvatures.min(initial=1.0)
        )
        keep = (step * curvatures < 1.5) | sound
        if keep.all():
            return None
        self._n_evictions += 1
        kept = LowRank(low.left[:, keep], low.values[keep], low.right[:, keep])
        return Estimate(kept, new.offsets)

    def _shrink(self, x: Sum, step: float) -> tuple[Estimate, float]:
        rank, offsets, height = self.estimate.rank, None, x.shape[0]
        if self.estimate.offsets is not None:
            offsets = (x.T @ np.ones((height, 1)))[:, 0] / height
            x = x - repeated_row(offsets, height)
        x = Sum(x.terms, self._unit)
        count = rank + max(self._n_spare, rank // 4)
        if self.svd.basis is not self._last_basis and self.svd.basis is not None:
            count = max(count, self.svd.basis.shape[1])  # it was given new directions
        left, values, right = self.svd.leading(x, count)
        self._last_basis = right
        rank, level = self._gate(values / step, rank, step)
        rank = min(rank, int(np.count_nonzero(values > step * level)))
        # A batch that was let in whole calls for a larger one.
        if rank != self.estimate.rank:
            self._n_spare = 2 * _N_SPARE if rank == count else _N_SPARE
        kept = LowRank(left[:, :rank], values[:rank] - step * level, right[:, :rank])
        return Estimate(kept, offsets), level

    def _gate(self, weights: np.ndarray, rank: int, step: float) -> tuple[int, float]:
        """Return the most terms to keep, and the level, from singular values / step."""
        following = weights[rank] if rank < weights.size else 0.0
        clear = rank and weights[rank - 1] > 4 * following
        # Near alpha, a spectrum that has no gap is expected to give more terms.
        near = following < 4 * self.alpha
        ease = ((0.15 if clear else 1.0) if near else 0.4) * 0.4**self._n_evictions
        # Beside a short step, noise has little curvature to do harm with.
        harmless = step < 4 and following < 16 * self.alpha and not clear
        if self._unrest >= ease * step * following and not harmless:
            # With no doubtful term left to shrink away, the level can run ahead.
            level = min(self.weight, (0.2 if clear else 1.0) * following)
        elif near or harmless:
            rank, level = weights.size, min(self.weight, 0.85 * following)
        else:
            rank, level = int((weights > 0.7 * following).sum()), 0.85 * following
        return rank, max(self.alpha, level)


class Pace:
    """The step rule, penalty and accelerator of a run with two equal steps.

    They keep the observed ``t ‖P_Ω ΔM‖² + t ‖A ΔM‖²_M`` below ``‖ΔM‖²``, which is what
    the paper's proof asks of a step.
    """

    def __init__(self, shrinkage: GatedShrinkage, longest: float) -> None:
        self._shrinkage, self._longest = shrinkage, longest
        self._n_descents = self._n_slack = 0
        self._patience, self._lengthened = 6, False
        # Momentum is stable only beside a weak penalty.
        self._inertial, self._gain, self._most_pull = True, 0.25, 0.15
        self.constrained = False

    def drop_momentum(self) -> None:
        """Go on with the plain iteration and a full penalty, which suit constraints."""
        if self._inertial:
            self._inertial, self._gain, self._most_pull = False, 1.0, 0.5

    def penalty(self, steps: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        weight = self._gain / steps.sum()
        return lambda r: weight * r

    def adapt(self, iterate: Iterate) -> np.ndarray | None:
        """Weaken what was too strong; lengthen a step that has long been slack."""
        strain, pull = self._shrinkage.strain, self._gain * self._shrinkage.reach / 2
        self._n_slack = self._n_slack + 1 if strain < 0.4 else 0
        if pull > self._most_pull:
            self._gain *= max(0.8 * self._most_pull / pull, 0.5)
            return iterate.steps
        if strain + pull > 1 + 1e-9:
            self._patience *= 3 if self._lengthened else 1
            self._lengthened = False
            return iterate.steps * max(0.8 * (1 - pull) / strain, 0.5)
        if self._n_slack >= self._patience and 1.5 * iterate.steps[0] <= self._longest:
            self._lengthened = True
            return iterate.steps * 1.5
        return None

    def tape(self) -> _Momentum:
        return _Momentum()

    def reset(self) -> None:
        self._n_descents = self._n_slack = 0

    def plan(self, products: np.ndarray | None) -> float | None:
        """Return Nesterov's momentum, held to what the observed curvature can use."""
        # Meeting a constraint raises the objective, so a rise is then no sign of harm.
        going = self._shrinkage.descended or self.constrained
        count = self._n_descents = self._n_descents + 1 if going else 0
        root = math.sqrt(min(1.0, 0.35 * self._shrinkage.strain))
        momentum = min(count / (count + 3), (1 - root) / (1 + root))
        return momentum if self._inertial and momentum else None


class _Momentum:
    """Extrapolate M, and slow the multiplier, which would overshoot beside it."""

    def __init__(self) -> None:
        self._before: Any = None
        self._now: Any = None

    def record(self, old: Any, new: Any, probe: Any = None) -> None:
        self._is_multiplier = probe is not None
        self._before = old if self._is_multiplier or self._now is None else self._now
        self._now = new

    def mix(self, plan: float) -> Any:
        if self._is_multiplier:
            return self._now - plan * (self._now - self._before)
        if isinstance(self._now, np.ndarray):  # the slack
            return self._now
        return (1 + plan) * self._now - plan * self._before
