import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_ladmpsap._linalg.factored import Deflated, LowRank, Pattern, Sparse, Sum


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
    total = Sum(
        (2 * (a - b * 0.5) + c - 3 * b).terms, np.float32 if single else np.float64
    )
    expected, atol = 2 * A - 4 * B + C, 1e-5 if single else 1e-12
    assert_allclose(total @ np.eye(width), expected, atol=atol)
    assert_allclose(total.T @ np.eye(height), expected.T, atol=atol)


def test_deflation_projects_out_both_spaces():
    rng, shape = np.random.default_rng(0), (9, 7)
    (span, _), (term, dense) = low_rank(rng, shape, 2), sparse(rng, shape, 0.5)
    off = [np.eye(len(basis)) - basis @ basis.T for basis in (span.left, span.right)]
    deflated, expected = Deflated(term + span, span), off[0] @ dense @ off[1]
    assert_allclose(deflated @ np.eye(7), expected, atol=1e-12)
    assert_allclose(deflated.T @ np.eye(9), expected.T, atol=1e-12)


@given(st.integers(1, 9), st.integers(1, 9), st.sampled_from([0.1, 0.5, 1.0]))
def test_finding_positions_in_a_pattern(height, width, density):
    pattern = sparse(np.random.default_rng(0), (height, width), density)[0].pattern
    found, places = pattern.find(np.arange(height * width))
    assert found.tolist() == pattern.flat().tolist()
    assert places.tolist() == list(range(pattern.size))


def test_positions_do_not_rely_on_the_default_integer(monkeypatch):
    def arange(*args, dtype=np.int32, real=np.arange):  # as on Windows with NumPy 1
        return real(*args, dtype=dtype)

    monkeypatch.setattr(np, "arange", arange)
    flat = np.array([7, 49_999 * 50_000 + 3], np.int64)
    pattern = Pattern.from_flat(flat, (50_000, 50_000))
    assert pattern.rows().tolist() == [0, 49_999]
    assert pattern.flat().tolist() == flat.tolist()
