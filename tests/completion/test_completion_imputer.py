"""The completer as a scikit-learn imputer."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_wine
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV

from sklearn_ladmpsap import _checks
from sklearn_ladmpsap.completion import NonnegativeMatrixCompleter as Completer


@pytest.fixture
def truth():
    rng = np.random.default_rng(0)
    return 0.5 + rng.random((80, 2)) @ rng.random((2, 12))


@pytest.fixture
def X(truth):
    rng = np.random.default_rng(1)
    X = truth + 0.05 * rng.normal(size=truth.shape)
    X[rng.random(X.shape) < 0.3] = np.nan
    X.flags.writeable = False
    return X


def stored(X):
    rows, columns = np.nonzero(~np.isnan(X))
    return sp.coo_array((X[rows, columns], (rows, columns)), shape=X.shape)


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


def test_transform_fills_only_what_is_missing(X, truth):
    model, missing = Completer().fit(X), np.isnan(X)
    filled = model.transform(np.asfortranarray(X))
    assert_array_equal(filled[~missing], X[~missing])
    assert_allclose(filled[missing], model.reconstruct(X)[missing])
    assert rmse(filled, truth) < rmse(SimpleImputer().fit_transform(X), truth) / 2
    same = model.transform(truth)
    assert_array_equal(same, truth)
    assert not np.shares_memory(same, truth)


@pytest.mark.parametrize("storage", ["dense", "factored"])
@pytest.mark.parametrize("unit", [1e-40, 1e-4, 1e40])
def test_auto_alpha_follows_the_units(X, unit, storage):
    plain, scaled = (Completer(storage=storage).fit(X * u) for u in (1, unit))
    assert scaled.alpha_ / unit == pytest.approx(plain.alpha_, rel=0.05)
    assert_allclose(scaled.transform(X * unit) / unit, plain.transform(X), atol=0.02)


def test_the_validation_curve_has_its_minimum_at_alpha(X):
    model = Completer().fit(X)
    assert (np.diff(model.alphas_) < 0).all()
    assert model.alpha_ == model.alphas_[model.validation_rmse_.argmin()]
    assert model.set_params(alpha=1).fit(X).alphas_.size == 0


def test_auto_alpha_looks_past_a_large_constant(X, truth):
    filled = Completer().fit_transform(X + 1000) - 1000
    assert rmse(filled, truth) < 0.08


@pytest.mark.filterwarnings("ignore:alpha=30 leaves no low-rank part")
def test_grid_search_needs_no_target(X):
    search = GridSearchCV(Completer(), {"alpha": [30, 0.3, 5]}, cv=2).fit(X)
    assert search.best_params_ == {"alpha": 0.3}
    assert -0.15 < search.best_score_ < -0.04


@pytest.mark.parametrize(
    ("marker", "encode"),
    [
        (-1, lambda X: np.nan_to_num(X, nan=-1)),
        (0, np.nan_to_num),
        (0, lambda X: sp.csc_matrix(np.nan_to_num(X))),
        ("unstored", stored),
        (np.nan, sp.csr_array),
        (-1, lambda X: sp.csr_array(np.nan_to_num(X, nan=-1))),
        (pd.NA, lambda X: pd.DataFrame(X).astype("Float64")),
        (np.nan, lambda X: pd.DataFrame(X).astype("Float64")),
    ],
)
def test_every_mark_of_the_missing_gives_the_same_table(X, marker, encode):
    model = Completer(alpha=0.3, add_indicator=True)
    expected = model.fit_transform(X)
    found = model.set_params(missing_values=marker).fit_transform(encode(X))
    assert_allclose(found.toarray() if sp.issparse(found) else found, expected)


def test_stored_zeros_are_observed_and_the_callers_matrix_is_untouched():
    X = sp.csr_array(([2.0, 0.0, 1.0, 1.0, 3.0], [1, 0, 0, 0, 1], [0, 2, 4, 5]))
    before = X.data.copy(), X.indices.copy()
    with pytest.warns(UserWarning, match=r"repeats: 1\b"):
        filled = Completer(alpha=0.1, missing_values="unstored").fit_transform(X)
    assert_array_equal([*filled[0], filled[1, 0]], [0, 2, 2])
    assert_array_equal((X.data, X.indices), before)


def test_sparse_input_with_nothing_missing_names_unstored(X):
    with pytest.warns(UserWarning, match="'unstored'"):
        filled = Completer(alpha=1).fit_transform(stored(X))
    assert_array_equal(filled.toarray(), np.nan_to_num(X))


@pytest.mark.filterwarnings("ignore:Skipping features")
@pytest.mark.parametrize("keep", [False, True])
def test_columns_and_names_follow_simple_imputer(X, keep):
    frame = pd.DataFrame(X[:, :4], columns=list("abcd"), index=np.arange(80) + 5)
    frame = frame.assign(b=np.nan, c=1.0)
    options = {"add_indicator": True, "keep_empty_features": keep}
    peer = SimpleImputer(**options).set_output(transform="pandas").fit_transform(frame)
    model = Completer(alpha=0.3, **options).set_output(transform="pandas").fit(frame)
    if keep:
        ours = model.transform(frame)
    else:
        with pytest.warns(UserWarning, match=r"Dropping.*\['b'\]"):
            ours = model.transform(frame)
    assert list(ours) == list(peer)
    same = [name for name in peer if name not in ("a", "d")]
    pd.testing.assert_frame_equal(ours[same], peer[same])


def test_mixed_units_warn_and_scaling_cures_them():
    truth = load_wine().data
    missing = np.random.default_rng(0).random(truth.shape) < 0.3
    X, units = np.where(missing, np.nan, truth), truth.std(axis=0)
    with pytest.warns(UserWarning, match="different units.*scale=True"):
        plain = Completer(center=False, scale=False, refit=False).fit_transform(X)
    model = Completer(scale=True, center=True)
    cured = model.fit_transform(X)
    errors = [
        rmse((a / units)[missing], (truth / units)[missing]) for a in (plain, cured)
    ]
    assert errors[1] < 0.85 < errors[0]
    assert_allclose(model.fit_transform(X / units) * units, cured, rtol=1e-2)


def test_predict_entries_reads_m(X):
    model = Completer(alpha=0.3).fit(X)
    M = model.embedding_ @ model.components_
    assert_allclose(model.predict_entries([[3], [79]], [0, 5]), M[[[3], [79]], [0, 5]])
    assert model.predict_entries([], []).shape == (0,)
    for rows, cols, error, message in [
        ([80], [0], IndexError, r"rows must lie in \[0, 79\]"),
        ([0], [-1], IndexError, "cols must lie"),
        ([0.5], [0], ValueError, "integer"),
        ([0, 1], [0, 1, 2], ValueError, "same shape"),
    ]:
        with pytest.raises(error, match=message):
            model.predict_entries(rows, cols)


def test_what_cannot_fit_in_memory_is_refused(X, monkeypatch):
    model = Completer(alpha=0.3, missing_values="unstored").fit(stored(X))
    monkeypatch.setattr(_checks, "available_memory", lambda: 2**26)
    tall = sp.csr_array(([1.0], ([0], [0])), shape=(10**6, 12))
    for method in (model.transform, model.reconstruct):
        with pytest.raises(MemoryError, match="predict_entries"):
            method(tall)
    for options in ({"storage": "dense"}, {"solver": "paper", "storage": "auto"}):
        with pytest.raises(MemoryError, match="predict_entries"):
            model.set_params(**options).fit(tall)


def test_auto_storage_is_factored_if_arrays_would_not_fit(monkeypatch):
    rng = np.random.default_rng(0)
    X = np.outer(rng.random(2000), rng.random(100))
    X[rng.random(X.shape) < 0.3] = np.nan
    dense = Completer(alpha=1.0).fit(X)
    monkeypatch.setattr(_checks, "available_memory", lambda: 2**26)
    assert Completer(alpha=1.0).fit(X).objective_ == pytest.approx(
        dense.objective_, 2e-4
    )


ODD_TABLES = {
    "zeros": [[0, 0, np.nan], [0, 0, 0]],
    "negative": [[-1, -2, np.nan], [-3, -1, -2]],
    "constant": [[2, 2, np.nan], [2, 2, 2], [np.nan, 2, 2]],
    "one row": [[1, 2, 3]],
    "one column": [[1], [np.nan], [3]],
    "one entry": [[4]],
    "repeated": [[1, 2, 2], [1, 2, 2], [np.nan, 2, 2], [0, 0, 0]],
    "integer": np.arange(12).reshape(4, 3),
    "float32": np.float32([[1, 2], [2, np.nan], [3, 6]]),
}


@pytest.mark.parametrize("name", ODD_TABLES)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"storage": "factored"},
        {"solver": "paper", "alpha": 0.1},
        {"center": True, "scale": True},
        {"center": True, "storage": "factored"},
    ],
    ids=str,
)
def test_odd_tables(name, options):
    X = np.asarray(ODD_TABLES[name])
    model = Completer(**options).fit(X)
    filled, missing = model.transform(X), np.isnan(X)
    assert model.converged_
    assert filled.dtype == (np.float32 if name == "float32" else np.float64)
    assert_array_equal(filled[~missing], X[~missing])
    assert (filled[missing] >= 0).all() and (model.reconstruct(X) >= 0).all()


@pytest.mark.parametrize(
    ("options", "X", "message"),
    [
        ({}, [[1, np.inf]], "infinity"),
        ({}, np.empty((0, 3)), "0 sample"),
        ({}, [[np.nan, np.nan]], "no observed entry"),
        ({}, [[1e200, 1]], "too extreme"),
        ({"missing_values": 0}, [[1, np.nan]], "NaN"),
        ({"missing_values": "unstored"}, [[1, 2]], "needs a sparse"),
        ({"missing_values": "nan"}, [[1, 2]], "missing_values must"),
        ({"alpha": 0}, [[1, 2]], "alpha must"),
        ({"alpha": "best"}, [[1, 2]], "alpha must"),
        ({"storage": "sparse"}, [[1, 2]], "storage must"),
        ({"center": "yes"}, [[1, 2]], "center must"),
        ({"solver": "paper", "storage": "factored"}, [[1, 2]], "dense copy"),
    ],
)
def test_bad_input_names_its_cause(options, X, message):
    with pytest.raises(ValueError, match=message):
        Completer(**options).fit(X)
