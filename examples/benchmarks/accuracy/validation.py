"""The intervals of cross_validate_pathways, on generated studies of 60 to 120 samples.

``coverage``: how often the 95% interval holds the score that the model, fitted on the
whole study, has on 2,000 new samples. ``gain``: how often ``gain_low`` over a real
covariate is above 0, when the genes are noise. ``time``: the seconds of scoring all of
Reactome on the breast tumours, and of the rest.
"""

import warnings
from unittest import mock

import numpy as np
from sklearn.metrics import roc_auc_score

from examples.benchmarks.accuracy.pathway_tests import severity
from examples.benchmarks.cohorts import cohort
from examples.benchmarks.harness import data_folder, options, report, timed
from sklearn_ladmpsap import PathwayClassifier, PathwayRegressor, PathwaySurvival
from sklearn_ladmpsap.datasets import make_pathway_study
from sklearn_ladmpsap.pathways import cross_validate_pathways
from sklearn_ladmpsap.pathways.validation._families import PathwayFamily

KINDS = {
    "classes": PathwayClassifier,
    "number": PathwayRegressor,
    "survival": PathwaySurvival,
}
# The width of the intervals was chosen on the seeds below this.
FIRST_SEED = 1000


def studies(args, kind, n_planted):
    for seed in range(FIRST_SEED, FIRST_SEED + args.repeats):
        n = 60 + 30 * (seed % 3)
        options = {"n_planted": n_planted, "outcome": kind, "random_state": seed}
        yield n, *make_pathway_study(n + 2000, 100, 5, **options)[:3]


def coverage(args):
    for kind, make in KINDS.items():
        held = []
        for n, X, y, sets in studies(args, kind, 2):
            model = make(sets).fit(X[:n], y[:n])
            row = cross_validate_pathways(model, X[:n], y[:n]).scores.loc["model"]
            truth = model.score(X[n:], y[n:])
            if kind == "classes":
                truth = roc_auc_score(y[n:], model.decision_function(X[n:]))
            held.append(row["low"] <= truth <= row["high"])
        yield {"outcome": kind, "studies": len(held), "covered": np.mean(held)}


def gain(args):
    for kind, make in KINDS.items():
        rng, gains = np.random.default_rng(0), []
        for k, (n, X, y, sets) in enumerate(studies(args, kind, 0)):
            stage = severity(y[:n]) + rng.standard_normal(n)
            X = X[:n].assign(stage=stage if k % 2 else 1.0 * (stage > 0))
            result = cross_validate_pathways(make(sets, covariates=["stage"]), X, y[:n])
            gains.append(result.scores["gain_low"]["covariates"] > 0)
        yield {"outcome": kind, "studies": len(gains), "gain_above_0": np.mean(gains)}


def time(args):
    X, y, _ = cohort("tcga_brca_er")
    X, y = (X[::6], y[::6]) if args.quick else (X, y)
    model = PathwayClassifier(data_folder("gmt") / "ReactomePathways.gmt")
    fits, fit = [], PathwayFamily.fit
    with mock.patch.object(
        PathwayFamily, "fit", lambda *a: fits.append(timed(fit, *a)[1])
    ):
        result, seconds = timed(cross_validate_pathways, model, X, y)
    yield {
        "sets": len(result.pathways),
        "fits_seconds": sum(fits),
        "other_seconds": seconds - sum(fits),
    }


CASES = {"coverage": coverage, "gain": gain, "time": time}

if __name__ == "__main__":
    parser = options(__doc__, CASES)
    parser.add_argument("--repeats", type=int, default=200, help="studies of each kind")
    args = parser.parse_args()
    if args.quick:
        args.repeats = 1
    warnings.simplefilter("ignore", UserWarning)
    for case in args.cases:
        for row in CASES[case](args):
            report(args, "validation", case=case, **row)
