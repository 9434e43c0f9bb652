import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from sklearn_ladmpsap import functions as f

WEIGHTS = np.arange(16.0).reshape(4, 4) / 10
SIGNS = np.where(WEIGHTS > 0.6, 1, -1)
# Each function beside its CVXPY expression, or its constraints if it is a set.
CASES = {
    "zero": (f.Zero(), lambda u: 0 * cp.sum(u)),
    "l1": (f.L1Norm(WEIGHTS), lambda u: cp.sum(cp.multiply(WEIGHTS, cp.abs(u)))),
    "linear": (f.Linear(SIGNS), lambda u: cp.sum(cp.multiply(SIGNS, u))),
    "pinball": (
        f.PinballLoss(0.8, WEIGHTS),
        lambda u: cp.sum(cp.multiply(WEIGHTS, cp.maximum(0.8 * u, -0.2 * u))),
    ),
    "rows": (f.L21Norm(2), lambda u: 2 * cp.sum(cp.norm(u, axis=1))),
    "columns": (f.L21Norm(axis=0), lambda u: cp.sum(cp.norm(u, axis=0))),
    "groups": (
        f.GroupNorm([[3, 0], [1]], [1, 2]),
        lambda u: cp.norm(u[[0, 3]], "fro") + 2 * cp.norm(u[1]),
    ),
    "nuclear": (f.NuclearNorm(1.5), lambda u: 1.5 * cp.normNuc(u)),
    "squared": (
        f.SquaredNorm(4, center=WEIGHTS),
        lambda u: 2 * cp.sum_squares(u - WEIGHTS),
    ),
    "logistic": (
        f.LogisticLoss(SIGNS),
        lambda u: cp.mean(cp.logistic(cp.multiply(-SIGNS, u))),
    ),
    "box": (f.Box(-WEIGHTS, 0.5), lambda u: [u >= -WEIGHTS, u <= 0.5]),
    "nonnegative": (f.Nonnegative(), lambda u: [u >= 0]),
    "cone": (f.PositiveSemidefinite(), lambda u: [u >> 0, u == u.T]),
}


@pytest.mark.parametrize("name", CASES)
def test_prox_and_value_agree_with_cvxpy(name):
    function, model = CASES[name]
    x = 2 * np.random.default_rng(0).standard_normal((4, 4))
    x.flags.writeable = False
    u = cp.Variable((4, 4))
    is_set = isinstance(model(u), list)
    cost = cp.sum_squares(u - x) / 1.4 + (0 if is_set else model(u))
    best = cp.Problem(cp.Minimize(cost), model(u) if is_set else []).solve("CLARABEL")
    point = function.prox(x, 0.7)
    np.testing.assert_allclose(point, u.value, atol=1e-3)
    ours = function.value(point) + np.sum((point - x) ** 2) / 1.4
    assert ours == pytest.approx(best, abs=1e-6)
    assert np.isinf(function.value(x)) == is_set


@given(st.sampled_from(sorted(CASES)), st.integers(0, 10**6), st.floats(-6, 6))
def test_every_prox_is_firmly_nonexpansive(name, seed, log_step):
    x, y = 5 * np.random.default_rng(seed).standard_normal((2, 4, 4))
    prox = CASES[name][0].prox
    moved = prox(x, 10**log_step) - prox(y, 10**log_step)
    assert np.vdot(moved, moved) <= np.vdot(moved, x - y) + 1e-9


@pytest.mark.parametrize("step", [1e-8, 1.0, 1e12])
def test_the_logistic_prox_solves_its_equation_at_extremes(step):
    x = np.array([-1e6, -50, -1, 0, 1, 50, 1e6])
    loss = f.LogisticLoss(np.ones(7))
    u = loss.prox(x, step)
    np.testing.assert_allclose(u + step * loss.gradient(u), x, atol=1e-7)


def test_the_logistic_loss_is_a_smooth_term():
    rng = np.random.default_rng(0)
    X, w = rng.standard_normal((9, 3)), rng.standard_normal(3)
    loss = f.LogisticLoss(rng.choice([-1, 1], 9), X)
    np.testing.assert_allclose(
        loss.gradient(w), approx_fprime(w, loss.value), atol=1e-6
    )
    hessian = approx_fprime(np.zeros(3), loss.gradient)
    assert loss.lipschitz == pytest.approx(np.linalg.norm(hessian, 2), rel=1e-5)
    with pytest.raises(TypeError, match="smooth="):
        loss.prox(w, 1.0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: f.L1Norm(-1), "weight must be"),
        (lambda: f.NuclearNorm(np.inf), "weight must be"),
        (lambda: f.Box(1, 0), "box is empty"),
        (lambda: f.GroupNorm([[0, 1], [1]]), "disjoint"),
        (lambda: f.GroupNorm([[0], []]), "non-empty"),
        (lambda: f.GroupNorm([[5]]).value(np.ones(2)), "position 5"),
        (lambda: f.LogisticLoss([0, 1]), "2 \\* y - 1"),
        (lambda: f.PositiveSemidefinite().prox(np.ones((2, 3)), 1), "square"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
