"""Putting the variables at their starting point, and refusing blocks that misfit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._checks import real_array
from ..functions import Point
from ._block import Block
from ._result import Copy, State
from ._sites import Site
from ._variable import Variable


def start_variables(
    site: Site,
    blocks: Sequence[Block],
    kinds: Sequence[type[Variable]],
    b: np.ndarray,
    state: State,
) -> np.ndarray:
    """Load the blocks on the site, and return the first multiplier."""
    nothing, shape = [None] * len(blocks), b.shape
    x = nothing if state.x is None else state.x
    copies = nothing if state.copies is None else state.copies
    if len(x) != len(blocks):
        raise ValueError(f"warm_start has {len(x)} blocks; the problem {len(blocks)}.")
    multiplier = np.zeros_like(b)
    if state.multiplier is not None:
        multiplier = as_floats("warm_start's multiplier", state.multiplier)
        if multiplier.shape != shape:
            raise ValueError(
                f"warm_start's multiplier has shape {multiplier.shape}; b {shape}."
            )
    site.load(blocks, kinds, state)
    starts = zip([as_floats("warm_start's x", each) for each in x], copies, strict=True)
    site.each(lambda v, start: _start(v, shape, *start), starts)
    return multiplier


def as_floats(name: str, value: Point) -> Point:
    """Check an array, keeping single precision; pass a model's own type through."""
    if not isinstance(value, np.ndarray | list | tuple):
        return value
    checked = real_array(name, value)
    return np.asarray(value) if getattr(value, "dtype", "") == np.float32 else checked


def _start(
    variable: Variable, shape: tuple[int, ...], x: Point, copy: Copy | None
) -> None:
    """Begin at ``x``, or at zero."""
    try:
        if x is None or isinstance(x, np.ndarray):
            zero = np.zeros(np.shape(variable.operator.adjoint(np.zeros(shape))))
            if x is not None and x.shape != zero.shape:
                raise ValueError(f"warm_start has {x.shape}, not {zero.shape}")
            x = zero if x is None else x
        if (found := variable.operator.apply(x).shape) != shape:
            raise ValueError(f"its image has shape {found}")
    except ValueError as error:
        raise ValueError(
            f"The shapes of block {variable.index} and b {shape} do not match: {error}."
        ) from error
    variable.start(x, copy)


def check_functions(variable: Variable) -> None:
    """Try the block's functions on its variable, to name it if they do not fit."""
    block, x, name = variable.block, variable.x, f"Block {variable.index}'s"
    try:
        results = [f.prox(x, 1.0) for f in (block.function, block.within) if f]
        results += [block.smooth.gradient(x)] if block.smooth else []
        if wrong := [np.shape(r) for r in results if np.shape(r) != x.shape]:
            raise ValueError(f"one returns shape {wrong[0]}")
    except ValueError as error:
        raise ValueError(
            f"{name} functions do not fit its shape {x.shape}: {error}"
        ) from error
    if block.within is not None:
        short, long = (block.within.prox(x + 1, step) for step in (1e-3, 1e3))
        if not np.allclose(short, long):
            raise ValueError(
                f"{name} within must be a set, whose prox ignores the step. Give "
                "another function a block of its own."
            )


def check_operator(variable: Variable, size: float) -> float:
    """Return ``size``, a norm of the block's operator, unless it is 0 or infinite."""
    if size == 0:
        raise ValueError(
            f"Block {variable.index} has a zero operator, so the constraint does not "
            "involve it; minimise that block alone."
        )
    if not size < np.inf:
        raise ValueError(
            f"Block {variable.index}'s operator must be finite; its norm is not."
        )
    return size
