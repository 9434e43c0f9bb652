"""Without a certificate, no status is false, however the problem is scaled."""

import runpy
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import linprog
from sklearn.linear_model import QuantileRegressor

from sklearn_ladmpsap._linalg import inverses
from sklearn_ladmpsap.engine import Block, Status, _solve, solve
from sklearn_ladmpsap.functions import (
    Box,
    L1Norm,
    L21Norm,
    Linear,
    Nonnegative,
    PinballLoss,
    SquaredNorm,
    Zero,
)
from sklearn_ladmpsap.operators import Gradient, Identity, Scaling

programs = runpy.run_path(str(Path(__file__).with_name("programs.py")))
judge, judge_rounded = programs["judge"], programs["judge_rounded"]


class OwnCost:
    """A linear cost on x >= 0, of which the engine knows nothing."""

    def __init__(self, cost):
        self.cost = np.array(cost)

    def value(self, x):
        return self.cost @ x if x.min() >= 0 else np.inf

    def prox(self, x, step):
        return np.maximum(x - step * self.cost, 0)


class Simplex:
    """The usual projection by sorting, which fails on arguments of 1e17 and more."""

    def value(self, x):
        return 0.0 if x.min() >= 0 and np.isclose(x.sum(), 1) else np.inf

    def prox(self, x, step):
        falling = np.sort(x)[::-1]
        shifts = (falling.cumsum() - 1) / np.arange(1, x.size + 1)
        return np.maximum(x - shifts[falling > shifts][-1], 0)


@settings(max_examples=60)
@given(seed=st.integers(0, 10**6))
def test_no_status_is_false_on_badly_scaled_programs(seed):
    truth, status, wrong, _ = judge(seed, max_iter=600)
    assert not wrong, (truth, status)


@given(seed=st.integers(0, 10**6))
def test_rounding_errors_in_b_and_the_bounds_change_no_status(seed):
    truth, status = judge_rounded(seed, max_iter=600)
    assert status in (truth, "max_iter")


@pytest.mark.parametrize("error", [0.3 - 0.1 - 0.2, -1e-13])
def test_a_zero_that_rounding_made_negative_is_feasible(error):
    block = Block(Linear([1, 1]), np.eye(2), within=Nonnegative())
    result = solve([block], [1, error])
    assert result.converged and result.objective == pytest.approx(1)
    assert solve([block], [1, -1e-8]).status == "infeasible"


def test_a_failed_check_of_feasibility_reports_its_own_iterations(monkeypatch):
    confirm = _solve.confirm

    def unfinished(result, blocks, run):
        assert result.converged and result.n_iter < 50
        apart = [Block(Box(0, 1), Identity(), within=Box(2, 3))]
        return confirm(result, blocks, lambda _: run(apart))

    monkeypatch.setattr(_solve, "is_in_doubt", lambda *_: True)
    monkeypatch.setattr(_solve, "confirm", unfinished)
    result = solve([Block(L1Norm(), [[1.0, 2.0]])], [2.5], max_iter=50)
    assert (result.status, result.n_iter) == ("max_iter", 50)
    assert len(result.history["time"]) == 50


def test_each_kind_of_program_gets_its_status():
    outcomes = [judge(seed, max_iter=600)[:2] for seed in range(40)]
    right = [truth for truth, status in outcomes if truth == status]
    assert len(right) >= 38 and len(set(right)) == 3


@pytest.mark.parametrize("large", [1e11, 1e20])
@pytest.mark.parametrize(("first", "expected"), [(1, [1, 0]), (0, [0.5, -0.5])])
def test_a_large_entry_of_b_hides_no_other_row(large, first, expected):
    fit = Block(SquaredNorm(center=[2, 1]), [[1, 1], [1, -1]])
    result = solve([fit, Block(Nonnegative(), np.eye(2))], [first, large])
    assert result.converged
    assert_allclose(result.x[0], expected, atol=1e-5)


def test_a_large_cost_hides_no_other_variable():
    result = solve([Block(L1Norm([1, 2, 1e7]), [[1, 1, 0], [0, 0, 1]])], [1, 1])
    assert result.converged
    assert_allclose(result.x[0], [1, 0, 1], atol=1e-5)


