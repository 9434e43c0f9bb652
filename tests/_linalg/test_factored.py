import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_ladmpsap._linalg.factored import LowRank, Pattern, Sparse, Sum


def low_rank(rng, shape, rank):
    left, right = (rng.normal(size=(n, rank)) for n in shape)
    return LowRank.from_factors(left, right), left @ right.T


def sparse(rng, shape, density):
    mask = rng.random(shape) < density
    mask[0, 0] = True
    dense = mask * rng.normal(size=shape)
    return Sparse(Pattern.from_flat(np.flatnonzero(mask), shape), dense[mask]), dense


@pytest.mark.parametrize("density", [0.005, 0.3])
@pytest.mark.parametrize("shape", [(700, 200), (20, 9000)])
def test_reading_factors_by_gather_and_by_bands(shape, density):
    rng = np.random.default_rng(0)
    matrix, dense = low_rank(rng, shape, 4)
    pattern = sparse(rng, shape, density)[0].pattern
    found = pattern.read(matrix.scaled, matrix.right)
    assert_allclose(found, dense.take(pattern.flat()), atol=1e-12)


@given(st.integers(1, 9), st.integers(1, 9), st.integers(0, 4), st.booleans())
def test_a_sum_multiplies_as_its_dense_form(height, width, rank, single):
    rng, shape = np.random.default_rng(0), (height, width)
    (a, A), (b, B), (c, C) = (
        low_rank(rng, shape, rank),
        sparse(rng, shape, 0.5),
        sparse(rng, shape, 0.5),
    )
    total = Sum((2 * (a - b * 0.5) + c - 3 * b).terms, 2.0 if single else None)
    expected, atol = 2 * A - 4 * B + C, 1e-5 if single else 1e-12
    assert_allclose(total @ np.eye(width), expected, atol=atol)
    assert_allclose(total.T @ np.eye(height), expected.T, atol=atol)


@pytest.mark.parametrize("size", [1.0, 1e-10])
def test_distance_keeps_its_digits(size):
    rng = np.random.default_rng(0)
    left, right, move = (rng.normal(size=(30, 3)) for _ in range(3))
    near = LowRank.from_factors(left, right + size * move)
    found = LowRank.from_factors(left, right).distance(near)
    assert found == pytest.approx(size * np.linalg.norm(left @ move.T), rel=1e-3, abs=0)
