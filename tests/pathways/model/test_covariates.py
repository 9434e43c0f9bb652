"""Covariates that are mistyped, that separate the outcome, or that are many."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from sklearn_ladmpsap import PathwayClassifier, PathwayRegressor, PathwaySurvival
from sklearn_ladmpsap.datasets import make_pathway_study
from sklearn_ladmpsap.pathways import pathway_report


def study(outcome="classes", n_samples=120, n_planted=2, seed=0):
    options = {"n_planted": n_planted, "outcome": outcome, "random_state": seed}
    return make_pathway_study(n_samples, 100, 6, **options)[:3]


def test_a_number_that_one_cell_made_text_is_named():
    X, y, sets = study()
    age = [*map(str, np.arange(119) % 55 + 20)]
    model = PathwayClassifier(sets, covariates=["age"])
    with pytest.raises(ValueError, match="'age' holds numbers.* because of 'unknown'"):
        model.fit(X.assign(age=[*age, "unknown"]), y)
    with pytest.raises(ValueError, match="because of 'unknown'"):
        model.fit(X.assign(age=pd.Categorical([*age, "unknown"])), y)
    with pytest.warns(UserWarning, match="'age' holds numbers as text"):
        pathway_report(X, y, sets, covariates={"age": [*age, "20"]})
    model.fit(X.assign(age=np.resize(["1", "2", "3", "unknown"], 120)), y)
    assert len(model.category_coef_["age"]) == 4


@pytest.mark.parametrize("as_flag", [False, True])
def test_a_level_of_one_class_gives_no_certainty(as_flag):
    X, y, sets = study()
    site = np.resize(["north", "south"], 120).astype(object)
    site[(rare := np.flatnonzero(y == "treated")[:2])] = "island"
    X["site"] = 5 - 3.0 * (site == "island") if as_flag else site
    level = "2" if as_flag else "'island'"
    with pytest.warns(
        UserWarning, match=f"level {level} of the covariate 'site' has no"
    ):
        model = PathwayClassifier(sets, covariates=["site"]).fit(X, y)
    moved = X.assign(site=X["site"][rare[0]])
    gain = (model.decision_function(moved) - model.decision_function(X))[
        site != "island"
    ]
    assert 0 < gain.mean() < 2.5
    # The other samples are fitted as if the level's were not there.
    others = np.delete(np.arange(120), rare)
    treated = model.predict_proba(X)[others, 1].sum()
    assert treated == pytest.approx((y[others] == "treated").sum(), abs=0.05)


def test_a_level_with_no_event_gives_no_certainty():
    X, y, sets = study("survival")
    X["stage"] = np.resize(["II", "III"], 120)
    X.loc[np.flatnonzero(~y["event"])[:3], "stage"] = "I"
    with pytest.warns(
        UserWarning, match="level 'I' of the covariate 'stage' has no ev"
    ):
        model = PathwaySurvival(sets, covariates=["stage"]).fit(X, y)
    ratios = model.category_coef_["stage"]
    assert -3 < ratios["I"] - ratios["II"] < 0


def test_a_level_that_lacks_one_of_several_classes_gives_no_certainty():
    X, number, sets = study("number")
    y, X["site"] = np.digitize(number, [-0.5, 0.5]), "main"
    X.loc[np.flatnonzero(y > 0)[:6], "site"] = "small"
    with pytest.warns(UserWarning, match="'small' .* no sample of the class 0"):
        model = PathwayClassifier(sets, covariates=["site"]).fit(X, y)
    assert np.ptp(np.subtract(*model.category_coef_["site"].values())) < 4


@pytest.mark.parametrize("kind", ["classes", "number"])
def test_a_covariate_that_equals_the_outcome_is_named(kind):
    X, y, sets = study(kind)
    X = X.assign(age=np.arange(120.0) % 7, copy=y)
    make = PathwayClassifier if kind == "classes" else PathwayRegressor
    with pytest.warns((UserWarning, ConvergenceWarning)) as caught:
        make(sets, covariates=["age", "copy"]).fit(X, y)
    assert any("covariate 'copy' determines" in str(w.message) for w in caught)
    with pytest.warns(
        UserWarning, match="covariate 'copy' determines|No set can be"
    ) as caught:
        table = pathway_report(X, y, sets, covariates=["age", "copy"])
    assert "'copy'" in str(caught[0].message) and (table["fdr"] == 1).all()


def test_a_number_that_separates_the_classes_is_named():
    X, number, sets = study("number")
    with pytest.warns((UserWarning, ConvergenceWarning)) as caught:
        PathwayClassifier(sets, covariates=["size"]).fit(
            X.assign(size=number), number > 0
        )
    assert any("['size'] separate the classes" in str(w.message) for w in caught)


@pytest.mark.slow
@pytest.mark.parametrize("many_levels", [False, True])
@pytest.mark.parametrize("make", [PathwayClassifier, PathwayRegressor])
def test_covariates_make_no_signal_out_of_noise(make, many_levels):
    n, n_found = 120 if many_levels else 60, 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X, y, sets = study(make._outcome.kind, n, n_planted=0, seed=seed)
        extra = pd.DataFrame(rng.standard_normal((n, 5)), columns=[*"abcde"])
        if many_levels:
            extra = pd.DataFrame({"site": [f"s{i % 30}" for i in range(n)]})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = make(sets, covariates=[*extra]).fit(X.join(extra), y)
        n_found += model.signal_found_
    assert n_found <= 4


def test_entry_and_strata_reach_the_fit():
    X, y, sets = study("survival")
    y = pd.DataFrame(y).assign(
        entry=y["time"] * np.linspace(0, 0.9, 120), stratum=[*"ab"] * 60
    )
    model = PathwaySurvival(sets).fit(X, y)
    risks, curves = np.exp(model.predict(X)), model.predict_survival
    # Breslow's hazard, at the first event of a stratum.
    own = y[y.stratum == "b"]
    first = own.time[own.event].min()
    at_risk = risks[own.index][(own.entry < first) & (own.time >= first)]
    assert_allclose(curves(X, first, stratum="b")[:, 0], np.exp(-risks / at_risk.sum()))
