"""How often the imputer's 90% intervals hold the hidden values.

A value that is drawn like 19 others lies within their range with a chance of 90%. So
each table is fitted 19 times with ``sample_posterior=True``. The scoreboard's tables
have 20% hidden at random, and a quarter of their rows are new. Each protein that has
no gap loses its lowest 10% and a random 10%, and gets ``detection_limit="auto"``.
"""

import numpy as np

from examples.benchmarks.accuracy.scores_completion import SMALL, TABLES, real_table
from examples.benchmarks.accuracy.scores_proteomics import read_ups1
from examples.benchmarks.harness import load, options, report
from sklearn_ladmpsap import NonnegativeMatrixCompleter

PROTEINS = {
    "ubilength": lambda: load("proteomics")["X"],
    "ups1": lambda: read_ups1()[0],
}


def coverage(name, seed):
    rng = np.random.default_rng(seed)
    model = NonnegativeMatrixCompleter(sample_posterior=True)
    if name in PROTEINS:
        truth = PROTEINS[name]().astype(float)
        truth = truth[:, (truth > 0).all(axis=0)]
        hidden = truth < np.quantile(truth, 0.1, axis=0)
        hidden |= rng.random(truth.shape) < 0.1
        model, cut = model.set_params(detection_limit="auto"), len(truth)
    else:
        truth = rng.permutation(SMALL[name]() if name in SMALL else real_table(name))
        truth -= np.minimum(np.nanmin(truth, axis=0), 0)
        hidden = (rng.random(truth.shape) < 0.2) & ~np.isnan(truth)
        cut = 3 * len(truth) // 4
    X = np.where(hidden, np.nan, truth)
    draws = [
        model.set_params(random_state=k).fit(X[:cut]).transform(X) for k in range(19)
    ]
    is_inside = (np.min(draws, axis=0) <= truth) & (truth <= np.max(draws, axis=0))
    parts = {"training": slice(cut), "new": slice(cut, None)}
    return {
        rows: float(is_inside[part][hidden[part]].mean())
        for rows, part in parts.items()
        if hidden[part].any()
    }


def main():
    args = options(__doc__, [*PROTEINS, *SMALL, *TABLES.split()]).parse_args()
    for name in ["iris"] if args.quick else args.cases:
        # One mask hides too few entries of the two smallest tables.
        n_seeds = 5 if name in ("iris", "wine") and not args.quick else 1
        trials = [coverage(name, seed) for seed in range(n_seeds)]
        shares = {rows: np.mean([t[rows] for t in trials]) for rows in trials[0]}
        report(args, "imputation_intervals", data=name, **shares)


if __name__ == "__main__":
    main()
