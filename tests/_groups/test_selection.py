"""The scores of the folds, and the choice of alpha from them."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import sem
from sklearn.datasets import load_iris
from sklearn.metrics import log_loss, make_scorer, roc_auc_score
from sklearn.model_selection import (
    KFold,
    LeaveOneOut,
    RepeatedKFold,
    ShuffleSplit,
    cross_val_predict,
)

from sklearn_ladmpsap import (
    OverlapGroupLassoCV,
    OverlapGroupLogisticRegression,
    OverlapGroupLogisticRegressionCV,
)
from sklearn_ladmpsap.plotting import GroupPathDisplay

rng = np.random.default_rng(0)
X = rng.standard_normal((40, 12))
GROUPS = np.arange(12).reshape(4, 3).tolist()
SIGNAL = X[:, :3].sum(axis=1)
y = SIGNAL + rng.standard_normal(40)


@pytest.mark.parametrize("grid", [{"alphas": 5, "eps": 0.5}, {"alphas": [1.5, 1.2, 1]}])
def test_a_path_that_ends_too_soon(grid):
    with pytest.warns(UserWarning, match="last and smallest of the grid.*Lower eps"):
        model = OverlapGroupLassoCV(GROUPS, **grid).fit(X, y)
    longer = OverlapGroupLassoCV(GROUPS, alphas=10).fit(X, y)
    assert longer.alpha_ < model.alpha_ == model.alphas_[-1]


@pytest.mark.parametrize("alphas", [10, [1.0, 0.5, 0.0]])
def test_a_score_that_can_rise_no_further(alphas):
    model = OverlapGroupLassoCV(GROUPS, alphas=alphas).fit(X, SIGNAL)
    assert model.alpha_ == model.alphas_[-1] and model.score(X, SIGNAL) > 0.999


def test_a_score_that_is_levelling_off():
    X, y = load_iris(return_X_y=True)
    model = OverlapGroupLassoCV().fit(X, y)
    assert model.alpha_ == model.alphas_[-1]
    means = model.scores_.mean(axis=0)
    best = OverlapGroupLassoCV(eps=1e-4).fit(X, y).scores_.mean(axis=0).max()
    assert best - means[-1] < 0.01 * np.ptp(means)


def band(model):
    display = GroupPathDisplay.from_estimator(model)
    plt.close(display.figure_)
    return display.errors


def test_the_same_folds_again_are_no_new_evidence():
    folds = list(KFold(4).split(X))
    once, again = (
        OverlapGroupLassoCV(GROUPS, alphas=15, cv=cv, selection="one_se").fit(X, y)
        for cv in (folds, 5 * folds)
    )
    assert once.alpha_ == again.alpha_ > once.alphas_[once.scores_.mean(0).argmax()]
    assert_allclose([band(once), band(again)], [sem(once.scores_)] * 2)


@pytest.mark.parametrize(
    "cv",
    [
        RepeatedKFold(n_splits=5, n_repeats=6, random_state=0),
        ShuffleSplit(30, test_size=0.2, random_state=0),
    ],
)
def test_repeats_count_as_one_pass_over_the_samples(cv):
    model = OverlapGroupLassoCV(GROUPS, alphas=8, cv=cv, selection="one_se").fit(X, y)
    means, errors = model.scores_.mean(axis=0), model.scores_.std(axis=0) / np.sqrt(4)
    assert_allclose(band(model), errors)
    assert model.alpha_ == model.alphas_[means >= (means - errors)[means.argmax()]][0]


def left_out(scoring, weights=None):
    options = {"alphas": [0.1], "cv": LeaveOneOut(), "scoring": scoring}
    model = OverlapGroupLogisticRegressionCV(GROUPS, **options)
    return model.fit(X[:14], y[:14] > 0, weights).scores_.mean()


@pytest.mark.parametrize(
    "scoring",
    [
        make_scorer(log_loss, greater_is_better=False, response_method="predict_proba"),
        lambda e, X, y, **k: -log_loss(y, e.predict_proba(X), **k),
        lambda e, X, y, **k: -log_loss(y, e.predict_proba(X), labels=e.classes_),
    ],
)
def test_a_fold_that_lacks_a_class_is_scored_on_its_own_rows(scoring):
    single = OverlapGroupLogisticRegression(GROUPS, alpha=0.1)
    p = cross_val_predict(
        single, X[:14], y[:14] > 0, cv=LeaveOneOut(), method="predict_proba"
    )
    assert left_out(scoring) == pytest.approx(-log_loss(y[:14] > 0, p), rel=1e-4)


def strict_auc(e, X, y, **k):
    if len(set(y)) < 2:
        raise ValueError("Only one class is present.")
    return roc_auc_score(y, e.decision_function(X))


@pytest.mark.parametrize("weights", [None, np.arange(1, 15)])
@pytest.mark.parametrize(
    "scoring",
    [
        lambda e, X, y, **k: -log_loss(y, e.predict_proba(X)),
        lambda e, X, y: -log_loss(y, e.predict_proba(X)),
        strict_auc,
    ],
)
def test_a_scorer_that_would_count_added_rows_is_refused(scoring, weights):
    with pytest.raises(
        ValueError, match="lacks the classes.*labels=estimator.classes_"
    ):
        left_out(scoring, weights)
