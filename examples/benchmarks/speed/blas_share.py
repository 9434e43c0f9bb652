"""The share of each model's largest race that is spent in BLAS, LAPACK and sparse code.

Python's profilers cannot see inside `a @ b`. So the fit runs in a child process, which
is stopped every few milliseconds to see which library it is in. This needs Linux.
"""

import multiprocessing
import os
import re
import signal
import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path

from examples.benchmarks.harness import isolated, options, report, timed
from examples.benchmarks.speed import (
    default_paths,
    race_completion,
    race_latent_lrr,
    race_logistic,
)

LIBRARIES = {
    "blas_lapack": re.compile("blas|lapack|mkl|blis"),
    "sparse": re.compile("_sparsetools"),
    "numpy": re.compile("_multiarray_umath"),
    "python": re.compile("^(lib)?python"),
}
CASES = {
    "default_path": (default_paths, "tcga_brca_pik3ca", None),
    "logistic": (race_logistic, "disjoint", partial(race_logistic.fit_path, tol=1e-6)),
    "completion": (
        race_completion,
        "recovery_5000",
        partial(race_completion.fit, tol=1e-4),
    ),
    "latent_lrr": (
        race_latent_lrr,
        "subspaces_1000",
        partial(race_latent_lrr.fit, tol=1e-3),
    ),
}


def library_at(address, maps):
    for line in maps.splitlines():
        low, high = (int(end, 16) for end in line.split()[0].split("-"))
        if low <= address < high:
            file = Path(line.split()[-1]).name
            return next((k for k, v in LIBRARIES.items() if v.search(file)), "other")
    return "other"


def sample(function):
    """Run `function` in a child, and count the libraries that it is found in."""
    child = multiprocessing.get_context("fork").Process(target=function)
    child.start()
    folder, counts = Path("/proc", str(child.pid)), Counter()
    while True:
        time.sleep(0.002)
        os.kill(child.pid, signal.SIGSTOP)
        event = os.waitid(os.P_PID, child.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        if event.si_code != os.CLD_STOPPED:
            break
        try:
            # A stopped thread's program counter is the last field of this file.
            address = int((folder / "syscall").read_text().split()[-1], 16)
            counts[library_at(address, (folder / "maps").read_text())] += 1
        except ValueError:  # It reads "running" until the stop is complete.
            pass
        finally:
            os.kill(child.pid, signal.SIGCONT)
    child.join()
    if child.exitcode:
        raise RuntimeError("the fit failed")
    return counts


def measure(case, quick):
    module, race, fit = CASES[case]
    if module is default_paths:
        problem = module.problem(race, quick)
        fit = partial(module.fit, race, alphas=3 if quick else 30)
    else:
        problem = module.RACES[race].make_problem(quick)
    counts = sample(partial(timed, fit, problem, repeat_for=0.2 if quick else 10))
    shares = {name: counts[name] / counts.total() for name in [*LIBRARIES, "other"]}
    share = shares["blas_lapack"] + shares["sparse"]
    return {"race": race, "share": share, **shares, "samples": counts.total()}


if __name__ == "__main__":
    args = options(__doc__, CASES).parse_args()
    if not os.access("/proc/self/syscall", os.R_OK):
        print("Not measured: this system has no /proc/self/syscall.", file=sys.stderr)
        args.cases = []
    for case in args.cases:
        row = isolated(measure, case, args.quick, threads=args.threads)
        report(args, "blas_share", case=case, **row)
