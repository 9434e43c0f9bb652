"""Keep BLAS on one thread where more would cost more than the work."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock

from threadpoolctl import ThreadpoolController

_lock, _limit, _n_users = Lock(), ExitStack(), 0


@contextmanager
def one_blas_thread(wanted: bool = True) -> Iterator[None]:
    """Limit the whole process, until the last thread that asked for it has left.

    NumPy and SciPy each have a pool of threads that spin between calls, so short calls
    that alternate between the two can be many times slower on several threads.
    """
    global _n_users
    with _lock:
        if wanted and not _n_users:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _n_users += wanted
    try:
        yield
    finally:
        with _lock:
            _n_users -= wanted
            if not _n_users:
                _limit.close()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def shared_blas_threads(n_threads: int) -> Iterator[None]:
    blas = _controller().select(user_api="blas")
    budget = min((pool["num_threads"] for pool in blas.info()), default=1)
    with blas.limit(limits=max(1, budget // n_threads)):
        yield
