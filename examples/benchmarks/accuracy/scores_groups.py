"""The group estimators on real data, beside scikit-learn's penalised models.

Samples are few, so each figure is the mean over a repeated three-fold split. Genes are
scaled inside each fold, and every penalty is chosen on five inner folds.
"""

import time
import warnings

import numpy as np
import sklearn
from sklearn.base import clone
from sklearn.datasets import load_diabetes
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LassoCV, LogisticRegression, RidgeCV
from sklearn.model_selection import GridSearchCV, RepeatedKFold, RepeatedStratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from examples.benchmarks.accuracy.scores import Score
from examples.benchmarks.harness import data_folder, load, load_pathways
from sklearn_ladmpsap import OverlapGroupLassoCV, OverlapGroupLogisticRegressionCV
from sklearn_ladmpsap.gene_sets import read_cls, read_gct, read_gmt

LATENT = {"overlap": "latent", "group_weights": "sqrt_size", "ungrouped": "drop"}
CLASSES = "The paper's group model, for a class", "Error rate", False
NUMBERS = "The paper's group model, for a number", "R²", True


def leukemia():
    folder = data_folder("gsea_leukemia")
    X = read_gct(folder / "Leukemia_collapsed_symbols.gct")
    sets = read_gmt(folder / "c2.curated.old.gmt").values()
    X = X.loc[:, X.columns.isin(set().union(*sets))]
    groups = [np.flatnonzero(X.columns.isin(genes)) for genes in sets]
    return X.to_numpy(), read_cls(folder / "Leukemia.cls"), groups


def oestrogen_receptor():
    """The expression of ESR1 in the breast tumours, from that of the other genes."""
    data = load("vantveer2002_breast")
    (target,) = np.flatnonzero(data["feature_names"] == "ESR1")
    genes = np.setdiff1d(data["group_indices"], target)
    groups = np.split(data["group_indices"], data["group_indptr"][1:-1])
    groups = [np.flatnonzero(np.isin(genes, group)) for group in groups]
    return data["X"][:, genes], data["X"][:, target], groups


def diabetes():
    """The groups are the person, the body, the lipids, and glucose with body mass."""
    return *load_diabetes(return_X_y=True), [[0, 1], [2, 3], [4, 5, 6, 7, 8], [2, 9]]


def classifiers(groups):
    renamed = not sklearn.__version__.startswith(("1.6.", "1.7."))
    l1 = {"l1_ratio": 1} if renamed else {"penalty": "l1"}
    # liblinear penalises the intercept, unless it is scaled up.
    lasso = LogisticRegression(
        solver="liblinear", intercept_scaling=10, random_state=0, **l1
    )
    ridge = LogisticRegression(max_iter=1000)
    return {
        "Defaults": OverlapGroupLogisticRegressionCV(groups),
        "Latent, by size": OverlapGroupLogisticRegressionCV(
            groups, scoring="neg_log_loss", **LATENT
        ),
        "ℓ1": GridSearchCV(lasso, {"C": np.logspace(-1.5, 2, 8)}),
        "ℓ2": GridSearchCV(ridge, {"C": np.logspace(-4, 1, 6)}),
        "The larger class": DummyClassifier(),
    }


def regressors(groups):
    return {
        "Defaults": OverlapGroupLassoCV(groups),
        "Latent, by size": OverlapGroupLassoCV(groups, **LATENT),
        "LassoCV": LassoCV(eps=0.01),
        "RidgeCV": RidgeCV(np.logspace(-1, 5, 13)),
    }


def evaluate(task, name, X, y, groups, quick):
    if quick:
        groups = groups[:20]
        genes = np.unique(np.concatenate(groups))
        X, groups = X[:, genes], [np.searchsorted(genes, group) for group in groups]
    classes = task is CLASSES
    splitter = RepeatedStratifiedKFold if classes else RepeatedKFold
    splits = list(splitter(n_splits=3, n_repeats=3, random_state=0).split(X, y))
    for method, model in (classifiers if classes else regressors)(groups).items():
        values, converged, start = [], [], time.perf_counter()
        for train, test in splits[: 1 if quick else None]:
            pipeline = make_pipeline(StandardScaler(), clone(model))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                pipeline.fit(X[train], y[train])
            score = pipeline.score(X[test], y[test])
            values.append(1 - score if classes else score)
            converged.append(getattr(pipeline[-1], "converged_", None))
        seconds = (time.perf_counter() - start) / len(values)
        done = None if None in converged else all(converged)
        yield Score(*task, name, method, float(np.mean(values)), seconds, done)


def scores(quick):
    breast = load_pathways("vantveer2002_breast", standardize=False)
    yield from evaluate(CLASSES, "Breast cancer", *breast, quick)
    yield from evaluate(CLASSES, "p53", *load_pathways("p53", standardize=False), quick)
    yield from evaluate(CLASSES, "Leukaemia", *leukemia(), quick)
    yield from evaluate(NUMBERS, "ESR1 in breast cancer", *oestrogen_receptor(), quick)
    yield from evaluate(NUMBERS, "Diabetes", *diabetes(), quick)
