"""Basis pursuit in eight blocks on a local Dask cluster, at one BLAS thread a worker.

It reports the time per iteration on one worker and on two, the bytes that the workers
send and receive per iteration at two widths, and the caller's peak memory.
"""

import threading
import time

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from distributed.comm import tcp
from harness import options, peak_mib, report

from sklearn_ladmpsap.engine import blocks_from_columns, solve
from sklearn_ladmpsap.functions import L1Norm


def count_bytes():
    """Count this process's traffic with the workers, through its scheduler too."""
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


def measure(n_workers, rows, width, n_iter, traffic):
    marks = []
    with (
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
        rng = da.random.default_rng(0)
        A = rng.standard_normal((rows, width), chunks=(rows, width // 8))
        began = time.perf_counter()
        result = solve(
            blocks_from_columns(L1Norm(), A),
            np.random.default_rng(0).standard_normal(rows),
            client=client,
            max_iter=n_iter,
            callback=lambda _: marks.append((time.perf_counter(), traffic[0])),
        )
        whole = time.perf_counter() - began
    seconds, n_bytes = np.diff(marks, axis=0).T
    return {
        "workers": n_workers,
        "operator_mib": A.nbytes / 2**20,
        "seconds": whole,
        "ms_per_iteration": 1e3 * seconds.mean(),
        "kib_per_iteration": np.median(n_bytes) / 2**10,
        "caller_peak_mib": peak_mib(),
        "objective": result.objective,
    }


if __name__ == "__main__":
    args = options(__doc__).parse_args()
    rows, width, n_iter = (20, 800, 10) if args.quick else (1000, 320_000, 60)
    traffic = count_bytes()
    one, two, narrow = (
        measure(n_workers, rows, columns, n_iter, traffic)
        for n_workers, columns in [(1, width), (2, width), (2, width // 10)]
    )
    for row in one, two, narrow:
        report(args, "cluster", **row)
    report(
        args,
        "cluster",
        speed_up=one["ms_per_iteration"] / two["ms_per_iteration"],
        speed_up_with_set_up=one["seconds"] / two["seconds"],
        bytes_at_ten_times_the_width=two["kib_per_iteration"]
        / narrow["kib_per_iteration"],
        caller_share=two["caller_peak_mib"] / two["operator_mib"],
    )
