"""The regressors against CVXPY and scikit-learn."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, LassoCV, LinearRegression
from sklearn.model_selection import GridSearchCV, LeaveOneOut
from sklearn.preprocessing import scale

from sklearn_ladmpsap import OverlapGroupLasso, OverlapGroupLassoCV

# Out of order, nested and repeated; columns 10 and 11 are in no group.
GROUPS = [[3, 1, 0, 2], [2, 3, 4, 5], [5, 6, 7], [6, 7], [8, 9, 0], [5, 6, 7]]
OPTIONS = {
    "overlap": ["zero_groups", "latent"],
    "group_weights": [None, "sqrt_size", [1, 0.5, 2, 0, 1.5, 1]],
    "ungrouped": ["singleton", "unpenalized", "drop"],
    "unpenalized": [None, [11], [2, 10]],
    "l1_ratio": [0, 0.4, 1],
    "fit_intercept": [True, False],
    "alpha": [0.003, 0.05, 0.4],
}


def make_data(seed=0, n_samples=50):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n_samples, 12)) * rng.uniform(0.3, 3, 12) + rng.random(12)
    X[rng.random(X.shape) < 0.2] = 0
    return X, 3 + X[:, :5] @ rng.standard_normal(5) + rng.standard_normal(n_samples)


def oracle(model, X, y, s, at_fit=False):
    """Minimise the documented objective, or evaluate it at the fitted coefficients."""
    free = model.unpenalized or []
    groups = [[j for j in group if j not in free] for group in GROUPS]
    weights = model.group_weights
    if not isinstance(weights, list):
        weights = [np.sqrt(len(g)) if weights else 1 for g in groups]
    rest = sorted(set(range(12)).difference(free, *groups))
    groups += [[j] for j in rest + free]
    weights = weights + [model.ungrouped == "singleton"] * len(rest) + [0] * len(free)
    pairs = list(zip(groups, weights, strict=True))
    penalised = {j for group, c in pairs if c for j in group}

    w, b = cp.Variable(12), cp.Variable()
    constraints = [] if model.fit_intercept else [b == 0]
    if model.ungrouped == "drop" and rest:
        constraints.append(w[rest] == 0)
    if at_fit:
        constraints = [w == model.coef_, b == model.intercept_]
    parts = [w[group] for group in groups]
    if model.overlap == "latent":
        parts = [cp.Variable(len(group)) for group in groups]
        spread = [np.eye(12)[:, g] @ v for g, v in zip(groups, parts, strict=True)]
        constraints.append(sum(spread) == w)
        penalised -= {j for group, c in pairs if not c for j in group}
    norms = sum(float(c) * cp.norm(v) for c, v in zip(weights, parts, strict=True))
    l1 = cp.norm1(w[sorted(penalised)])
    penalty = model.alpha * ((1 - model.l1_ratio) * norms + model.l1_ratio * l1)
    loss = s @ cp.square(y - X @ w - b) / s.sum() / 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cp.Problem(cp.Minimize(loss + penalty), constraints).solve("CLARABEL")


@given(
    seed=st.integers(0, 10**6),
    options=st.fixed_dictionaries({k: st.sampled_from(v) for k, v in OPTIONS.items()}),
    form=st.sampled_from([np.asarray, sparse.csr_matrix, sparse.csc_array]),
    n_samples=st.sampled_from([10, 50]),
)
def test_combinations_agree_with_cvxpy(seed, options, form, n_samples):
    X, y = make_data(seed, n_samples)
    s = np.random.default_rng(seed).uniform(0.1, 3, len(y)) ** (seed % 2)
    model = OverlapGroupLasso(GROUPS, **options).fit(form(X), y, s)
    optimum = oracle(model, X, y, s)
    assert model.converged_ and model.dual_gap_ <= 1e-6 * model.objective_
    assert model.objective_ == pytest.approx(optimum, rel=2e-6, abs=1e-7)
    at_fit = oracle(model, X, y, s, at_fit=True)
    assert model.objective_ == pytest.approx(at_fit, rel=1e-6, abs=1e-7)
    for solver in "auto", "paper":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.filterwarnings("ignore", "No group is selected")
            model.set_params(solver=solver, max_iter=3).fit(form(X), y, s)
        slack = 1e-7 * (1 + optimum)
        assert model.objective_ - model.dual_gap_ - slack <= optimum
        assert optimum <= model.objective_ + slack


@pytest.mark.parametrize("alpha", [0.01, 1, 20])
def test_singleton_groups_are_the_lasso(alpha):
    X, y = load_diabetes(return_X_y=True)
    ours = OverlapGroupLasso(alpha=alpha).fit(X := scale(X), y)
    theirs = Lasso(alpha, tol=1e-13, max_iter=10**5).fit(X, y)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)
    assert isinstance(ours.intercept_, float)
    assert_allclose(ours.predict(X), theirs.predict(X))


def test_the_search_over_singletons_is_lasso_cv():
    X, y = make_data()
    ours = OverlapGroupLassoCV(alphas=12).fit(X, y)
    theirs = LassoCV(alphas=ours.alphas_, tol=1e-12).fit(X, y)
    assert_allclose(-ours.scores_.T, theirs.mse_path_, rtol=1e-5)
    assert ours.alpha_ == theirs.alpha_
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-7)
    assert ours.coef_path_.shape == (12, 12)
    assert not ours.coef_path_[0].any() and ours.coef_path_[1].any()


def test_any_scorer_and_splitter_serve():
    X, y = make_data()
    alphas = [0.3, 0.1, 0.01, 0.001, 0.0001]
    ours = OverlapGroupLassoCV(GROUPS, alphas=alphas, scoring="r2").fit(X, y)
    search = GridSearchCV(OverlapGroupLasso(GROUPS), {"alpha": alphas}).fit(X, y)
    means = search.cv_results_["mean_test_score"]
    assert_allclose(ours.scores_.mean(axis=0), means, atol=1e-6)
    ours.set_params(scoring=None, cv=LeaveOneOut()).fit(X[:15], y[:15])
    assert np.isfinite(ours.scores_).all()


def test_no_penalty_and_the_refit_are_least_squares():
    X, y = make_data()
    plain = LinearRegression().fit(X, y)
    assert_allclose(OverlapGroupLasso(GROUPS, alpha=0).fit(X, y).coef_, plain.coef_)
    model = OverlapGroupLasso(GROUPS, alpha=0.5, refit_selected=True).fit(X, y)
    assert 0 < model.get_support().sum() < 12
    plain.fit(model.transform(X), y)
    assert_allclose(model.predict(X), plain.predict(model.transform(X)))


@pytest.mark.parametrize("constant", [False, True])
@pytest.mark.parametrize("alpha", [0, 1e-6])
def test_an_exact_fit_converges(alpha, constant):
    X, y = make_data(n_samples=8)
    y = np.full(8, 0.1) if constant else y
    model = OverlapGroupLasso(GROUPS, alpha=alpha).fit(X, y)
    assert_allclose(model.predict(X), y, atol=1e-3)


@pytest.mark.parametrize("overlap", OPTIONS["overlap"])
@pytest.mark.parametrize(("unit", "origin"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_the_units_of_the_target_only_scale_the_fit(unit, origin, overlap):
    X, y = make_data()
    model = OverlapGroupLasso(GROUPS, alpha=0.1, overlap=overlap, max_iter=200)
    plain = model.fit(X, y).coef_
    model.set_params(alpha=0.1 * unit).fit(X, y * unit + origin)
    assert_allclose(model.coef_ / unit, plain, atol=1e-5)


def test_the_printed_recipe_comes_near_the_optimum():
    X, y = make_data()
    model = OverlapGroupLasso(GROUPS, alpha=0.1, solver="paper").fit(X := scale(X), y)
    assert model.objective_ == pytest.approx(oracle(model, X, y, 0 * y + 1), rel=0.02)


def test_classes_are_sent_to_the_classifier():
    with pytest.raises(ValueError, match="y must hold numbers.*LogisticRegression"):
        OverlapGroupLasso().fit(np.eye(4), ["a", "b", "a", "b"])


def test_a_path_that_would_miss_the_small_columns_warns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 4))
    y, X = X[:, 1] + 0.1 * rng.normal(size=60), X * [1e4, 1, 1, 1]
    with pytest.warns(UserWarning, match="Put StandardScaler first, or lower eps"):
        assert OverlapGroupLassoCV().fit(X, y).score(X, y) < 0.5
    for cure in {"eps": 1e-6}, {"unpenalized": [0]}:
        assert OverlapGroupLassoCV(**cure).fit(X, y).score(X, y) > 0.95
