"""What the report finds, and how often it finds something in nothing, beside its peers.

All test the Hallmark sets at an FDR of 5%. The peers get our filtered and normalised
logarithms. GSEApy runs 1,000 permutations, of the labels or of a ranking by t, and
limma's camera runs on its defaults if R is installed. camera and the ranking use the
pairs. The null runs permute the labels of the studies of over eight samples.
"""

import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from examples.benchmarks.accuracy.scores import Score
from examples.benchmarks.cohorts import (
    COMPARISONS,
    comparison,
    hallmark,
    permuted_labels,
)
from examples.benchmarks.harness import data_folder, timed
from sklearn_ladmpsap._study import prepare, read_table
from sklearn_ladmpsap.pathways import pathway_report

FDR = 0.05
N_NULLS = 3
FOUND = "Which pathways differ: findings", "Sets at an FDR of 5%", True
FALSE = (
    "Which pathways differ: false findings",
    "Last row: the share that find a set",
    False,
)
CAMERA = """
a <- commandArgs(TRUE); x <- as.matrix(read.csv(a[1], row.names = 1))
d <- read.csv(a[2])
lines <- strsplit(readLines(a[3]), "\t")
sets <- limma::ids2indices(lapply(lines, function(l) l[-(1:2)]), rownames(x))
design <- model.matrix(if (is.null(d$patient)) ~ y else ~ factor(patient) + y, d)
cat(sum(limma::camera(x, sets, design, trend.var = TRUE)$FDR <= 0.05))
"""


def logged(X):
    study, _ = prepare(read_table(X), None, counts="auto", sizes=(1, None))
    return pd.DataFrame(study.genes.dense(slice(None)), columns=study.gene_names)


def t_statistics(X, y, patients):
    if patients is None:
        return pd.Series(stats.ttest_ind(X[y == 1], X[y == 0]).statistic, X.columns)
    changes = X.mul(2 * y - 1, axis=0).groupby(patients).sum()
    return changes.mean() / changes.sem()


def camera(X, y, patients):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("test.R", "x.csv", "design.csv")]
        paths[0].write_text(CAMERA, encoding="utf-8")
        X.T.to_csv(paths[1], float_format="%.4f")
        pd.DataFrame({"y": y, "patient": patients}).dropna(axis=1).to_csv(paths[2])
        sets = data_folder("gmt") / "h.all.v7.0.symbols.gmt"
        return int(subprocess.check_output(["Rscript", *paths, sets]))


def methods(X, patients, quick):
    """Return each method, as a function from the labels to the number of sets found."""
    import gseapy

    sets, logs = dict(hallmark()), logged(X)
    options = {"permutation_num": 10 if quick else 1000, "threads": 1}

    def count(result):
        return int((result.res2d["FDR q-val"] <= FDR).sum())

    def ranked(y):
        ranking = t_statistics(logs, y, patients).dropna().sort_values(ascending=False)
        return count(gseapy.prerank(ranking, sets, **options))

    tests = {
        "pathway_report": lambda y: (
            pathway_report(X, y, sets, groups=patients)["fdr"] <= FDR
        ).sum(),
        "GSEA": lambda y: count(gseapy.gsea(logs.T, sets, [*map(str, y)], **options)),
        "Preranked GSEA": ranked,
    }
    if shutil.which("Rscript") and not quick:
        tests["camera"] = lambda y: camera(logs, y, patients)
    return tests


def scores(quick):
    rng, nulls = np.random.default_rng(0), {}
    studies = {"Cardiomyopathy": "GSE3585"} if quick else COMPARISONS
    for label, name in studies.items():
        X, y, patients = comparison(name)
        permuted = [
            permuted_labels(y, patients, rng) for _ in range(N_NULLS * (len(y) > 8))
        ]
        for method, test in methods(X, patients, quick).items():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                n_found, seconds = timed(test, y)
                nulls.setdefault(method, []).extend(timed(test, x) for x in permuted)
            ours = method == "pathway_report" or None
            yield Score(*FOUND, label, method, n_found, seconds, ours)
    for method, runs in nulls.items():
        counts, seconds = np.array(runs).T
        label, ours = (
            f"{len(runs)} runs on permuted labels",
            method == "pathway_report" or None,
        )
        yield Score(*FALSE, label, method, np.mean(counts > 0), seconds.mean(), ours)
