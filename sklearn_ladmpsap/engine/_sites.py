"""Where the blocks run: in this thread, or on a pool of threads."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import TypeVar

import numpy as np

from .._linalg.threads import shared_blas_threads
from ._block import Block
from ._result import State
from ._variable import Variable

T = TypeVar("T")
V = TypeVar("V")
#: Work on one variable. On a cluster it is pickled, so it must capture little.
Call = Callable[[Variable], T]


class Site:
    """The variables of a problem, reached by handing them functions.

    Answers come in the order of the blocks, so sums over them round alike on any site.
    """

    n_blocks: int

    def load(
        self, blocks: Sequence[Block], kinds: Sequence[type[Variable]], start: State
    ) -> None:
        """Make a variable of the given kind for each block, in a run from ``start``."""
        self.n_blocks = len(blocks)
        self._variables = [kinds[i](block, i) for i, block in enumerate(blocks)]

    def run(self, calls: Mapping[int, Call[T]]) -> list[T]:
        """Make each call on the variable of its index."""
        return [call(self._variables[i]) for i, call in calls.items()]

    def map(self, call: Call[T]) -> list[T]:
        """Make one call on every variable."""
        return self.run(dict.fromkeys(range(self.n_blocks), call))

    def each(self, call: Callable[[Variable, V], T], values: Iterable[V]) -> list[T]:
        """Make a call on every variable, with its own entry of ``values``."""
        return self.run({i: _bind(call, value) for i, value in enumerate(values)})

    def send(self, call: Call[None]) -> None:
        """Like `map`, but with no answer to wait for, so it may go with the next."""
        self.map(call)

    def keep(self, multiplier: np.ndarray, steps: np.ndarray) -> None:
        """Save what a failure of the site would lose."""

    def close(self) -> None:
        """Release what the site holds."""


class ThreadSite(Site):
    """Blocks on threads, which share out the BLAS threads."""

    def __init__(self, n_threads: int) -> None:
        self._stack = ExitStack()
        self._stack.enter_context(shared_blas_threads(n_threads))
        self._pool = ThreadPoolExecutor(n_threads)
        self._stack.callback(self._pool.shutdown, cancel_futures=True)

    def run(self, calls: Mapping[int, Call[T]]) -> list[T]:
        errors = np.geterr()

        def make(i: int) -> T:
            with np.errstate(**errors):
                return calls[i](self._variables[i])

        return list(self._pool.map(make, calls))

    def close(self) -> None:
        self._stack.close()


def _bind(call: Callable[[Variable, V], T], value: V) -> Call[T]:
    return lambda variable: call(variable, value)
