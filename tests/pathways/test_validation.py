"""cross_validate_pathways, against scikit-learn's own cross-validation."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    LeaveOneOut,
    ShuffleSplit,
    StratifiedKFold,
    cross_val_predict,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_ladmpsap as package
from sklearn_ladmpsap import PathwayClassifier, PathwayRegressor, PathwaySurvival
from sklearn_ladmpsap.datasets import make_pathway_study
from sklearn_ladmpsap.pathways import cross_validate_pathways
from sklearn_ladmpsap.pathways.validation import _single_sets

pytestmark = pytest.mark.filterwarnings("ignore:.*found no signal")

KINDS = {
    "classes": PathwayClassifier,
    "number": PathwayRegressor,
    "survival": PathwaySurvival,
}
GROUP_MODELS = {
    "classes": package.OverlapGroupLogisticRegression,
    "number": package.OverlapGroupLasso,
    "survival": package.OverlapGroupCox,
}


def study(kind, n_samples=90, n_planted=1, seed=0):
    options = {"n_planted": n_planted, "outcome": kind, "random_state": seed}
    return make_pathway_study(n_samples, 150, 6, **options)


def scaled(*steps):
    return make_pipeline(StandardScaler(), *steps).set_output(transform="pandas")


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_classifiers_scores_are_those_of_scikit_learn(n_classes):
    X, number, sets, planted = study("number")
    X[sets[planted[0]]] += number[:, None]
    y = np.array([*"abc"])[number.argsort().argsort() * n_classes // 90]
    X.index, cv = [f"p{i}" for i in range(90)], StratifiedKFold(3)
    result = cross_validate_pathways(PathwayClassifier(sets, cv=2), X, y, cv=cv)
    assert list(result.scores.index) == ["model", "without_sets"]
    for row, given_sets in ("without_sets", None), ("model", sets):
        model = PathwayClassifier(given_sets, cv=2)
        p = cross_val_predict(model, X, y, cv=cv, method="predict_proba")
        p = p[:, 1] if n_classes == 2 else p
        assert_allclose(
            result.scores["score"][row], roc_auc_score(y, p, multi_class="ovr")
        )
    assert_allclose(result.predictions, p)
    assert result.predictions.index.equals(X.index)
    assert_allclose(
        result.scores["gain"].iloc[1], -result.scores["score"].diff().iloc[1]
    )
    best = result.pathways.iloc[0]
    assert best["name"] == planted[0] and best["percentile"] > 75
    assert best["random_low"] < best["random_score"] < best["random_high"] <= 1


@pytest.mark.parametrize("entries", [2**24, 1000])
@pytest.mark.parametrize("n_samples", [30, 90])
def test_a_sets_score_is_that_of_ridge_regression(n_samples, entries, monkeypatch):
    monkeypatch.setattr(_single_sets, "_BATCH_ENTRIES", entries)
    X, y, sets, _ = study("number", n_samples)
    result = cross_validate_pathways(PathwayRegressor(sets, cv=2), X, y, cv=KFold(2))
    for row in result.pathways.itertuples():
        ridge = scaled(Ridge(alpha=row.size))
        expected = r2_score(y, cross_val_predict(ridge, X[sets[row.name]], y, cv=2))
        assert row.score == pytest.approx(expected, abs=1e-4)


def test_covariates_have_their_own_row_and_join_every_set():
    X, y, sets, _ = study("survival", 150, n_planted=0)
    X["stage"] = np.random.default_rng(0).normal(-np.log(y["time"]), 1)
    model = PathwaySurvival(sets, covariates=["stage"], cv=2)
    result = cross_validate_pathways(model, X, y, cv=3)
    row = result.scores.loc["covariates"]
    assert row["metric"] == "concordance" and row["low"] > 0.7
    assert row["gain_low"] <= 0 <= row["gain_high"]
    assert (
        result.pathways["score"].between(row["score"] - 0.08, row["score"] + 0.02).all()
    )
    assert abs(result.predictions.mean()) < 0.2


@pytest.mark.parametrize("kind", KINDS)
def test_the_papers_model_in_a_pipeline(kind):
    X, y, sets, planted = study(kind, 120)
    X["age"] = np.arange(120.0) % 11
    options = {"overlap": "latent", "group_weights": "sqrt_size", "ungrouped": "drop"}
    model = scaled(GROUP_MODELS[kind](sets, alpha=0.05, unpenalized=["age"], **options))
    result = cross_validate_pathways(model, X, y, cv=2)
    assert list(result.scores.index) == ["model", "without_sets", "covariates"]
    assert result.scores["gain"]["covariates"] > 0.1
    assert result.pathways.loc[0, ["name", "selection_frequency"]].tolist() == [
        planted[0],
        1,
    ]
    assert not hasattr(model[-1], "coef_")


def test_earlier_steps_are_learnt_inside_the_folds():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((60, 2000)), np.arange(60) % 2
    model = make_pipeline(
        SelectKBest(k=20), PathwayClassifier({"all": range(20)}, cv=2)
    )
    result = cross_validate_pathways(model, X, y, cv=3)
    assert result.scores["low"]["model"] < 0.5 and result.pathways["score"][0] < 0.7


def test_donors_stay_together_and_set_the_width_of_the_interval():
    rng, donor = np.random.default_rng(0), np.arange(16).repeat(10)
    X = rng.standard_normal((16, 40))[donor] + rng.standard_normal((160, 40)) / 2
    model, y = PathwayClassifier({"first": range(20)}, cv=2), donor % 2
    assert cross_validate_pathways(model, X, y, cv=2).scores["low"]["model"] > 0.8
    row = cross_validate_pathways(model, X, y, groups=donor, cv=2).scores.loc["model"]
    assert row["low"] < 0.5 and row["high"] - row["low"] > 0.3
    with pytest.raises(ValueError, match="one group on both sides"):
        splits = KFold(2, shuffle=True, random_state=0).split(X)
        cross_validate_pathways(model, X, y, groups=donor, cv=splits)


def test_a_perfect_score_still_has_an_interval(toy_counts):
    X, y, sets = toy_counts(fold=4)
    row = cross_validate_pathways(
        PathwayClassifier(sets, cv=2), X, y, cv=2
    ).scores.iloc[0]
    assert 0.7 < row["low"] < 0.95 and row["score"] == row["high"] == 1


def test_the_folds_warnings_come_once_and_progress_is_shown(capsys):
    X, y, sets, _ = study("number")
    X.iloc[::9, 0] = np.nan
    with pytest.warns(
        UserWarning, match=r"missing value.*In 3 of the 3 folds"
    ) as caught:
        cross_validate_pathways(PathwayRegressor(sets, cv=2), X, y, cv=3, verbose=1)
    assert len(caught) == 1 and "fold 3/3" in capsys.readouterr().out


def test_leaving_one_out_gets_a_warning():
    X, y, sets, _ = study("classes", 12)
    model = PathwayClassifier(cv=2)
    with pytest.warns(UserWarning, match="hold out a single sample.*too low"):
        cross_validate_pathways(model, X, y, cv=LeaveOneOut())


def test_a_scorer_gets_the_callers_own_outcome():
    X, y, sets, _ = study("survival", 60)
    y = np.rec.fromarrays([y["event"], y["time"]], names="Status,Days")

    def events(model, X, y):
        return model.score(X, y) * y["Status"].any()

    model = scaled(
        package.OverlapGroupCoxCV(sets, alphas=[0.2, 0.1], cv=2, scoring=events)
    )
    assert cross_validate_pathways(model, X, y, cv=2).scores["score"]["model"] > 0.5


def test_another_estimator_is_told_what_to_give():
    X, y, sets, _ = study("number")
    for model in Ridge(), GridSearchCV(PathwayRegressor(sets), {}):
        with pytest.raises(ValueError, match="estimator must be a pathway estimator"):
            cross_validate_pathways(model, X, y)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.data())
def test_any_options_give_whole_tables(data):
    draw = data.draw
    kind = draw(st.sampled_from([*KINDS]))
    X, y, sets, _ = study(kind, 60, seed=draw(st.integers(0, 9)))
    sets = draw(st.sampled_from([sets, None]))
    covariates = draw(st.sampled_from([None, ["GENE1"]]))
    model = KINDS[kind](sets, covariates=covariates, feature_names=X.columns, cv=2)
    groups = draw(st.sampled_from([None, np.arange(60) // 2]))
    partial = ShuffleSplit(2, test_size=0.3, random_state=0)
    options = {
        "groups": groups,
        "cv": draw(st.sampled_from([None, 2, partial if groups is None else 3])),
        "random_state": draw(st.integers(0, 9)),
    }
    form = draw(st.sampled_from([np.asarray, sparse.csr_array, da.asarray]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        expected = cross_validate_pathways(model, X, y, **options)
        n_jobs = draw(st.sampled_from([None, 2]))
        result = cross_validate_pathways(
            model, form(X.to_numpy()), y, n_jobs=n_jobs, **options
        )
    scores = result.scores
    assert (scores["low"] <= scores["score"]).all() and (
        scores["score"] <= scores["high"]
    ).all()
    assert result.predictions.isna().any() == (options["cv"] is partial)
    assert sorted(result.pathways["name"]) == [*(sets or [])]
    assert result.pathways["score"].is_monotonic_decreasing
    assert not result.pathways.isna().any(axis=None)
    pd.testing.assert_frame_equal(scores, expected.scores, atol=0.02)
    assert_allclose(result.pathways["score"], expected.pathways["score"], atol=0.005)


@pytest.mark.slow
def test_the_p53_pathway_predicts_p53_better_than_random_sets(load, data_dir):
    data = load("p53")
    X = pd.DataFrame(np.log2(data["X"]), columns=data["feature_names"].tolist())
    model = PathwayClassifier(data_dir / "gmt" / "c2.curated.old.gmt")
    first = cross_validate_pathways(model, X, data["y"]).pathways[:5].set_index("name")
    assert first["percentile"]["p53Pathway"] > 99


@pytest.mark.slow
def test_random_sets_nearly_match_the_oestrogen_sets(expression, hallmark):
    X, data = expression("cohorts/tcga_brca_er")
    best = cross_validate_pathways(
        PathwayClassifier(hallmark), X, data["y"]
    ).pathways.iloc[0]
    assert "ESTROGEN" in best["name"] and best["score"] - best["random_score"] < 0.05
