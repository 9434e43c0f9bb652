"""The CV classes on their defaults, beside an earlier release and beside glmnet.

The cohorts are standardised, and have the Hallmark sets; "lasso" has no sets. The
generated cases have 1,000 samples: 2,000 features in 200 sets for some classes, and
20,000 with Gene Ontology, on one thread and two. `score_gap` is the largest change of
the mean held-out log loss, partial likelihood, or squared error over the variance of y.
With --quick, nothing is compared.
"""

import io
import shutil
import subprocess
import sys
import tempfile
import warnings
import zipfile
from importlib import import_module
from pathlib import Path

import numpy as np
from sklearn.preprocessing import scale

from examples.benchmarks.cohorts import cohort, gene_ontology
from examples.benchmarks.harness import isolated, options, report, timed

COHORTS = {
    "tcga_brca_er": "OverlapGroupLogisticRegressionCV",
    "tcga_brca_pik3ca": "OverlapGroupLogisticRegressionCV",
    "tcga_brca_age": "OverlapGroupLassoCV",
    "tcga_glioma_os": "OverlapGroupCoxCV",
    "lasso": "OverlapGroupLassoCV",
}
CASES = [*COHORTS, "classes_5", "classes_20", "ontology"]
GLMNET = """
suppressMessages(library(glmnet))
read <- function(name) readBin(file.path(commandArgs(TRUE), name), "double", 1e8)
y <- read("y"); X <- matrix(read("X"), length(y)); alphas <- read("alphas")
cat(system.time(cv.glmnet(X, y, lambda=alphas, nfolds=5, standardize=FALSE))[3])
"""


def problem(case, quick=False):
    """X, y and the groups, as positions."""
    rng = np.random.default_rng(0)
    if case in COHORTS:
        X, y, sets = cohort("tcga_brca_age" if case == "lasso" else case)
        groups = [np.flatnonzero(X.columns.isin(genes)) for genes in sets.values()]
        groups = None if case == "lasso" else [g for g in groups if g.size]
        rows = slice(None, None, 3 if quick else 1)
        return scale(X.to_numpy()[rows]), y[rows], groups
    if case == "ontology":
        sets = gene_ontology().values()
        place = {gene: j for j, gene in enumerate(sorted(set().union(*sets)))}
        groups = [np.array([place[gene] for gene in genes]) for genes in sets]
        X, n_classes = rng.standard_normal((1000, 20_000)), 2
        planted = np.concatenate([g for g in groups if 40 < g.size < 80][:3])
    else:
        X, n_classes = rng.standard_normal((1000, 2000)), int(case.split("_")[1])
        groups = [rng.choice(2000, rng.integers(10, 40), False) for _ in range(200)]
        planted = np.concatenate(groups[:5])
    scores = X[:, planted] @ rng.standard_normal((planted.size, n_classes)) / 4
    return X, (scores + rng.gumbel(size=scores.shape)).argmax(axis=1), groups


def fit(case, data, package="sklearn_ladmpsap", **parameters):
    X, y, groups = data
    name = COHORTS.get(case, "OverlapGroupLogisticRegressionCV")
    if "Logistic" in name:
        parameters["scoring"] = "neg_log_loss"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "alpha_=.* is the last|No group is selected")
        model = getattr(import_module(package), name)(groups, **parameters).fit(X, y)
    assert model.converged_
    return model


def measure(case, quick, parameters, folder=None):
    """Time this package, or the one in `folder`."""
    sys.path += [folder] if folder else []
    data, package = problem(case, quick), "released" if folder else "sklearn_ladmpsap"
    import_module(package)
    model, seconds = timed(lambda: fit(case, data, package, **parameters), repeat_for=2)
    unit = data[1].var() if "Lasso" in type(model).__name__ else 1
    return {"seconds": seconds, "scores": model.scores_ / unit, "alphas": model.alphas_}


def released(commit, case):
    command = ["git", "archive", "--format=zip", f"{commit}:sklearn_ladmpsap"]
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[3])
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(Path(folder, "released"))
        return isolated(measure, case, False, {}, folder)


def glmnet(alphas):
    X, y, _ = problem("lasso")
    with tempfile.TemporaryDirectory() as folder:
        for name, values in {"X": X.T, "y": y, "alphas": alphas}.items():
            np.asarray(values, float).tofile(Path(folder, name))
        Path(folder, "race.R").write_text(GLMNET, encoding="utf-8")
        return float(subprocess.check_output(["Rscript", f"{folder}/race.R", folder]))


if __name__ == "__main__":
    parser = options(__doc__, CASES)
    parser.add_argument("--against", help="the commit of a release, for the cohorts")
    parser.add_argument("--overlap", default="zero_groups", help="for generated cases")
    args = parser.parse_args()
    for case in ["tcga_brca_er"] if args.quick else args.cases:
        given = {} if case in COHORTS else {"overlap": args.overlap}
        given |= {"alphas": 5, "eps": 0.2} if args.quick else {}
        ours = isolated(measure, case, args.quick, given)
        row = {"seconds": ours["seconds"], "peak_mib": ours["peak_mib"]}
        if case == "lasso" and shutil.which("Rscript"):
            row["glmnet"] = glmnet(ours["alphas"])
        elif case == "ontology":
            two = isolated(measure, case, False, given | {"n_jobs": 2})
            row |= {"two_threads": two["seconds"], "their_peak_mib": two["peak_mib"]}
        elif case in COHORTS and args.against and not args.quick:
            old = released(args.against, case)
            row |= {"before": old["seconds"], "ratio": old["seconds"] / row["seconds"]}
            row["score_gap"] = np.abs((old["scores"] - ours["scores"]).mean(0)).max()
        report(args, "default_paths", case=case, **row)
