"""Eight blocks on a local Dask cluster, at one BLAS thread a worker.

`products` is basis pursuit on a Dask array, whose time goes on reading the operators.
`spectral` has a nuclear norm on each block, whose time goes on arithmetic. Each runs on
one worker and on two. `ceiling` is the speed-up of the same kind of work with no solver
and no messages, which is what the machine allows.
"""

import threading
import time
from contextlib import contextmanager

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from distributed.comm import tcp

from examples.benchmarks.harness import options, peak_mib, report
from sklearn_ladmpsap.engine import Block, blocks_from_columns, solve
from sklearn_ladmpsap.functions import L1Norm, NuclearNorm
from sklearn_ladmpsap.operators import Selection


def products(scale):
    rows, width = max(20, int(1000 * min(1, 10 * scale))), int(40_000 * scale)
    A = da.random.default_rng(0).standard_normal(
        (rows, 8 * width), chunks=(rows, width)
    )
    return blocks_from_columns(L1Norm(), A), rows, A.nbytes


def spectral(scale):
    side, rng = int(600 * scale**0.5), np.random.default_rng(0)
    entries = [rng.choice(side**2, 4 * side, replace=False) for _ in range(8)]
    reads = [Selection(np.divmod(flat, side), (side, side)) for flat in entries]
    return [Block(NuclearNorm(), read) for read in reads], 4 * side, None


def bare_work(case, scale):
    """The seconds that some of a case's work takes in this process."""
    side = int((4000 if case is products else 600) * scale**0.5)
    A = np.random.default_rng(0).standard_normal((side, side))
    began = time.perf_counter()
    for _ in range(100 if case is products else 30):
        A @ A[0] if case is products else np.linalg.eigh(A)
    return time.perf_counter() - began


def count_bytes():
    """Count this process's traffic with the workers, its scheduler's included."""
    total, lock = [0], threading.Lock()
    to_frames, from_frames = tcp.to_frames, tcp.from_frames

    def add(frames):
        with lock:
            total[0] += sum(memoryview(frame).nbytes for frame in frames)
        return frames

    async def sending(*args, **kwargs):
        return add(await to_frames(*args, **kwargs))

    async def receiving(frames, *args, **kwargs):
        return await from_frames(add(frames), *args, **kwargs)

    tcp.to_frames, tcp.from_frames = sending, receiving
    return total


@contextmanager
def cluster_of(n_workers):
    settings = {
        # Dask's default makes glibc return each large array, and fault the next one in.
        "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
        # By default it keeps its last 1,000 messages, with the vectors in them.
        "distributed.admin.low-level-log-length": 0,
    }
    with (
        dask.config.set(settings),
        LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            memory_limit=None,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, direct_to_workers=True) as client,
    ):
        yield client


def measure(case, n_workers, scale, n_iter, traffic):
    blocks, rows, n_bytes = case(scale)
    b, marks = np.random.default_rng(0).standard_normal(rows), []
    with cluster_of(n_workers) as client:
        began = time.perf_counter()
        result = solve(
            blocks,
            b,
            client=client,
            tol=0,
            max_iter=n_iter,
            callback=lambda _: marks.append((time.perf_counter(), traffic[0])),
        )
        whole = time.perf_counter() - began
        bare = max(client.run(bare_work, case, scale).values())
    seconds, moved = np.diff(marks, axis=0).T
    return {
        "workers": n_workers,
        "seconds": whole,
        "ms_per_iteration": 1e3 * np.median(seconds),
        "kib_per_iteration": np.median(moved) / 2**10,
        "bare_seconds": bare,
        "objective": result.objective,
        "operator_mib": n_bytes and n_bytes / 2**20,
        "caller_peak_mib": peak_mib(),
    }


CASES = {"products": products, "spectral": spectral}

if __name__ == "__main__":
    args = options(__doc__, CASES).parse_args()
    scale, n_iter, n_rounds = (0.002, 5, 1) if args.quick else (1, 12, 3)
    traffic = count_bytes()
    for name in args.cases:
        # Runs alternate, so that a drift in the machine's speed falls on both.
        runs = [(1, scale), (2, scale)] * n_rounds
        runs += [(2, scale / 10)] * (name == "products")
        rows = [measure(CASES[name], *run, n_iter, traffic) for run in runs]
        for row in rows:
            report(args, "cluster", case=name, **row)
        ratio = {
            key: np.median(
                [rows[2 * k][key] / rows[2 * k + 1][key] for k in range(n_rounds)]
            )
            for key in ("ms_per_iteration", "seconds", "bare_seconds")
        }
        report(
            args,
            "cluster",
            case=name,
            speed_up=ratio["ms_per_iteration"],
            speed_up_with_set_up=ratio["seconds"],
            ceiling=2 * ratio["bare_seconds"],
        )
