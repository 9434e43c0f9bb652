"""A step for each entry, where every prox acts on each entry, or each row, alone.

The ideal step is the inverse of the function's curvature: long on a linear piece, short
at a kink or a bound. Interior-point methods owe their speed, and their blindness to
units, to such a scaling. It is held in each variable's ``weights``. A user's prox takes
one step, which follows its curvature too; a box around it still has a step per entry.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..._checks import real_array
from ..._linalg.norms import inner, squared_row_norms
from ...functions import Box, L21Norm, Linear, Nonnegative, Zero
from ...operators import Gradient, LeftProduct, Scaling, Selection
from .._block import Block, is_built_in
from .._iterate import Penalty
from .._sites import Site
from .._variable import CopiedVariable, Variable
from ._curvature import diagonal_bound, secant_step
from ._terms import dust, terms

# Columns whose norms are within this factor start with one step.
_EVEN_COLUMNS = 16.0
# Rows differ in units if b's largest is this many times its first quartile.
_EVEN_ROWS = 1e4
# Each update costs a factorisation, so easy problems end before the first.
_FIRST = 30
# The wait between updates is this many iterations plus this share of the run.
_PERIOD, _GROWTH = 15, 0.02
# The updates end, so that the theory of fixed steps applies from then on.
_MAX_UPDATES = 150
# The measures are noisy, so an update changes a step by at most this factor.
_MOST_CHANGE = 30.0
# A box's step beyond this multiple of the step of the prox within it gains nothing.
_MOST_COPY_WEIGHT = 4.0
# Curvature is measured across this many times the iterates' recent motion.
_WIDTH = 4.0
# With a leverage this near 0 or 1, a step is as good as zero or infinite. Going further
# would only spoil the penalty's factorisation.
_LEVERAGE = 1e-4
# This many random probes show a leverage's magnitude.
_N_PROBES = 3
# A motion below this share of an entry is too near its rounding.
_NOISE = 1e-10
# Far enough from the limits of the floats for every product to be finite.
_MOST_WEIGHT = 1e100


class EntrySteps:
    """The rule that changes the weights. It replaces `Balance` once a run is slow."""

    def __init__(self, site: Site) -> None:
        self._site, self._count, self._due, self._n_updates = site, 0, _FIRST, 0

    def took_over(self) -> bool:
        """Count an iteration, and say whether this rule now sets the steps."""
        self._count += 1
        return self._count >= _FIRST

    def update(self, penalty: Penalty) -> np.ndarray | None:
        """If it is due, change the weights, and return a factor for each step."""
        if self._count < self._due or self._n_updates >= _MAX_UPDATES:
            return None
        self._due = self._count + _PERIOD + int(_GROWTH * self._count)
        self._n_updates = seed = self._n_updates + 1
        site = self._site
        squares, count = np.sum(site.map(_squared_motion), axis=0)
        if not (width := _WIDTH * math.sqrt(squares / count)) < math.inf:
            return None
        images = site.map(lambda v: [v.operator.apply(p) for p in _probes(v, seed)])
        multipliers = [penalty(image) for image in np.sum(images, axis=0)]
        last = self._n_updates == _MAX_UPDATES
        site.send(lambda v: _set_curvature(v, None if last else width))
        return np.array(site.map(lambda v: _update(v, width, seed, multipliers)))


def suits_entry_steps(site: Site) -> bool:
    """Say whether all blocks take entry steps, but for a user's prox in a program."""

    def traits(v: Variable) -> tuple[bool, bool, bool]:
        return takes_entry_steps(v), not v.block._is_built_in, _has_box(v.block)

    takes, own, boxed = np.transpose(site.map(traits))
    return bool(takes.all() or ((takes | own).all() and (takes & boxed).any()))


def _has_box(block: Block) -> bool:
    return any(type(f) in (Box, Nonnegative) for f in (block.function, block.within))


def is_entrywise(block: Block) -> bool:
    """Say whether the prox within the set is known to act on each entry alone."""
    if block.within is None:
        return "_entrywise" in vars(type(block.function))
    # Two boxes may not meet, which only a copy can show.
    parts = type(block.function), type(block.within)
    return not issubclass(parts[0], Box) and all("_entrywise" in vars(p) for p in parts)


