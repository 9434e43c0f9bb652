"""What the benchmarks share: options, data, fresh processes, clocks and reports."""

import argparse
import json
import multiprocessing
import os
import resource
import statistics
import sys
import time
import traceback
from pathlib import Path

import numpy as np
from sklearn.preprocessing import scale

THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
)


class MeasurementError(RuntimeError):
    """The process of a measurement raised an exception, died or ran out of time."""


def options(description, cases=()):
    """A parser of the common options; `cases` can then be named to run them alone."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="smallest size, for CI")
    parser.add_argument("--threads", type=int, default=1, help="BLAS threads (1)")
    parser.add_argument(
        "--out", type=Path, default=Path("build/benchmarks"), help="folder of results"
    )
    if cases:
        parser.add_argument(
            "--cases", nargs="+", choices=list(cases), default=list(cases)
        )
    return parser


def data_folder(name):
    """The folder of a public data set, inside the one that LADMPSAP_DATA names."""
    root = os.environ.get("LADMPSAP_DATA")
    if not root or not Path(root, name).is_dir():
        raise SystemExit(f"Set LADMPSAP_DATA to the folder that holds {name}/.")
    return Path(root, name)


def load(name):
    """The arrays of a public data set."""
    (path,) = data_folder(name).glob("*.npz")
    with np.load(path) as arrays:
        return dict(arrays)


def load_pathways(name, standardize=True):
    """X, y and groups of an expression set, on the genes that are in a pathway."""
    data = load(name)
    genes, members = np.unique(data["group_indices"], return_inverse=True)
    X = data["X"][:, genes]
    if name == "p53":  # It ships raw intensities; the other set holds log ratios.
        X = np.log2(X)
    groups = [group.tolist() for group in np.split(members, data["group_indptr"][1:-1])]
    return scale(X) if standardize else X, data["y"], groups


def timed(function, *args, repeat_for=0.0):
    """The result of a call and its wall seconds.

    The call is repeated until `repeat_for` seconds have passed, and the median kept.
    """
    seconds = []
    while not seconds or sum(seconds) < repeat_for:
        start = time.perf_counter()
        result = function(*args)
        seconds.append(time.perf_counter() - start)
    return result, statistics.median(seconds)


def peak_mib():
    """The peak resident memory of this whole process so far."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, ru_maxrss also counts the parent process.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def isolated(function, *args, threads=1, timeout=None):
    """Call `function` in a fresh process, and add "peak_mib" to the dict it returns.

    The function must be picklable, and the script must guard its main code.
    """
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(sender, function, args))
    process.start()
    sender.close()
    try:
        if not receiver.poll(timeout):
            raise MeasurementError(f"no result within {timeout:g} s")
        result = receiver.recv()
    except EOFError:
        raise MeasurementError("the process died") from None
    finally:
        process.kill()
        process.join()
    if isinstance(result, MeasurementError):
        raise result
    return result


def _serve(sender, function, args):
    try:
        result = {**function(*args), "peak_mib": peak_mib()}
    except (Exception, SystemExit) as error:
        traceback.print_exc()
        result = MeasurementError(f"{type(error).__name__}: {error}")
    sys.stdout.flush()
    sender.send(result)


def report(args, name, **row):
    """Print a row of results, and append it to `name`.jsonl in the results folder."""
    row = {**row, "threads": args.threads, "quick": args.quick}
    args.out.mkdir(parents=True, exist_ok=True)
    with open(args.out / f"{name}.jsonl", "a", encoding="utf-8") as file:
        print(json.dumps(row, default=lambda value: value.tolist()), file=file)
    cells = [
        f"{key}={value:.4g}" if isinstance(value, float) else f"{key}={value}"
        for key, value in row.items()
        if key not in ("threads", "quick") and np.ndim(value) == 0
    ]
    print("  ".join(cells), flush=True)
