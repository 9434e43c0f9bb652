import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from sklearn_ladmpsap._linalg.norm_bound import norm_from_above, norm_from_below

SPECTRA = {
    "cluster": np.r_[1 - 1e-5 * np.arange(10), np.linspace(0.7, 0, 310)],
    "no gap": np.linspace(1, 0, 320),
    "rank 3": np.r_[1, 1, 0.5, np.zeros(317)],
    "all equal": np.ones(320),
}


@pytest.fixture(scope="module")
def vectors():
    rng = np.random.default_rng(0)
    return [np.linalg.qr(rng.normal(size=(n, 320)))[0] for n in (320, 350)]


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize(
    "span", [slice(0, 10), slice(1, 10), slice(100, 105), slice(0)]
)
def test_the_bound_is_true_and_tight_even_if_the_basis_misses_the_top(
    vectors, spectrum, span
):
    left, right = vectors
    matrix = left * SPECTRA[spectrum] @ right.T
    assert 1 - 1e-12 <= norm_from_above(matrix, right[:, span], 1e-5).value <= 1 + 2e-5


@pytest.mark.parametrize("seed", range(3))
def test_the_bounds_enclose_the_norm_with_any_basis(seed):
    rng = np.random.default_rng(seed)
    matrix, basis = rng.normal(size=(400, 310)), np.linalg.qr(rng.random((310, 6)))[0]
    norm = np.linalg.norm(matrix, 2)
    assert (
        norm_from_below(matrix, basis)
        < norm
        <= norm_from_above(matrix, basis, 1e-3).value
    )


@pytest.mark.parametrize("shape", [(40, 500), (500, 40)])
def test_a_short_side_gives_the_norm_itself(shape):
    matrix = np.random.default_rng(0).normal(size=shape)
    found = norm_from_above(aslinearoperator(matrix), np.eye(shape[1], 1), 0.1).value
    assert found == pytest.approx(np.linalg.norm(matrix, 2), rel=1e-12)


def test_a_zero_matrix():
    assert norm_from_above(np.zeros((310, 310)), np.eye(310, 2), 1e-4).value == 0


def test_it_reports_the_direction_that_the_basis_missed(vectors):
    left, right = vectors
    matrix = left * SPECTRA["no gap"] @ right.T
    directions = norm_from_above(matrix, right[:, 1:10], 1e-5).directions
    assert abs(directions[:, 0] @ right[:, 0]) > 0.999