def takes_entry_steps(variable: Variable) -> bool:
    """Say whether both the prox and the Gram matrix can take a weight per entry."""
    block, operator = variable.block, variable.operator
    separable = is_entrywise(block) or type(block.function) is L21Norm
    if isinstance(variable, CopiedVariable):
        separable = _has_box(block) and not is_built_in(block.function)
    if not separable:
        return False
    if type(operator) is LeftProduct:
        return variable.x.ndim == 1 and not isinstance(operator.matrix, LinearOperator)
    return isinstance(operator, Scaling | Selection | Gradient)


# The first weights.


def start_weights(variable: Variable, weights: np.ndarray | float) -> None:
    """Take a warm start's weights, or else ones that even out the columns."""
    operator, x = variable.operator, variable.x
    if isinstance(weights, np.ndarray) and weights.shape == x.shape:
        if takes_entry_steps(variable):
            variable.weights = _shared(variable, real_array("weights", weights))
            return
    block = variable.block
    by_rows = type(block.function) is L21Norm and block.function.axis % x.ndim > 0
    separable = is_entrywise(block) or (by_rows and block.within is None)
    if type(operator) is LeftProduct and separable:
        squares = squared_row_norms(operator.matrix.T)
        least = squares.min(where=squares > 0, initial=np.inf)
        if squares.max() > _EVEN_COLUMNS**2 * least:
            squares = np.where(squares > 0, squares / squares.mean(), 1)
            variable.weights = 1 / squares.reshape(-1, *[1] * (x.ndim - 1))


def steps_for_uneven_rows(site: Site, b: np.ndarray) -> np.ndarray | None:
    """Size each entry by the rows that it is in, if b has entries far above the rest.

    With one step for all, a huge entry of b would make every variable huge, and a
    linear cost may not bring it back. Problems with only norms are left alone: a norm
    does bring it back, and there small entries of b rarely mean different units.
    """
    b = np.where(np.abs(b) > dust(np.abs(b).max()), b, 0)
    sizes = np.abs(b[b != 0]) if b.any() else np.ones(1)
    low = float(np.quantile(sizes, 0.25, method="lower"))
    if sizes.max() < _EVEN_ROWS * low or not all(site.map(_is_of_a_program)):
        return None
    rows = (b != 0) / np.maximum(np.abs(b), low)
    costs, scales = np.transpose(site.map(lambda v: _size_by_rows(v, rows, low)))
    return scales / (costs.sum() if 0 < costs.sum() < math.inf else 1.0)


def _is_of_a_program(variable: Variable) -> bool:
    block = variable.block
    parts = block.function, block.within, block.smooth
    return any(isinstance(part, Box | Linear | Zero) for part in parts)


def _size_by_rows(
    variable: Variable, rows: np.ndarray, low: float
) -> tuple[float, float]:
    """Weigh entries by their squared sizes; return their mean cost, and a unit."""
    inverse = terms(variable.operator.adjoint, rows)
    others = terms(variable.operator.adjoint, (rows == 0) / low)
    sizes = 1 / np.where(inverse > 0, inverse, np.where(others > 0, others, 1))
    value, unit = variable.block.value, 1.0
    if _has_one_step(variable):
        unit = float(np.median(sizes)) ** 2
        sizes = np.minimum(sizes, math.sqrt(_MOST_COPY_WEIGHT * unit))
    if takes_entry_steps(variable):
        variable.weights = _shared(variable, sizes**2 / unit)
    cost = abs(value(sizes) - value(0 * sizes)) / sizes.size
    return cost if math.isfinite(cost) else 0.0, unit


def _has_one_step(variable: Variable) -> bool:
    """Say whether the block's function takes one step for all its entries."""
    return isinstance(variable, CopiedVariable) or not takes_entry_steps(variable)


# An update.


def _squared_motion(variable: Variable) -> tuple[float, int]:
    """Return how far ``x`` and ``Aᵀλ̂`` went since the mark, in the steps' metric."""
    x, adjoint = now = variable.x, variable.adjoint
    (was, before), variable.mark = variable.mark or (0.0, 0.0), now
    x, adjoint = x - was, adjoint - before
    step = variable.full_step if isinstance(variable, CopiedVariable) else variable.step
    return inner(x, x / step) + inner(adjoint, adjoint * step), x.size


