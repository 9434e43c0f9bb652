"""Two blocks that the constraint only scales, which the default takes in turn."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_ladmpsap.engine import Auto, Block, Relaxation, solve
from sklearn_ladmpsap.functions import Box, L1Norm, L21Norm, NuclearNorm, SquaredNorm
from sklearn_ladmpsap.operators import Identity, Scaling

TERMS = [
    (L1Norm(0.4), lambda x: 0.4 * cp.sum(cp.abs(x)), None),
    (L1Norm(0.4), lambda x: 0.4 * cp.sum(cp.abs(x)), Box(-0.2, 0.3)),
    (L21Norm(0.8), lambda x: 0.8 * cp.sum(cp.norm(x, axis=1)), None),
    (SquaredNorm(), lambda x: cp.sum_squares(x) / 2, None),
]
FACTORS = st.sampled_from([1.0, -1.0, 0.3, 4.0])


def pursuit():
    b = np.random.default_rng(0).standard_normal((30, 20))
    return [Block(NuclearNorm(), Identity()), Block(L1Norm(0.2), Identity())], b


@given(
    seed=st.integers(0, 10**6),
    term=st.sampled_from(TERMS),
    factors=st.tuples(FACTORS, FACTORS),
    order=st.sampled_from([1, -1]),
    accelerator=st.sampled_from([None, Relaxation(1.5)]),
)
def test_the_optimum_is_that_of_cvxpy(seed, term, factors, order, accelerator):
    b, (function, expression, box) = (
        np.random.default_rng(seed).normal(size=(6, 4)),
        term,
    )
    blocks = [
        Block(NuclearNorm(), Scaling(factors[0])),
        Block(function, Scaling(factors[1]), within=box),
    ]
    result = solve(blocks[::order], b, tol=1e-7, solver=Auto(accelerator=accelerator))
    x, y = cp.Variable(b.shape), cp.Variable(b.shape)
    constraints = [factors[0] * x + factors[1] * y == b]
    constraints += [y >= -0.2, y <= 0.3] if box else []
    problem = cp.Problem(cp.Minimize(cp.normNuc(x) + expression(y)), constraints)
    assert result.converged
    assert result.objective == pytest.approx(problem.solve("CLARABEL"), rel=1e-5)
    assert np.linalg.norm(factors[0] * result.multiplier, 2) <= 1 + 1e-4


def test_it_needs_fewer_iterations_than_side_by_side():
    in_turn = solve(*pursuit())
    side_by_side = solve(
        *pursuit(), solver=Auto(penalty=lambda t: lambda r: r / t.sum())
    )
    assert in_turn.objective == pytest.approx(side_by_side.objective, rel=1e-5)
    assert in_turn.converged and in_turn.n_iter < 0.75 * side_by_side.n_iter


def test_a_callback_may_keep_the_arrays_and_the_run_resumes():
    kept = []

    def keep(iterate):
        arrays = [*iterate.x, iterate.multiplier, iterate.trial, iterate.residual]
        kept.extend((array, array.copy()) for array in arrays)
        assert_allclose(iterate.subgradients[0], -iterate.multiplier, atol=1e-9)
        assert_allclose(iterate.subgradients[1], -iterate.trial, atol=1e-9)

    result = solve(*pursuit(), callback=keep)
    for array, copy in kept:
        assert_array_equal(array, copy)
    assert solve(*pursuit(), warm_start=result).n_iter < result.n_iter / 3
    assert_array_equal(solve(*pursuit(), n_jobs=2).x, result.x)


def test_sets_that_do_not_meet_are_diagnosed():
    blocks = [Block(L21Norm(), Identity(), within=Box(0, 1))] * 2
    assert solve(blocks, np.full((3, 2), 3.0)).status == "infeasible"