@pytest.mark.parametrize("form", ["function", "smooth", "own"])
def test_a_large_cost_hides_no_ray(form):
    A, cost = np.array([[1, -1, 0], [0, 0, 1]]), [-1, 0, 1e7]
    block = {
        "function": Block(Linear(cost), A, within=Nonnegative()),
        "smooth": Block(Nonnegative(), A, smooth=Linear(cost)),
        "own": Block(OwnCost(cost), A),
    }[form]
    result = solve([block], [1, 1])
    assert result.status is Status.UNBOUNDED and result.objective == -np.inf
    assert_allclose(A @ result.x[0], 1, rtol=1e-5)


@pytest.mark.parametrize(
    ("blocks", "b"),
    [
        ([Block(L1Norm(), np.ones((2, 3)))], [1, 2]),
        ([Block(OwnCost([1, 1]), [[1, 2]])], [-1]),
        ([Block(L21Norm(), [[1, 2]], within=Box(0, 1))], [3.01]),
        ([Block(Box(1, 2), Identity()), Block(Box(3, 4), Scaling(-1))], [0]),
        ([Block(Box(0, 1), Identity())], [0.5, -1e-9]),
        # It has a ray as well, but no point to start it from.
        ([Block(Linear([-1, 0, 0]), [[1, -1, 0], [0, 0, 1]], within=Box(0))], [1, -1]),
    ],
)
def test_an_infeasible_problem_is_diagnosed(blocks, b):
    assert solve(blocks, b).status is Status.INFEASIBLE


@pytest.mark.parametrize("angle", [1e-4, 1e-7, 1e-10])
def test_a_problem_that_is_merely_slow_is_not(angle):
    A = [[1, 1], [1, 1 + angle]]
    far = solve([Block(L1Norm(), A)], [1, 2], max_iter=500)
    assert far.status in ("converged", "max_iter")
    assert not far.converged or far.objective == pytest.approx(2 / angle, rel=1e-3)
    flat = Block(SquaredNorm(angle**2), [[1, -1]], smooth=Linear([-1, 0]))
    assert solve([flat], [0]).x[0] == pytest.approx(0.5 / angle**2, rel=1e-4)
    walled = Block(Linear([-1, 0]), [[1, -1]], within=Box(0, angle**-2))
    assert solve([walled], [0]).objective == pytest.approx(-(angle**-2), rel=1e-4)


@pytest.mark.parametrize("spread", [3, 4])
def test_the_dantzig_selector_with_columns_in_any_units(spread):
    rng, units = np.random.default_rng(0), np.logspace(-spread, spread, 50)
    Z = rng.standard_normal((200, 50))
    y = Z[:, ::10].sum(axis=1) + rng.standard_normal(200)
    X, bound = Z * units, 1.5 * np.linalg.norm(Z, axis=0)
    blocks = [
        Block(L1Norm(), X.T @ X),
        Block(Box(-bound * units, bound * units), np.eye(50)),
    ]
    result = solve(blocks, X.T @ y)
    G = np.c_[Z.T @ Z, -Z.T @ Z]
    limits = np.r_[bound + Z.T @ y, bound - Z.T @ y]
    expected = linprog(np.tile(1 / units, 2), np.r_[G, -G], limits).fun
    assert result.converged and result.objective == pytest.approx(expected, rel=1e-5)
    assert (np.abs(Z.T @ (y - X @ result.x[0])) <= bound * (1 + 1e-4)).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_set_of_the_users_is_not_probed_beyond_its_accuracy(seed):
    rng = np.random.default_rng(seed)
    A, cost = rng.standard_normal((4, 12)), rng.standard_normal(12)
    b = A @ rng.dirichlet(np.ones(12))
    expected = linprog(cost, A_eq=np.r_[A, [np.ones(12)]], b_eq=np.r_[b, 1]).fun
    blocks = [Block(Simplex(), A, smooth=Linear(cost))]
    assert solve(blocks, b).objective == pytest.approx(expected, rel=1e-4)
    assert solve(blocks, b + 100).status is Status.INFEASIBLE


@pytest.mark.parametrize("bound", [1e9, 1e15, 1e20])
def test_variables_at_huge_bounds_hide_no_infeasibility(bound):
    A = [[1, -1, 0], [1, -1, 1]]  # x - y is 2, and at most 0
    block = Block(Linear([-1, -1, 0]), A, within=Box([-bound, -bound, 0], bound))
    assert solve([block], [2, 0]).status is Status.INFEASIBLE


def test_the_drift_of_an_infeasible_run_spoils_no_warm_start():
    blocks = [Block(Linear([1, 2]), [[1, 1]], within=Box(0, 1))]
    mended = solve(blocks, [1.5], warm_start=solve(blocks, [3]), max_iter=100)
    assert mended.converged and mended.objective == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("misfit", [Identity(), np.eye(100)], ids=["Identity", "eye"])
