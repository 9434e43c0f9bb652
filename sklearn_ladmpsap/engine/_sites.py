"""Where the blocks run: in this thread, or on a pool of threads."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ._block import Block
from ._result import State
from ._variable import Variable

Call = tuple[int, tuple[Any, ...]]


class Site:
    """The variables of a problem, reached by the names of their methods.

    Answers come in the order of the blocks, so sums over them round alike on any site.
    """

    n_blocks: int

    def load(
        self, blocks: Sequence[Block], kinds: Sequence[type[Variable]], start: State
    ) -> None:
        """Make a variable of the given kind for each block, in a run from ``start``."""
        self.n_blocks = len(blocks)
        self._variables = [kinds[i](block, i) for i, block in enumerate(blocks)]

    def run(self, method: str, calls: Sequence[Call]) -> list[Any]:
        """Call a method of some variables, each with its own arguments."""
        return [getattr(self._variables[i], method)(*args) for i, args in calls]

    def all(self, method: str, *args: Any) -> list[Any]:
        """Call a method of every variable, with the same arguments."""
        return self.run(method, [(i, args) for i in range(self.n_blocks)])

    def each(self, method: str, values: Any) -> list[Any]:
        """Call a method of every variable, with its entry of ``values``."""
        return self.run(method, [(i, (value,)) for i, value in enumerate(values)])

    def keep(self, iterate: Any) -> None:
        """Save what a failure of the site would lose."""

    def close(self) -> None:
        """Release what the site holds."""


class ThreadSite(Site):
    """Blocks on threads, which share out the BLAS threads."""

    def __init__(self, n_threads: int) -> None:
        self._stack = ExitStack()
        blas = ThreadpoolController().select(user_api="blas")
        budget = min((pool["num_threads"] for pool in blas.info()), default=1)
        self._stack.enter_context(blas.limit(limits=max(1, budget // n_threads)))
        self._pool = ThreadPoolExecutor(n_threads)
        self._stack.callback(self._pool.shutdown, cancel_futures=True)

    def run(self, method: str, calls: Sequence[Call]) -> list[Any]:
        errors = np.geterr()

        def call(item: Call) -> Any:
            with np.errstate(**errors):
                return getattr(self._variables[item[0]], method)(*item[1])

        return list(self._pool.map(call, calls))

    def close(self) -> None:
        self._stack.close()
