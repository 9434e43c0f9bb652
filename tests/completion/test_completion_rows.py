"""New rows are solved exactly, and each alone."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from sklearn_ladmpsap.completion import NonnegativeMatrixCompleter
from sklearn_ladmpsap.completion.convex._rows import solve_rows
from sklearn_ladmpsap.completion.table._limits import Limits
from sklearn_ladmpsap.completion.table._observations import Observations


def solved(X, right, alpha, has_offsets, upper=np.inf):
    rank, width = right.shape[1] - has_offsets, len(right)
    limits = Limits(np.zeros(width), np.full(width, upper))
    inner = np.r_[np.zeros(rank), np.ones(int(has_offsets))]
    data = Observations.from_dense(X, np.nan)
    return solve_rows(data, right, np.full(rank, alpha), limits, inner)


def rows_and_basis(seed, width, rank, n_rows):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, width))
    X[rng.random(X.shape) < 0.5] = np.nan
    basis = rng.normal(size=(width, rank))
    basis[:, 0] = np.abs(basis[:, 0])
    basis[-1] = basis[0]
    return X, basis


@pytest.mark.parametrize("has_offsets", [False, True])
@pytest.mark.parametrize("upper", [np.inf, 0.35])
def test_rows_agree_with_cvxpy(has_offsets, upper):
    X, basis = rows_and_basis(0, 25, 5, 6)
    offsets = has_offsets * np.linspace(0, 0.3, 25)
    right = np.c_[basis, offsets] if has_offsets else basis
    left = solved(X, right, 0.3, has_offsets, upper)
    codes = cp.Variable((6, 5))
    M = codes @ basis.T + np.tile(offsets, (6, 1))
    errors = cp.multiply(~np.isnan(X), M - np.nan_to_num(X))
    cost = cp.sum_squares(errors) + 0.3 * cp.sum_squares(codes)
    cp.Problem(cp.Minimize(cost), [M >= 0, M <= min(upper, 99)]).solve(
        cp.SCS, eps=1e-10
    )
    assert (M.value < 1e-6).any()
    assert_allclose(left @ right.T, M.value, atol=1e-5)


@given(
    st.integers(0, 99),
    st.integers(1, 40),
    st.integers(1, 12),
    st.sampled_from([1e-3, 1.0, 1e3]),
)
def test_rows_agree_with_scipy_on_the_dual(seed, width, rank, alpha):
    X, basis = rows_and_basis(seed, width, rank, 10)
    left = solved(X, basis, alpha, False)
    for x, code in zip(X, left, strict=True):
        design, target = basis[~np.isnan(x)], x[~np.isnan(x)]
        root = np.linalg.inv(
            np.linalg.cholesky(design.T @ design + alpha * np.eye(rank))
        )
        normals, free = root @ basis.T, root @ design.T @ target
        normals = normals[:, : max(width - 1, 1)]
        # SciPy 1.12's own nnls can cycle.
        weights = lsq_linear(normals, -free, (0, np.inf), "bvls", tol=1e-14).x
        expected = root.T @ (free + normals @ weights)
        assert_allclose(code, expected, atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"center": True, "scale": True}])
def test_a_row_is_the_same_alone_in_any_batch_and_in_the_fit(options):
    rng = np.random.default_rng(0)
    X = np.maximum(rng.normal(size=(80, 3)) @ rng.normal(size=(3, 15)), 0)
    X[rng.random(X.shape) < 0.4] = np.nan
    model = NonnegativeMatrixCompleter(alpha=1, tol=1e-9, **options).fit(X[:60])
    fitted = model.embedding_ @ model.components_
    assert_allclose(model.reconstruct(X[:60]), fitted, atol=1e-4)
    X[-1] = np.nan
    for method in (model.transform, model.reconstruct):
        together = method(X)
        assert together.min() >= 0
        assert_allclose(np.vstack([method([x]) for x in X]), together, atol=1e-9)
        assert_allclose(method(X[::-1]), together[::-1], atol=1e-9)
        assert_allclose(together[-1], fitted.mean(axis=0))
