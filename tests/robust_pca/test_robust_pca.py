"""Robust PCA against CVXPY and planted matrices."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer, load_wine

from sklearn_ladmpsap import RobustPCA, _checks
from sklearn_ladmpsap.robust_pca import _rows
from sklearn_ladmpsap.robust_pca._problem import Problem


def planted(shape, rank, *, size=10.0, hidden=0.0, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    L = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
    X = L + (rng.random(shape) < 0.08) * rng.uniform(-size, size, shape)
    X += noise * rng.standard_normal(shape)
    X[rng.random(shape) < hidden] = np.nan
    return X, L


def optimum(X, weight):
    L = cp.Variable(X.shape)
    error = cp.sum(cp.abs(cp.multiply(~np.isnan(X), np.nan_to_num(X) - L)))
    return cp.Problem(cp.Minimize(cp.normNuc(L) + weight * error)).solve("CLARABEL")


@pytest.mark.filterwarnings("ignore:The low-rank part is zero")
@given(
    seed=st.integers(0, 10**6),
    shape=st.sampled_from([(14, 6), (5, 12), (9, 9)]),
    hidden=st.sampled_from([0, 0.3]),
    noise=st.sampled_from([0, 0.2]),
    weight=st.sampled_from(["auto", 0.15, 0.6]),
)
def test_the_bounds_bracket_the_optimum_of_cvxpy(seed, shape, hidden, noise, weight):
    X, _ = planted(shape, 1 + seed % 2, hidden=hidden, noise=noise, seed=seed)
    model = RobustPCA(error_weight=weight, tol=1e-6).fit(X)
    expected = optimum(X, model.error_weight_)
    assert model.objective_ == pytest.approx(expected, rel=2e-6)
    assert model.objective_ - model.dual_gap_ <= expected * (1 + 1e-7)
    nuclear = np.linalg.norm(model.low_rank_, "nuc")
    stated = nuclear + model.error_weight_ * np.abs(model.error_).sum()
    assert model.objective_ == pytest.approx(stated, rel=1e-9)


@pytest.mark.parametrize("solver", ["auto", "paper"])
def test_the_engine_alone_reaches_the_same_optimum(solver):
    X, _ = planted((60, 40), 2, hidden=0.1)
    fast = RobustPCA(tol=1e-6).fit(X)
    options = {"solver": solver, "tol": 1e-6, "max_iter": 20_000, "verbose": 0}
    plain = Problem(X, fast.error_weight_).solve(None, **options, accelerate=False)
    assert plain.converged and fast.history_["polished"][-1] == 1
    assert plain.objective == pytest.approx(fast.objective_, rel=2e-6)


@pytest.mark.parametrize("hidden", [0, 0.2])
@pytest.mark.parametrize(("size", "unit"), [(10, 1), (1e8, 1), (10, 1e-30), (10, 1e30)])
def test_planted_matrices_come_back_on_training_and_new_rows(hidden, size, unit):
    X, L = planted((250, 80), 3, size=size, hidden=hidden)
    X[-1] *= 1000
    L[-1] *= 1000
    table = unit * X
    model = RobustPCA().fit(table[:200])
    assert model.n_components_ == 3
    assert_allclose(model.low_rank_ / unit, L[:200], atol=1e-6)
    assert_allclose(model.components_ @ model.components_.T, np.eye(3), atol=1e-10)
    found = model.inverse_transform(model.transform(table)) / unit
    assert_allclose(found, L, rtol=1e-5, atol=1e-5)
    assert_array_equal(table, unit * X)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(40, 900), (900, 40)])
@pytest.mark.parametrize(("hidden", "offset"), [(0, 0), (0.1, 0), (0, 1e4)])
def test_single_precision_leaves_the_bounds_true(shape, hidden, offset):
    X = planted(shape, 2, hidden=hidden, noise=0.2)[0] + offset
    model = RobustPCA().fit(X)
    options = {"solver": "auto", "tol": 1e-8, "max_iter": 300, "verbose": 0}
    double = Problem(X, model.error_weight_).solve(None, **options)
    assert model.objective_ - model.dual_gap_ <= double.objective
    assert model.objective_ == pytest.approx(double.objective, rel=1e-4)
    nuclear = np.linalg.norm(model.low_rank_, "nuc")
    stated = nuclear + model.error_weight_ * np.abs(model.error_).sum()
    assert model.objective_ == pytest.approx(stated, rel=1e-9)
    assert model.low_rank_.dtype == model.components_.dtype == np.float64
    assert model.set_params(warm_start=True).fit(X).fit(X).n_iter_ < 20


@pytest.mark.filterwarnings("ignore:The low-rank part is zero")
@pytest.mark.parametrize(("unit", "weight"), [(1e25, 0.03), (1e-25, 0.03), (1, 1e-45)])
def test_what_would_overflow_in_single_precision_stays_in_double(unit, weight):
    X = planted((20, 1700), 1, noise=0.2)[0]
    assert RobustPCA(error_weight=weight).fit(unit * X).converged_


def test_the_size_of_gross_errors_does_not_loosen_the_answer():
    small, huge = (planted((80, 30), 2, size=s, noise=0.1)[0] for s in (1e4, 1e30))
    assert_allclose(
        RobustPCA().fit(huge).low_rank_, RobustPCA().fit(small).low_rank_, atol=0.1
    )


@pytest.mark.parametrize(("noise", "limit"), [(0, 0.01), (0.1, 0.6)])
def test_a_large_offset_does_not_hide_the_signal(noise, limit):
    X, L = planted((100, 60), 3, noise=noise)
    assert_allclose(RobustPCA().fit(X + 1e5).low_rank_ - 1e5, L, atol=limit)


def test_each_row_is_fitted_alone_and_as_in_training():
    X, _ = planted((40, 15), 2, hidden=0.1, noise=0.2)
    X[3] = np.nan
    model = RobustPCA(tol=1e-9).fit(X)
    codes = model.transform(X)
    assert_allclose(model.inverse_transform(codes), model.low_rank_, atol=1e-4)
    assert_allclose(np.vstack([model.transform([x]) for x in X]), codes, atol=1e-8)
    masked = np.ma.masked_equal(np.nan_to_num(X, nan=-9999), -9999)
    assert_array_equal(model.transform(masked), codes)
    assert not model.error_[np.isnan(X)].any()


@pytest.mark.parametrize("loader", [load_wine, load_breast_cancer])
def test_columns_in_mixed_units_converge(loader):
    assert RobustPCA().fit(loader().data[:150]).converged_


def test_a_warm_start_saves_iterations():
    X, _ = planted((60, 30), 2, noise=0.2)
    model = RobustPCA(warm_start=True).fit(X)
    cold = model.n_iter_
    assert model.fit(X).n_iter_ < cold / 3
    assert model.fit(1e6 * X).fit(X).n_iter_ == cold
    assert model.fit(X[:50]).converged_


def test_a_zero_low_rank_part_is_announced():
    X, _ = planted((20, 10), 2)
    with pytest.warns(UserWarning, match="Raise error_weight"):
        model = RobustPCA(error_weight=1e-3).fit(X)
    assert_array_equal(model.inverse_transform(model.transform(X)), 0 * X)
    assert RobustPCA().fit(0 * X).objective_ == 0


def test_bad_input_is_named(monkeypatch):
    X, _ = planted((20, 10), 2)
    for table, message in (np.nan * X, "only NaN"), (1e200 * X, "too extreme"):
        with pytest.raises(ValueError, match=message):
            RobustPCA().fit(table)
    with pytest.raises(ValueError, match="error_weight must be"):
        RobustPCA(error_weight=0).fit(X)
    with pytest.raises(ValueError, match="output of transform"):
        RobustPCA().fit(X).inverse_transform(np.ones((2, 11)))
    monkeypatch.setattr(_checks, "available_memory", lambda: 2**20)
    with pytest.raises(MemoryError, match="sample of the rows"):
        RobustPCA().fit(np.ones((1000, 1000)))


@given(
    seed=st.integers(0, 10**6),
    hidden=st.sampled_from([0, 0.3]),
    noise=st.sampled_from([0, 0.2]),
    tol=st.sampled_from([1e-3, 1e-5]),
)
def test_rows_come_within_tol_of_the_interior_point_method(seed, hidden, noise, tol):
    X = planted((20, 30), 3, hidden=hidden, noise=noise, seed=seed)[0]
    X[0] *= 0
    V = np.linalg.svd(np.nan_to_num(X))[2][:8]
    variances = np.geomspace(10, 0.01, 8)
    fast, exact = (
        z**2 @ (0.5 / variances) + np.nansum(np.abs(X - z @ V), axis=1)
        for z in (_rows.fit_rows(X, V, variances, 100, t) for t in (tol, 0))
    )
    assert_allclose(fast, exact, rtol=tol, atol=1e-8)


def test_noisy_rows_need_no_interior_point_steps(monkeypatch):
    X = planted((120, 60), 3, noise=0.3)[0]
    model, seen = RobustPCA().fit(X[:80]), []
    monkeypatch.setattr(
        _rows, "least_deviations", lambda X, B: seen.append(len(X)) or X @ B
    )
    assert model.n_components_ > 20 and np.isfinite(model.transform(X)).all()
    assert seen == [0]
