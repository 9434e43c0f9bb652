"""The pathway report's false reports, power and time.

Each null gives the share of reports that find any set at an FDR of 5%. These are on
real studies, cut to 200 samples and 1,500 of the Hallmark sets' genes: ``permuted``
labels; ``confounded``, where the outcome follows a covariate that is the mean of one
set; ``donors``, 12 with 50 cells each; and ``shuffled`` gene names under the real
outcome. ``small_studies`` permutes the labels of the scoreboard's whole comparisons.
``three`` takes three against three from one real class, and ``expressed`` draws random
sets of well expressed genes from real counts. On 60 generated samples, ``scattered``
changes 3% of the genes at random, ``unequal`` doubles the deviation of the sixth with
the highest outcomes, and ``heavy`` has the tails of t with three degrees of freedom.

``power``: how often a planted set is found. ``gseapy``: the time of Gene Ontology on
airway, beside GSEApy's preranked mode.
"""

import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.stats import zscore

from examples.benchmarks.accuracy.scores_report import logged, t_statistics
from examples.benchmarks.cohorts import (
    COMPARISONS,
    cohort,
    comparison,
    gene_ontology,
    hallmark,
    permuted_labels,
)
from examples.benchmarks.harness import options, report, timed
from sklearn_ladmpsap.pathways import pathway_report

FDR = 0.05
STUDIES = {
    "two classes": "all_bcrabl",
    "five classes": "sarcoma_subtype",
    "contrast": "sarcoma_subtype",
    "number": "tcga_brca_age",
    "survival": "tcga_lihc_os",
}
N_DONORS, N_CELLS = 12, 50
# A planted gene moves by this many standard errors of its correlation with the outcome.
PLANTED_Z = 2.0
GENERATED_SETS = dict(enumerate(np.arange(1000).reshape(50, 20)))


def significant(table, column="fdr"):
    return list(table["name"][table[column] <= FDR])


def in_sets(X, most):
    """Return at most this many of the Hallmark genes, and the sets as positions."""
    X = X.loc[:, X.columns.isin(set().union(*hallmark().values()))]
    X = X.sample(min(most, X.shape[1]), axis=1, random_state=0)
    sets = {
        name: np.flatnonzero(X.columns.isin(genes))
        for name, genes in hallmark().items()
    }
    return X.to_numpy(float), {name: m for name, m in sets.items() if m.size >= 5}


def studies(n_samples=None, n_genes=np.inf):
    """Yield each kind of outcome, a study of it, and the function that tests it."""
    for kind, name in STUDIES.items():
        X, y, _ = cohort(name)
        X, sets = in_sets(X[:n_samples], n_genes)
        y = y[:n_samples].astype(str) if name == "sarcoma_subtype" else y[:n_samples]
        contrast = ("0", "1") if kind == "contrast" else None
        yield kind, X, y, sets, partial(pathway_report, contrast=contrast, counts=False)


def severity(y):
    """The outcome as one number: a class's rank, the number, or an early event."""
    if y.dtype.names:
        return zscore(y["event"] - zscore(y["time"].argsort().argsort()))
    return zscore(np.unique(y, return_inverse=True)[1])


def across(y, count):
    """Return this many outcomes from across the range, the highest last."""
    return y[severity(y).argsort()[np.linspace(0, len(y) - 1, count).astype(int)]]


def permuted(X, y, sets, rng):
    return X, rng.permutation(y), sets, {}


def confounded(X, y, sets, rng):
    """Deal the outcomes out in the order of a covariate plus noise."""
    genes = list(sets.values())[rng.integers(len(sets))]
    covariate = zscore(zscore(X[:, genes]).mean(axis=1))
    ranks = (covariate + rng.standard_normal(len(y))).argsort().argsort()
    return X, y[severity(y).argsort()[ranks]], sets, {"covariates": covariate[:, None]}


def donors(X, y, sets, rng):
    """Take samples as donors, and add the noise of cells."""
    donor = np.arange(N_DONORS).repeat(N_CELLS)
    cells = X[rng.choice(len(y), N_DONORS, replace=False)[donor]]
    cells += X.std(axis=0) * rng.standard_normal(cells.shape, np.float32)
    return cells, across(y, N_DONORS)[donor], sets, {"groups": donor}


def shuffled(X, y, sets, rng):
    return rng.permutation(X, axis=1), y, sets, {}


def generated(rng):
    """A sixth of each gene's variance is shared with its set."""
    shared = rng.standard_normal((60, 50)).repeat(20, axis=1)
    return rng.standard_normal((60, 1000)) + 0.45 * shared


def scattered(X, y, sets, rng):
    X, y = generated(rng), across(y, 60)
    X[:, rng.choice(1000, 30, replace=False)] += np.outer(
        severity(y), rng.choice([-1, 1], 30)
    )
    return X, y, GENERATED_SETS, {}


def unequal(X, y, sets, rng):
    y = across(y, 60)
    if np.unique(y).size == 2:
        y = np.arange(60) >= 50
    return (
        generated(rng) * np.where(np.arange(60) < 50, 1, 2)[:, None],
        y,
        GENERATED_SETS,
        {},
    )


