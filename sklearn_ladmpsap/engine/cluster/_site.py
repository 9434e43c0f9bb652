"""Blocks on the workers of a Dask cluster, held by one actor per worker.

Only the methods of the user's client and arrays are called, so Dask is never imported.
"""

from __future__ import annotations

import asyncio
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ...functions import Function, Point, Smooth
from .._block import Block
from .._result import Copy, State
from .._sites import Call, Site, T
from .._variable import Variable

_POLL_SECONDS = 0.25
_SAVE_SECONDS = 30.0


class WorkerLostError(RuntimeError):
    """A Dask worker died with the blocks that it held.

    Attributes
    ----------
    state : State
        Pass it as ``warm_start`` to resume. It has the latest multiplier and the
        surviving blocks as they were; lost blocks go back to their last save, which is
        made every 30 seconds.
    """

    def __init__(self, message: str, state: State | None = None) -> None:
        super().__init__(message)
        self.state = state or State()


def blocks_from_columns(
    function: Function,
    matrix: Any,
    *,
    smooth: Smooth | None = None,
    within: Function | None = None,
) -> list[Block]:
    """Make one block from each column chunk of a Dask array, computing nothing.

    Parameters
    ----------
    function : Function
        The function of every block.
    matrix : dask.array.Array of shape (n_rows, n_columns)
        The stacked operator. With ``solve(..., client=client)`` each column chunk is
        computed on a worker, and stays there.
    smooth, within : optional
        As in :class:`Block`, for every block.

    Returns
    -------
    list of Block
        In the order of the columns, so ``np.concatenate(result.x)`` is the solution.

    Examples
    --------
    >>> import dask.array as da
    >>> from sklearn_ladmpsap.functions import L1Norm
    >>> len(blocks_from_columns(L1Norm(), da.ones((3, 8), chunks=(3, 2))))
    4
    """
    if not _is_lazy(matrix) or matrix.ndim != 2:
        raise TypeError("matrix must be a 2-D Dask array; see dask.array.from_array.")
    chunks = (matrix.blocks[:, k] for k in range(matrix.numblocks[1]))
    return [Block(function, chunk, smooth=smooth, within=within) for chunk in chunks]


