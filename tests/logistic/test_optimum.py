"""The classifier against CVXPY, scikit-learn and certified optima."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.preprocessing import scale

from sklearn_ladmpsap import OverlapGroupLogisticRegression
from sklearn_ladmpsap._groups.solver import Solver, _newton, _splitting
from sklearn_ladmpsap.datasets import make_overlapping_groups

# Out of order, nested and repeated; columns 10 and 11 are in no group.
GROUPS = [[3, 1, 0, 2], [2, 3, 4, 5], [5, 6, 7], [6, 7], [8, 9, 0], [5, 6, 7]]
OPTIONS = {
    "overlap": "latent",
    "group_weights": [1, 0.5, 2, 0, 1.5, 1],
    "ungrouped": "unpenalized",
    "l1_ratio": 0.4,
    "fit_intercept": False,
    "class_weight": {0: 3.0},
}


def make_data(seed, n_classes=2, n_samples=70):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n_samples, 12)) * rng.uniform(0.3, 3, 12) + rng.random(12)
    X[rng.random(X.shape) < 0.2] = 0
    scores = scale(X[:, :5]) @ rng.standard_normal((5, n_classes)) / 3
    y = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
    y[: 2 * n_classes] = np.arange(2 * n_classes) % n_classes
    return X, y


def oracle(model, X, y, sample_weight=None, at_fit=False):
    """Minimise the documented objective, or evaluate it at the fitted coefficients."""
    n_features, n_classes = X.shape[1], y.max() + 1
    width = 1 if n_classes == 2 else n_classes
    s = np.ones(len(y)) if sample_weight is None else sample_weight.copy()
    if model.class_weight == "balanced":
        s /= np.bincount(y, s)[y]
    elif model.class_weight:
        s *= [model.class_weight.get(label, 1) for label in y]
    groups, weights = [*model.groups], model.group_weights
    if weights is None or isinstance(weights, str):
        weights = [np.sqrt(len(g)) if weights else 1 for g in groups]
    rest = sorted(set(range(n_features)).difference(*groups))
    groups += [[j] for j in rest]
    weights = [*weights] + [float(model.ungrouped == "singleton")] * len(rest)
    penalised = set().union(*(g for g, c in zip(groups, weights, strict=True) if c))

    W, b = cp.Variable((n_features, width)), cp.Variable((1, width))
    constraints = [] if model.fit_intercept else [b == 0]
    if model.ungrouped == "drop" and rest:
        constraints.append(W[rest] == 0)
    if at_fit:
        constraints = [W == model.coef_.T, b == model.intercept_[None]]
    parts = [W[g] for g in groups]
    if model.overlap == "latent":
        parts = [cp.Variable((len(g), width)) for g in groups]
        spread = [
            np.eye(n_features)[:, g] @ v for g, v in zip(groups, parts, strict=True)
        ]
        constraints.append(sum(spread) == W)
        penalised -= set().union(
            *(g for g, c in zip(groups, weights, strict=True) if not c)
        )
    U = X @ W + np.ones((len(y), 1)) @ b
    if width == 1:
        losses = cp.logistic(cp.multiply(1 - 2 * y, U[:, 0]))
    else:
        losses = cp.log_sum_exp(U, axis=1) - cp.sum(cp.multiply(np.eye(width)[y], U), 1)
    norms = sum(c * cp.norm(v, "fro") for c, v in zip(weights, parts, strict=True))
    l1 = cp.sum(cp.abs(W[sorted(penalised)]))
    penalty = model.alpha * ((1 - model.l1_ratio) * norms + model.l1_ratio * l1)
    problem = cp.Problem(cp.Minimize(s @ losses / s.sum() + penalty), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return problem.solve("CLARABEL")


def assert_certified(model, X, y, sample_weight=None, form=np.asarray):
    optimum = oracle(model, X, y, sample_weight)
    model.fit(form(X), y, sample_weight)
    assert model.converged_
    assert model.dual_gap_ <= 1e-6 * model.objective_
    assert model.objective_ == pytest.approx(optimum, rel=1.5e-6)
    assert model.objective_ - model.dual_gap_ <= optimum + 1e-7
    recomputed = oracle(model, X, y, sample_weight, at_fit=True)
    assert model.objective_ == pytest.approx(recomputed, rel=1e-6)
    for solver in "auto", "paper":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.set_params(solver=solver, max_iter=3).fit(form(X), y, sample_weight)
        assert model.objective_ - model.dual_gap_ <= optimum + 1e-7
        assert model.objective_ >= optimum - 1e-7


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    "option",
    [*OPTIONS.items(), ("group_weights", "sqrt_size"), ("ungrouped", "drop"),
     ("l1_ratio", 1.0), ("class_weight", "balanced"), ("alpha", 0.0), ("alpha", 5.0)],
    ids=str,
)  # fmt: skip
def test_each_option_agrees_with_cvxpy(option, n_classes):
    model = OverlapGroupLogisticRegression(GROUPS, alpha=0.02)
    assert_certified(model.set_params(**dict([option])), *make_data(0, n_classes))


@given(
    seed=st.integers(0, 10**6),
    n_classes=st.integers(2, 4),
    chosen=st.sets(st.sampled_from(sorted(OPTIONS))),
    alpha=st.sampled_from([0.003, 0.02, 0.08]),
    form=st.sampled_from([np.asarray, np.asfortranarray, sparse.csr_matrix]),
)
def test_combinations_agree_with_cvxpy(seed, n_classes, chosen, alpha, form):
    X, y = make_data(seed, n_classes, n_samples=90)
    weights = np.random.default_rng(seed).uniform(0.1, 3, len(y)) if seed % 2 else None
    options = {name: OPTIONS[name] for name in chosen}
    model = OverlapGroupLogisticRegression(GROUPS, alpha=alpha, **options)
    assert_certified(model, X, y, weights, form)


@pytest.mark.parametrize("overlap", ["zero_groups", "latent"])
@pytest.mark.parametrize("max_side", [4000, 0], ids=["factored", "scalar"])
def test_the_engine_alone_reaches_the_optimum(monkeypatch, overlap, max_side):
    monkeypatch.setattr(Solver, "accelerate", False)
    monkeypatch.setattr(_splitting, "_MAX_SIDE", max_side)
    model = OverlapGroupLogisticRegression(GROUPS, alpha=0.03, overlap=overlap)
    assert "newton_steps" not in model.fit(*make_data(1, 3)).history_
    assert_certified(model.set_params(l1_ratio=0.2), *make_data(1, 3))


@pytest.mark.parametrize("overlap", ["zero_groups", "latent"])
def test_the_history_shows_that_newton_does_the_work_of_a_warm_start(overlap):
    model = OverlapGroupLogisticRegression(GROUPS, overlap=overlap, warm_start=True)
    for alpha in 0.03, 0.027:
        model.set_params(alpha=alpha).fit(*make_data(1))
    assert model.n_iter_ == 1
    assert model.history_["newton_steps"][0] >= 2


@pytest.mark.parametrize("overlap", ["zero_groups", "latent"])
def test_the_printed_recipe_comes_near_the_optimum(overlap):
    X, y = make_data(2)
    model = OverlapGroupLogisticRegression(GROUPS, alpha=0.05, overlap=overlap)
    optimum = oracle(model, X, y)
    model.set_params(solver="paper").fit(X, y)
    assert model.objective_ - model.dual_gap_ <= optimum <= model.objective_
    assert model.objective_ == pytest.approx(optimum, rel=5e-3)
    assert model.history_["beta"][0] == 1


def pathways(load, name):
    data = load(name)
    columns, members = np.unique(data["group_indices"], return_inverse=True)
    X = np.log2(data["X"]) if name == "p53" else data["X"]
    return (
        scale(X[:, columns]),
        data["y"],
        np.split(members, data["group_indptr"][1:-1]),
    )


@pytest.mark.parametrize(
    ("name", "alpha", "lower", "n_groups", "n_coefficients"),
    [
        ("vantveer2002_breast", 0.15, 0.5046485874, 3, 172),
        ("vantveer2002_breast", 0.08, 0.3711331458, 5, 225),
        ("vantveer2002_breast", 0.01, 0.0879654564, 8, 306),
        ("p53", 0.1, 0.3032138399, 14, 870),
        ("p53", 0.03, 0.1280104528, 14, 870),
    ],
)
def test_certified_optima(load, name, alpha, lower, n_groups, n_coefficients):
    X, y, groups = pathways(load, name)
    model = OverlapGroupLogisticRegression(groups, alpha=alpha).fit(X, y)
    norms = [np.linalg.norm(model.coef_[0, group]) for group in groups]
    objective = log_loss(y, model.predict_proba(X)) + alpha * sum(norms)
    assert lower <= objective <= lower * (1 + 1e-6)
    assert model.objective_ == pytest.approx(objective, rel=1e-12)
    assert model.objective_ - model.dual_gap_ <= lower + 1e-10
    np.testing.assert_allclose(model.group_norms_, norms)
    assert len(model.selected_groups_) == n_groups
    assert np.count_nonzero(model.coef_) == n_coefficients


def test_a_group_of_tiny_norm_enters_along_a_path(load):
    X, y, groups = pathways(load, "p53")
    model = OverlapGroupLogisticRegression(groups, warm_start=True, max_iter=500)
    for alpha in 0.1300, 0.1223, 0.1150:
        assert model.set_params(alpha=alpha).fit(X, y).converged_


def test_singleton_groups_are_the_lasso():
    X, y = make_data(3)
    ours = OverlapGroupLogisticRegression(alpha=0.03).fit(X, y)
    theirs = LogisticRegression(C=1 / (0.03 * len(y)), solver="saga", tol=1e-11)
    theirs.set_params(max_iter=10**5, random_state=0)
    by_ratio = theirs.l1_ratio is not None
    theirs.set_params(**{"l1_ratio": 1} if by_ratio else {"penalty": "l1"}).fit(X, y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    np.testing.assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)
    assert 0 < np.count_nonzero(ours.coef_) < 12


def plain_fit(X, y):
    return LogisticRegression(C=1e14, solver="newton-cg", tol=1e-9).fit(X, y)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_alpha_zero_is_the_unpenalised_fit(n_classes):
    X, y = make_data(4, n_classes)
    ours = OverlapGroupLogisticRegression(GROUPS, alpha=0).fit(X, y)
    np.testing.assert_allclose(ours.coef_, plain_fit(X, y).coef_, atol=1e-5)
    np.testing.assert_allclose(ours.intercept_, plain_fit(X, y).intercept_, atol=1e-5)


def test_refit_is_the_unpenalised_fit_on_the_selected_features():
    X, y = make_data(5)
    model = OverlapGroupLogisticRegression(GROUPS, alpha=0.09)
    support, objective = model.fit(X, y).get_support(), model.objective_
    model.set_params(refit_selected=True).fit(X, y)
    assert 0 < support.sum() < 12
    np.testing.assert_array_equal(model.get_support(), support)
    plain = plain_fit(X[:, support], y)
    np.testing.assert_allclose(model.coef_[:, support], plain.coef_, atol=1e-5)
    assert model.objective_ == objective


@pytest.mark.parametrize("options", [{"alpha": 0}, {"refit_selected": True}])
@pytest.mark.parametrize("n_samples", [20, 200])
def test_separable_classes_warn_once_and_stay_finite(options, n_samples):
    X, y, groups, _ = make_overlapping_groups(n_samples, 6, 2, random_state=0)
    with pytest.warns(ConvergenceWarning, match="separate the classes") as caught:
        model = OverlapGroupLogisticRegression(groups, **options).fit(X, y)
    assert len(caught) == 1
    assert not model.converged_
    assert np.abs(model.coef_).max() < 1e3
    assert model.score(X, y) == 1


@pytest.mark.parametrize("loader", [load_breast_cancer, load_wine])
@pytest.mark.parametrize("overlap", ["zero_groups", "latent"])
def test_columns_in_very_different_units_converge(loader, overlap):
    X, y = loader(return_X_y=True)
    groups = [list(range(j, j + 4)) for j in range(0, X.shape[1] - 3, 3)]
    model = OverlapGroupLogisticRegression(groups, overlap=overlap, max_iter=1000)
    assert model.fit(X, y).converged_


def test_polishing_ends_when_newton_points_uphill(monkeypatch):
    steps = []

    def uphill(gradient):
        steps.append(gradient)
        assert len(steps) < 1000
        return 1e-30 * gradient

    monkeypatch.setattr(_newton, "factor", lambda *_: uphill)
    assert OverlapGroupLogisticRegression(GROUPS).fit(*make_data(0)).converged_
    assert steps


def test_a_vanishing_alpha_on_separable_data_converges():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((60, 80)) * np.logspace(-3, 3, 80), np.arange(60) % 5
    assert (
        OverlapGroupLogisticRegression(alpha=1e-4, max_iter=1000).fit(X, y).converged_
    )


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_units_of_the_data_only_scale_the_fit(unit):
    X, y = make_data(6)
    plain = OverlapGroupLogisticRegression(GROUPS, alpha=0.03).fit(X, y)
    scaled = OverlapGroupLogisticRegression(GROUPS, alpha=0.03 * unit).fit(X * unit, y)
    np.testing.assert_allclose(scaled.coef_ * unit, plain.coef_, atol=1e-7)
