"""The pathway estimators on real cohorts, beside themselves without sets, ℓ1 and ℓ2.

Each figure is the mean over five outer folds, drawn five times for studies of under
100 samples. The rivals standardise the genes inside each fold. Like the pathway
estimators, they choose their penalty by the likelihood on five shuffled inner folds.
"""

import time
import warnings

import numpy as np
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.linear_model import LassoCV, LogisticRegression, RidgeCV
from sklearn.metrics import get_scorer
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    RepeatedStratifiedKFold,
    StratifiedKFold,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from examples.benchmarks.accuracy.scores import Score
from examples.benchmarks.cohorts import SURVIVAL, TWO_CLASSES, cohort, named_p53
from sklearn_ladmpsap import (
    OverlapGroupCoxCV,
    OverlapGroupLogisticRegressionCV,
    PathwayClassifier,
    PathwayRegressor,
    PathwaySurvival,
)

INNER = {"n_splits": 5, "shuffle": True, "random_state": 0}


def scaled(*steps):
    return make_pipeline(StandardScaler(), *steps)


def rotated(model):
    """An ℓ2 penalty is the same on all the principal components, which are fewer."""
    return scaled(PCA(svd_solver="full"), model)


def classifiers(sets, n_columns):
    tuning = {"cv": StratifiedKFold(**INNER), "scoring": "neg_log_loss"}
    ridge = LogisticRegression(max_iter=1000)
    return {
        "PathwayClassifier": PathwayClassifier(sets),
        "Without sets": PathwayClassifier(),
        # Without groups this is the plain lasso, and quicker than liblinear or saga.
        "ℓ1": scaled(OverlapGroupLogisticRegressionCV(alphas=20, **tuning)),
        "ℓ2": rotated(GridSearchCV(ridge, {"C": np.logspace(-5, 1, 13)}, **tuning)),
    }


def regressors(sets, n_columns):
    return {
        "PathwayRegressor": PathwayRegressor(sets),
        "Without sets": PathwayRegressor(),
        "ℓ1": scaled(LassoCV(eps=0.03, cv=KFold(**INNER))),
        "ℓ2": scaled(RidgeCV(np.logspace(0, 6, 25))),
    }


class RidgeCoxCV(OverlapGroupCoxCV):
    """The path of one group that holds every column is that of ridge regression."""

    def fit(self, X, y):
        super().fit(X, y)
        if not self.coef_.any():  # Ridge is never empty: it still ranks the samples.
            self.set_params(alphas=self.alphas_[1:2])
            super().fit(X, y)
        return self


def cox_models(sets, n_columns):
    folds = StratifiedKFold(**INNER)
    ridge = RidgeCoxCV([range(n_columns)], alphas=25, eps=0.1, cv=folds)
    return {
        "PathwaySurvival": PathwaySurvival(sets),
        "Without sets": PathwaySurvival(),
        "ℓ1": scaled(OverlapGroupCoxCV(alphas=15, eps=0.15, cv=folds)),
        "ℓ2": rotated(ridge),
    }


CLASSES = ("Two classes from gene expression", "AUC", True), classifiers, "roc_auc"
SUBTYPES = (
    ("Five classes from gene expression", "Log loss", False),
    classifiers,
    "neg_log_loss",
)
AGE = ("A number from gene expression", "R²", True), regressors, "r2"
TIMES = ("Survival from gene expression", "Concordance", True), cox_models, None


def evaluate(kind, label, name, quick):
    task, models, scoring = kind
    X, y, sets = named_p53() if name == "p53" else cohort(name)
    strata = y["event"] if kind is TIMES else 0 * y if kind is AGE else y
    repeats = 5 if len(y) < 100 else 1
    outer = RepeatedStratifiedKFold(n_splits=5, n_repeats=repeats, random_state=0)
    results = {}
    for train, test in list(outer.split(X, strata))[: 1 if quick else None]:
        for method, model in models(sets, min(train.size, X.shape[1])).items():
            start = time.perf_counter()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                model = clone(model).fit(X.iloc[train], y[train])
            scorer = get_scorer(scoring) if scoring else type(model).score
            value = scorer(model, X.iloc[test], y[test]) * (1 if task[2] else -1)
            seconds, done = (
                time.perf_counter() - start,
                getattr(model, "converged_", None),
            )
            results.setdefault(method, []).append((value, seconds, done))
    for method, rows in results.items():
        values, seconds, done = zip(*rows, strict=True)
        converged = all(done) if method.startswith("Pathway") else None
        yield Score(*task, label, method, np.mean(values), np.mean(seconds), converged)


def with_mean(kind, studies, quick):
    by_method = {}
    for label, name in studies.items():
        for score in evaluate(kind, label, name, quick):
            by_method.setdefault(score.method, []).append(score)
            yield score
    for scores in by_method.values():
        value, seconds = np.mean([(s.value, s.seconds) for s in scores], axis=0)
        yield scores[0]._replace(data="Mean", value=value, seconds=seconds)


def scores(quick):
    if quick:
        yield from evaluate(CLASSES, "p53", "p53", quick)
        yield from evaluate(TIMES, "Lymphoma, CHOP", "dlbcl_chop", quick)
        return
    yield from with_mean(CLASSES, TWO_CLASSES, quick)
    yield from evaluate(SUBTYPES, "Sarcoma", "sarcoma_subtype", quick)
    yield from evaluate(AGE, "TCGA age at diagnosis", "tcga_brca_age", quick)
    yield from with_mean(TIMES, SURVIVAL, quick)