class ClusterSite(Site):
    """The caller's side: it sends calls to the hosts and watches that they live."""

    def __init__(self, client: Any) -> None:
        if not hasattr(client, "submit") or getattr(client, "asynchronous", True):
            raise TypeError("client must be a synchronous distributed.Client.")
        if client.status != "running":
            raise ValueError(
                f"client is {client.status}; pass a distributed.Client that is running."
            )
        self._client = client
        self._inputs: list[Any] = []
        self._futures: dict[str, Any] = {}
        self._hosts: dict[str, Any] = {}

    def load(
        self, blocks: Sequence[Block], kinds: Sequence[type[Variable]], start: State
    ) -> None:
        self.close()
        self._queue: list[Call[None]] = []
        self._saved, self._saved_at = start, time.monotonic()
        self.n_blocks, self._homes = len(blocks), self._place(blocks)
        try:
            for home in dict.fromkeys(self._homes):
                own = {i: (kinds[i], blocks[i]) for i in self._indices(home)}
                self._futures[home] = self._found_host(home, own)
        except OSError as error:
            raise self._loss() from error
        for home, future in self._futures.items():
            with self._client.as_current():
                self._hosts[home] = self._wait(future)

    def run(self, calls: Mapping[int, Call[T]]) -> list[T]:
        queue, self._queue, pending = self._queue, [], []
        for home in self._hosts:
            own = {i: call for i, call in calls.items() if self._homes[i] == home}
            if own or queue:
                pending.append(self._submit(home, queue, own))
        answers = {i: a for reply in pending for i, a in self._wait(reply).open()}
        return [answers[i] for i in calls]

    def send(self, call: Call[None]) -> None:
        self._queue.append(call)

    def keep(self, multiplier: np.ndarray, steps: np.ndarray) -> None:
        if time.monotonic() - self._saved_at >= _SAVE_SECONDS:
            x, copies = zip(*self.map(_snapshot), strict=True)
            self._saved, self._saved_at = State(x, copies=copies), time.monotonic()
        self._saved = replace(self._saved, multiplier=multiplier, steps=steps)

    def close(self) -> None:
        futures, inputs = list(self._futures.values()), self._inputs
        self._hosts, self._futures, self._inputs = {}, {}, []
        if futures and self._client.status == "running":
            self._client.cancel(futures)
        # An input may be the user's persisted chunk, which cancelling would destroy.
        for future in inputs:
            future.release()

    def _indices(self, home: str) -> list[int]:
        return [i for i, address in enumerate(self._homes) if address == home]

    def _found_host(self, home: str, own: dict[int, tuple[type, Block]]) -> Any:
        """Send a worker its blocks, and have it compute the operators that are lazy."""
        client, first = self._client, len(self._inputs)
        for i, (kind, block) in own.items():
            if _is_lazy(block.operator):
                whole = block.operator.rechunk(-1).to_delayed().item()
                near = {"workers": [home], "allow_other_workers": True}
                self._inputs.append(client.compute(whole, **near))
                own[i] = kind, replace(block, operator=None)
        self._inputs += client.scatter([_Parcel(own)], [home], direct=True, hash=False)
        *matrices, parcel = self._inputs[first:]
        return client.submit(_Host, parcel, *matrices, actor=True, workers=[home])

    def _place(self, blocks: Sequence[Block]) -> list[str]:
        """Give each worker an equal count of blocks, by choice those that it holds."""
        workers = sorted(self._client.nthreads())
        if not workers:
            raise ValueError("client has no workers; call client.wait_for_workers(1).")
        holders, counts, homes = self._client.who_has(), Counter[str](), []
        for block in blocks:
            near = {
                home for key in _keys(block.operator) for home in holders.get(key, ())
            }
            open_ = [w for w in workers if counts[w] < len(blocks) / len(workers)]
            homes.append(min(open_, key=lambda w: (w not in near, counts[w])))
            counts[homes[-1]] += 1
        return homes

    def _submit(
        self, home: str, queue: list[Call[None]], calls: Mapping[int, Call[T]]
    ) -> Any:
        try:
            return self._hosts[home].run(_Parcel((queue, calls)))
        except (RuntimeError, ValueError) as error:
            raise self._loss() from error

    def _wait(self, reply: Any) -> Any:
        """Wait for a reply, for as long as every host's worker is there."""
        while True:
            try:
                return reply.result(timeout=_POLL_SECONDS)
            except (TimeoutError, asyncio.TimeoutError):
                if reply.done():
                    return reply.result()
                if self._dead():
                    raise self._loss() from None
            except Exception as error:
                # A task's own error is the user's; a host returns those in its parcel.
                failed = getattr(reply, "status", None) == "error"
                cut = isinstance(error, OSError | CancelledError) and not failed
                if cut or self._dead():
                    raise self._loss() from error
                raise

    def _dead(self) -> list[str]:
        alive = self._client.nthreads() if self._client.status == "running" else {}
        return [home for home in self._futures if home not in alive]

    def _loss(self) -> WorkerLostError:
        """Describe the failure, with all that the surviving hosts can still give."""
        saved, nothing = self._saved, [None] * self.n_blocks
        x, copies = list(saved.x or nothing), list(saved.copies or nothing)
        for home in set(self._hosts) - set(self._dead()):
            calls = dict.fromkeys(self._indices(home), _snapshot)
            with suppress(Exception):
                reply = self._submit(home, [], calls)
                for i, snapshot in reply.result(timeout=5).open():
                    x[i], copies[i] = snapshot
        return WorkerLostError(
            "Lost contact with a Dask worker that held blocks. "
            "To resume on the workers that remain, call solve again with "
            "warm_start=error.state.",
            replace(saved, x=x, copies=copies),
        )


@dataclass
class _Parcel:
    """Keeps Dask from looking into, and reshaping, tuples and lists."""

    content: Any

    def open(self) -> Any:
        if isinstance(self.content, Exception):
            raise self.content
        return self.content


class _Host:
    """The worker's side."""

    def __init__(self, parcel: _Parcel, *matrices: Any) -> None:
        computed, self._variables = iter(matrices), {}
        for i, (kind, block) in parcel.content.items():
            if block.operator is None:
                block = replace(block, operator=next(computed))
            self._variables[i] = kind(block, i)

    def run(self, parcel: _Parcel) -> _Parcel:
        (queue, calls), variables = parcel.content, self._variables
        try:
            with np.errstate(all="ignore"):
                for call, variable in product(queue, variables.values()):
                    call(variable)
                answers = [(i, call(variables[i])) for i, call in calls.items()]
        except Exception as error:
            return _Parcel(error)
        return _Parcel(answers)


def _snapshot(variable: Variable) -> tuple[Point, Copy | None]:
    return variable.snapshot()


def _keys(operator: Any) -> Iterable[Any]:
    """Return the keys of the tasks and stored chunks that an operator needs."""
    if not _is_lazy(operator):
        return ()
    return operator.__dask_optimize__(
        operator.__dask_graph__(), operator.__dask_keys__()
    )


def _is_lazy(operator: Any) -> bool:
    return hasattr(operator, "__dask_graph__") and hasattr(operator, "rechunk")
