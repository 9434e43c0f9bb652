"""How each reader's time and memory grow with ten times the file.

A file grows in one way at a time: blank lines above it, rows of tabs below it, tabs at
the end of each row, rows, or columns. Each read has a fresh process, whose address
space may grow by 1 GiB. Time is CPU time, and memory is the peak of what the read
allocates.
"""

import resource
import sys
import time
import tracemalloc
from pathlib import Path
from tempfile import TemporaryDirectory

from examples.benchmarks.harness import isolated, options, report
from sklearn_ladmpsap import gene_sets

CAP = 2**30
MOST_GROWTH = 15


def gmt(n_rows, n_columns):
    for i in range(n_rows):
        yield [f"set{i}", "na", *(f"G{i + j}" for j in range(n_columns))]


def gmx(n_rows, n_columns):
    return zip(*gmt(n_columns, n_rows), strict=True)


def gct(n_rows, n_columns):
    yield from [["#1.2"], [str(n_rows), str(n_columns)]]
    yield ["Name", "Description", *(f"s{j}" for j in range(n_columns))]
    for i in range(n_rows):
        yield [f"G{i}", "na", *(f"{(i + j) % 997 / 64:.3f}" for j in range(n_columns))]


def cls(n_rows, n_columns):
    yield from [[str(n_rows * n_columns), "2", "1"], ["#", "normal", "tumour"]]
    for i in range(n_rows):
        yield [str((i + j) % 2) for j in range(n_columns)]


FORMATS = {"gmt": gmt, "gmx": gmx, "gct": gct, "cls": cls}


def content(make, growth, n):
    """The text of a file that grows in proportion to `n`."""
    shapes = {"rows": (n // 50, 50), "columns": (50, n // 50)}
    end = "\t" * 5 * n + "\n" if growth == "padded_cells" else "\n"
    text = "".join("\t".join(row) + end for row in make(*shapes.get(growth, (3, 3))))
    above = "\n" * 20 * n if growth == "blank_lines" else ""
    below = ("\t" * 50 + "\n") * 4 * n if growth == "padded_rows" else ""
    return above + text + below


def measure(kind, paths, repeats):
    read = getattr(gene_sets, f"read_{kind}")
    read(paths[0])  # This imports pandas, which is no part of the cost.
    if sys.platform == "linux":
        pages = int(Path("/proc/self/statm").read_text().split()[0])
        limit = pages * resource.getpagesize() + CAP
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    seconds, mib = [[], []], []
    for _ in range(repeats):
        for path, times in zip(paths, seconds, strict=True):
            start = time.process_time()
            read(path)
            times.append(time.process_time() - start)
    for path in paths:
        tracemalloc.start()
        read(path)
        mib.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    small, large = map(min, seconds)
    return {
        "file_mib": paths[1].stat().st_size / 2**20,
        "seconds": large,
        "mib": mib[1],
        "time_growth": large / small,
        "memory_growth": mib[1] / mib[0],
    }


if __name__ == "__main__":
    args = options(__doc__, FORMATS).parse_args()
    n, repeats = (1000, 1) if args.quick else (25_000, 5)
    growths = ["blank_lines", "padded_rows", "padded_cells", "rows", "columns"]
    worst = 0
    for kind in args.cases:
        for growth in growths[1:2] if args.quick else growths:
            with TemporaryDirectory() as folder:
                paths = [Path(folder, f"{size}.{kind}") for size in ("small", "large")]
                for path, size in zip(paths, (n, 10 * n), strict=True):
                    path.write_text(content(FORMATS[kind], growth, size))
                row = isolated(measure, kind, paths, repeats, threads=args.threads)
            report(args, "readers", reader=kind, growth=growth, **row)
            worst = max(worst, row["time_growth"], row["memory_growth"])
    if worst > MOST_GROWTH and not args.quick:
        raise SystemExit(
            f"A cost grew {worst:.1f} times, and {MOST_GROWTH} is allowed."
        )