def _probes(variable: Variable, seed: int) -> np.ndarray:
    random = np.random.default_rng([seed, variable.index])
    shape = _N_PROBES, *variable.x.shape
    return variable.full_step**0.5 * random.standard_normal(shape)


def _leverage_odds(
    variable: Variable, seed: int, multipliers: list[np.ndarray]
) -> np.ndarray:
    """Estimate ``h / (1 - h)``, with h the diagonal of the projection ``T AᵀM A``."""
    inside = variable.full_step * np.array(
        [variable.operator.adjoint(y) for y in multipliers]
    )
    outside = _probes(variable, seed) - inside
    return np.sum(inside**2, axis=0) / np.sum(outside**2, axis=0)


def _set_curvature(variable: Variable, width: float | None) -> None:
    """Without a width take the Lipschitz constant, which holds wherever x goes."""
    variable.curvature = variable.lipschitz
    if variable.lipschitz and width and not _has_one_step(variable):
        bound = diagonal_bound(variable, width)
        if isinstance(function := variable.block.function, L21Norm):
            bound = bound.max(axis=function.axis, keepdims=True)
        variable.curvature = bound


def _update(
    variable: Variable, width: float, seed: int, multipliers: list[np.ndarray]
) -> float:
    """Change the variable's weights, and return the factor for its block's step."""
    # The smooth term caps the step, and a longer one would only weaken the penalty.
    most = 1 / np.asarray(variable.full_step * variable.curvature)
    factor = 1.0
    if _has_one_step(variable):
        factor = float(_limited((secant_step(variable) / variable.step) ** 0.5))
        factor = min(factor, most.min())
    if not takes_entry_steps(variable):
        return factor
    odds = _leverage_odds(variable, seed, multipliers)
    if isinstance(variable, CopiedVariable):
        factors = _entry_factors(variable, width, np.fmin(odds, 1)) / factor
        most = _MOST_COPY_WEIGHT / np.asarray(variable.weights)
    else:
        factors = _shared(variable, _entry_factors(variable, width, odds))
    weights = variable.weights * np.minimum(factors, most)
    variable.weights = weights.clip(1 / _MOST_WEIGHT, _MOST_WEIGHT)
    return factor


def _entry_factors(variable: Variable, width: float, odds: np.ndarray) -> np.ndarray:
    """Return the factors that take each entry's step to its inverse curvature."""
    prox, v, x, step, full_step = variable.weighted_prox()
    reach = width * step**0.5
    # With curvature c, the prox has the slope 1 / (1 + t c).
    if isinstance(function := variable.block.function, L21Norm):
        # It curves across a row, not along it.
        length = np.linalg.norm(v, axis=function.axis, keepdims=True) + reach
        slope = (1 - step * function.weight / length).clip(0, 1)
    else:
        half = np.maximum(reach, _NOISE * np.abs(v))
        slope = ((prox(v + half, step) - prox(v - half, step)) / half / 2).clip(0, 1)
    factors = slope / (1 - slope) * step / full_step
    factors = np.fmin(np.fmax(factors, _LEVERAGE / odds), 1 / _LEVERAGE / odds)
    # If x and t Aᵀλ̂ differ so much that one is lost in rounding, equalise their sizes.
    primal, dual = np.abs(x), full_step * np.abs(variable.adjoint)
    lost = _NOISE * np.maximum(primal, dual) > reach
    return _limited(np.where(lost, primal / dual, factors))


def _limited(factors: np.ndarray | float) -> np.ndarray:
    return np.clip(np.nan_to_num(factors, nan=1.0), 1 / _MOST_CHANGE, _MOST_CHANGE)


def _shared(variable: Variable, factors: np.ndarray) -> np.ndarray:
    """Give the entries of a row that is shrunk as one their geometric mean."""
    if not isinstance(function := variable.block.function, L21Norm):
        return factors
    mean = np.log(factors).mean(axis=function.axis, keepdims=True)
    return np.exp(mean) * np.ones_like(factors)
