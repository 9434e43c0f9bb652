import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

from sklearn_ladmpsap._linalg.partial_svd import PartialSVD, thin_qr


def with_spectrum(values, shape):
    random = np.random.default_rng(0)
    left, right = (np.linalg.qr(random.normal(size=(n, len(values))))[0] for n in shape)
    return left, right, left * values @ right.T


@given(st.integers(1, 8), st.floats(0, 18))
def test_thin_qr_is_orthonormal_at_any_conditioning(width, digits):
    *_, tall = with_spectrum(np.logspace(0, -digits, width), (30, width))
    basis, factor = thin_qr(tall)
    assert_allclose(basis.T @ basis, np.eye(width), atol=1e-12)
    assert_allclose(basis @ factor, tall, atol=1e-13)


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("grow", [True, False])
@pytest.mark.parametrize("shape", [(60, 40), (40, 60)])
@pytest.mark.parametrize("threshold", [2.0, 0.01, 1e-6])
def test_repeated_calls_reach_the_exact_threshold(wrap, grow, shape, threshold):
    spectrum = 0.8 ** np.arange(40)
    left, right, matrix = with_spectrum(spectrum, shape)
    svd = PartialSVD()
    for _ in range(20):
        u, s, v = svd.shrink(wrap(matrix), threshold, grow=grow)
    expected = left * np.maximum(spectrum - threshold, 0) @ right.T
    assert_allclose(u * s @ v.T, expected, atol=1e-11)


def test_float32_and_zero_matrices():
    u, s, v = PartialSVD().shrink(np.zeros((7, 4), np.float32), 1.0)
    assert (u.shape, s.shape, v.shape) == ((7, 0), (0,), (4, 0))
    assert u.dtype == v.dtype == np.float32
