"""A million noisy ratings with power-law counts, on defaults, and a tenth as many.

The table is 6,000 x 4,000 in both. Each runs in a fresh process, so the peak includes
Python and making the data. The last line gives the growth of time and memory.
"""

import numpy as np
import scipy.sparse as sp

from examples.benchmarks.harness import isolated, options, report, timed
from sklearn_ladmpsap import NonnegativeMatrixCompleter


def make_ratings(count, shape, rank=10):
    """Return ratings from 1 to 5 to fit, and the places and values of a tenth more."""
    rng, total = np.random.default_rng(0), count + count // 10
    weights = (rng.permutation((np.arange(size) + 20.0) ** -0.85) for size in shape)
    drawn = [rng.choice(w.size, 2 * total, p=w / w.sum()) for w in weights]
    flat = rng.permutation(np.unique(np.ravel_multi_index(drawn, shape)))[:total]
    i, j = np.unravel_index(flat, shape)
    strengths = np.arange(1, rank + 1) ** -0.5
    values = 3.5 + 0.8 * rng.normal(size=flat.size)
    values += 0.4 * (rng.normal(size=shape[0])[i] + rng.normal(size=shape[1])[j])
    for strength in 0.6 * strengths / np.linalg.norm(strengths):
        values += strength * rng.normal(size=shape[0])[i] * rng.normal(size=shape[1])[j]
    values = values.round().clip(1, 5)
    train = sp.csr_array((values[:count], (i[:count], j[:count])), shape)
    return train, (i[count:], j[count:]), values[count:]


def rate(count, shape):
    X, places, values = make_ratings(count, shape)
    model, seconds = timed(NonnegativeMatrixCompleter(missing_values="unstored").fit, X)
    errors = model.predict_entries(*places) - values
    return {
        "entries": X.nnz,
        "center": model.center_,
        "rank": model.rank_,
        "converged": model.converged_,
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "seconds": seconds,
    }


if __name__ == "__main__":
    args = options(__doc__).parse_args()
    count, shape = (20_000, (600, 400)) if args.quick else (10**6, (6000, 4000))
    rows = []
    for size in count // 10, count:
        rows.append(isolated(rate, size, shape, threads=args.threads))
        report(args, "completion_ratings", **rows[-1])
    growth = {key: rows[1][key] / rows[0][key] for key in ("seconds", "peak_mib")}
    report(args, "completion_ratings", case="growth", **growth)
