"""Each algorithm against CVXPY, and what a run reports."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.datasets import load_breast_cancer
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_ladmpsap.engine import (
    Anderson,
    Auto,
    Block,
    Bounds,
    Paper,
    Relaxation,
    Stage,
    State,
    solve,
)
from sklearn_ladmpsap.engine.programs import _penalty
from sklearn_ladmpsap.functions import (
    Box,
    GroupNorm,
    L1Norm,
    L21Norm,
    LogisticLoss,
    Nonnegative,
    NuclearNorm,
    PositiveSemidefinite,
    SquaredNorm,
    Zero,
)
from sklearn_ladmpsap.operators import (
    Identity,
    LeftProduct,
    RightProduct,
    Scaling,
    Selection,
)


def optimum(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), list(constraints)).solve("CLARABEL")


def vectors(seed, within=False, smooth=False):
    rng = np.random.default_rng(seed)
    A, b, c = rng.standard_normal((3, 6, 5)), rng.standard_normal(6), rng.random(5)
    blocks = [
        Block(L1Norm(), A[0]),
        Block(
            L21Norm(0.5),
            A[1],
            within=Box(-0.1, 0.2) if within else None,
            smooth=SquaredNorm(2.0, center=c) if smooth else None,
        ),
        Block(SquaredNorm(3.0), A[2], within=Nonnegative() if within else None),
    ]
    x = [cp.Variable(5) for _ in A]
    cost = cp.norm1(x[0]) + cp.norm(x[1]) / 2 + 1.5 * cp.sum_squares(x[2])
    sets = [x[1] >= -0.1, x[1] <= 0.2, x[2] >= 0] if within else []
    b = A[0] @ b[:5] + A[2] @ c
    total = sum(a @ v for a, v in zip(A, x, strict=True))
    return (
        blocks,
        b,
        optimum(cost + smooth * cp.sum_squares(x[1] - c), total == b, *sets),
    )


def matrices(seed):
    X = np.random.default_rng(seed).standard_normal((4, 6))
    blocks = [
        Block(NuclearNorm(), LeftProduct(X)),
        Block(NuclearNorm(), RightProduct(X)),
        Block(L1Norm(0.3), Identity()),
    ]
    Z, L = cp.Variable((6, 6)), cp.Variable((4, 4))
    error = cp.sum(cp.abs(X - X @ Z - L @ X))
    return blocks, X, optimum(cp.normNuc(Z) + cp.normNuc(L) + 0.3 * error)


def cone(seed):
    C = np.random.default_rng(seed).standard_normal((4, 4))
    blocks = [
        Block(L1Norm(0.2), Identity(), within=PositiveSemidefinite()),
        Block(SquaredNorm(), Identity()),
    ]
    P = cp.Variable((4, 4), PSD=True)
    return blocks, C, optimum(0.2 * cp.sum(cp.abs(P)) + cp.sum_squares(C - P) / 2)


def zero_right_side(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.standard_normal((30, 5)), rng.choice([-1, 1], 30)
    blocks = [
        Block(Zero(), Selection([0, 1, 2, 2, 3, 4], 5), smooth=LogisticLoss(y, X)),
        Block(GroupNorm([[0, 1, 2], [3, 4, 5]], 0.05), Scaling(-1)),
    ]
    w = cp.Variable(5)
    loss = cp.mean(cp.logistic(-cp.multiply(y, X @ w)))
    return blocks, np.zeros(6), optimum(loss + 0.05 * (cp.norm(w[:3]) + cp.norm(w[2:])))


PROBLEMS = {
    "algorithm 1": vectors,
    "algorithm 2": lambda seed: vectors(seed, within=True),
    "algorithm 3": lambda seed: vectors(seed, smooth=True),
    "2 with 3": lambda seed: vectors(seed, within=True, smooth=True),
    "matrices": matrices,
    "cone": cone,
    "b = 0": zero_right_side,
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize(
    "solver",
    ["auto", "paper", Paper(beta0=0.3, rho=1), Paper(beta_max=None),
     Auto(accelerator=Relaxation(1.5)), Auto(accelerator=Anderson(5, relaxation=1.3))],
    ids=["auto", "paper", "LADMPS", "unbounded", "relaxed", "both"],
)  # fmt: skip
def test_every_algorithm_agrees_with_cvxpy(name, solver):
    blocks, b, expected = PROBLEMS[name](0)
    result = solve(blocks, b, solver=solver, tol=1e-6, max_iter=30_000)
    assert result.converged and result.status == "converged"
    assert result.objective == pytest.approx(expected, rel=1e-5)
    for block, x in zip(blocks, result.x, strict=True):
        assert block.within is None or block.within.value(x) == 0


@given(seed=st.integers(0, 10**6), name=st.sampled_from(sorted(PROBLEMS)))
def test_the_default_agrees_with_cvxpy_on_random_problems(seed, name):
    blocks, b, expected = PROBLEMS[name](seed)
    result = solve(blocks, b, tol=1e-7)
    assert result.converged
    assert result.objective == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("problem", [zero_right_side, cone])
def test_two_blocks_can_alternate(problem):
    blocks, b, expected = problem(0)
    options = {"solver": Paper(alternating=True), "tol": 1e-8}
    if problem is cone:
        with pytest.raises(ValueError, match="exactly two blocks without sets"):
            solve(blocks, b, **options)
    else:
        assert solve(blocks, b, **options).objective == pytest.approx(
            expected, rel=1e-6
        )


def lasso(row_units=1.0, wrap=np.asarray):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((20, 40)), rng.standard_normal(20)
    units = np.broadcast_to(row_units, 20)
    blocks = [Block(L1Norm(), wrap(units[:, None] * half)) for half in np.hsplit(A, 2)]
    x = cp.Variable(40)
    cost = optimum(cp.norm1(x) + cp.sum_squares(b - A @ x))
    return [*blocks, Block(SquaredNorm(2.0), Scaling(units))], units * b, cost


class Product:
    def __init__(self, matrix):
        self.apply, self.adjoint = matrix.dot, matrix.T.dot
        self.norm = lambda: np.linalg.norm(matrix, 2)


@pytest.mark.parametrize("wrap", [list, sparse.coo_array, aslinearoperator, Product])
@pytest.mark.parametrize("limits", [{}, {"_MAX_SIDE": 5}, {"_MAX_ENTRIES": 1}], ids=str)
def test_every_kind_of_operator_and_penalty(monkeypatch, wrap, limits):
    for name, value in limits.items():
        monkeypatch.setattr(_penalty, name, value)
    blocks, b, expected = lasso(
        1.0 if wrap is Product else np.logspace(-4, 4, 20), wrap
    )
    blocks += [Block(L1Norm(9.0), blocks[0].operator)] * 2
    result = solve(blocks, b, max_iter=2000)
    assert result.converged
    assert result.objective == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("units", [(1e8, 1, 1), (1, 1e-8, 1), (1e-6, 1e5, 1e7)])
def test_units_do_not_matter(units):
    cost, size, gain = units
    A = np.random.default_rng(0).standard_normal((10, 30))

    def run(cost, size, gain):
        noise = Block(SquaredNorm(cost / size**2), Identity())
        return solve(
            [Block(L1Norm(cost * gain / size), gain * A), noise], size * A[:, 0]
        )

    plain, scaled = run(1, 1, 1), run(*units)
    assert scaled.converged and scaled.n_iter <= 1.5 * plain.n_iter
    np.testing.assert_allclose(scaled.x[0] * gain / size, plain.x[0], atol=1e-5)


@pytest.mark.parametrize("size", [1e-8, 1, 1e8])
@pytest.mark.parametrize("weight", [0.3, 30], ids=["some", "all zero"])
def test_a_zero_right_side_needs_no_tuning(size, weight):
    c = np.random.default_rng(0).standard_normal(20)
    blocks = [
        Block(SquaredNorm(center=size * c), Identity()),
        Block(L1Norm(size * weight), Scaling(-1)),
    ]
    result = solve(blocks, np.zeros(20), max_iter=300)
    assert result.converged
    np.testing.assert_allclose(
        result.x[1] / size, c - c.clip(-weight, weight), atol=1e-5
    )


@pytest.mark.parametrize("function", [Zero(), L1Norm(1e-9), L21Norm(1e-9)])
@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array, aslinearoperator])
def test_a_huge_column_does_not_hide_the_others(function, wrap):
    X = np.random.default_rng(0).standard_normal((100, 5))
    A = wrap(np.c_[X, 1.7e9 + 3600 * np.arange(100)])
    blocks = [Block(function, A), Block(SquaredNorm(), Identity())]
    # With two outputs, each column of A has a row of x, which L21Norm shrinks as one.
    outputs = np.array([1.0, -2.0]) if isinstance(function, L21Norm) else 1.0
    result = solve(blocks, np.multiply.outer(X.sum(axis=1), outputs), max_iter=300)
    assert result.converged and result.objective < 1e-6
    expected = np.multiply.outer(np.ones(5), outputs)
    np.testing.assert_allclose(result.x[0][:5], expected, atol=1e-4)


def test_one_norm_over_columns_of_huge_and_plain_units_claims_nothing():
    X = np.random.default_rng(0).standard_normal((100, 5))
    A = np.c_[X, 1.7e9 + 3600 * np.arange(100)]
    blocks = [Block(L21Norm(1e-9), A), Block(SquaredNorm(), Identity())]
    assert solve(blocks, X.sum(axis=1), max_iter=300).status == "max_iter"


def test_steps_do_not_run_away():
    table = load_breast_cancer().data[:200]
    A, b, x = table[:, 1:], table[:, 0], cp.Variable(29)
    result = solve([Block(Zero(), A), Block(L1Norm(), Identity())], b)
    assert result.converged
    assert result.objective == pytest.approx(optimum(cp.norm1(b - A @ x)), rel=1e-3)


@pytest.mark.parametrize("b", [1.0, 0.0, 1e-16, 1e-12])
def test_a_vanishing_multiplier_or_right_side_converges(b):
    center = np.array([0.2, 0.3, 0.5 if b == 1 else -0.7])
    blocks = [Block(SquaredNorm(center=center), np.ones((1, 3)))]
    result = solve(blocks, [b], max_iter=300)
    assert result.converged
    np.testing.assert_allclose(result.x[0], center + (b - center.sum()) / 3, atol=1e-5)
    assert solve(blocks, [b], warm_start=result, max_iter=10).converged


@pytest.mark.parametrize("size", [0, 1])
def test_a_distant_warm_start_does_not_loosen_the_rule(size):
    rng = np.random.default_rng(0)
    A, center = rng.standard_normal((5, 20)), rng.standard_normal(20)
    near, far = (
        [Block(SquaredNorm(center=c * center), A, within=Nonnegative())]
        for c in (size, 1e8)
    )
    result = solve(near, np.zeros(5), warm_start=solve(far, np.zeros(5)))
    assert result.converged
    np.testing.assert_allclose(result.x[0], solve(near, np.zeros(5)).x[0], atol=1e-4)


def test_a_certificate_may_lack_a_bound_but_not_contradict_itself():
    blocks, b, _ = lasso()
    result = solve(blocks, b, certificate=lambda _: (np.inf, 0), max_iter=30)
    np.testing.assert_array_equal(result.x, result.state.x)
    with pytest.raises(ValueError, match="above its upper bound"):
        solve(blocks, b, certificate=lambda _: (1, 2))


def test_the_multiplier_meets_the_optimality_conditions():
    blocks, b, _ = lasso()
    result = solve(blocks, b, tol=1e-10)
    pull, x = -blocks[0].operator.T @ result.multiplier, result.x[0]
    np.testing.assert_allclose(pull[x != 0], np.sign(x[x != 0]), atol=1e-7)
    assert np.abs(pull).max() <= 1 + 1e-7


@pytest.mark.parametrize("solver", ["auto", "paper"])
@pytest.mark.parametrize(
    ("blocks", "b"),
    [
        ([Block(L1Norm(), np.ones((2, 3)))], [1.0, 2.0]),
        (
            [Block(Box(0, 1), Identity(), within=Box(2, 3)), Block(Zero(), Identity())],
            [1.0],
        ),
        ([Block(L1Norm(), [[1.0, 2.0]], within=Nonnegative())], [-1.0]),
        ([Block(L21Norm(), [[1.0, 2.0]], within=Box(0, 1))], [3.01]),
        ([Block(Box(1, 2), Identity()), Block(Box(3, 4), Scaling(-1))], [0.0]),
        (
            [Block(Box(1, 1), [[1.0], [0.0]]), Block(L1Norm(), [[1.0], [1.0]])],
            [0.0, 0.0],
        ),
    ],
)
def test_an_infeasible_problem_never_converges(blocks, b, solver):
    assert not solve(blocks, b, solver=solver, tol=1e-3, max_iter=2000).converged


@pytest.mark.parametrize("solver", ["auto", "paper"])
def test_a_warm_start_resumes(eight_blocks, solver):
    options = {"solver": solver, "tol": 1e-4}
    whole = solve(*eight_blocks, **options)
    first = solve(*eight_blocks, **options, max_iter=whole.n_iter - 10)
    saved = pickle.dumps(first)
    resumed = solve(*eight_blocks, **options, warm_start=first)
    assert first.status == "max_iter" and pickle.dumps(first) == saved
    assert resumed.converged and resumed.n_iter < whole.n_iter / 3
    assert resumed.objective == pytest.approx(whole.objective, rel=1e-3)


def test_a_callback_stops_the_run_and_progress_is_shown(eight_blocks, capsys):
    result = solve(*eight_blocks, callback=lambda it: it.n_iter == 7, verbose=2)
    assert (result.status, result.n_iter, result.converged) == ("callback", 7, False)
    assert {len(column) for column in result.history.values()} == {7}
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 8 and lines[-1].endswith("callback")


@pytest.mark.parametrize("solver", ["auto", "paper"])
def test_non_finite_values_have_their_own_status(solver):
    class Broken(Zero):
        def prox(self, x, step):
            return x + np.inf

    blocks = [Block(Broken(), Identity()), Block(NuclearNorm(), Identity())]
    assert solve(blocks, np.eye(2), solver=solver).status == "non_finite"


def test_a_certificate_stops_the_run_and_may_restart_it():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((10, 30)), rng.standard_normal(10)
    noise, x = Block(SquaredNorm(), Identity()), cp.Variable(30)
    expected = optimum(cp.norm1(x) + cp.sum_squares(b - A @ x) / 2)

    def certificate(iterate):
        x = np.pad(iterate.x[0], (0, 30 - iterate.x[0].size))
        error = b - A @ x
        dual = error / max(1, np.abs(A.T @ error).max())
        bounds = np.abs(x).sum() + error @ error / 2, dual @ b - dual @ dual / 2
        if iterate.x[0].size == 30:
            return bounds
        wider = Stage([Block(L1Norm(), A), noise], b, start=State([x, error]))
        return Bounds(*bounds, restart=wider)

    result = solve([Block(L1Norm(), A[:, :3]), noise], b, certificate=certificate)
    assert result.converged and result.dual_gap <= 1e-6 * result.objective
    assert (
        result.objective - result.dual_gap - 1e-8 <= expected <= result.objective + 1e-8
    )
    assert (np.diff(result.history["dual_gap"]) <= 0).all()


def test_threads_share_out_the_blas_threads(eight_blocks):
    def counts():
        return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}

    with threadpool_limits(2):
        before, during = counts(), []
        solve(
            *eight_blocks,
            n_jobs=2,
            max_iter=1,
            callback=lambda _: during.append(counts()),
        )
        assert during == [{1}] and counts() == before


@pytest.mark.parametrize("solver", ["auto", "paper"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"b": [np.inf, 1]}, "b contains infinity"),
        ({"b": [np.nan, 1]}, "b contains NaN"),
        ({"b": []}, "b is empty"),
        ({"b": [1j, 1]}, "real numbers"),
        ({"b": [1, 2, 3]}, "shapes of block 0 and b"),
        ({"blocks": []}, "blocks must be"),
        ({"blocks": [Block(L1Norm(), np.zeros((2, 3)))]}, "zero operator"),
        ({"blocks": [Block(L1Norm(), Scaling(0))]}, "zero operator"),
        ({"blocks": [Block(L1Norm(), [[np.nan], [1]])]}, "Block 0.*NaN"),
        ({"blocks": [Block(L1Norm(), Scaling([[1], [2], [3]]))]}, "shapes of block 0"),
        ({"blocks": [Block(L1Norm([1, 2, 3]), Identity())]}, "Block 0"),
        ({"blocks": [Block(NuclearNorm(), Identity())]}, "needs a matrix"),
        ({"blocks": [Block(Zero(), Identity(), within=L1Norm())]}, "must be a set"),
        ({"tol": -1}, "tol must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"solver": "fast"}, "solver must be"),
        ({"warm_start": State([np.ones(3)])}, "warm_start has"),
    ],
)
def test_bad_input_is_named(solver, change, message):
    good = {"blocks": [Block(L1Norm(), np.eye(2))], "b": [1, 2], "solver": solver}
    with pytest.raises(ValueError, match=message):
        solve(**good | change)


def test_a_function_without_its_methods_is_refused():
    with pytest.raises(TypeError, match="lacks value, prox"):
        Block(abs, np.eye(2))
    with pytest.raises(TypeError, match=r"write L1Norm\("):
        Block(L1Norm, np.eye(2))
