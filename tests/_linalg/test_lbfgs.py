import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import rosen_der

from sklearn_ladmpsap._linalg.lbfgs import minimise


def test_scales_undo_bad_units_and_a_zero_scale_fixes_a_variable():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(60, 20)) * np.logspace(-4, 4, 20)
    b, scales = rng.normal(size=60), 1 / np.linalg.norm(A, axis=0)
    scales[0] = 0
    x = minimise(lambda x: A.T @ (A @ x - b), np.zeros(20), scales, 60, 1e-12)
    assert_allclose(x, np.r_[0, np.linalg.lstsq(A[:, 1:], b, rcond=None)[0]], rtol=1e-7)


def test_it_follows_a_curved_valley():
    x = minimise(rosen_der, np.zeros(2), np.full(2, 0.1), 200, 1e-10)
    assert_allclose(x, 1, atol=1e-6)
