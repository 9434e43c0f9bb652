"""What the paper's experiments share: options, a CPU clock and the printed table."""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.append(str(Path(__file__).resolve().parents[1] / "benchmarks"))
from harness import load, load_pathways

__all__ = ["Table", "clocked", "distance", "load", "load_pathways", "parse"]


def parse(description, methods, n_settings=0, stride=False):
    """Read the command line. Tables of generated data have settings and seeds."""
    parser = argparse.ArgumentParser(description=description)
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--quick", action="store_true", help="a small size (default)")
    size.add_argument("--full", action="store_true", help="the paper's size")
    parser.add_argument("--methods", nargs="+", choices=methods, default=methods)
    parser.add_argument("--out", type=Path, default=Path("build/paper"))
    if n_settings:
        every = range(1, n_settings + 1)
        parser.add_argument(
            "--settings",
            nargs="+",
            type=int,
            choices=every,
            default=every,
            help="with --full, which of the table's problems to run",
        )
        parser.add_argument("--seeds", type=int, help="runs to average (1; full: 10)")
    if stride:
        parser.add_argument("--stride", type=int, help="take every n-th data set")
    args = parser.parse_args()
    if n_settings:
        args.seeds = range(args.seeds or (10 if args.full else 1))
    args.out.mkdir(parents=True, exist_ok=True)
    return args


def clocked(function, *args, **kwargs):
    """The result of a call, and its CPU seconds on one thread."""
    with threadpool_limits(1):
        start = time.process_time()
        return function(*args, **kwargs), time.process_time() - start


def distance(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


class Table:
    """Prints each row as it comes, and keeps a copy in a text file."""

    def __init__(self, path, *columns):
        self.path = path
        self.path.write_text("")
        self.widths = [max(len(name), 10) for name in columns]
        self.widths[0] = 16
        self.row(*columns)

    def row(self, *cells):
        cells = [f"{cell:.4g}" if isinstance(cell, float) else cell for cell in cells]
        padded = (f"{c!s:<{w}}" for c, w in zip(cells, self.widths, strict=True))
        self.line("  ".join(padded))

    def means(self, runs):
        """One row for each method, from a list of {method: figures}."""
        for method in runs[0]:
            self.row(method, *np.mean([run[method] for run in runs], axis=0))

    def line(self, text):
        print(text.rstrip(), flush=True)
        with self.path.open("a", encoding="utf-8") as file:
            print(text.rstrip(), file=file)