def heavy(X, y, sets, rng):
    X = generated(rng) / np.sqrt(rng.chisquare(3, (60, 1000)) / 3)
    return X, across(y, 60), GENERATED_SETS, {}


def shares(tables):
    return {
        "reports": len(tables),
        **{
            f"any_{column}": np.mean([bool(significant(t, column)) for t in tables])
            for column in ("fdr", "association_fdr")
        },
        "p_below_0.05": (pd.concat(tables)["p_value"] <= 0.05).mean(),
    }


def false_reports(draw, args):
    for kind, X, y, sets, test in studies(200, 1500):
        rng, tables = np.random.default_rng(0), []
        for seed in range(args.repeats):
            *data, keywords = draw(X, y, sets, rng)
            tables.append(test(*data, **keywords, random_state=seed))
        yield {"outcome": kind, **shares(tables)}


def three(args):
    @cache
    def larger_class(name):
        X, y, _ = comparison(name)
        return in_sets(X[y == np.bincount(y).argmax()], 1500)

    rng, names, tables = np.random.default_rng(0), [*COMPARISONS.values()][2:], []
    for seed in range(args.repeats):
        X, sets = larger_class(names[seed % len(names)])
        X = rng.choice(X, 6, replace=False)
        tables.append(pathway_report(X, np.arange(6) % 2, sets, random_state=seed))
    yield shares(tables)


def small_studies(args):
    rng, sets, tables = np.random.default_rng(0), hallmark(), []
    real = [*map(comparison, [*COMPARISONS.values()][1:][: args.repeats])]
    for seed in range(args.repeats):
        X, y, patients = real[seed % len(real)]
        y = permuted_labels(y, patients, rng)
        options = {"groups": patients, "random_state": seed}
        tables.append(pathway_report(X, y, sets, **options))
    yield shares(tables)


def expressed(args):
    rng, tables = np.random.default_rng(0), []
    real = [comparison(name) for name in ["airway", "mammary"][: args.repeats]]
    for seed in range(args.repeats):
        X, y, patients = real[seed % len(real)]
        X = X.to_numpy()[:, rng.random(X.shape[1]) < 0.25]
        (well,) = np.nonzero(X.mean(axis=0) > 200)
        sets = {
            g: rng.choice(well, rng.integers(20, 200), replace=False) for g in range(50)
        }
        tables.append(pathway_report(X, y, sets, groups=patients, random_state=seed))
    yield shares(tables)


def power(args):
    count = max(args.repeats // 6, 1)
    for kind, X, y, sets, test in studies():
        rng = np.random.default_rng(0)
        for signs in ([1], [1, -1]) * (kind != "contrast"):
            found = []
            for _ in range(count):
                outcome, name = rng.permutation(y), list(sets)[rng.integers(len(sets))]
                data, genes = X.copy(), sets[name]
                slopes = rng.choice(signs, len(genes)) * X[:, genes].std(axis=0)
                shift = PLANTED_Z * severity(outcome) / np.sqrt(len(y))
                data[:, genes] += np.outer(shift, slopes)
                found.append(name in significant(test(data, outcome, sets)))
            moves = "together" if len(signs) == 1 else "both ways"
            yield {"outcome": kind, "genes_move": moves, "found": np.mean(found)}
    found, y = [], np.arange(6) % 2
    for _ in range(args.repeats):
        X = rng.standard_normal((6, 1000))
        X[y == 1, :20] += 1.5
        found.append(0 in significant(pathway_report(X, y, GENERATED_SETS)))
    yield {"outcome": "three against three", "found": np.mean(found)}


def beside_gseapy(args):
    import gseapy

    X, y, patients = comparison("airway")
    sets = dict(list(gene_ontology().items())[: 50 if args.quick else None])
    ranking = t_statistics(logged(X), y, patients).dropna().sort_values(ascending=False)
    settings = {"permutation_num": 10 if args.quick else 1000, "threads": args.threads}
    for tool, run in {
        "pathway_report": lambda: pathway_report(X, y, sets, groups=patients),
        "GSEApy": lambda: gseapy.prerank(ranking, sets, min_size=5, **settings).res2d,
    }.items():
        table, seconds = timed(run)
        yield {"tool": tool, "seconds": seconds, "sets": len(table)}


NULLS = permuted, confounded, donors, shuffled, scattered, unequal, heavy
CASES = {
    **{draw.__name__: partial(false_reports, draw) for draw in NULLS},
    "small_studies": small_studies,
    "three": three,
    "expressed": expressed,
    "power": power,
    "gseapy": beside_gseapy,
}

if __name__ == "__main__":
    parser = options(__doc__, CASES)
    parser.add_argument("--repeats", type=int, default=300, help="reports per study")
    args = parser.parse_args()
    if args.quick:
        args.repeats = 1
    warnings.filterwarnings("ignore", "Sequencing depth|X has values up to")
    for case in args.cases:
        for row in CASES[case](args):
            report(args, "pathway_tests", case=case, **row)
