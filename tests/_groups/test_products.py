"""The solvers that take only products with X, as on large sparse tables."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.preprocessing import scale

from sklearn_ladmpsap import (
    OverlapGroupLasso,
    OverlapGroupLassoCV,
    OverlapGroupLogisticRegression,
    OverlapGroupLogisticRegressionCV,
)
from sklearn_ladmpsap._groups.design import _design
from sklearn_ladmpsap._groups.solver import _active_set, _hessian, _splitting
from sklearn_ladmpsap._linalg.kernel_bound import KernelBound


def counts(n, p, n_classes, rng):
    """Log counts of cells whose state moves many genes together."""
    state = rng.standard_normal((n, 4))
    rates = np.exp(0.6 * state @ rng.standard_normal((4, p)) + rng.normal(-3, 1, p))
    X = np.log1p(rng.poisson(rates))
    scores = scale(X[:, :40] @ rng.standard_normal((40, n_classes)))
    y = (2 * scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
    return sparse.csr_array(X), y if n_classes > 1 else scores[:, 0] + state[:, 0]


@pytest.mark.parametrize("l1_ratio", [0, 0.3])
@pytest.mark.parametrize("n_classes", [1, 2, 4])
@pytest.mark.parametrize("overlap", ["zero_groups", "latent"])
def test_products_reach_the_optimum_of_factors(
    monkeypatch, overlap, n_classes, l1_ratio
):
    X, y = counts(400, 120, n_classes, np.random.default_rng(0))
    groups = [range(j, j + 15) for j in range(0, 100, 10)]
    cls = OverlapGroupLasso if n_classes == 1 else OverlapGroupLogisticRegression
    model = cls(groups, alpha=0.004, overlap=overlap, l1_ratio=l1_ratio, max_iter=500)
    expected = model.fit(X.toarray(), y).objective_
    monkeypatch.setattr(_splitting, "_MAX_SIDE", 0)
    monkeypatch.setattr(_hessian, "MAX_ENTRIES", 0)
    monkeypatch.setattr(_active_set, "MAX_ENTRIES", 0)
    monkeypatch.setattr(_design, "PIECE", 8)
    assert model.fit(X, y).objective_ == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("spike", [0, 30])
@pytest.mark.parametrize("shape", [(200, 80), (60, 150), (50, 4)])
def test_the_kernel_bound_is_a_bound_and_a_close_one(shape, spike):
    rng = np.random.default_rng(0)
    B = rng.standard_normal(shape)
    B[:, :3] *= 1 + spike
    inverse = KernelBound.of(aslinearoperator(B), np.sum(B**2)).inverse(1.0, 1e-3)
    values = np.linalg.eigvalsh(B.T @ inverse(B))
    assert values[-1] <= 1
    assert np.median(values[-min(shape) :]) > (0.1 if shape[1] > 4 else 0.001)


def test_a_table_too_large_to_factor_takes_few_products_and_little_memory(monkeypatch):
    rng = np.random.default_rng(0)
    X = sparse.random(6000, 4400, 0.04, "csr", random_state=rng)
    X.data = 3.2 * np.log1p(rng.poisson(2, X.nnz) + 1)
    groups = [rng.choice(4400, 150, replace=False) for _ in range(50)]
    signal = X[:, np.union1d(*groups[:2])].sum(axis=1)
    y = scale(np.asarray(signal)).ravel() + rng.standard_normal(6000) > 0
    work, correlate = [], _design.Design.correlate

    def counted(design, rows):
        work.append(design.cost * rows.shape[1])
        return correlate(design, rows)

    monkeypatch.setattr(_design.Design, "correlate", counted)
    model = OverlapGroupLogisticRegression(
        groups, alpha=0.003, overlap="latent", group_weights="sqrt_size"
    )
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.get_support().sum() > 2500
    assert sum(work) < 300 * max(work)
    assert peak < 0.25 * 8 * 6000 * 4400


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
@pytest.mark.parametrize("n_classes", [1, 2, 3])
@pytest.mark.parametrize("shape", [(40, 120), (150, 50)])
def test_single_precision_factors_reach_the_same_path(
    monkeypatch, shape, n_classes, unit
):
    X, y = counts(*shape, n_classes, np.random.default_rng(0))
    X = unit * (X.toarray() + np.random.default_rng(0).normal(0, 0.1, shape))
    groups = [range(shape[1]), *(range(j, j + 15) for j in range(0, 35, 10))]
    cls = OverlapGroupLassoCV if n_classes == 1 else OverlapGroupLogisticRegressionCV
    model = cls(groups, overlap="latent", group_weights="sqrt_size", alphas=10, cv=2)
    expected = model.fit(X, y).coef_path_
    monkeypatch.setattr(_active_set, "_SINGLE_FLOPS", 0)
    assert model.fit(X, y).folds_converged_.all()
    assert_allclose(model.coef_path_, expected, atol=1e-3 * np.abs(expected).max())
