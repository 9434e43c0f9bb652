"""The fit against certified optima, CVXPY and closed forms."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import normalize

from sklearn_ladmpsap.datasets import make_subspaces
from sklearn_ladmpsap.latent_lrr import LatentLRR
from sklearn_ladmpsap.latent_lrr._lines import thin_svd
from sklearn_ladmpsap.latent_lrr.decomposition._norms import ENTRIES
from sklearn_ladmpsap.latent_lrr.decomposition._penalty import SpectralPenalty
from sklearn_ladmpsap.latent_lrr.decomposition._problem import Problem
from sklearn_ladmpsap.latent_lrr.decomposition._solve import solve_problem


def objective(model, X):
    Z, L = model.representation_, model.projection_
    E = X - Z @ X - X @ L.T
    assert_allclose(model.error_, E, atol=1e-9 * np.abs(X).max())
    sizes = np.abs(E) if model.error_norm == "l1" else np.linalg.norm(E, axis=1)
    factors = model.representation_factors_, model.projection_factors_
    cores = [np.linalg.qr(a)[1] @ np.linalg.qr(b)[1].T for a, b in factors if a.size]
    nuclear = sum(np.linalg.norm(core, "nuc") for core in cores)
    return nuclear + model.error_weight_ * sizes.sum()


def optimum(X, weight, error_norm, latent):
    n, d = X.shape
    Z, L = cp.Variable((n, n)), cp.Variable((d, d))
    E = X - Z @ X - (X @ L.T if latent else 0)
    error = cp.sum(cp.abs(E) if error_norm == "l1" else cp.norm(E, axis=1))
    cost = cp.normNuc(Z) + cp.normNuc(L) + weight * error
    return cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL")


def assert_certified(X, weight, lower, upper):
    model = LatentLRR(error_weight=weight).fit(X)
    assert objective(model, X) == pytest.approx(model.objective_, rel=1e-8)
    assert lower <= model.objective_ <= upper / (1 - model.tol)
    assert model.objective_ - model.dual_gap_ <= upper
    assert model.converged_ and model.dual_gap_ <= model.tol * model.objective_


def test_digits_optimum():
    assert_certified(load_digits().data[:200] / 16, 0.05, 40.07979, 40.07983)


def test_motion_optimum(load):
    X = load("hopkins155")["cars1__X"]
    X = X @ np.linalg.svd(X, full_matrices=False)[2][:5].T
    assert_certified(X, 2.4, 4.999998, 5.000003)


@pytest.mark.slow
def test_faces_optimum(load):
    assert_certified(normalize(load("yaleb10_48x42")["X"]), 0.03, 108.14, 108.25)


@pytest.mark.parametrize("latent", [True, False])
@pytest.mark.parametrize(("error_norm", "weight"), [("l1", 0.16), ("l21", 0.3)])
@pytest.mark.parametrize("shape", [(9, 5, 5), (5, 8, 5), (6, 7, 5)])
def test_agrees_with_cvxpy(shape, error_norm, weight, latent):
    n, d, rank = shape
    rng = np.random.default_rng(n)
    X = rng.standard_normal((n, rank)) @ rng.standard_normal((rank, d)) / rank**0.5
    best = optimum(X, weight, error_norm, latent)
    settings = dict(error_weight=weight, error_norm=error_norm, latent=latent)
    for solver, accuracy in ("auto", 2e-6), ("paper", 1e-2):
        model = LatentLRR(solver=solver, tol=1e-6, **settings).fit(X)
        assert objective(model, X) == pytest.approx(model.objective_, rel=1e-9)
        assert model.objective_ == pytest.approx(best, rel=accuracy)
        assert model.objective_ - model.dual_gap_ <= best * (1 + 1e-7)
        with pytest.warns(ConvergenceWarning, match="duality gap") as caught:
            model.set_params(max_iter=3).fit(X)
        assert len(caught) == 1 and model.n_iter_ == 3 and not model.converged_
        assert objective(model, X) == pytest.approx(model.objective_, rel=1e-9)
        assert model.objective_ - model.dual_gap_ <= best * (1 + 1e-7)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@given(
    st.integers(0, 2**16),
    st.tuples(st.integers(1, 9), st.integers(1, 9)),
    st.floats(-3, 2),
    st.sampled_from(["l1", "l21"]),
    st.integers(1, 12),
)
def test_early_bounds_hold(seed, shape, log_weight, error_norm, max_iter):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal(shape) * 10 ** rng.uniform(-2, 1, shape[1])
    model = LatentLRR(error_weight=10**log_weight, error_norm=error_norm)
    upper = objective(model.fit(X), X)
    assert model.converged_
    model.set_params(max_iter=max_iter).fit(X)
    assert model.objective_ - model.dual_gap_ <= upper * (1 + 1e-9)
    assert objective(model, X) == pytest.approx(model.objective_, rel=1e-7)


@pytest.mark.parametrize("latent", [True, False])
def test_engine_alone_reaches_the_same_optimum(latent):
    X, _ = make_subspaces(3, 50, 140, 3, random_state=0)
    problem = Problem.build(X, 0.02, ENTRIES, latent)
    settings = dict(solver="auto", tol=1e-4, max_iter=2000, verbose=0)
    fast, plain = (
        solve_problem(problem, None, accelerate=flag, **settings)[1]
        for flag in (True, False)
    )
    assert fast.converged and plain.converged and "estimated_gap" not in plain.history
    assert plain.objective == pytest.approx(fast.objective, rel=1e-4)


def test_single_precision_does_not_stall(load):
    X = load("coil20")["X"][::4, ::4]
    model = LatentLRR(tol=2e-4, max_iter=150).fit(X)
    assert model.converged_
    assert objective(model, X) == pytest.approx(model.objective_, rel=1e-6)


def test_tight_tolerance_leaves_single_precision():
    X, _ = make_subspaces(3, 50, 140, 3, random_state=0)
    rough = LatentLRR(error_weight=0.03, latent=False, error_norm="l21").fit(X)
    model = LatentLRR(**{**rough.get_params(), "tol": 1e-9}).fit(X)
    assert model.dual_gap_ <= 1e-9 * model.objective_
    assert objective(model, X) == pytest.approx(model.objective_, rel=1e-11)
    assert rough.objective_ - rough.dual_gap_ <= model.objective_


@pytest.mark.parametrize("solver", ["auto", "paper"])
@pytest.mark.parametrize("latent", [True, False])
def test_exact_fit_is_the_minimiser_of_least_norm(solver, latent):
    X, _ = make_subspaces(2, 10, 12, 2, corrupted=0, random_state=0)
    model = LatentLRR(error_weight=10, solver=solver, latent=latent).fit(X)
    share, inverse = 0.5 if latent else 1, np.linalg.pinv(X, 1e-10)
    assert_allclose(model.representation_, share * X @ inverse, atol=1e-10)
    assert_allclose(model.projection_, (1 - share) * inverse @ X, atol=1e-10)
    assert model.objective_ == 4 and not model.error_.any()


def test_tiny_weight_leaves_everything_in_the_error():
    X = np.random.default_rng(0).standard_normal((10, 6))
    model = LatentLRR(error_weight=1e-9).fit(X)
    assert not model.representation_.any() and not model.projection_.any()
    assert_allclose(model.error_, X)
    assert model.dual_gap_ <= 1e-12 * model.objective_


def test_zero_is_certified_on_mostly_zero_data():
    topics = np.arange(40)[:, None] // 10 == np.arange(80) // 20
    X = topics * np.random.default_rng(0).poisson(0.4, topics.shape)
    model = LatentLRR(error_weight=0.03).fit(X)
    assert model.converged_ and model.objective_ == pytest.approx(0.03 * X.sum())


@pytest.mark.parametrize("error_norm", ["l1", "l21"])
def test_default_weight_finds_no_error_in_clean_data(error_norm):
    X, _ = make_subspaces(3, 30, 12, 3, corrupted=0, random_state=0)
    assert not LatentLRR(error_norm=error_norm).fit(X).error_.any()


def test_default_weight_finds_a_few_spikes():
    X, _ = make_subspaces(3, 40, 100, 3, corrupted=0, random_state=0)
    spikes = np.zeros_like(X)
    spikes[[3, 50, 99], [7, 20, 61]] = 3 * np.abs(X).max()
    assert_allclose(LatentLRR().fit(X + spikes).error_, spikes, atol=0.1 * X.max())


def test_row_order_and_units_change_nothing():
    X, _ = make_subspaces(4, 30, 150, 8, corrupted=0.5, random_state=0)
    order = np.random.default_rng(0).permutation(len(X))
    model, other = LatentLRR().fit(X), LatentLRR().fit(1e-150 * X[order])
    assert other.error_weight_ == pytest.approx(1e150 * model.error_weight_)
    Z = model.representation_[np.ix_(order, order)]
    assert_allclose(other.representation_, Z, atol=1e-6)
    assert_allclose(other.projection_, model.projection_, atol=1e-6)


def test_paper_solver_follows_the_printed_iteration():
    X = np.random.default_rng(0).standard_normal((12, 9))
    weight, top = 0.15, np.linalg.norm(X, 2)
    beta, eta = top * 9 * 1e-4, 1.02 * 3 * np.array([top**2, top**2, 1])

    def shrink(A, threshold):
        U, s, Vt = np.linalg.svd(A)
        return (U * np.maximum(s - threshold, 0)) @ Vt

    x, multiplier, residual = [np.zeros((12, 12)), np.zeros((9, 9)), 0 * X], 0, -X
    model = LatentLRR(error_weight=weight, solver="paper").fit(X)
    for printed_beta in model.history_["beta"]:
        assert printed_beta == pytest.approx(beta)
        trial, t, last = multiplier + beta * residual, 1 / (eta * beta), x
        E = x[2] - t[2] * trial
        x = [
            shrink(x[0] - t[0] * trial @ X.T, t[0]),
            shrink(x[1] - t[1] * X.T @ trial, t[1]),
            np.sign(E) * np.maximum(np.abs(E) - t[2] * weight, 0),
        ]
        residual = x[0] @ X + X @ x[1] + x[2] - X
        multiplier = multiplier + beta * residual
        moves = [np.linalg.norm(a - b) for a, b in zip(x, last, strict=True)]
        if beta * max(np.sqrt(eta) * moves) < 1e-4 * np.linalg.norm(X):
            beta *= 10
    assert np.linalg.norm(residual) < 1e-3 * np.linalg.norm(X)
    assert_allclose(model.representation_, x[0], atol=1e-8)
    assert_allclose(model.projection_, x[1].T, atol=1e-8)


def test_warm_start_resumes():
    X, _ = make_subspaces(3, 20, 30, 3, random_state=0)
    model = LatentLRR(error_weight=0.1, warm_start=True).fit(X)
    cold, n_iter = model.objective_, model.n_iter_
    model = pickle.loads(pickle.dumps(model)).fit(X)
    assert model.n_iter_ <= n_iter / 3
    assert model.objective_ == pytest.approx(cold, rel=1e-3)
    for change in {"latent": False}, {"latent": True}, {"solver": "paper"}:
        assert model.set_params(**change).fit(X).converged_
    assert model.fit(X[:30]).error_.shape == (30, 30)


@pytest.mark.parametrize("shape", [(7, 4), (4, 7)])
@pytest.mark.parametrize("latent", [True, False])
@pytest.mark.parametrize("error_step", [1e-3, 20.0])
def test_penalty_is_safe_and_nearly_tight(shape, latent, error_step):
    X = np.random.default_rng(0).standard_normal(shape)
    steps = np.array([0.5] * (1 + latent) + [error_step])
    penalty = SpectralPenalty(Problem.build(X, 1.0, ENTRIES, latent), float, steps)
    columns = []
    for unit in np.eye(X.size).reshape(-1, *shape):
        y = penalty(unit)
        columns.append(0.5 * (y @ X.T @ X + latent * X @ X.T @ y) + error_step * y)
    values = np.linalg.eigvals(np.reshape(columns, (X.size, -1))).real
    assert 0.8 - 1e-9 <= values.min() and values.max() <= 1 + 1e-9


@pytest.mark.parametrize("smallest", [1e-1, 1e-3, 1e-5, 1e-11])
def test_thin_svd_keeps_weak_directions(smallest):
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((n, 6)))[0] for n in (9, 14))
    values = np.geomspace(1, smallest, 6)
    left, s, right, _ = thin_svd((U * values) @ V.T)
    assert_allclose(s, values, rtol=1e-4)
    assert_allclose((left * s) @ right.T, (U * values) @ V.T, atol=1e-13)
