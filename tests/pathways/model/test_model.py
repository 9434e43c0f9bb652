"""The pathway estimators' convex fit, and their behaviour in scikit-learn."""

import pickle
import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score

from sklearn_ladmpsap import PathwayClassifier, PathwayRegressor, PathwaySurvival
from sklearn_ladmpsap.datasets import make_pathway_study
from sklearn_ladmpsap.pathways.model import _base

KINDS = {
    "classes": PathwayClassifier,
    "number": PathwayRegressor,
    "survival": PathwaySurvival,
}
every_kind = pytest.mark.parametrize("kind", KINDS)


def study(kind, n_samples=80, n_genes=200, n_planted=1, seed=0):
    return make_pathway_study(
        n_samples, n_genes, 8, n_planted=n_planted, outcome=kind, random_state=seed
    )


def linear(model, X):
    return getattr(model, "decision_function", model.predict)(X)


def cvxpy_loss(kind, y, scores):
    if kind == "number":
        return cp.sum_squares(scores - y) / 2 / len(y)
    if kind == "classes":
        signs = np.where(y == "treated", -1, 1)
        return cp.sum(cp.logistic(cp.multiply(signs, scores))) / len(y)
    events = np.flatnonzero(y["event"])
    terms = [
        cp.log_sum_exp(scores[y["time"] >= y["time"][i]]) - scores[i] for i in events
    ]
    return sum(terms) / len(y)


@pytest.mark.slow
@every_kind
@pytest.mark.parametrize("n_genes", [40, 90], ids=["tall", "wide"])
def test_the_fit_is_the_optimum_of_the_stated_problem(kind, n_genes, monkeypatch):
    X, y, sets, _ = study(kind, 50, n_genes, n_planted=2, seed=3)
    age = np.random.default_rng(0).normal(60, 10, 50)
    made, make = [], _base.JointProblem
    monkeypatch.setattr(
        _base, "JointProblem", lambda *args: made.append(make(*args)) or made[0]
    )
    model = KINDS[kind](sets, covariates=["age"]).fit(X.assign(age=age), y)
    weights = made[0].problem.structure.weights
    deviations = X.std(ddof=0)
    scales = (deviations + deviations.median() / 4).to_numpy()

    Z, eye = (X - X.mean()).to_numpy() / scales, np.eye(n_genes)
    parts = [cp.Variable(len(members)) for members in sets.values()]
    single, background, free = (
        cp.Variable(n_genes),
        cp.Variable(n_genes),
        cp.Variable(2),
    )
    w = single + background
    penalty = weights[8] * cp.norm1(single) + weights[-1] * cp.norm(background)
    for members, part, weight in zip(sets.values(), parts, weights, strict=False):
        w += eye[:, X.columns.get_indexer(members)] @ part
        penalty += weight * cp.norm(part)
    scores = Z @ w + free[0] * (age - 60) / 10 + free[1] * (kind != "survival")
    objective = cvxpy_loss(kind, y, scores) + model.alpha_ * penalty
    optimum = cp.Problem(cp.Minimize(objective)).solve("CLARABEL")

    assert model.signal_found_ and model.converged_
    assert model.objective_ == pytest.approx(optimum, rel=1e-6)
    assert model.objective_ - model.dual_gap_ <= optimum * (1 + 1e-7)
    coef = model.coef_.ravel()
    assert_allclose(coef[:-1] * scales, w.value, atol=5e-4)
    assert coef[-1] == pytest.approx(free.value[0] / 10, abs=1e-4)
    used = [np.linalg.norm(part.value) > 1e-4 for part in parts]
    assert list(model.selected_groups_) == list(np.array([*sets])[used])
    by_hand = X.assign(age=age) @ coef + getattr(model, "intercept_", 0)
    assert_allclose(linear(model, X.assign(age=age)), by_hand, atol=1e-10)


@every_kind
def test_planted_pathways_are_selected_and_reported(kind):
    X, y, sets, planted = make_pathway_study(400, outcome=kind, random_state=1)
    model = KINDS[kind](sets).fit(X[:200], y[:200])
    # The three follow one hidden state, so a prediction may do without one of them.
    assert len(set(planted) & set(model.selected_groups_)) >= 2
    without_sets = KINDS[kind]().fit(X[:200], y[:200])
    assert model.score(X[200:], y[200:]) > without_sets.score(X[200:], y[200:]) > 0
    table = model.report(X, y)
    assert sorted(table.name[:3]) == planted and (table.fdr[:3] < 0.05).all()
    assert set(table.name[table.selected]) == set(model.selected_groups_)


