"""The fit reaches the optimum, and its bounds are true."""

import functools
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning

from sklearn_ladmpsap.completion import NonnegativeMatrixCompleter
from sklearn_ladmpsap.completion.convex._problem import Problem
from sklearn_ladmpsap.completion.convex._solve import Settings, solve
from sklearn_ladmpsap.completion.table._limits import Limits
from sklearn_ladmpsap.completion.table._observations import Observations
from sklearn_ladmpsap.datasets import make_nonnegative_low_rank

# The tables are signed on purpose, so that the bound binds.
pytestmark = pytest.mark.filterwarnings("ignore:Many entries of columns")

PATHS = {
    "dense": {"storage": "dense"},
    "factored": {"storage": "factored"},
    "paper": {"solver": "paper"},
}


def table(seed, shape, observed=0.6, shift=0.0):
    """Rank 3 and noise; with no shift, half of the entries are negative."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(shape[0], 3)) @ rng.normal(size=(3, shape[1])) + shift
    X += 0.3 * rng.normal(size=shape)
    return np.where(rng.random(shape) < observed, X, np.nan)


def cut_short(path, max_iter):
    """An iteration of the factored path goes as far as several of the others."""
    return {**PATHS[path], "max_iter": min(max_iter, 4 if path == "factored" else 99)}


def matrix(model):
    return model.embedding_ @ model.components_


def objective(model, X):
    M = matrix(model)
    assert M.min() >= 0
    nuclear = np.linalg.norm(M - model.center_ * M.mean(axis=0), "nuc")
    return model.alpha_ * nuclear + np.nansum((M - X) ** 2) / 2


@functools.cache
def by_cvxpy(seed, center):
    X, alpha = table(seed, [(14, 9), (8, 13), (12, 12)][seed], shift=seed), 0.8
    M = cp.Variable(X.shape, nonneg=True)
    centring = np.eye(len(X)) - center / len(X)
    errors = cp.multiply(~np.isnan(X), M - np.nan_to_num(X))
    cost = alpha * cp.normNuc(centring @ M) + cp.sum_squares(errors) / 2
    return X, alpha, cp.Problem(cp.Minimize(cost)).solve(cp.SCS, eps=1e-9), M.value


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_cvxpy(seed, center, path):
    X, alpha, optimum, M = by_cvxpy(seed, center)
    model = NonnegativeMatrixCompleter(
        alpha=alpha, center=center, tol=1e-7, max_iter=10_000, **PATHS[path]
    ).fit(X)
    assert objective(model, X) == pytest.approx(model.objective_, rel=1e-10)
    assert model.objective_ == pytest.approx(optimum, 1e-3 if path == "paper" else 2e-7)
    assert model.objective_ - model.dual_gap_ <= optimum * (1 + 1e-8)
    if path != "paper":
        assert_allclose(matrix(model), M, atol=5e-3)


# A column of each kind: bounded below, on both sides, not at all, above, and off zero.
LOWER = np.tile([0, -0.5, -np.inf, -np.inf, 0.7], 2)
UPPER = np.tile([np.inf, 1.5, np.inf, 1.0, 3.0], 2)


def in_a_box(M, r, c, alpha, center):
    """The penalty at M and its offsets, as a CVXPY expression."""
    ones = np.ones(M.shape)
    L = M - cp.diag(r) @ ones * (center == "both") - ones @ cp.diag(c) * bool(center)
    ridge = 2.5 * (cp.sum_squares(r) + cp.sum_squares(c - cp.mean(c)))
    return alpha * cp.normNuc(L) + ridge * (center == "both")


@functools.cache
def boxed_by_cvxpy(center):
    X, alpha = table(3, (13, 10), shift=1), 0.8
    X[4], X[:, 9] = np.nan, np.nan
    M, r, c = cp.Variable(X.shape), cp.Variable(13), cp.Variable(10)
    errors = cp.multiply(~np.isnan(X), M - np.nan_to_num(X))
    cost = in_a_box(M, r, c, alpha, center) + cp.sum_squares(errors) / 2
    lower, upper = (np.tile(side.clip(-99, 99), (13, 1)) for side in (LOWER, UPPER))
    problem = cp.Problem(cp.Minimize(cost), [M >= lower, M <= upper])
    return X, alpha, problem.solve(cp.SCS, eps=1e-9)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("center", [False, True, "both"])
@pytest.mark.parametrize("max_iter", [1, 4, 10_000])
def test_bounds_and_row_offsets_agree_with_cvxpy(max_iter, center, path):
    X, alpha, optimum = boxed_by_cvxpy(center)
    model = NonnegativeMatrixCompleter(
        alpha=alpha,
        center=center,
        min_value=LOWER,
        max_value=UPPER,
        tol=1e-6,
        max_iter=max_iter,
        **PATHS[path],
    ).fit(X)
    M = matrix(model)
    assert (M >= LOWER).all() and (M <= UPPER).all()
    r = model.embedding_[:, -2] if center == "both" else np.zeros(13)
    c = model.components_[-1] if center == "both" else M.mean(axis=0)
    value = in_a_box(M, r, c, alpha, center).value + np.nansum((M - X) ** 2) / 2
    assert value == pytest.approx(model.objective_, rel=1e-9)
    assert model.objective_ - model.dual_gap_ <= optimum * (1 + 1e-8)
    assert model.converged_ == (max_iter > 4)
    if model.converged_:
        assert value == pytest.approx(optimum, 1e-3 if path == "paper" else 1e-6)
    if model.converged_ and path != "paper":
        assert_allclose(model.reconstruct(X)[:4, :9], M[:4, :9], atol=5e-3)


@pytest.mark.parametrize("storage", ["dense", "factored"])
@pytest.mark.parametrize("center", [False, True])
def test_the_engine_alone_reaches_the_same_optimum(center, storage):
    X, alpha, optimum, _ = by_cvxpy(1, center)
    problem = Problem(
        Observations.from_dense(X, np.nan), alpha, center, Limits.above(0, X.shape[1])
    )
    settings = Settings(storage=storage, tol=1e-6, max_iter=10_000)
    result = solve(problem, None, settings, accelerate=False)
    assert result.converged
    assert result.objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("max_iter", [1, 3, 15])
@pytest.mark.parametrize("seed", range(3))
def test_the_bounds_hold_in_a_run_cut_short(seed, max_iter, center, path):
    X, alpha, optimum, _ = by_cvxpy(seed, center)
    model = NonnegativeMatrixCompleter(
        alpha=alpha, center=center, tol=1e-9, **cut_short(path, max_iter)
    )
    with pytest.warns(ConvergenceWarning, match="gap") as caught:
        model.fit(X)
    assert [w.category for w in caught].count(ConvergenceWarning) == 1
    assert not model.converged_
    assert objective(model, X) == pytest.approx(model.objective_, rel=1e-10)
    assert model.objective_ - model.dual_gap_ <= optimum <= model.objective_


@pytest.mark.parametrize("path", PATHS)
def test_the_lanczos_bound_holds_in_a_run_cut_short(path):
    X = table(0, (330, 310), observed=0.2, shift=8)
    best = NonnegativeMatrixCompleter(alpha=6).fit(X).objective_
    with pytest.warns(ConvergenceWarning):
        model = NonnegativeMatrixCompleter(alpha=6, **cut_short(path, 12)).fit(X)
    assert 0 < model.objective_ - model.dual_gap_ <= best < model.objective_


@pytest.mark.filterwarnings("ignore:alpha=.* leaves no low-rank part")
@given(
    shape=st.tuples(st.integers(1, 12), st.integers(1, 12)),
    seed=st.integers(0, 99),
    alpha=st.sampled_from([0.05, 1.0, 50.0]),
    shift=st.sampled_from([-1.0, 0.0, 5.0]),
    center=st.booleans(),
)
def test_each_path_lies_within_the_bounds_of_the_other(
    shape, seed, alpha, shift, center
):
    X = table(seed, shape, shift=shift)
    X[0, 0] = 1.0
    model = NonnegativeMatrixCompleter(alpha=alpha, center=center, max_iter=20_000)
    uppers, lowers = [], []
    for storage in ("dense", "factored"):
        uppers.append(objective(model.set_params(storage=storage).fit(X), X))
        lowers.append(model.objective_ - model.dual_gap_)
    assert max(lowers) <= min(uppers) * (1 + 1e-9) + 1e-12


@pytest.mark.parametrize(
    ("seed", "shape", "alpha", "center"),
    [(72, (5, 11), 1.0, "both"), (1, (11, 4), 0.05, True)],
)
def test_a_cycling_multiplier_is_calmed(seed, shape, alpha, center):
    X = table(seed, shape, shift=-1.0)
    X[0, 0] = 1.0
    model = NonnegativeMatrixCompleter(alpha=alpha, center=center, storage="factored")
    assert model.set_params(max_iter=200).fit(X).converged_


def test_the_paths_agree_where_much_of_m_sits_at_zero():
    X = table(0, (70, 50), observed=0.4)
    dense, factored = (
        matrix(NonnegativeMatrixCompleter(alpha=2, storage=storage, tol=1e-5).fit(X))
        for storage in ("dense", "factored")
    )
    assert np.mean(dense < 1e-3) > 0.1
    assert np.linalg.norm(factored - dense) < 3e-3 * np.linalg.norm(dense)


def test_a_crowded_working_set_hands_over_to_the_dense_path():
    X = table(0, (1500, 100), observed=0.25, shift=1)
    auto, dense = (
        NonnegativeMatrixCompleter(alpha=25, storage=storage, tol=1e-3).fit(X)
        for storage in ("auto", "dense")
    )
    assert objective(auto, X) == pytest.approx(dense.objective_, rel=1e-3)


def check_certified(X, alpha, lower, upper, rank):
    model = NonnegativeMatrixCompleter(alpha=alpha).fit(X)
    assert lower <= objective(model, X) <= upper * (1 + model.tol)
    assert model.objective_ - model.dual_gap_ <= upper
    assert model.dual_gap_ <= model.tol * model.objective_
    assert model.rank_ == rank
    M = matrix(model)
    assert np.linalg.norm(model.reconstruct(X) - M) < 2e-3 * np.linalg.norm(M)


def test_the_certified_optimum_of_digits():
    X = load_digits().data
    X[np.random.default_rng(0).random(X.shape) < 0.3] = np.nan
    check_certified(X, 30, 249029.505, 249029.519, 49)


def test_the_certified_optimum_of_jester(load):
    check_certified(load("jester5k")["X"] + 10, 250, 4958266.88, 4958266.94, 34)


@pytest.mark.parametrize(
    ("observed", "printed", "alpha"), [(0.2, 9.67e-6, 1e-4), (0.1, 1.72e-5, "auto")]
)
def test_the_papers_synthetic_errors(observed, printed, alpha):
    X, left, right = make_nonnegative_low_rank(
        1000, 1000, 10, observed=observed, random_state=0
    )
    model, truth = NonnegativeMatrixCompleter(alpha=alpha).fit(X), left @ right
    assert model.rank_ == 10
    assert np.linalg.norm(matrix(model) - truth) < printed * np.linalg.norm(truth)


@pytest.mark.parametrize(
    ("rank", "observed", "alpha"), [(8, 0.17, 1e-7), (25, 0.45, 1e-3)]
)
def test_a_tiny_alpha_takes_no_spurious_directions(rank, observed, alpha):
    X, *_ = make_nonnegative_low_rank(400, 350, rank, observed=observed, random_state=2)
    model = NonnegativeMatrixCompleter(alpha=alpha, storage="factored").fit(X)
    assert model.rank_ == rank
    assert model.n_iter_ < 20 < model.history_["quasi_newton_steps"][-1]


@pytest.mark.parametrize("storage", ["dense", "factored"])
def test_shrunken_offsets_converge_beside_a_tiny_alpha(storage):
    X, *_ = make_nonnegative_low_rank(100, 100, 3, observed=0.5, random_state=0)
    model = NonnegativeMatrixCompleter(alpha=1e-3, center="both", storage=storage)
    assert model.set_params(max_iter=300).fit(X).converged_


def test_the_factored_path_never_holds_the_whole_matrix():
    X, *_ = make_nonnegative_low_rank(
        4000, 4000, 2, observed=0.012, sparse=True, random_state=0
    )
    model = NonnegativeMatrixCompleter(alpha=0.1, missing_values="unstored")
    tracemalloc.start()
    try:
        model.fit(X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert model.rank_ == 2
    assert peak < 8 * 4000**2 / 3


@pytest.mark.parametrize("storage", ["dense", "factored"])
def test_a_warm_start_saves_iterations(storage):
    X = table(0, (60, 40), shift=8)
    model = NonnegativeMatrixCompleter(alpha=2, storage=storage, warm_start=True)
    cold = model.fit(X).n_iter_
    assert model.fit(X).n_iter_ < cold / 2
    assert model.fit(X[:50]).embedding_.shape[0] == 50


def test_a_table_that_its_offsets_fit_up_to_rounding_converges():
    model = NonnegativeMatrixCompleter(log=True).fit([[2.0, 3.0, 0.7]])
    assert model.converged_ and model.objective_ == 0
