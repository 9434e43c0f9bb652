"""Independent tasks through joblib, under the caller's settings.

scikit-learn's own wrapper swaps the warning filters around every task. In threads those
swaps interleave, and can leave the process with other filters than it had.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from joblib import Parallel, delayed
from sklearn import config_context, get_config

_T = TypeVar("_T")


def run_all(
    tasks: Iterable[Callable[[], _T]], n_jobs: int | None, *, threads: bool = False
) -> list[_T]:
    """Return the tasks' results, in order. With ``threads`` they share this process."""
    caller = os.getpid(), get_config(), list(warnings.filters)
    parallel = Parallel(n_jobs, require="sharedmem" if threads else None)
    return parallel(delayed(_run)(task, *caller) for task in tasks)


def _run(
    task: Callable[[], _T], process: int, config: dict[str, Any], filters: list[Any]
) -> _T:
    with config_context(**config):
        if os.getpid() == process:
            return task()
        with warnings.catch_warnings():
            warnings.filters = filters
            return task()
