"""A group model on a Dask array of rows, beside the same fit in memory.

The cluster has two workers of one thread. They hold the chunks before the clock starts,
as the caller holds X for the fit in memory. `caller_growth` is the rise of the caller's
peak memory during the fit, as a share of X's size.
"""

import dask
import dask.array as da
import numpy as np
from distributed import wait
from scipy import sparse

from examples.benchmarks.harness import isolated, options, peak_mib, report, timed
from examples.benchmarks.scale.cluster import cluster_of
from sklearn_ladmpsap import OverlapGroupLogisticRegression, PathwayClassifier

N_CHUNKS = 8
SHAPES = {"dense": (400_000, 500), "sparse": (500_000, 20_000)}


def chunk(case, k, n):
    """Some rows of X. The sparse ones have one entry in each run of 50 columns."""
    rng, p = np.random.default_rng(k), SHAPES[case][1]
    if case == "dense":
        return rng.standard_normal((n, p))
    columns = np.arange(0, p, 50, np.int32) + rng.integers(50, size=(n, p // 50))
    values = 3.2 * np.log1p(rng.poisson(2, columns.size) + 1)
    bounds = np.arange(n + 1, dtype=np.int32) * (p // 50)
    return sparse.csr_matrix((values, columns.ravel().astype(np.int32), bounds), (n, p))


def sets_of(case):
    """Overlapping sets that cover the columns."""
    p, size = SHAPES[case][1], 20 if case == "dense" else 100
    return {f"set{j}": [*range(j, min(j + size, p))] for j in range(0, p, size // 2)}


def labels(case, k, X):
    """They follow three of the sets."""
    sets, w = [*sets_of(case).values()], np.zeros(X.shape[1])
    w[sets[3] + sets[20] + sets[41]] = 1
    scores = X @ (w * np.random.default_rng(0).standard_normal(w.size))
    noise = np.random.default_rng(N_CHUNKS + k).logistic(size=len(scores))
    return scores / 4 + noise > 0


def fit(case, analysis, X, y):
    sets = sets_of(case)
    if analysis:
        model = PathwayClassifier(sets)
    else:
        model = OverlapGroupLogisticRegression(sets, alpha=0.01, overlap="latent")
    seconds = timed(model.fit, X, y)[1]
    assert model.converged_
    return {"seconds": seconds, "objective": model.objective_, "coef": model.coef_}


def in_memory(case, analysis, n):
    chunks = [chunk(case, k, n) for k in range(N_CHUNKS)]
    y = np.concatenate([labels(case, k, X) for k, X in enumerate(chunks)])
    X = np.vstack(chunks) if case == "dense" else sparse.vstack(chunks)
    del chunks
    size = X.nbytes if case == "dense" else X.data.nbytes + X.indices.nbytes
    return {**fit(case, analysis, X, y), "mib": size / 2**20}


def on_workers(case, analysis, n):
    shape, like = (n, SHAPES[case][1]), chunk(case, 0, 1)
    with cluster_of(2) as client:
        chunks = client.persist(
            [dask.delayed(chunk)(case, k, n) for k in range(N_CHUNKS)]
        )
        parts = [dask.delayed(labels)(case, k, X) for k, X in enumerate(chunks)]
        y = np.concatenate(dask.compute(*parts))
        X = da.concatenate([da.from_delayed(X, shape, meta=like) for X in chunks])
        wait(chunks)
        trips, gather = [], client.gather
        client.gather = lambda *args, **kw: trips.append(1) or gather(*args, **kw)
        before = peak_mib()
        result = fit(case, analysis, X, y)
        return {**result, "growth": peak_mib() - before, "round_trips": len(trips)}


if __name__ == "__main__":
    parser = options(__doc__, SHAPES)
    parser.add_argument("--analysis", action="store_true", help="fit PathwayClassifier")
    args = parser.parse_args()
    for case in ["dense"] if args.quick else args.cases:
        size = (
            case,
            args.analysis,
            SHAPES[case][0] // N_CHUNKS // (200 if args.quick else 1),
        )
        local, far = isolated(in_memory, *size), isolated(on_workers, *size)
        report(
            args,
            "rows_on_workers",
            case=case,
            seconds=far["seconds"],
            in_memory=local["seconds"],
            ratio=far["seconds"] / local["seconds"],
            round_trips=far["round_trips"],
            caller_growth=far["growth"] / local["mib"],
            objective_gap=abs(far["objective"] / local["objective"] - 1),
            coef_gap=np.abs(far["coef"] - local["coef"]).max(),
        )
