"""Time and memory of PathwayClassifier on large cohorts, with one job and with two.

`generated` has 1,000 samples and 20,000 genes under the Gene Ontology sets. Its genes
share 20 factors, and its classes follow ten of the sets. `path` is the latent group
model's whole cross-validated path on the same data. `preparing` is the growth in time
and memory of normalising counts, at ten times the samples or the genes.
"""

import tracemalloc

import numpy as np
import pandas as pd
from sklearn.preprocessing import scale

import sklearn_ladmpsap
from examples.benchmarks.cohorts import cohort, gene_ontology
from examples.benchmarks.harness import isolated, options, report, timed


def generated(n_samples=1000, n_genes=20_000):
    rng, sets = np.random.default_rng(0), gene_ontology()
    genes = sorted(set().union(*sets.values()))[:n_genes]
    genes += [f"UNLISTED{j}" for j in range(n_genes - len(genes))]
    X = rng.standard_normal((n_samples, n_genes))
    loadings = 0.15 * rng.standard_normal((20, n_genes))
    for row in X:
        row += rng.standard_normal(20) @ loadings
    X = pd.DataFrame(X, columns=genes, copy=False)
    members = [X.columns.intersection(one) for one in sets.values()]
    members = [one for one in members if 15 <= one.size <= 100]
    chosen = rng.choice(len(members), 10, replace=False)
    score = sum(scale(X[members[g]].sum(axis=1)) for g in chosen)
    return X, (score + rng.logistic(size=n_samples) > 0).astype(int), sets


def study(name, quick):
    if name != "generated":
        return cohort(name)
    return generated(100, 1000) if quick else generated()


def analysis(name, n_jobs, quick):
    X, y, sets = study(name, quick)
    model = sklearn_ladmpsap.PathwayClassifier(sets, n_jobs=n_jobs)
    _, fit = timed(model.fit, X, y, repeat_for=0 if quick else 4)
    _, tests = timed(model.report, X, y)
    return {"fit_seconds": fit, "report_seconds": tests, "converged": model.converged_}


def path(name, quick):
    X, y, sets = study(name, quick)
    groups = [X.columns.get_indexer(genes) for genes in sets.values()]
    groups = [group[group >= 0] for group in groups]
    model = sklearn_ladmpsap.OverlapGroupLogisticRegressionCV(
        [group for group in groups if 5 <= group.size <= 500],
        overlap="latent",
        group_weights="sqrt_size",
        ungrouped="drop",
        alphas=3 if quick else 30,
        scoring="neg_log_loss",
    )
    return {"path_seconds": timed(model.fit, scale(X), y)[1]}


def preparing(n_samples, n_genes):
    rng = np.random.default_rng(0)
    X = rng.poisson(rng.lognormal(3, 2, n_genes), (n_samples, n_genes)).astype(float)
    fit = sklearn_ladmpsap.PathwayActivity({"set": range(100)}).fit
    seconds = timed(fit, X, repeat_for=1)[1]
    tracemalloc.start()
    fit(X)
    return {"seconds": seconds, "bytes": tracemalloc.get_traced_memory()[1]}


if __name__ == "__main__":
    args = options(__doc__, ["tcga_brca_pik3ca", "generated", "preparing"]).parse_args()
    for name in args.cases:
        if name == "preparing":
            n, p = (10, 200) if args.quick else (200, 6000)
            small = isolated(preparing, n, p, threads=args.threads)
            for grows, shape in {"samples": (10 * n, p), "genes": (n, 10 * p)}.items():
                large = isolated(preparing, *shape, threads=args.threads)
                ratios = {key: large[key] / small[key] for key in ("seconds", "bytes")}
                report(args, "pathways_scale", case=name, grows=grows, **ratios)
            continue
        for n_jobs in 1, 2:
            row = isolated(analysis, name, n_jobs, args.quick, threads=args.threads)
            report(args, "pathways_scale", case=name, n_jobs=n_jobs, **row)
        row = isolated(path, name, args.quick, threads=args.threads)
        report(args, "pathways_scale", case=name, **row)
