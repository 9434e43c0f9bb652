"""Entries that an exact linear relation fixes."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_ladmpsap.completion import NonnegativeMatrixCompleter as Completer


def hide(truth, share=0.2):
    return np.where(np.random.default_rng(7).random(truth.shape) < share, np.nan, truth)


def only_gaps(X, columns):
    """Mark the entries that are the one gap of their row among `columns`."""
    marks = np.zeros(X.shape, bool)
    marks[:, columns] = np.isnan(X[:, columns])
    return marks & (marks.sum(axis=1, keepdims=True) == 1)


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-12), (np.float32, 1e-6)])
@pytest.mark.parametrize("seed", range(3))
def test_heights_in_two_units(seed, dtype, rtol):
    rng = np.random.default_rng(seed)
    heights = rng.normal(170, 10, 40)
    X = np.c_[heights, heights / 2.54, rng.random((40, 4))].astype(dtype)
    X[:4, 0] = np.nan
    model = Completer()
    assert_allclose(model.fit_transform(X)[:, 0], heights, rtol=rtol)
    # A new row is exact too, however far beyond the others.
    assert_allclose(model.transform([[np.nan, 100, *X[0, 2:]]])[0, 0], 254, rtol=1e-5)


@pytest.mark.parametrize("log", [False, True])
def test_a_total_and_a_chain_of_units(log):
    rng = np.random.default_rng(0)
    parts, celsius = rng.lognormal(size=(300, 4)), rng.normal(20, 3, 300)
    scales = celsius, celsius + 273.15, 1.8 * celsius + 32, 0.8 * celsius
    truth = np.c_[parts, parts.sum(axis=1), np.transpose(scales), rng.random(300)]
    X = hide(truth)
    model = pickle.loads(pickle.dumps(Completer(log=log).fit(X[:200])))
    fixed = only_gaps(X, range(5))
    fixed[:, 5:9] = ~np.isnan(X[:, 5:9]).all(axis=1, keepdims=True)
    filled = model.transform(X)
    assert_allclose(filled[fixed], truth[fixed], rtol=1e-9)
    assert filled.min() > 0
    assert_allclose(model.reconstruct(X)[np.isnan(X)], filled[np.isnan(X)])
    assert_allclose(np.vstack([model.transform([x]) for x in X[-9:]]), filled[-9:])


def test_a_relation_that_nearly_holds_is_not_imposed():
    rng = np.random.default_rng(0)
    parts = rng.random((300, 2))
    truth = np.c_[parts, parts.sum(axis=1)]
    truth[:30, 2] += 0.01
    assert Completer().fit(hide(truth))._rules["relations"] is None


def test_a_one_hot_code():
    rng = np.random.default_rng(0)
    levels = rng.choice(5, 400, p=[0.5, 0.3, 0.1, 0.07, 0.03])
    truth = np.c_[np.eye(5)[levels], rng.random((400, 3))]
    X = hide(truth)
    fixed = only_gaps(X, range(5))
    assert_allclose(Completer().fit_transform(X)[fixed], truth[fixed], atol=1e-9)


@pytest.mark.parametrize(
    ("name", "prefixes"),
    [
        ("batting", ("hit", "double", "triple", "home_run", "total_base")),
        ("credit", ("Marital",)),
        ("credit", ("Records",)),
    ],
)
def test_real_totals_and_codes(data_dir, name, prefixes):
    with np.load(data_dir / "tables" / f"{name}.npz") as table:
        truth, names = table["X"].astype(float), table["columns"].tolist()
    X = hide(truth)
    fixed = only_gaps(X, [j for j, n in enumerate(names) if n.startswith(prefixes)])
    assert fixed.sum() > 400
    assert_allclose(Completer().fit_transform(X)[fixed], truth[fixed], atol=1e-8)


def test_a_category_that_no_full_row_shows_gets_no_wild_fill():
    rng = np.random.default_rng(0)
    levels = np.r_[3, 3, 3, rng.choice(3, 297)]
    X = hide(np.c_[np.eye(4)[levels], rng.random((300, 2))])
    X[:3, :4] = [np.nan, 0, 0, 1], [0, 0, 0, np.nan], [0, 0, 0, np.nan]
    assert Completer().fit_transform(X)[:, :4].max() <= 1.25


@pytest.mark.parametrize(
    "options",
    [{}, {"log": True}, {"sample_posterior": True}, {"detection_limit": "auto"}],
    ids=str,
)
def test_a_total_holds_however_many_parts_are_missing(options):
    parts = np.random.default_rng(0).lognormal(size=(300, 3))
    X = hide(np.c_[parts, parts.sum(axis=1)], 0.3)
    filled = Completer(**options).fit(X[:200]).transform(X)
    assert_allclose(filled[:, :3].sum(axis=1), filled[:, 3], rtol=1e-8)
    assert filled.min() > 0


@pytest.mark.parametrize("draws", [False, True])
def test_totals_that_share_parts_hold_within_the_bounds(draws):
    cells = np.random.default_rng(0).poisson(1.0, (400, 2, 3)).clip(0, 3)
    X = np.c_[cells.reshape(400, 6), cells.sum(axis=1), cells.sum(axis=2)]
    X = np.r_[X[:200], hide(X[200:], 0.6)]
    model = Completer(max_value=[3] * 6 + [np.inf] * 5, sample_posterior=draws)
    filled = model.fit_transform(X)
    cells = filled[:, :6].reshape(400, 2, 3)
    assert_allclose(
        np.c_[cells.sum(axis=1), cells.sum(axis=2)], filled[:, 6:], atol=1e-7
    )
    assert cells.min() >= 0 and cells.max() <= 3


def test_grades_that_agree_by_chance_are_no_relation():
    grades = np.random.default_rng(0).normal(4, 0.5, (60, 40)).round()
    grades += np.random.default_rng(1).normal(0, 0.6, (60, 1)).round()
    assert Completer(refit=True).fit(hide(grades, 0.6))._rules["relations"] is None
