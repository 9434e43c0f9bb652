"""The pathway report on real studies: what it finds, its false reports, power and time.

``found``: the sets at an FDR of 5% on p53 and on the breast tumours' receptor status.
``permuted``, ``confounded``, ``donors``: the share of reports that find any set, when
the outcome is unrelated to the genes, depends on a covariate that is itself the mean of
one set, or belongs to 12 donors of 50 cells. ``power``: how often a planted set is
found. ``gseapy``: fit and report on p53, beside GSEApy. ``ontology``: Gene Ontology on
1,000 generated samples of 20,000 genes.
"""

import time

import numpy as np
import pandas as pd
from scipy.stats import zscore

from examples.benchmarks.cohorts import cohort, gene_ontology
from examples.benchmarks.harness import isolated, options, report, timed
from sklearn_ladmpsap import PathwayClassifier, PathwayRegressor, PathwaySurvival

FDR = 0.05
STUDIES = {
    "two classes": ("all_bcrabl", PathwayClassifier),
    "five classes": ("sarcoma_subtype", PathwayClassifier),
    "number": ("tcga_brca_age", PathwayRegressor),
    "survival": ("tcga_lihc_os", PathwaySurvival),
}
N_DONORS, N_CELLS = 12, 50
# A planted gene moves by this many standard errors of its correlation with the outcome.
PLANTED_Z = 2.0


def significant(table, column="fdr"):
    return list(table["name"][table[column] <= FDR])


def studies(quick):
    """Yield each kind of outcome with a study of it, on the Hallmark sets' genes."""
    for kind, (name, estimator) in STUDIES.items():
        X, y, sets = cohort(name)
        sets = list(sets.items())[: 4 if quick else None]
        members = {name: X.columns.intersection(genes) for name, genes in sets}
        members = {name: list(m) for name, m in members.items() if m.size >= 5}
        X = X.loc[:, X.columns.isin(set().union(*members.values()))]
        yield kind, estimator(members), X, y


def severity(y):
    """The outcome as one number: a class's rank, the number, or an early event."""
    if y.dtype.names:
        return zscore(y["event"] - zscore(y["time"].argsort().argsort()))
    return zscore(np.unique(y, return_inverse=True)[1])


def permuted(X, y, sets, rng):
    return X, rng.permutation(y), None


def confounded(X, y, sets, rng):
    """Deal the outcomes out in the order of a covariate plus noise."""
    genes = list(sets.values())[rng.integers(len(sets))]
    covariate = zscore(zscore(X[genes].to_numpy()).mean(axis=1))
    ranks = (covariate + rng.standard_normal(len(y))).argsort().argsort()
    return X.assign(covariate=covariate), y[severity(y).argsort()[ranks]], None


def donors(X, y, sets, rng):
    """Take samples as donors, with outcomes from across the range; add cells' noise."""
    donor = np.arange(N_DONORS).repeat(N_CELLS)
    cells = X.iloc[rng.choice(len(y), N_DONORS, replace=False)[donor]]
    noise = X.std().to_numpy() * rng.standard_normal(cells.shape)
    spread = np.linspace(0, len(y) - 1, N_DONORS).astype(int)
    outcomes = y[severity(y).argsort()[spread]]
    return cells.reset_index(drop=True) + noise, outcomes[donor], donor


def false_reports(args, draw):
    for kind, model, X, y in studies(args.quick):
        rng, sets, tables = np.random.default_rng(0), model.gene_sets, []
        if draw is confounded:
            model.set_params(covariates=["covariate"])
        # The tests do not use the fit, so one fit serves every report.
        model.fit(X.assign(covariate=X.iloc[:, 0]) if draw is confounded else X, y)
        for _ in range(args.repeats):
            data, outcome, groups = draw(X, y, sets, rng)
            tables.append(model.report(data, outcome, groups=groups))
        yield {
            "outcome": kind,
            "reports": len(tables),
            **{
                f"any_{column}": np.mean([bool(significant(t, column)) for t in tables])
                for column in ("fdr", "association_fdr")
            },
            "p_below_0.05": (pd.concat(tables)["p_value"] <= 0.05).mean(),
        }