@every_kind
@pytest.mark.parametrize("pathways_only", [False, True])
def test_noise_is_called_no_signal(kind, pathways_only):
    found = 0
    for seed in range(8):
        X, y, sets, _ = study(kind, 50, n_planted=0, seed=seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = KINDS[kind](sets, pathways_only=pathways_only).fit(X, y)
        said = any("found no signal" in str(w.message) for w in caught)
        assert said != model.signal_found_
        if said:
            assert (
                model.transform(X).shape == (50, 0) == (50, len(model.selected_groups_))
            )
            assert np.std(linear(model, X)) < 0.3
        found += model.signal_found_
    assert found <= 2


def test_cells_of_few_donors_are_no_signal():
    rng = np.random.default_rng(0)
    donor = np.arange(12).repeat(20)
    X = rng.standard_normal((12, 100))[donor] + rng.standard_normal((240, 100))
    assert PathwayClassifier().fit(X, donor % 2).signal_found_
    with pytest.warns(UserWarning, match="no signal"):
        PathwayClassifier().fit(X, donor % 2, groups=donor)


@every_kind
def test_with_pathways_only_the_scores_sum_to_the_prediction(kind):
    X, y, sets, _ = study(kind, n_planted=2)
    model = KINDS[kind](sets, pathways_only=True).set_output(transform="pandas")
    scores = model.fit_transform(X, y)
    assert list(scores.columns) == list(model.selected_groups_) != []
    expected = linear(model, X)
    assert_allclose(scores.sum(axis=1), expected - expected.mean(), atol=1e-10)
    inside = set().union(*(sets[name] for name in model.selected_groups_))
    assert set(X.columns[model.coef_.ravel() != 0]) == inside


def test_several_classes():
    X, y, sets, planted = study("number", 150)
    labels = np.array(["low", "mid", "top"])[np.digitize(y, [-0.5, 0.5])]
    model = PathwayClassifier(sets).fit(X, labels)
    assert model.coef_.shape == (3, 200) and model.converged_
    scores = model.transform(X)[:, list(model.selected_groups_).index(planted[0])]
    assert np.corrcoef(scores, X[sets[planted[0]]].mean(axis=1))[0, 1] > 0.9


def test_survival_curves_match_the_share_that_survives():
    X, y, sets, _ = study("survival", 300)
    curves = PathwaySurvival(sets).fit(X, y).predict_survival(X, [1, 4])
    assert_allclose(
        curves.mean(axis=0), (y["time"] > [[1], [4]]).mean(axis=1), atol=0.03
    )


@every_kind
def test_search_clone_and_pickle(kind):
    X, y, sets, _ = study(kind, 120)
    model = KINDS[kind](sets)
    search = GridSearchCV(model, {"pathways_only": [False, True]}, cv=2).fit(X, y)
    best = search.best_estimator_
    stored = pickle.dumps(best)
    assert b"_groups." not in stored and len(stored) < 40_000
    for other in pickle.loads(stored), clone(best).set_params(n_jobs=2).fit(X, y):
        assert_array_equal(linear(other, X), linear(best, X))
    pd.testing.assert_frame_equal(pickle.loads(stored).report(X, y), best.report(X, y))
    assert cross_val_score(best, X, y, cv=2).mean() == search.best_score_


@given(st.data())
def test_any_options_give_a_certified_fit_on_dense_and_sparse_alike(data):
    draw = data.draw
    kind, n = draw(st.sampled_from([*KINDS])), draw(st.sampled_from([24, 60]))
    X, y, sets, _ = study(kind, n, 45, seed=draw(st.integers(0, 99)))
    X = np.round(2 ** (X - 7)) if draw(st.booleans()) else X
    X.iloc[0, 5] = draw(st.sampled_from([1.0, np.nan]))
    X["GENE7"] *= draw(st.integers(0, 1))
    groups = draw(st.sampled_from([None, np.arange(n) // 2]))
    splitter = KFold(3) if groups is None else GroupKFold(3)
    sets = draw(st.sampled_from([sets, sets, None]))
    model = KINDS[kind](
        sets,
        min_size=draw(st.integers(1, 12)),
        max_size=draw(st.sampled_from([None, 40, 500])),
        covariates=draw(st.sampled_from([None, ["GENE1"], [2, 3]])),
        pathways_only=sets is not None and draw(st.booleans()),
        counts=draw(st.sampled_from(["auto", True, False])),
        cv=draw(st.sampled_from([2, 5, splitter])),
        n_jobs=draw(st.sampled_from([None, 2])),
        verbose=draw(st.integers(0, 1)),
        random_state=draw(st.integers(0, 9)),
    )
    other, S = clone(model).set_params(feature_names=X.columns), sparse.csr_array(X)
    before = X.copy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", ConvergenceWarning)
        ours, theirs = (
            linear(one.fit(table, y, groups=groups), table)
            for one, table in [(model, X), (other, S)]
        )
    assert model.converged_ and model.dual_gap_ <= 1e-6 * model.objective_
    assert_allclose(ours, theirs, atol=1e-3 * (1 + np.abs(ours).max()))
    pd.testing.assert_frame_equal(X, before)
    assert_array_equal(S.toarray(), before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gene_sets": [["GENE1"]]}, "gene_sets must be the path"),
        ({"gene_sets": None, "pathways_only": True}, "needs gene_sets"),
        ({"min_size": 100}, "No gene set is within min_size=100"),
        ({"max_size": 2}, "max_size must be"),
        ({"counts": "yes"}, "counts must be"),
        ({"covariates": ["age"]}, "covariates names 'age'"),
        ({"feature_names": ["a", "b"]}, "each of the 200 columns"),
        ({"cv": 1}, "cv must be"),
        ({"cv": "five"}, "cv must be"),
    ],
)
def test_bad_parameters_are_named(options, message):
    X, y, sets, _ = study("classes")
    with pytest.raises(ValueError, match=message):
        PathwayClassifier(**{"gene_sets": sets, **options}).fit(X, y)
