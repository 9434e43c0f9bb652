"""Many lassos in one run, against scikit-learn's coordinate descent."""

import numpy as np
import pytest
from sklearn.linear_model import Lasso

from sklearn_ladmpsap.engine import Block, Bounds, State
from sklearn_ladmpsap.engine._side_by_side import solve_side_by_side
from sklearn_ladmpsap.functions import SquaredNorm
from sklearn_ladmpsap.operators import Identity

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((30, 60)), RNG.standard_normal((30, 5))
WEIGHTS = np.array([100, 5, 2, 0.5, 0.1])


class Norms:
    def __init__(self, weights):
        self.weights = weights

    def take(self, problems):
        return Norms(self.weights[problems])

    def value(self, x):
        return self.weights @ np.abs(x).sum(axis=0)

    def prox(self, x, steps):
        return x - x.clip(-steps * self.weights, steps * self.weights)


def run(chosen, b=B, **limits):
    weights, b, widths = WEIGHTS[chosen], b[:, chosen], []
    values, U = np.linalg.eigh(A @ A.T)

    def certificate(iterate, positions, numbers):
        widths.append(iterate.x[0].shape[1])
        for x, k in zip(iterate.x[0].T[positions], numbers, strict=True):
            r = b[:, k] - A @ x
            y = r / max(1, np.abs(A.T @ r).max() / weights[k])
            upper = r @ r / 2 + weights[k] * np.abs(x).sum()
            yield Bounds(upper, y @ b[:, k] - y @ y / 2, x)

    x = [np.zeros((60, len(weights))), np.zeros_like(b)]
    results = solve_side_by_side(
        [Block(Norms(weights), A), Block(SquaredNorm(), Identity())],
        b,
        State(x, np.zeros_like(b), np.array([0.1 / weights, 1 + 0 * weights])),
        penalty=lambda t: lambda r: U @ (U.T @ r / (values[:, None] * t[0] + t[1])),
        certificate=certificate,
        **{"tol": 1e-8, "max_iter": 5000} | limits,
    )
    return results, widths


def test_each_problem_reaches_its_own_optimum_and_then_leaves_the_run():
    results, widths = run(slice(None))
    for result, weight, b in zip(results, WEIGHTS, B.T, strict=True):
        lasso = Lasso(weight / 30, fit_intercept=False, tol=1e-13, max_iter=10**6)
        assert result.converged and result.dual_gap <= 1e-8 * result.objective
        np.testing.assert_allclose(result.x, lasso.fit(A, b).coef_, atol=1e-5)
        assert result.history["dual_gap"][-1] == result.dual_gap
        assert {len(column) for column in result.history.values()} == {result.n_iter}
    assert results[0].n_iter < results[-1].n_iter / 3
    assert widths[0] == 5 and widths[-1] == 1


@pytest.mark.parametrize("k", range(1, 5))
def test_a_problem_runs_as_it_would_alone(k):
    limits = {"tol": -1, "max_iter": 42}  # No problem ends early.
    together, (alone,) = run(slice(None), **limits)[0][k], run([k], **limits)[0]
    np.testing.assert_allclose(together.state.steps, alone.state.steps)
    np.testing.assert_allclose(together.x, alone.x, atol=1e-8)


def test_each_problem_has_its_own_status():
    results, _ = run(slice(None), max_iter=27)
    assert results[0].converged and results[-1].status == "max_iter"
    assert results[-1].dual_gap > 1e-8 * results[-1].objective


def test_an_overflow_is_never_called_converged():
    results, _ = run([0, 1], b=B * [1, np.inf, 1, 1, 1])
    assert results[1].status == "non_finite"
