"""The paper's theorems, on its basis pursuit problem."""

import numpy as np
import pytest
from scipy.optimize import linprog

from sklearn_ladmpsap.engine import (
    Block,
    ErgodicAverage,
    Paper,
    optimality_measure,
    solve,
)
from sklearn_ladmpsap.functions import L1Norm, Nonnegative, SquaredNorm


def basis_pursuit(seed, n=5, rows=20, width=20):
    """Return the blocks, b, and a KKT point found by the simplex method."""
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((n, rows, width)), rng.standard_normal(rows)
    found = linprog(np.ones(2 * n * width), A_eq=np.hstack([*A, *-A]), b_eq=b)
    x = np.subtract(*found.x.reshape(2, n, width))
    return [Block(L1Norm(), matrix) for matrix in A], b, x, -found.eqlin.marginals


def squared_norms(blocks):
    return np.array([np.linalg.norm(block.operator, 2) ** 2 for block in blocks])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("beta_max", [0.5, None])
def test_the_fejer_quantity_and_the_ergodic_bound(seed, beta_max):
    blocks, b, x_star, multiplier = basis_pursuit(seed)
    norms, beta0 = squared_norms(blocks), 0.01
    eta = 1.02 * 5 * norms
    alpha = 1 / (6 * max(1, *(norms / (eta - 5 * norms))))

    def distance(x, current, beta):
        apart = np.square(x - x_star).sum(axis=1)
        return eta @ apart + np.square(current - multiplier).sum() / beta**2

    average, distances = ErgodicAverage(), [distance(0, 0, beta0)]
    kkt = {"optimum": np.abs(x_star).sum(), "multiplier": multiplier}

    def watch(iterate):
        average(iterate)
        distances.append(
            distance(iterate.x, iterate.multiplier, iterate.measures["beta"])
        )
        measure = optimality_measure(
            blocks, b, average.x, **kkt, weight=alpha * beta0 / 2
        )
        assert 0 <= measure <= distances[0] / (2 * average.total_weight)

    solver = Paper(beta0=beta0, rho=1.1, beta_max=beta_max, eps1=0, eps2=2e-3)
    result = solve(blocks, b, solver=solver, max_iter=600, callback=watch)
    assert (np.diff(distances) <= 0).all() and distances[-1] < 0.05 * distances[0]
    betas = result.history["beta"]
    assert betas[-1] > 5 * beta0 and betas.max() <= (beta_max or np.inf)
    assert average.total_weight == pytest.approx(np.sum(1 / betas))
    assert optimality_measure(blocks, b, x_star, **kkt) == pytest.approx(0, abs=1e-9)


def sequential(blocks, b, beta, n_iter):
    """LADMAP carried over naively: each block in turn, with η just above ‖A‖²."""
    x = [np.zeros(block.operator.shape[1]) for block in blocks]
    multiplier, residual, steps = 0, -b, 1 / (1.02 * beta * squared_norms(blocks))
    for _ in range(n_iter):
        for i, (block, step) in enumerate(zip(blocks, steps, strict=True)):
            A, old = block.operator, x[i]
            x[i] = L1Norm().prox(
                old - step * A.T @ (multiplier + beta * residual), step
            )
            residual = residual + A @ (x[i] - old)
        multiplier = multiplier + beta * residual
    return np.linalg.norm(residual)


@pytest.mark.parametrize(("n", "seed"), [(5, 79), (5, 104), (8, 21)])
def test_parallel_splitting_converges_where_updates_in_turn_diverge(n, seed):
    # Updates in turn are unstable on about one draw in a hundred; these are three.
    blocks, b, x_star, _ = basis_pursuit(seed, n, rows=n, width=1)
    assert sequential(blocks, b, beta=100, n_iter=3000) > 1e6
    result = solve(blocks, b, solver=Paper(beta0=100, rho=1), tol=1e-5, max_iter=10**5)
    assert result.converged
    assert result.objective == pytest.approx(np.abs(x_star).sum(), rel=1e-4)


def test_the_iterates_are_those_of_algorithms_2_and_3():
    rng = np.random.default_rng(0)
    (A, B), b, c = rng.standard_normal((2, 4, 3)), rng.standard_normal(4), rng.random(3)
    blocks = [
        Block(L1Norm(0.1), A, within=Nonnegative(), smooth=SquaredNorm(2, center=c)),
        Block(L1Norm(0.2), B),
    ]
    eta_x, eta_z = 1.02 * (2 * squared_norms(blocks) + [2, 0])
    x, y, z, mu = np.zeros((4, 3))
    multiplier, beta = np.zeros(4), 0.5
    for _ in range(25):
        trial, mu_trial = multiplier + beta * (A @ x + B @ z - b), mu + beta * (x - y)
        t, s = 1 / (2 + eta_x * beta), 1 / (eta_z * beta)
        x = L1Norm(0.1).prox(x - t * (A.T @ trial + mu_trial + 2 * (x - c)), t)
        y = np.maximum(y + mu_trial / (2.04 * beta), 0)
        z = L1Norm(0.2).prox(z - s * B.T @ trial, s)
        multiplier, mu = multiplier + beta * (A @ x + B @ z - b), mu + beta * (x - y)
        beta *= 1.1
    solver = Paper(beta0=0.5, rho=1.1, eps1=0, eps2=1e9)
    result = solve(blocks, b, solver=solver, max_iter=25)
    np.testing.assert_allclose(result.x, [y, z], atol=1e-12)
    np.testing.assert_allclose(result.multiplier, multiplier, atol=1e-12)