def power(args):
    for kind, model, X, y in studies(args.quick):
        rng, sets = np.random.default_rng(0), model.gene_sets
        model.fit(X, y)
        for signs in [1], [1, -1]:
            found, first = [], []
            for _ in range(max(args.repeats // 4, 1)):
                outcome, name = rng.permutation(y), list(sets)[rng.integers(len(sets))]
                data, genes = X.copy(), sets[name]
                slopes = rng.choice(signs, len(genes)) * X[genes].std().to_numpy()
                shift = PLANTED_Z * severity(outcome) / np.sqrt(len(y))
                data[genes] += np.outer(shift, slopes)
                table = model.report(data, outcome)
                found.append(name in significant(table))
                first.append(name == table["name"][0])
            yield {
                "outcome": kind,
                "genes_move": "together" if len(signs) == 1 else "both ways",
                "found": np.mean(found),
                "first": np.mean(first),
            }


def found(args):
    for name in ["p53"] if args.quick else ["p53", "tcga_brca_er"]:
        yield {"study": name, "sets": "; ".join(significant(analyse(*cohort(name))))}


def analyse(X, y, sets):
    return PathwayClassifier(sets).fit(X, y).report(X, y)


def beside_gseapy(args):
    import gseapy

    X, y, sets = cohort("p53")
    # GSEApy needs text for genes and classes.
    X, y = X.add_prefix("G"), np.where(y, "mutant", "normal")
    sets = {name: list(X.columns[members]) for name, members in sets.items()}
    settings = {"permutation_num": 10 if args.quick else 1000, "threads": args.threads}
    for tool, run in {
        "fit and report": lambda: significant(analyse(X, y, sets)),
        "GSEApy": lambda: gseapy.gsea(X.T, sets, list(y), **settings).res2d.query(
            f"`FDR q-val` <= {FDR}"
        ),
    }.items():
        start = time.process_time()
        hits, seconds = timed(run)
        cpu = time.process_time() - start
        yield {"tool": tool, "seconds": seconds, "cpu_seconds": cpu, "sets": len(hits)}


def ontology_once(quick, n_jobs):
    sets = dict(list(gene_ontology().items())[: 30 if quick else None])
    genes = sorted(set().union(*sets.values()))
    n_samples, n_genes = (60, len(genes)) if quick else (1000, 20_000)
    genes += [f"other {j}" for j in range(n_genes - len(genes))]
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((n_samples, n_genes)), columns=genes)
    y = np.arange(n_samples) % 2
    planted = min(sets, key=lambda name: abs(len(sets[name]) - 50))
    X.loc[y == 1, list(sets[planted])] += 10 / np.sqrt(n_samples)
    model, fit_seconds = timed(PathwayClassifier(sets, n_jobs=n_jobs).fit, X, y)
    table, report_seconds = timed(model.report, X, y)
    return {
        "n_jobs": n_jobs,
        "sets": len(table),
        "fit_seconds": fit_seconds,
        "report_seconds": report_seconds,
        "planted_first": bool(table["name"][0] == planted),
        "least_p": table["p_value"][0],
    }


def ontology(args):
    for n_jobs in (1,) if args.quick else (1, 2):
        yield isolated(ontology_once, args.quick, n_jobs, threads=args.threads)


CASES = {
    "found": found,
    "permuted": lambda args: false_reports(args, permuted),
    "confounded": lambda args: false_reports(args, confounded),
    "donors": lambda args: false_reports(args, donors),
    "power": power,
    "gseapy": beside_gseapy,
    "ontology": ontology,
}

if __name__ == "__main__":
    parser = options(__doc__, CASES)
    parser.add_argument("--repeats", type=int, default=200, help="reports per study")
    args = parser.parse_args()
    if args.quick:
        args.repeats = 1
    for case in args.cases:
        for row in CASES[case](args):
            report(args, "pathway_tests", case=case, **row)
