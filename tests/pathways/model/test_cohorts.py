"""A fitted model on another cohort or platform."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score

from sklearn_ladmpsap import PathwayClassifier, PathwayRegressor, PathwaySurvival
from sklearn_ladmpsap.datasets import make_pathway_study
from sklearn_ladmpsap.pathways import pathway_report

KINDS = {
    "classes": PathwayClassifier,
    "number": PathwayRegressor,
    "survival": PathwaySurvival,
}
OUTSIDE = "lies outside the training data.*adapted_to"


def linear(model, X):
    return getattr(model, "decision_function", model.predict)(X)


@pytest.fixture(scope="module", params=KINDS)
def fitted(request):
    X, y, sets, _ = make_pathway_study(
        90, 150, 8, outcome=request.param, random_state=0
    )
    X = X.assign(age=np.linspace(30, 80, 90), site=[*"abc"] * 30)
    return KINDS[request.param](sets, covariates=["age", "site"]).fit(X, y), X, y


def other_platform(X):
    """The same samples in other units, with their columns reversed and one more."""
    rng, genes = np.random.default_rng(0), X.columns[:150]
    X = X.assign(**(X[genes] * rng.uniform(0.1, 0.5, 150) - rng.uniform(0, 5, 150)))
    return X.iloc[:, ::-1].copy().assign(new=rng.standard_normal(len(X)))


def test_an_adapted_model_undoes_a_change_of_units(fitted):
    model, X, y = fitted
    before, other = pickle.dumps(model), other_platform(X)
    with pytest.warns(UserWarning, match=OUTSIDE):
        model.predict(other[X.columns])
    adapted = pickle.loads(pickle.dumps(model.adapted_to(other)))
    assert pickle.dumps(model) == before
    assert_allclose(linear(adapted, other), linear(model, X), atol=1e-9)
    assert_allclose(linear(adapted, other[4:5]), linear(model, X)[4:5], atol=1e-9)
    assert_allclose(adapted.transform(other), model.transform(X), atol=1e-9)
    assert_allclose(linear(adapted.adapted_to(X), X), linear(model, X), atol=1e-9)
    assert adapted.report(other, y)["name"][0] == model.report(X, y)["name"][0]
    if hasattr(model, "intercept_"):
        by_site = other["site"].map(adapted.category_coef_["site"])
        by_hand = other.assign(site=0) @ adapted.coef_.ravel() + by_site
        assert_allclose(by_hand + adapted.intercept_, linear(model, X), atol=1e-9)


def test_what_cannot_be_adapted_is_named(fitted):
    model, X, _ = fitted
    with pytest.raises(ValueError, match="X_new has 6 sample.*whole cohort"):
        model.adapted_to(X[:6])
    with pytest.raises(ValueError, match="none of the model's genes"):
        model.adapted_to(X.rename(columns=str.lower))
    with pytest.raises(ValueError, match="covariates names 'age'"):
        model.adapted_to(X.drop(columns="age"))
    with pytest.warns(UserWarning, match="only 10 of the model's 150 genes"):
        model.adapted_to(X.iloc[:, 140:])


def test_a_model_of_logarithms_can_be_adapted_to_counts():
    X, y, sets, _ = make_pathway_study(200, 300, 8, random_state=0)
    model = PathwayClassifier(sets).fit(X[:100], y[:100])
    rng = np.random.default_rng(0)
    counts = rng.poisson(2 ** X[100:] * rng.uniform(0.3, 3, (100, 1)))
    adapted = model.adapted_to(counts, feature_names=X.columns)
    assert adapted.counts_ and not model.counts_
    scores = adapted.decision_function(counts), model.decision_function(X[100:])
    assert np.corrcoef(*scores)[0, 1] > 0.97


def test_an_adapted_model_takes_counts_only_if_the_new_values_could_be(toy_counts):
    X, y, sets = toy_counts()
    shares = X.div(X.sum(axis=1) / 1e6, axis=0)
    model = PathwayClassifier(sets, counts=True).fit(shares, y)
    expected = model.decision_function(shares)
    assert_allclose(model.adapted_to(shares).decision_function(shares), expected)
    adapted = model.adapted_to(logs := np.log2(shares) - 9)
    assert not adapted.counts_ and adapted.report(logs, y)["name"][0] == "S0"


def test_a_model_fitted_on_an_array_matches_a_frame_by_position(toy_counts):
    X, y, _ = toy_counts()
    sets = {"first": range(20), "second": range(20, 40)}
    model = PathwayClassifier(sets).fit(X.to_numpy(), y)
    with pytest.warns(UserWarning, match="fitted without feature names"):
        assert model.report(X, y)["name"][0] == "first"
        assert model.adapted_to(X).score(X, y) == 1


def test_the_models_report_is_the_functions_plus_selected(fitted):
    model, X, y = fitted
    table = model.report(X, y)
    expected = pathway_report(X, y, model.gene_sets, covariates=model.covariates)
    pd.testing.assert_frame_equal(table.drop(columns="selected"), expected)
    assert table.attrs == expected.attrs
    assert set(table["name"][table["selected"]]) == set(model.selected_groups_)


@pytest.mark.parametrize("by_position", [False, True])
def test_the_report_tests_the_genes_that_fit_did_not_see(toy_counts, by_position):
    X, y, sets = toy_counts()
    given = {"S0": range(20), "S1": range(20, 40)} if by_position else sets
    model = PathwayClassifier(given).fit(X.iloc[:, :500], y)
    X, sets = X.iloc[:, ::-1], {name: sets[name] for name in given}
    table = model.report(X, y).drop(columns="selected")
    pd.testing.assert_frame_equal(table, pathway_report(X, y, sets))


@pytest.fixture
def platform(expression):
    def read(name):
        X, data = expression(f"platforms/{name}")
        return X.astype(float), data

    return read


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(missing value|has only \\d+ of the model)")
@pytest.mark.parametrize("names", ["nki vdx", "vdx nki", "nki expo"])
def test_receptor_status_carries_across_platforms(names, platform, hallmark):
    (X, seen), (X_new, new) = map(platform, names.split())
    y, y_new = seen["covariates"][:, 0], new["covariates"][:, 0]
    known, asked = ~np.isnan(y), ~np.isnan(y_new)
    model = PathwayClassifier(hallmark).fit(X[known], y[known])
    assert model.adapted_to(X_new).score(X_new[asked], y_new[asked]) >= 0.8


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(missing value|has only \\d+ of the model)")
def test_survival_carries_across_platforms(platform, hallmark):
    (X, seen), (X_new, new) = platform("nki"), platform("vdx")
    y = pd.DataFrame({"event": seen["event"], "time": seen["time"]}).dropna()
    model = PathwaySurvival(hallmark).fit(X.loc[y.index], y)
    with pytest.warns(UserWarning, match=OUTSIDE):
        model.predict_survival(X_new.reindex(columns=X.columns), 5)
    deaths = np.sort(new["time"][(new["event"] == 1) & (new["time"] <= 5)])
    at_risk = (new["time"] >= deaths[:, None]).sum(axis=1) - (
        np.arange(deaths.size) - deaths.searchsorted(deaths)
    )
    predicted = model.adapted_to(X_new).predict_survival(X_new, 5).mean()
    assert predicted == pytest.approx(np.prod(1 - 1 / at_risk), abs=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*found no signal")
def test_small_sets_do_not_crowd_out_true_ones(load, data_dir):
    data = load("p53")
    X = pd.DataFrame(np.log2(data["X"]), columns=data["feature_names"].tolist())
    model = PathwayClassifier(data_dir / "gmt" / "c2.curated.old.gmt")
    folds = RepeatedStratifiedKFold(n_splits=5, n_repeats=2, random_state=0)
    scores = cross_val_score(model, X, data["y"], cv=folds, scoring="roc_auc")
    assert scores.mean() >= 0.74
