"""The predicted curves, and scikit-survival's scorers."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_ladmpsap import OverlapGroupCox, OverlapGroupCoxCV, PathwaySurvival
from sklearn_ladmpsap.datasets import make_pathway_study

rng = np.random.default_rng(0)
X = rng.standard_normal((80, 3))
TIME = np.ceil(5 * rng.exponential(np.exp(-X[:, 0])))
Y = np.rec.fromarrays([rng.random(80) < 0.7, TIME], names="Status,days")
SITES = np.array(["a", "b"])[np.arange(80) % 2]
BY_SITE = pd.DataFrame({"event": Y["Status"], "time": TIME, "stratum": SITES})
METHODS = "predict_survival_function", "predict_cumulative_hazard_function"


@pytest.mark.parametrize("method", METHODS)
def test_the_functions_are_those_of_scikit_survival(method):
    linear_model = pytest.importorskip("sksurv.linear_model")
    theirs = linear_model.CoxPHSurvivalAnalysis(ties="efron", tol=1e-14).fit(X, Y)
    ours = OverlapGroupCox(alpha=0).fit(X, Y)
    assert_array_equal(ours.unique_times_, theirs.unique_times_)
    ours, theirs = getattr(ours, method), getattr(theirs, method)
    assert_allclose(ours(X, return_array=True), theirs(X, return_array=True), 1e-4)
    assert ours(X[:3]).shape == (3,)
    for f, g in zip(pickle.loads(pickle.dumps(ours(X[:3]))), theirs(X), strict=False):
        assert_array_equal(f.x, g.x)
        assert_allclose(f.a * f.y + f.b, g.a * g.y + g.b, 1e-4)
        assert_allclose(f([1, 2.5, TIME.max()]), g([1, 2.5, TIME.max()]), 1e-4)
        assert f.domain == g.domain and np.ndim(f(2)) == 0
        assert f(0.5) == (method == METHODS[0])  # No event has happened yet.
        with pytest.raises(ValueError, match="must be within"):
            f(TIME.max() + 1)


@pytest.mark.parametrize("model", ["cox", "pathways"])
def test_the_scorers_of_scikit_survival_work(model):
    metrics = pytest.importorskip("sksurv.metrics")
    X, y, sets, _ = make_pathway_study(outcome="survival", random_state=0)
    y = np.rec.fromarrays([y["event"], y["time"]], names="Status,days")
    times = np.quantile(y["days"], [0.2, 0.4, 0.6])
    model = PathwaySurvival(sets) if model == "pathways" else OverlapGroupCox(alpha=0.2)
    brier = metrics.as_integrated_brier_score_scorer(model, times).fit(X, y)
    curves = brier.estimator_.predict_survival(X, times)
    expected = metrics.integrated_brier_score(y, y, curves, times)
    assert brier.score(X, y) == pytest.approx(-expected) and expected < 0.2
    if isinstance(model, OverlapGroupCox):
        auc = metrics.as_cumulative_dynamic_auc_scorer(model, times)
        ipcw = metrics.as_concordance_index_ipcw_scorer(model, tau=times[-1])
        assert min(auc.fit(X, y).score(X, y), ipcw.fit(X, y).score(X, y)) > 0.6


@pytest.mark.parametrize(
    "y", [Y, BY_SITE.assign(id="x").set_index(-np.arange(80)), BY_SITE.to_dict("list")]
)
def test_a_scorer_gets_the_callers_own_y(y):
    def scoring(model, X_test, y_test):
        assert type(y_test) is type(y)
        return np.sum(y_test["Status" if y is Y else "event"])

    cv = [(np.arange(30, 80), np.arange(30))]
    model = OverlapGroupCoxCV(alphas=[0.1], cv=cv, scoring=scoring).fit(X, y)
    assert model.scores_[0, 0] == Y["Status"][:30].sum()


def test_each_stratum_has_the_baseline_of_its_own_samples():
    y = BY_SITE.copy()
    y.loc[:3, ["event", "stratum"]] = False, "no event"
    model = OverlapGroupCox(alpha=9).fit(X, y)
    curves = model.predict_survival_function(X, stratum=y.stratum)
    assert curves[0](9) == 1
    for row in 4, 5:
        own = (y.stratum == y.stratum[row]).to_numpy()
        alone = OverlapGroupCox(alpha=9).fit(X[own], y[own][["event", "time"]])
        expected = alone.predict_survival(X[:1], [1, 4, 9])
        assert_allclose(curves[row]([1, 4, 9]), expected[0])
        ours = model.predict_survival(X[:1], [1, 4, 9], stratum=y.stratum[row])
        assert_allclose(ours, expected)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("y", "stratum", "message"),
    [
        (BY_SITE, None, r"pass stratum=.*\['a', 'b'\]"),
        (BY_SITE, "c", r"holds \['c'\]"),
        (BY_SITE, ["a", "b"], r"must be \(80,\)"),
        (BY_SITE, [np.nan, *SITES[1:]], "stratum is missing"),
        (Y, SITES, 'no column "stratum"'),
    ],
)
def test_a_wrong_stratum_is_named(method, y, stratum, message):
    with pytest.raises(ValueError, match=message):
        getattr(OverlapGroupCox().fit(X, y), method)(X, stratum=stratum)


def test_the_pathway_model_takes_entry_and_strata():
    X, y, sets, _ = make_pathway_study(outcome="survival", random_state=0)
    site = np.arange(len(X)) % 2
    time = np.asarray(y["time"]) * np.where(site, 10, 1)
    y = {"event": y["event"], "time": time, "entry": time / 9, "stratum": site}
    model = PathwaySurvival(sets).fit(X, y)
    early, late = (
        model.predict_survival(X, np.median(time), stratum=k) for k in (0, 1)
    )
    assert (early < late).all() and model.score(X, y) > 0.7
