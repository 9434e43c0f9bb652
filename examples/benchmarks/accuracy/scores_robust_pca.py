"""RobustPCA cleans unseen rows of real tables in which some entries were spoilt."""

import numpy as np
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.decomposition import PCA
from sklearn.preprocessing import scale

from examples.benchmarks.accuracy.scores import Score
from examples.benchmarks.harness import load, timed
from sklearn_ladmpsap import RobustPCA

TASK = "Cleaning unseen rows, 5% of entries grossly wrong"
METRIC = "Error relative to that of the column medians"


def tables(quick):
    yield "Breast cancer, standardised", scale(load_breast_cancer().data)
    if not quick:
        yield "Digits", load_digits().data
        yield "Yale B, 10 people, every 8th pixel", load("yaleb10_48x42")["X"][:, ::8]
        yield "COIL20, every 5th pixel", load("coil20")["X"][::2, ::5]
        yield "ISOLET, every 3rd feature", load("isolet")["X"][::2, ::3]


def clean(model, train, new):
    return model.fit(train).inverse_transform(model.transform(new))


def replace_gross_errors(model, train, new):
    """The guide's recipe."""
    fit = clean(model, train, new)
    return np.where(np.abs(new - fit) <= 3 * fit.std(), new, fit)


def scores(quick):
    for name, truth in tables(quick):
        rng = np.random.default_rng(0)
        truth = rng.permutation(truth)
        wrong = rng.random(truth.shape) < 0.05
        X = truth + wrong * truth.std() * rng.uniform(-20, 20, truth.shape)
        cut = 3 * len(X) // 4
        unit = np.linalg.norm(np.median(X[:cut], axis=0) - truth[cut:])
        for method, (function, model) in {
            "RobustPCA, gross errors only": (replace_gross_errors, RobustPCA()),
            "RobustPCA, low-rank part": (clean, RobustPCA()),
            "PCA, 5 components": (clean, PCA(5)),
        }.items():
            found, seconds = timed(function, model, X[:cut], X[cut:])
            error = np.linalg.norm(found - truth[cut:]) / unit
            converged = getattr(model, "converged_", None)
            yield Score(TASK, METRIC, False, name, method, error, seconds, converged)
        # What one would do by hand: put the median in place of every outlying entry.
        (median, low, high), new = (
            np.quantile(X[:cut], [0.5, 0.03, 0.97], axis=0),
            X[cut:],
        )
        found, seconds = timed(np.where, (new < low) | (new > high), median, new)
        error = np.linalg.norm(found - truth[cut:]) / unit
        yield Score(TASK, METRIC, False, name, "Medians for outliers", error, seconds)
