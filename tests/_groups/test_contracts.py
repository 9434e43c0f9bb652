"""What every loss and every design must do."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import minimize

from sklearn_ladmpsap._groups._loss import DualPoint
from sklearn_ladmpsap._groups.design import Design, _chunk, as_design, as_storage
from sklearn_ladmpsap.logistic._loss import read_classes
from sklearn_ladmpsap.regression._loss import read_numbers
from sklearn_ladmpsap.survival import _loss as cox

N = 24
rng = np.random.default_rng(0)
WEIGHTS = np.r_[0, rng.uniform(0.5, 3, N - 1)]
OUTCOME = {"event": rng.random(N) < 0.7, "time": rng.integers(0, 8, N)}
LOSSES = {
    "logistic": read_classes(np.arange(N) % 2, WEIGHTS, None, 1),
    "multinomial": read_classes(np.arange(N) % 3, WEIGHTS, "balanced", 1),
    "squared": read_numbers(rng.normal(5, 2, N), WEIGHTS, center=True),
    "efron": cox.read_survival(OUTCOME, WEIGHTS, "efron"),
    "breslow": cox.read_survival(OUTCOME, WEIGHTS / 100, "breslow"),
}


@pytest.fixture(params=LOSSES)
def loss(request):
    return LOSSES[request.param]


def points(loss, count=2):
    return np.random.default_rng(1).standard_normal((count, *loss.shape))


def test_the_derivatives_are_those_of_the_value(loss):
    u, d = points(loss)
    slope = (loss.value(u + 1e-6 * d) - loss.value(u - 1e-6 * d)) / 2e-6
    assert np.vdot(loss.gradient(u), d) == pytest.approx(slope, abs=1e-8)
    bend = (loss.gradient(u + 1e-6 * d) - loss.gradient(u - 1e-6 * d)) / 2e-6
    assert_allclose(loss.hessian(u).times(d), bend, atol=1e-8)
    stack = loss.hessian(u).times(np.stack([u, d], axis=2))
    assert_allclose(stack[:, :, 1], bend, atol=1e-8)


def hessian_in_coefficients(hessian, X, width):
    shifts = np.kron(X, np.eye(width)).reshape(len(X), width, -1)
    return np.einsum("iok,iol->kl", shifts, hessian.times(shifts))


def test_the_gram_matrix_agrees_with_the_products(loss):
    X = np.random.default_rng(2).standard_normal((loss.shape[0], 4))
    hessian = loss.hessian(points(loss)[0])
    expected = hessian_in_coefficients(hessian, X, loss.shape[1])
    assert_allclose(hessian.gram(as_design(X)), expected, atol=1e-14)


def test_a_pooled_gram_matrix_is_a_little_above_the_exact_one(monkeypatch):
    monkeypatch.setattr(cox, "_EXACT_ENTRIES", 0)
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3000, 20))
    y = {"event": rng.random(3000) < 0.7, "time": rng.exponential(np.exp(-X[:, 0]))}
    hessian = cox.read_survival(y, np.ones(3000), "efron").hessian(X[:, :1])
    excess = hessian.gram(as_design(X)) - hessian_in_coefficients(hessian, X, 1)
    assert (
        -1e-12 < np.linalg.eigvalsh(excess)[0] < np.linalg.eigvalsh(excess)[-1] < 0.02
    )


@pytest.mark.parametrize("step", [0.01, 1, 300])
def test_the_prox_meets_its_optimality_condition(loss, step):
    v, guess = 2 * points(loss)
    u = loss.prox(v, step, guess)
    assert_allclose(
        u + step * loss.gradient(u) / loss.weights, v, atol=1e-7 * (1 + step)
    )


@pytest.mark.parametrize(("share", "length"), [(1, 0), (0.9, 0), (1, 0.05), (0.5, 0.1)])
def test_the_dual_value_is_a_close_lower_bound(loss, share, length):
    u, shift = points(loss) * np.reshape([1, length], (2, 1, 1))
    gradient = loss.gradient(u) - loss.hessian(u).times(shift)

    def tilted(x):
        x = x.reshape(loss.shape)
        slope = loss.gradient(x) - share * gradient
        return loss.value(x) - share * np.vdot(gradient, x), slope.ravel()

    exact = minimize(tilted, u.ravel(), jac=True, tol=1e-10).fun
    bound = loss.dual_value(DualPoint(u, shift, gradient, share))
    slack = (1 - share) * loss.value(u) + length**2
    assert exact - slack - 1e-9 <= bound <= exact + 1e-9
    assert loss.least <= min(map(loss.value, 3 * points(loss, 20)))


def test_samples_of_weight_zero_are_absent(loss):
    assert_array_equal(loss.kept, np.arange(1, N))
    u = points(loss)[0]
    assert loss.take(np.arange(1, N)).value(u) == pytest.approx(loss.value(u))
    assert loss.weights.sum() == pytest.approx(1)


def test_the_stated_invariances_hold(loss):
    u = points(loss)[0]
    by_row = np.arange(len(u))[:, None] / 9
    assert np.isclose(loss.value(u + by_row), loss.value(u)) == loss.ignores_row_shifts
    first = np.eye(loss.shape[1])[0]
    assert np.isclose(loss.value(u + first), loss.value(u)) == loss.ignores_intercept


FORMS = {
    "dense": np.asarray,
    "fortran": np.asfortranarray,
    "csr": sparse.csr_array,
    "csc": sparse.csc_matrix,
    "dask": lambda X: da.from_array(X, chunks=(7, 11)),
    "sparse dask": lambda X: da.from_array(X, chunks=(7, 11)).map_blocks(
        sparse.csr_matrix
    ),
}


@pytest.mark.parametrize("view", [False, True])
@pytest.mark.parametrize("density", [0.03, 0.5])
@pytest.mark.parametrize("form", FORMS)
def test_a_design_is_the_matrix_that_it_stands_for(form, density, view):
    rng = np.random.default_rng(0)
    full = X = rng.random((20, 30)) * (rng.random((20, 30)) < density)
    design = as_design(FORMS[form](X))
    if view:
        rows, scale, extra = [19, 3, 3, 8, 0, 12], rng.random(30), rng.random((20, 2))
        full = np.hstack([(X - 0.1) * scale, extra])[rows]
        design = Design(design.storage, None, np.full(30, 0.1), scale)
        design = design.joined(extra).rows(np.array(rows))
        design = design.centred(design.means(np.full(6, 1 / 6)))
        full = full - full.mean(axis=0)
    (n, p), close = full.shape, {"atol": 1e-13}
    s, w = rng.random(n) * (np.arange(n) != 1), rng.random((p, 2))
    assert design.shape == full.shape
    assert_allclose(design @ w, full @ w, **close)
    assert_allclose(design.correlate(s[:, None]), full.T @ s[:, None], **close)
    R = rng.random((n, 3)) * (rng.random((n, 3)) < 0.5)
    assert_allclose(design.correlate(sparse.csr_array(R)), full.T @ R, **close)
    assert_allclose(design.gram(s), full.T * s @ full, **close)
    assert_allclose(design.squares(s), s @ full**2, **close)
    assert_allclose(design.kernel(w[:, 0]), full * w[:, 0] @ full.T, **close)
    assert_allclose(design.for_reuse().dense(), full, **close)
    for columns in [2, p - 1], [p - 1], [0, 1]:
        assert_allclose(
            design.take(np.array(columns)).dense(), full[:, columns], **close
        )


@pytest.mark.parametrize("form", FORMS)
def test_a_storage_is_read_and_changed_chunk_by_chunk(form):
    X = np.arange(600.0).reshape(20, 30)
    storage = as_storage(FORMS[form](X))
    assert sum(storage.each(lambda chunk: chunk.sum())) == X.sum()
    assert_array_equal(storage.map(lambda chunk: 2 * chunk).dense(slice(None)), 2 * X)


@pytest.mark.parametrize("rows", [None, np.array([19, 3, 3, 8])])
@pytest.mark.parametrize("form", FORMS)
def test_a_lazy_product_is_the_product(form, rows, monkeypatch):
    monkeypatch.setattr(_chunk, "_ROWS", 3)
    rng = np.random.default_rng(0)
    X, (offset, scale) = rng.random((20, 30)), rng.random((2, 30))
    design = Design(as_storage(FORMS[form](X)), rows, offset, scale)
    R = rng.random((design.shape[0], 4), dtype=np.float32)
    products = design.correlate_lazily(lambda rows: R[rows])
    assert_allclose(products, design.dense().T @ R, atol=1e-6)
