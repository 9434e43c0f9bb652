"""Peak memory of the whole process for a wide and a tall logistic fit; target 1 GiB.

The wide table has 500 samples and 20,000 genes under the Gene Ontology sets. It is
fitted with each of the two overlap penalties.
"""

from functools import partial

import numpy as np
from harness import data_folder, isolated, options, report, timed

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


CASES = {
    "wide": partial(wide, alpha=0.02),
    "wide_latent": partial(wide, alpha=0.05, overlap="latent"),
    "tall": tall,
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
