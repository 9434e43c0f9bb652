"""Peak memory of the whole process for wide, tall and sparse logistic fits.

The wide table has 500 samples and 20,000 genes under the Gene Ontology sets. It is
fitted with each of the two overlap penalties. The target for these and the tall table
is 1 GiB; for the sparse one, three times its own 0.67 GiB.
"""

from functools import partial

import numpy as np
from scipy import sparse
from sklearn.preprocessing import scale

from examples.benchmarks.harness import data_folder, isolated, options, report, timed
from sklearn_ladmpsap import OverlapGroupLogisticRegression
from sklearn_ladmpsap.datasets import make_overlapping_groups
from sklearn_ladmpsap.gene_sets import read_gmt


def wide(quick, **settings):
    """Generated expression, with a phenotype that depends on ten of the sets."""
    rng = np.random.default_rng(0)
    sets = read_gmt(data_folder("gmt") / "enrichr.GO_Biological_Process_2021.gmt")
    sets = list(sets.values())[: 30 if quick else None]
    column = {gene: j for j, gene in enumerate(sorted(set().union(*sets)))}
    groups = [[column[gene] for gene in genes] for genes in sets]
    X = rng.standard_normal((50, len(column) + 100) if quick else (500, 20_000))
    causal = np.concatenate([groups[g] for g in rng.choice(len(groups), 10)])
    y = X[:, causal].sum(axis=1) > 0
    return OverlapGroupLogisticRegression(groups, **settings), X, y


def tall(quick):
    X, y, groups, _ = make_overlapping_groups(
        1000 if quick else 100_000,
        24,
        5,
        group_size=16,
        overlap=8,
        shift=0.03,
        random_state=0,
    )
    return OverlapGroupLogisticRegression(groups, alpha=1e-3), X, y


def single_cell(quick):
    """100,000 cells and 20,000 genes at 3%; 8 classes follow a Hallmark set each."""
    rng = np.random.default_rng(0)
    sets = read_gmt(data_folder("gmt") / "h.all.v7.0.symbols.gmt").values()
    column = {gene: j for j, gene in enumerate(sorted(set().union(*sets)))}
    groups = [[column[gene] for gene in genes] for genes in sets]
    n, p = (1000, 5000) if quick else (100_000, 20_000)
    per_row = p * 3 // 100
    indices, data = np.empty((n, per_row), np.int32), np.empty((n, per_row))
    for i in range(n):
        indices[i] = np.sort(rng.choice(p, per_row, replace=False))
        data[i] = 3.2 * np.log1p(rng.poisson(2, per_row) + 1)
    bounds = per_row * np.arange(n + 1, dtype=np.int32)
    X = sparse.csr_array((data.ravel(), indices.ravel(), bounds), shape=(n, p))
    W = np.zeros((p, 8))
    for k in range(8):
        W[groups[k], k] = rng.standard_normal(len(groups[k]))
    y = (2 * scale(X @ W) + rng.gumbel(size=(n, 8))).argmax(axis=1)
    settings = {"overlap": "latent", "group_weights": "sqrt_size", "ungrouped": "drop"}
    alpha = 0.02 if quick else 0.002
    return OverlapGroupLogisticRegression(groups, alpha=alpha, **settings), X, y


CASES = {
    "wide": partial(wide, alpha=0.02),
    "wide_latent": partial(wide, alpha=0.05, overlap="latent"),
    "tall": tall,
    "single_cell": single_cell,
}


def measure(case, quick):
    model, X, y = CASES[case](quick)
    _, seconds = timed(model.fit, X, y)
    return {
        "samples": X.shape[0],
        "features": X.shape[1],
        "groups": len(model.groups),
        "nonzeros": np.count_nonzero(model.coef_),
        "converged": model.converged_,
        "seconds": seconds,
    }


if __name__ == "__main__":
    args = options(__doc__, CASES).parse_args()
    for case in args.cases:
        row = isolated(measure, case, args.quick, threads=args.threads)
        report(args, "logistic_memory", case=case, **row)
