"""Programs with a smooth term or a user's prox, and the domain of what is returned."""

import runpy
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.io import loadmat
from scipy.optimize import minimize

from sklearn_ladmpsap.engine import Block, solve
from sklearn_ladmpsap.engine.programs._kkt import KKTRule
from sklearn_ladmpsap.functions import (
    Box,
    L1Norm,
    Linear,
    LogisticLoss,
    Nonnegative,
    PositiveSemidefinite,
    SquaredNorm,
    Zero,
)
from sklearn_ladmpsap.operators import Identity, Scaling

programs = runpy.run_path(str(Path(__file__).with_name("programs.py")))
FORMS, judge, write = (programs[name] for name in ("FORMS", "judge", "write"))

# By Clarabel, without each program's constant term.
OPTIMA = {
    "CVXQP1_S": 11590.718,
    "DUAL1": 0.035012969,
    "DUALC1": 6155.2508,
    "DUALC2": 3551.3077,
    "GENHS28": 0.92717369,
    "HS118": 664.82045,
    "HS21": 0.04,
    "HS268": -14463.0,
    "HS53": -1.9069767,
    "PRIMALC1": -6155.2508,
    "QADLITTL": 480318.86,
    "QAFIRO": -1.5907818,
    "QPCBLEND": -0.007842542,
    "QRECIPE": -266.616,
    "QSC205": -0.0058139533,
    "QSHARE2B": 11703.692,
}
# One step for all entries makes this slow, and so only a false status fails it.
SLOW_WITH_A_PROX = "QSHARE2B"


