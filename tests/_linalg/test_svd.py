import numpy as np
import pytest
import scipy.linalg

from sklearn_ladmpsap._linalg.svd import singular_values, svd, thresholded_svd


@pytest.mark.parametrize("shape", [(60, 20), (20, 60), (3, 5)])
@pytest.mark.parametrize("threshold", [0, 1e-9, 1e-3, 0.5, 2])
@pytest.mark.parametrize("lapack_fails", [False, True])
def test_thresholding_is_accurate(monkeypatch, shape, threshold, lapack_fails):
    noise = np.random.default_rng(0).standard_normal(shape)
    U, s, Vt = scipy.linalg.svd(noise, full_matrices=False)
    s = np.logspace(0, -12, s.size)
    a = (U * s) @ Vt
    if lapack_fails:

        def fail(*args, **kwargs):
            raise np.linalg.LinAlgError

        monkeypatch.setattr(np.linalg, "svd", fail)
        monkeypatch.setattr(np.linalg, "eigh", fail)
    left, values, right = thresholded_svd(a, threshold)
    expected = (U * np.maximum(s - threshold, 0)) @ Vt
    np.testing.assert_allclose((left * values) @ right, expected, atol=1e-12)
    np.testing.assert_allclose(singular_values(a), s, atol=1e-14)


def test_nan_is_reported_as_such():
    with pytest.raises(FloatingPointError, match="NaN"):
        svd(np.full((3, 3), np.nan))
