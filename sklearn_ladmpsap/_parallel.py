"""Independent tasks through joblib, under the caller's settings.

scikit-learn's own wrapper swaps the warning filters around every task. In threads those
swaps interleave, and can leave the process with other filters than it had.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from sklearn import config_context, get_config

_T = TypeVar("_T")


def run_all(
    tasks: Iterable[Callable[[], _T]], n_jobs: int | None, *, threads: bool = False
) -> list[_T]:
    """Return the tasks' results, in order. With ``threads`` they share this process."""
    if n_jobs == 1:  # joblib's Dask backend would send even these to its workers.
        return [task() for task in tasks]
    caller = os.getpid(), get_config(), list(warnings.filters)
    parallel = Parallel(n_jobs, require="sharedmem" if threads else None)
    return parallel(delayed(_run)(task, *caller) for task in tasks)


@contextmanager
def side_by_side(
    iterators: list[Iterator[_T]], n_jobs: int | None
) -> Iterator[Callable[[int], list[_T]]]:
    """Give a function that returns the next item of each iterator.

    Its argument is how many rounds are sure to be asked for, this one included. A
    thread that ends its part of this round goes on to those, and need not wait.
    """
    if (n_threads := effective_n_jobs(n_jobs)) == 1:
        yield lambda _: [next(iterator) for iterator in iterators]
        return
    caller = os.getpid(), get_config(), list(warnings.filters)
    rounds: list[list[Future[_T]]] = []

    def step(k: int, earlier: list[Future[_T]] | None) -> _T:
        if earlier is not None:
            earlier[k].result()
        return _run(partial(next, iterators[k]), *caller)

    def advance(n_rounds: int) -> list[_T]:
        while len(rounds) < n_rounds:
            last = rounds[-1] if rounds else None
            rounds.append([pool.submit(step, k, last) for k in range(len(iterators))])
        results = [future.result() for future in rounds[0]]
        del rounds[0]
        return results

    pool = ThreadPoolExecutor(n_threads)
    try:
        yield advance
    finally:
        pool.shutdown(cancel_futures=True)


def _run(
    task: Callable[[], _T], process: int, config: dict[str, Any], filters: list[Any]
) -> _T:
    with config_context(**config):
        if os.getpid() == process:
            return task()
        with warnings.catch_warnings():
            warnings.filters = filters
            return task()