@pytest.mark.parametrize("cut", [0, 1e-12])
def test_tails_in_b_are_not_taken_for_units(misfit, cut):
    K = np.exp(-(np.subtract.outer(np.arange(100), np.arange(100)) ** 2) / 8)
    b = K[:, 30] + 2 * K[:, 60]
    b[b < cut] = 0
    blocks = [Block(SquaredNorm(0.01), K), Block(SquaredNorm(), misfit)]
    result = solve(blocks, b, max_iter=200)
    assert result.converged
    expected = np.linalg.solve(K.T @ K + 0.01 * np.eye(100), K.T @ b)
    assert_allclose(result.x[0], expected, atol=1e-5)


def flow(side):
    edges = Gradient((side, side))._matrix
    edges = edges[np.flatnonzero(abs(edges).sum(axis=1))]
    rng = np.random.default_rng(0)
    supply = rng.standard_normal(side**2)
    A = sparse.hstack([edges.T, -edges.T], "csr")
    return A, supply - supply.mean(), rng.uniform(0.1, 1, A.shape[1])


def random_rows(m):
    rng = np.random.default_rng(0)
    where = np.repeat(np.arange(m), 5), rng.integers(2 * m, size=5 * m)
    A = sparse.csr_array((rng.standard_normal(5 * m), where), shape=(m, 2 * m))
    return A, A @ rng.random(2 * m), A.T @ rng.standard_normal(m) + rng.random(2 * m)


@pytest.mark.parametrize(("make", "size"), [(flow, 56), (random_rows, 600)])
def test_sparse_linear_programs_converge(make, size):
    A, b, cost = make(size)
    result = solve([Block(Linear(cost), A, within=Nonnegative())], b, max_iter=1000)
    assert result.converged
    assert result.objective == pytest.approx(
        linprog(cost, A_eq=A, b_eq=b).fun, rel=1e-5
    )


@pytest.mark.parametrize("memory", [np.inf, 0], ids=["factored", "too large to factor"])
@pytest.mark.parametrize("isotropic", [False, True])
def test_total_variation_agrees_with_cvxpy(monkeypatch, isotropic, memory):
    monkeypatch.setattr(inverses, "available_memory", lambda: memory)
    X = np.random.default_rng(0).normal(np.tri(12, 15), 0.2)
    variation = L21Norm(0.2, axis=0) if isotropic else L1Norm(0.2)
    blocks = [
        Block(SquaredNorm(center=X), Gradient(X.shape)),
        Block(variation, Scaling(-1)),
    ]
    result = solve(blocks, np.zeros((2, *X.shape)), tol=1e-5)
    U = cp.Variable(X.shape)
    down = cp.vstack([cp.diff(U, axis=0), np.zeros((1, 15))])
    across = cp.hstack([cp.diff(U, axis=1), np.zeros((12, 1))])
    pairs = cp.vstack([cp.vec(part, order="C") for part in (down, across)])
    cost = cp.sum_squares(U - X) / 2 + 0.2 * cp.sum(
        cp.norm(pairs, 1 + isotropic, axis=0)
    )
    assert result.converged
    assert result.objective == pytest.approx(
        cp.Problem(cp.Minimize(cost)).solve("CLARABEL"), rel=1e-4
    )


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("n", [100, 3000])
def test_quantile_regression_agrees_with_scikit_learn(n, wrap):
    rng = np.random.default_rng(0)
    X = np.c_[rng.standard_normal((n, 4)), np.ones(n)]
    y = X @ rng.standard_normal(5) + rng.standard_cauchy(n)
    result = solve([Block(Zero(), wrap(X)), Block(PinballLoss(0.8), Identity())], y)
    peer = QuantileRegressor(quantile=0.8, alpha=0, fit_intercept=False).fit(X, y)
    assert result.converged
    assert_allclose(result.x[0], peer.coef_, atol=1e-3)


def test_masked_and_complex_input_is_refused():
    with pytest.raises(ValueError, match="b has masked entries"):
        solve([Block(L1Norm(), np.eye(2))], np.ma.array([1, 2], mask=[0, 1]))
    for function in L1Norm(), L21Norm(), Box(), SquaredNorm(), Linear(1), PinballLoss():
        with pytest.raises(TypeError, match="must be real"):
            function.prox(np.array([3 + 4j]), 1.0)
