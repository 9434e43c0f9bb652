"""How the classifier behaves as a scikit-learn estimator."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sklearn_ladmpsap import OverlapGroupLogisticRegression

GROUPS = [[0, 1, 2], [2, 3, 4], [4, 5]]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 6))
    y = (2 * X[:, 0] + 2 * X[:, 1] + X[:, 2] + rng.logistic(size=200) > 0).astype(int)
    X.flags.writeable = y.flags.writeable = False
    return X, y


def test_the_two_overlaps_give_their_own_kind_of_support(data):
    model = OverlapGroupLogisticRegression(GROUPS, alpha=0.15)
    assert model.fit(*data).get_support(indices=True).tolist() == [0, 1]
    model.set_params(overlap="latent").fit(*data)
    assert model.get_support(indices=True).tolist() == [0, 1, 2]
    assert model.selected_groups_.tolist() == [0]
    assert model.group_norms_[0] == pytest.approx(np.linalg.norm(model.coef_))


def test_names_are_matched_and_coverage_is_reported(data):
    X, y = data
    frame = pd.DataFrame(X, columns=list("abcdef"))
    sets = {"lost": ["x"], "left": [*"cbaz"], "middle": [*"cde"], "right": [*"ef"]}
    model = OverlapGroupLogisticRegression(sets, alpha=0.15).fit(frame, y)
    by_index = OverlapGroupLogisticRegression(GROUPS, alpha=0.15).fit(X, y)
    np.testing.assert_allclose(model.coef_, by_index.coef_)
    assert model.coverage_.tolist() == [0, 0.75, 1, 1]
    assert model.selected_groups_.tolist() == ["left"]
    assert model.get_feature_names_out().tolist() == ["a", "b"]
    weights = {"right": 0, "middle": 1, "left": 99, "lost": 1}
    model.set_params(group_weights=weights).fit(frame, y)
    assert "right" in model.selected_groups_ and "left" not in model.selected_groups_


@pytest.mark.parametrize("groups", [GROUPS, dict(zip("abc", GROUPS, strict=True))])
def test_a_parallel_search_takes_ragged_groups(data, groups):
    selector = OverlapGroupLogisticRegression(groups)
    grid = {"overlapgrouplogisticregression__alpha": [0.15, 0.01]}
    pipeline = make_pipeline(selector, LogisticRegression())
    search = GridSearchCV(pipeline, grid, cv=3, n_jobs=2, error_score="raise").fit(
        *data
    )
    assert search.cv_results_["mean_test_score"].min() > 0.7


def test_class_weight_is_repetition(data):
    X, y = data
    labels = np.array(["rare", "common"])[y]
    weighted = OverlapGroupLogisticRegression(GROUPS, class_weight={"rare": 3})
    rows = np.repeat(np.arange(200), np.where(y == 0, 3, 1))
    repeated = OverlapGroupLogisticRegression(GROUPS).fit(X[rows], labels[rows])
    np.testing.assert_allclose(weighted.fit(X, labels).coef_, repeated.coef_, atol=1e-8)
    assert set(weighted.predict(X)) == {"rare", "common"}


def test_a_warm_start_is_quicker_and_survives_other_data(data):
    X, y = data
    model = OverlapGroupLogisticRegression(GROUPS, warm_start=True)
    cold = model.fit(X, y).n_iter_
    assert model.fit(X, y).n_iter_ == 1 < cold
    wider, labels = np.hstack([X, X**2]), np.arange(200) % 3
    fresh = OverlapGroupLogisticRegression(GROUPS).fit(wider, labels)
    assert model.fit(wider, labels).objective_ == pytest.approx(fresh.objective_)


def test_sparse_data_stays_sparse():
    rng = np.random.default_rng(0)
    rows, columns = rng.integers(4000, size=40_000), rng.zipf(1.3, 40_000) % 20_000
    X = sparse.csr_array((np.ones(40_000), (rows, columns)), shape=(4000, 20_000))
    y = X[:, [1, 2]] @ [1, -2] + rng.logistic(size=4000) > 0
    groups = [list(range(j, j + 10)) for j in range(0, 19_990, 5)]
    tracemalloc.start()
    model = OverlapGroupLogisticRegression(groups, alpha=0.005).fit(X, y)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 0.05 * 8 * 4000 * 20_000
    assert sparse.issparse(model.transform(X))


def test_the_iteration_limit_gives_one_warning_with_the_gap(data):
    with pytest.warns(ConvergenceWarning, match=r"gap is \d.*Raise max_iter") as caught:
        model = OverlapGroupLogisticRegression(GROUPS, max_iter=1).fit(*data)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert not model.converged_ and model.n_iter_ == 1


@pytest.mark.parametrize("solver", ["auto", "paper"])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("fill", [0.0, 0.1])
@pytest.mark.parametrize("alpha", [0, 0.5])
def test_constant_data_predicts_the_base_rate(solver, fit_intercept, fill, alpha):
    X, y = np.full((12, 3), fill), np.arange(12) % 3 == 0
    model = OverlapGroupLogisticRegression(
        alpha=alpha, solver=solver, refit_selected=True
    )
    model.set_params(fit_intercept=fit_intercept).fit(X, y)
    rate = 1 / 3 if fit_intercept or (fill and not alpha) else 1 / 2
    assert model.predict_proba(X)[0, 1] == pytest.approx(
        rate, abs=0.03 if solver == "paper" else 1e-6
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda X: X[:, :1],
        lambda X: np.hstack([X, X]),
        lambda X: (10 * X).astype(int),
        lambda X: X.astype(np.float32),
        lambda X: X + 1e8,
    ],
)
def test_awkward_data_converges(data, change):
    X, y = change(data[0]), data[1]
    model = OverlapGroupLogisticRegression().fit(X, y)
    assert model.converged_ and model.score(X, y) > 0.6
    assert model.transform(X).dtype == X.dtype


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("alpha", -1), ("alpha", np.nan), ("alpha", "auto"), ("l1_ratio", 1.5),
        ("tol", -1), ("max_iter", 0), ("solver", "admm"), ("overlap", "union"),
        ("ungrouped", None), ("group_weights", [1, 1]), ("group_weights", [1, -1, 1]),
        ("group_weights", "x"), ("class_weight", {"a": 1}), ("class_weight", {0: -1}),
        ("class_weight", [1, 2]), ("fit_intercept", "no"), ("groups", [[0, 6]]),
    ],
)  # fmt: skip
def test_a_bad_parameter_is_named_and_leaves_nothing_fitted(data, name, value):
    model = OverlapGroupLogisticRegression(GROUPS).set_params(**{name: value})
    with pytest.raises(ValueError, match=name):
        model.fit(*data)
    with pytest.raises(NotFittedError):
        model.predict(data[0])


@pytest.mark.parametrize("weights", [[1, 2], np.full(200, -1), np.full(200, np.inf)])
def test_bad_sample_weights_are_named(data, weights):
    with pytest.raises(ValueError, match="sample_weight"):
        OverlapGroupLogisticRegression().fit(*data, sample_weight=weights)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_data_whose_squares_do_not_fit_is_refused(data, unit):
    with pytest.raises(ValueError, match="rescale X"):
        OverlapGroupLogisticRegression().fit(data[0] * unit, data[1])


def test_one_class_is_refused(data):
    with pytest.raises(ValueError, match="at least 2 classes"):
        OverlapGroupLogisticRegression().fit(*data, sample_weight=data[1])
