"""Putting the variables at their starting point."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import real_array
from ._block import Block
from ._result import State
from ._sites import Site
from ._variable import Variable


def start_variables(
    site: Site,
    blocks: Sequence[Block],
    kinds: Sequence[type[Variable]],
    b: np.ndarray,
    state: State,
) -> tuple[list[np.ndarray], np.ndarray]:
    """Load the blocks on the site; return their first images and multiplier."""
    nothing = [None] * len(blocks)
    x = nothing if state.x is None else state.x
    copies = nothing if state.copies is None else state.copies
    if len(x) != len(blocks):
        raise ValueError(f"warm_start has {len(x)} blocks; the problem {len(blocks)}.")
    multiplier = np.zeros_like(b)
    if state.multiplier is not None:
        multiplier = as_floats("warm_start's multiplier", state.multiplier)
        if multiplier.shape != b.shape:
            raise ValueError(
                f"warm_start's multiplier has shape {multiplier.shape}; b {b.shape}."
            )
    site.load(blocks, kinds, state)
    calls = [
        (i, (b.shape, as_floats("warm_start's x", x[i]), copies[i]))
        for i in range(len(x))
    ]
    return site.run("start", calls), multiplier


def as_floats(name: str, value: Any) -> Any:
    """Check an array, keeping single precision; pass a model's own type through."""
    if not isinstance(value, np.ndarray | list | tuple):
        return value
    checked = real_array(name, value)
    return value if getattr(value, "dtype", None) == np.float32 else checked
