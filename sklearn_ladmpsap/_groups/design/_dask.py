"""X as a Dask array, whose chunks of rows stay where they are.

Each chunk is a dense or sparse storage of its own. A method sends every chunk its
task at once and waits for the results, so it costs one round trip. Dask keeps the
recipe of each chunk, and makes it again if its worker dies.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ..._checks import fits_in_memory
from ._chunk import in_memory
from ._storage import PIECE, Matrix, Storage, T

# Large results are summed on the workers, this many at a time.
_FAN_IN = 4
# Dask logs its last thousand messages, so larger arguments than this are sent apart.
_MOST_IN_TASKS = 2**15


def is_dask_array(X: object) -> bool:
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(X, module.Array)


def select_columns(X: Matrix, columns: np.ndarray) -> Matrix:
    """Return some columns of a Dask array, without computing them."""
    X = X.rechunk({1: -1})
    chunks = X.chunks[0], (columns.size,)
    return X.map_blocks(lambda block: block[:, columns], chunks=chunks, meta=X)


class OnWorkers:
    local = False

    def __init__(self, chunks: list[Any], scheduler: _Cluster | _Local) -> None:
        self._scheduler = scheduler
        self._chunks = chunks
        shapes, costs, shares = zip(*self._gather(_describe), strict=True)
        self._bounds = np.cumsum([0, *(shape[0] for shape in shapes)])
        self.shape = int(self._bounds[-1]), shapes[0][1]
        self.cost, self.gram_share = sum(costs), max(shares)

    @classmethod
    def of(cls, X: Matrix) -> OnWorkers:
        """Join any chunks that lie side by side, and learn the chunks' sizes."""
        scheduler = _scheduler()
        blocks = X.to_delayed()
        return cls(scheduler.start(_join, blocks.tolist(), X.nbytes), scheduler)

    def times(self, w: np.ndarray) -> np.ndarray:
        return np.concatenate(self._gather(_call, "times", w))

    def correlate(self, rows: Matrix) -> np.ndarray:
        return self._sum("correlate", rows, size=self.shape[1] * rows.shape[1])

    def gram(self, weights: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return self._sum("gram", weights, offset, size=self.shape[1] ** 2)

    def squares(self, weights: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return self._sum("squares", weights, offset, size=self.shape[1])

    def take(self, columns: np.ndarray) -> OnWorkers:
        return self._derived("take", columns, columns.size / self.shape[1])

    def dense(self, rows: slice | np.ndarray) -> np.ndarray:
        wanted = np.arange(self.shape[0])[rows]
        owner = self._bounds.searchsorted(wanted, "right") - 1
        tasks = [
            self._scheduler.submit(
                _call, self._chunks[k], "dense", wanted[owner == k] - self._bounds[k]
            )
            for k in np.unique(owner)
        ]
        dense = np.empty((wanted.size, self.shape[1]))
        dense[owner.argsort(kind="stable")] = np.vstack(self._scheduler.gather(tasks))
        return dense

    def each(self, function: Callable[[Matrix], T]) -> list[T]:
        return [result for (result,) in self._gather(_call, "each", _Boxed(function))]

    def total(self, function: Callable[[Matrix, int], np.ndarray]) -> np.ndarray:
        submit = self._scheduler.submit
        shared = submit(_same, _Boxed(function))  # It is sent once to each worker.
        tasks = [
            submit(_call_at, chunk, shared, int(first))
            for chunk, first in zip(self._chunks, self._bounds, strict=False)
        ]
        return self._add(tasks, size=PIECE)  # The results may be large.

    def map(self, function: Callable[[Matrix], Matrix]) -> OnWorkers:
        return self._derived("map", _Boxed(function), 1.0)

    def _derived(self, method: str, argument: Any, share: float) -> OnWorkers:
        tasks = self._submit(_call, method, argument)
        kept = self._scheduler.keep(tasks, 8 * share * self.cost)
        return OnWorkers(kept, self._scheduler)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        submit = self._scheduler.submit
        return [submit(function, chunk, *arguments) for chunk in self._chunks]

    def _gather(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        return self._scheduler.gather(self._submit(function, *arguments))

    def _sum(
        self, method: str, rows: np.ndarray, *shared: Any, size: int
    ) -> np.ndarray:
        """Give each chunk its own part of ``rows``, and add up the results."""
        parts = [rows[a:b] for a, b in pairwise(self._bounds)]

        def total(parts: list[Any]) -> np.ndarray:
            pairs, submit = (
                zip(self._chunks, parts, strict=True),
                self._scheduler.submit,
            )
            return self._add(
                [submit(_call, c, method, p, *shared) for c, p in pairs], size
            )

        if rows.size > _MOST_IN_TASKS:
            # What is sent ahead has no recipe. If a worker dies with it, send it again.
            with suppress(CancelledError, OSError):
                return total(self._scheduler.send(parts))
        return total(parts)

    def _add(self, tasks: list[Any], size: int) -> np.ndarray:
        """Add up results of ``size`` entries each."""
        submit = self._scheduler.submit
        while len(tasks) > 1 and len(tasks) * size > PIECE:
            starts = range(0, len(tasks), _FAN_IN)
            tasks = [submit(_total, *tasks[k : k + _FAN_IN]) for k in starts]
        return _total(*self._scheduler.gather(tasks))


class _Cluster:
    """Run tasks through the current ``distributed.Client``."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def start(
        self, function: Callable[..., Any], rows: list[list[Any]], size: float
    ) -> list[Any]:
        from dask import delayed

        join = delayed(function, pure=False)
        return list(self._client.compute([join(*row) for row in rows]))

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._client.submit(function, *arguments, pure=False)

    def send(self, values: list[Any]) -> list[Any]:
        return list(self._client.scatter(values, hash=False))

    def keep(self, tasks: list[Any], size: float) -> list[Any]:
        return tasks

    def gather(self, tasks: list[Any]) -> list[Any]:
        return list(self._client.gather(tasks))


class _Local:
    """Run tasks through Dask's own scheduler, in this process."""

    def __init__(self) -> None:
        self._dask: Any = sys.modules["dask"]

    def start(
        self, function: Callable[..., Any], rows: list[list[Any]], size: float
    ) -> list[Any]:
        return self.keep([self.submit(function, *row) for row in rows], size)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._dask.delayed(function, pure=False)(*arguments)

    def send(self, values: list[Any]) -> list[Any]:
        return values

    def keep(self, tasks: list[Any], size: float) -> list[Any]:
        """Keep the results if there is room. If not, each use makes them again."""
        return list(self._dask.persist(*tasks)) if fits_in_memory(4 * size) else tasks

    def gather(self, tasks: list[Any]) -> list[Any]:
        return list(self._dask.compute(*tasks))


def _scheduler() -> _Cluster | _Local:
    """Follow Dask's own choice, which its configuration may set."""
    from dask.base import get_scheduler

    distributed = sys.modules.get("distributed")
    client = getattr(get_scheduler(), "__self__", None)
    if distributed is None or not isinstance(client, distributed.Client):
        return _Local()
    # A fit that is itself a task gives up its thread, which its own tasks need.
    with suppress(ValueError, KeyError, AttributeError):  # It is none, or has done so.
        distributed.secede()
    return _Cluster(client)


class _Boxed:
    """A function that Dask passes on as it is, whatever arrays it holds."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)


def _join(*blocks: Matrix) -> Storage:
    if len(blocks) == 1:
        return in_memory(blocks[0])
    if hasattr(blocks[0], "tocsr"):
        return in_memory(sparse.hstack([block.tocsr() for block in blocks], "csr"))
    return in_memory(np.hstack(blocks))


def _describe(chunk: Storage) -> tuple[tuple[int, int], float, float]:
    return chunk.shape, chunk.cost, chunk.gram_share


def _call(chunk: Storage, method: str, *arguments: Any) -> Any:
    return getattr(chunk, method)(*arguments)


def _call_at(chunk: Storage, function: _Boxed, first: int) -> np.ndarray:
    return chunk.total(lambda X, _: function(X, first))


def _same(value: T) -> T:
    return value


def _total(*parts: np.ndarray) -> np.ndarray:
    return np.asarray(sum(parts[1:], parts[0]))
