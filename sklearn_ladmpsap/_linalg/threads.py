"""Limits on BLAS's threads that are always undone, whichever threads ask for them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from threading import RLock

from threadpoolctl import ThreadpoolController

# A limit may hold for the process or for one thread, and only the thread that set it
# can be sure to undo it. So one thread at a time owns the limit; others leave it alone.
_owner = RLock()
#: Hold this around a call that limits BLAS by itself, such as ``KMeans.fit``. It would
#: otherwise restore a limit that another thread had set and since undone.
steady_blas_threads = RLock()


def one_blas_thread(wanted: bool = True) -> AbstractContextManager[None]:
    """Run BLAS on one thread, where more would cost more than the work.

    NumPy and SciPy each have a pool of threads that spin between calls, so short calls
    can be many times slower on several threads, above all on a busy machine.
    """
    return shared_blas_threads(None) if wanted else nullcontext()


@contextmanager
def shared_blas_threads(n_users: int | None) -> Iterator[None]:
    """Divide BLAS's threads among ``n_users``; with ``None``, leave it one."""
    if not _owner.acquire(blocking=False):
        yield
        return
    limit = ExitStack()
    try:
        with steady_blas_threads:
            budget = min(
                (lib.num_threads for lib in _blas().lib_controllers), default=1
            )
            share = max(1, budget // n_users) if n_users else 1
            limit.enter_context(_blas().limit(limits=share))
        yield
    finally:
        try:
            with steady_blas_threads:
                limit.close()
        finally:
            _owner.release()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
