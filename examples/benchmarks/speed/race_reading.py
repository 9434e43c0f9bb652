"""Race read_expression against pandas.read_csv, and measure how its cost grows.

The races read generated tables of 60,000 genes by 1,000 samples. The growth is the
cost of a table with ten times the rows, the columns or the padding, over the first's.
"""

import tracemalloc
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from examples.benchmarks.harness import options, report, timed
from sklearn_ladmpsap.gene_sets import read_expression

VALUES = {
    "counts": lambda rng, n: map(str, rng.poisson(rng.lognormal(3, 2.5), n).tolist()),
    "logs": lambda rng, n: map("{:.4f}".format, rng.normal(8, 2, n).tolist()),
    "logs with NA": lambda rng, n: (
        f"{x:.4f}" if x > 5 else "NA" for x in rng.normal(8, 2, n).tolist()
    ),
}
SMALL = {"n_genes": 6000, "n_samples": 100, "empty_columns": 0, "empty_rows": 0}
GROWTH = {
    "n_genes": SMALL,
    "n_samples": SMALL,
    "empty_columns": SMALL | {"n_samples": 10, "empty_columns": 1000},
    "empty_rows": SMALL | {"n_samples": 10, "empty_rows": 500_000},
}


def write(path, kind, n_genes, n_samples, empty_columns=0, empty_rows=0):
    rng, end = np.random.default_rng(0), "," * empty_columns + "\n"
    rows = [",".join(VALUES[kind](rng, n_samples)) for _ in range(500)]
    with open(path, "w") as file:
        file.write(",".join(["gene", *(f"s{j}" for j in range(n_samples))]) + end)
        file.writelines(f"ENSG{k:011d},{rows[k % 500]}{end}" for k in range(n_genes))
        file.write(("," * n_samples + "\n") * empty_rows)


def race(path, kind, shape):
    write(path, kind, *shape)
    ours, theirs = [], []
    for _ in range(2):
        expected, seconds = timed(lambda: pd.read_csv(path, index_col=0))
        theirs.append(seconds)
        X, seconds = timed(read_expression, path)
        ours.append(seconds)
    np.testing.assert_allclose(X.to_numpy()[::50], expected.iloc[:, ::50].T, 1e-14)
    return {"seconds": min(ours), "over_pandas": min(ours) / min(theirs)}


def cost(path, sizes):
    write(path, "counts", **sizes)
    _, seconds = timed(read_expression, path, repeat_for=1)
    tracemalloc.start()
    read_expression(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def main(args, path):
    for kind in VALUES:
        shape = (2000, 20) if args.quick else (60_000, 1000)
        report(args, "reading", case=kind, **race(path, kind, shape))
    for name, sizes in [*GROWTH.items()][: 1 if args.quick else None]:
        larger = sizes | {name: 10 * sizes[name]}
        time, memory = cost(path, larger) / cost(path, sizes)
        report(args, "reading", case=f"10 x {name}", time=time, memory=memory)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        main(options(__doc__).parse_args(), Path(folder, "table.csv"))