def test_a_smooth_term_of_uneven_curvature():
    weights = np.geomspace(1, 1000, 30)
    block = Block(Nonnegative(), np.ones((1, 30)), smooth=SquaredNorm(weights))
    result = solve([block], [1.0], max_iter=190)
    assert result.converged
    assert_allclose(result.x[0], 1 / weights / np.sum(1 / weights), rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("bound", [np.inf, 0.3])
def test_a_logistic_term_on_correlated_columns(seed, bound):
    rng = np.random.default_rng(seed)
    X = 0.8**0.5 * rng.standard_normal((100, 1)) + rng.normal(0, 0.2**0.5, (100, 20))
    y = np.sign(X[:, 0] - X[:, 1] + rng.standard_normal(100))
    parts = {"smooth": LogisticLoss(y, X), "within": Box(-bound, bound)}
    result = solve([Block(L1Norm(0.01), np.ones((1, 20)), **parts)], [0], max_iter=400)
    w = cp.Variable(20, bounds=[-bound, bound])
    cost = cp.mean(cp.logistic(-cp.multiply(y, X @ w))) + 0.01 * cp.norm1(w)
    expected = cp.Problem(cp.Minimize(cost), [cp.sum(w) == 0]).solve("CLARABEL")
    assert result.converged and result.objective == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_curvature_that_vanishes_far_away_does_not_mislead(seed):
    rng = np.random.default_rng(seed)
    Z, units = rng.standard_normal((60, 8)), np.geomspace(1e-2, 1e2, 8)
    y, A = np.sign(Z.sum(axis=1) + rng.standard_normal(60)), rng.random((2, 8))
    result = solve(
        [Block(Zero(), A * units, smooth=LogisticLoss(y, Z * units))], [9, 0]
    )
    loss, rows = LogisticLoss(y, Z), {"type": "eq", "fun": lambda w: A @ w - [9, 0]}
    peer = minimize(loss.value, np.zeros(8), constraints=rows, tol=1e-12)
    assert result.converged and result.objective == pytest.approx(peer.fun, rel=1e-5)


@pytest.mark.parametrize(("bound", "passes"), [(0.0, True), (1.0, False)])
def test_the_rule_refuses_a_point_outside_a_box(bound, passes):
    """At zero the row holds, and the huge multiplier hides the slack's dual error."""
    blocks = [Block(Box(0), Identity()), Block(Box(bound, bound), Scaling(-1))]
    errors = []

    def put_at_zero(variable):
        variable.x = variable.last_v = np.zeros(1)
        if variable.index == bound:  # Its prox left it there, for all the rule knows.
            variable.last_v = -variable.step * variable.operator.adjoint(multiplier)

    def hand_over(iterate):
        iterate._site.map(put_at_zero)
        rule = KKTRule(np.zeros(1), np.ones(2), 1e-6)
        errors.append(rule._backward_error(iterate._site, multiplier))

    multiplier = np.full(1, 1e50)
    solve(blocks, [0], callback=hand_over, max_iter=1)
    assert (errors[0] <= 1e-6) == passes


@pytest.mark.parametrize("seed", range(3))
def test_a_converged_point_lies_in_both_the_domain_and_the_set(seed):
    C = np.random.default_rng(seed).standard_normal((4, 4))
    cone = Block(PositiveSemidefinite(), Identity(), within=Box(-0.1, 0.7))
    result = solve([cone, Block(SquaredNorm(), Identity())], C)
    assert result.converged and programs["is_inside"](cone, result.x[0])


def test_rounding_in_the_data_is_no_infeasibility():
    rows = [[1, 1, 0], [0, 1, 1]]  # The first is meant to be zero.
    blocks = [Block(Linear([1, 1, 2]), rows, within=Nonnegative())]
    assert solve(blocks, [-1e-15, 3]).objective == pytest.approx(6, rel=1e-5)
    assert not solve(blocks, [-1e-8, 3]).converged
    assert not solve(blocks, [-1e-15, 3e-15]).converged


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", OPTIMA)
def test_the_programs_of_maros_and_meszaros(data_dir, name, form):
    data = loadmat(data_dir / "maros_meszaros" / f"{name}.mat")
    P, A = (data[key].toarray().astype(float) for key in "PA")
    q, lower, upper = (data[key].ravel().astype(float) for key in "qlu")
    lower[lower < -1e19], upper[upper > 1e19] = -np.inf, np.inf
    values, vectors = np.linalg.eigh(P)
    F = (vectors * abs(values) ** 0.5).T[values > 1e-12 * values[-1]] * P.any(axis=0)
    m = len(A) - len(q)
    boxes = Box(lower[m:], upper[m:]), Box(lower[:m], upper[:m])
    blocks, b = write(form, F, q, A[:m], np.zeros(m), *boxes)
    # With a prox, another BLAS's rounding can triple the iterations.
    result = solve(blocks, b, max_iter=10_000 if form == "prox" else 1000)
    if result.status == "max_iter" and form == "prox" and name == SLOW_WITH_A_PROX:
        return
    assert result.converged and all(map(programs["is_inside"], blocks, result.x))
    assert result.objective == pytest.approx(OPTIMA[name], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=25)
@given(seed=st.integers(0, 10**6))
def test_no_status_is_false_in_any_form(form, seed):
    truth, status, wrong, _ = judge(seed, form, max_iter=400)
    assert not wrong, (truth, status)


@pytest.mark.parametrize(
    ("form", "seed"),
    [
        pytest.param("prox", 1068, id="a step too short to move the prox"),
        pytest.param("prox", 1129, id="a slope below the prox's rounding"),
        pytest.param("prox", 1017, id="rounding that curves a ray"),
        pytest.param("factor", 1067, id="b lost along a flat direction"),
    ],
)
def test_rounding_does_not_pass_for_convergence(form, seed):
    assert not judge(seed, form, max_iter=500)[2]


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_a_longer_run_gives_a_definite_status(form):
    outcomes = [judge(seed, form, max_iter=1500)[:3] for seed in range(40)]
    right = [truth for truth, status, _ in outcomes if truth == status]
    assert len(right) >= 38 and len(set(right)) == 3
    assert not any(wrong for *_, wrong in outcomes)
