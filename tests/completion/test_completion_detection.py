"""Gaps that mean "too low to detect"."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm, truncnorm
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_ladmpsap import PathwayClassifier
from sklearn_ladmpsap.completion import NonnegativeMatrixCompleter as Completer
from sklearn_ladmpsap.completion.filling._factor_model import Gaps


def log_intensities(shape, noise=0.25, seed=0):
    """Of rank 3 and noise, with levels over six orders of magnitude."""
    rng = np.random.default_rng(seed)
    logs = rng.normal(size=(shape[0], 3)) @ rng.normal(size=(3, shape[1])) / 2
    return logs + noise * rng.normal(size=shape) + np.linspace(0, 14, shape[1])


def censor(truth):
    """Hide the lowest fifth of every second column."""
    hidden = truth < np.quantile(truth, 0.2, axis=0)
    hidden[:, 1::2] = False
    return np.where(hidden, np.nan, truth), hidden


def against_minimum(filled, X, truth, hidden):
    """The error of the logarithms, over that of each column's least entry."""
    units = np.log(truth).std(axis=0)
    ours, theirs = (
        np.linalg.norm((np.log(found / truth) / units)[hidden])
        for found in (filled, np.nanmin(X, axis=0))
    )
    return ours / theirs


@pytest.mark.parametrize("center", [False, True, "both"])
@pytest.mark.parametrize("bounds", [(0, np.inf), (-np.inf, np.inf), (0.5, 2.5)])
@pytest.mark.filterwarnings("ignore:Many entries of columns")
def test_the_problem_agrees_with_cvxpy(center, bounds):
    rng = np.random.default_rng(1)
    X = 1.5 + rng.normal(size=(14, 2)) @ rng.normal(size=(2, 8))
    limits = np.r_[np.linspace(0.6, 1.6, 6), np.inf, np.inf]
    below = np.isfinite(limits) & (limits > X)
    X[below] = X[::3, -1] = np.nan
    L, r, c = cp.Variable(X.shape), cp.Variable((14, 1)), cp.Variable((1, 8))
    M = L + bool(center) * np.ones((14, 1)) @ c
    cost = 0.7 * cp.normNuc(L)
    if center == "both":
        M += r @ np.ones((1, 8))
        cost += 2.5 * (cp.sum_squares(r) + cp.sum_squares(c - cp.sum(c) / 8))
    cost += cp.sum_squares(cp.multiply(~np.isnan(X), M - np.nan_to_num(X))) / 2
    cost += (
        cp.sum_squares(cp.pos(cp.multiply(below, M - below * limits.clip(0, 9)))) / 2
    )
    within = [M >= max(bounds[0], -99), M <= min(bounds[1], 99)]
    optimum = cp.Problem(cp.Minimize(cost), within).solve(cp.SCS, eps=1e-9)

    model = Completer(alpha=0.7, center=center, detection_limit=limits, tol=1e-7)
    model.set_params(min_value=bounds[0], max_value=bounds[1]).fit(X)
    assert model.objective_ == pytest.approx(optimum, rel=1e-6)
    assert_allclose(model.embedding_ @ model.components_, M.value, atol=5e-3)
    # A training row, taken as new, gets its row of M back, cut at the limits.
    expected = np.where(below, np.minimum(M.value, limits), M.value)
    assert_allclose(model.reconstruct(X), expected, atol=5e-3)
    for tol in 0.3, 1e-2:
        model.set_params(tol=tol).fit(X)
        assert (
            model.objective_ - model.dual_gap_
            <= optimum + 1e-7
            <= model.objective_ + 2e-7
        )


@pytest.mark.parametrize(("limit", "most"), [(21, 21), ("auto", 25.7)])
def test_a_protein_that_vanishes_in_one_class(limit, most):
    rng = np.random.default_rng(0)
    truth = rng.normal(25, 1.5, 200) + rng.normal(0, 0.5, (12, 200))
    truth[:, 0] = np.repeat([26, 18], 6) + rng.normal(0, 0.3, 12)
    X = np.where(truth < 21, np.nan, truth)
    model = Completer(detection_limit=limit)
    assert (model.fit_transform(X)[np.isnan(X)] < most).all()
    if limit != "auto":
        assert (model.transform(np.full((1, 200), np.nan)) < most).all()


@pytest.mark.parametrize("shape", [(200, 30), (60, 400)])
def test_skewed_tables_and_their_new_rows(shape):
    truth = np.exp(log_intensities(shape))
    X, hidden = censor(truth)
    cut = 3 * len(X) // 4
    model = Completer(detection_limit="min").fit(X[:cut])
    filled = model.transform(X)
    assert_array_equal(model.detection_limit_, np.nanmin(X[:cut], axis=0))
    assert model.log_ and filled.min() > 0
    assert (filled < model.detection_limit_)[hidden].all()
    assert against_minimum(filled, X, truth, hidden) < 0.62
    hidden[:cut] = False
    assert against_minimum(filled, X, truth, hidden) < 0.62
    stored = pickle.loads(pickle.dumps(model))
    assert_allclose(np.vstack([stored.transform([x]) for x in X[-9:]]), filled[-9:])


def test_real_proteins(data_dir):
    truth = np.load(data_dir / "tables" / "mice_protein.npz")["X"].astype(float)
    truth = truth[(truth > 0).all(axis=1)]
    X, hidden = censor(truth)
    filled = Completer(detection_limit="min").fit_transform(X)
    assert against_minimum(filled, X, truth, hidden) <= 0.62


def test_a_column_without_a_limit_has_ordinary_gaps():
    truth = log_intensities((200, 12), noise=0.1) + 5
    X = pd.DataFrame(truth.copy(), columns=list("abcdefghijkl"))
    X.loc[X["a"] < 4.5, "a"] = X.loc[::5, "b"] = np.nan
    filled = Completer(detection_limit={"a": 4.5}).fit_transform(X)
    assert (filled[X["a"].isna(), 0] < 4.5).all()
    assert np.linalg.norm((filled - truth)[::5, 1]) < 0.4 * truth[:, 1].std() * 40**0.5


def test_a_gross_error_is_not_taken_to_be_below_the_limit():
    X, _ = censor(log_intensities((200, 12), noise=0.1) + 5)
    row = np.nanargmax(X[:, 0])
    model = Completer(detection_limit="min").fit(X)
    X[row, 0] = 9999
    with pytest.warns(UserWarning, match="outliers"):
        model.fit(X)
    assert model.reconstruct(X)[row, 0] > np.nanmedian(X[:, 0])


def test_zeros_and_unstored_entries_can_mark_the_gaps():
    X, _ = censor(np.exp(log_intensities((50, 8))))
    expected, zeros = (
        Completer(detection_limit="min").fit_transform(X),
        np.nan_to_num(X),
    )
    for table, marker in (zeros, 0), (sp.csr_array(zeros), "unstored"):
        model = Completer(detection_limit="min", missing_values=marker)
        assert_allclose(model.fit_transform(table), expected)
    stored = Completer(detection_limit="min").fit_transform(sp.csr_array(X))
    assert_allclose(stored.toarray(), expected)


def test_an_entry_below_a_given_limit_names_its_column():
    X = pd.DataFrame({"a": [3, 4, np.nan, 5], "b": [0.7, 2, 3, 4]}, dtype="float32")
    with pytest.raises(ValueError, match=r"Columns 'b' .* such as 0\.7 against 2"):
        Completer(detection_limit=2).fit(X)
    model = Completer(detection_limit=0.7).fit(X)
    with pytest.raises(ValueError, match="Columns 'a' of X have entries below"):
        model.transform(X.fillna(0.5))
    least = Completer(detection_limit="min").fit(X)
    assert_array_equal(least.transform(X.fillna(0.5)), X.fillna(0.5))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"detection_limit": "max"}, "detection_limit must be None, 'min'"),
        ({"detection_limit": True}, "detection_limit must be None, 'min'"),
        ({"detection_limit": [1, 1, 1]}, r"detection_limit must .* shape \(2,\)"),
        ({"detection_limit": np.nan}, "detection_limit contains NaN"),
        ({"detection_limit": {"c": 1}}, "detection_limit names 'c'"),
        ({"detection_limit": [1, -2]}, "above min_value, and is not in columns 1"),
        ({"detection_limit": "auto", "refit": False}, "cannot take refit=False"),
        ({"sample_posterior": "yes"}, "sample_posterior"),
        ({"detection_limit": 1, "solver": "paper"}, "Leave both at 'auto'"),
        ({"detection_limit": 1, "storage": "factored"}, "Leave both at 'auto'"),
    ],
)
def test_bad_limits_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        Completer(**options).fit([[1, 2]])


@pytest.mark.parametrize("odds", [0, 0.1, 1])
@pytest.mark.parametrize("ceiling", [0.5, -8, np.inf])
def test_a_gaps_distribution_agrees_with_scipy(ceiling, odds):
    room, quantiles = (ceiling - 1) / 2, np.array([1e-6, 0.3, 0.8, 0.999])
    low, high = norm.cdf(room), odds * norm.sf(room)
    gaps = Gaps.of(np.full((1, 4), np.nan), np.full((1, 4), ceiling), odds)
    mean = low * truncnorm.mean(-np.inf, room) + odds * norm.pdf(room)
    assert_allclose(gaps.means(1.0, 2.0), 1 + 2 * mean / (low + high))
    found = norm.cdf(gaps.draws(1.0, 2.0, quantiles), 1, 2)
    masses = np.minimum(found, low) + odds * np.maximum(found - low, 0)
    assert_allclose(masses / (low + high), quantiles)


@pytest.mark.filterwarnings(
    "ignore:(Many entries|X has outliers|The columns of X|log=True|alpha=0.5 leaves)"
)
@given(
    shape=st.tuples(st.integers(1, 25), st.integers(1, 7)),
    seed=st.integers(0, 999),
    limit=st.sampled_from([0.3, 2.0]),
    kind=st.sampled_from(["given", "min", "auto", None]),
    sample_posterior=st.booleans(),
    alpha=st.sampled_from(["auto", "auto", 0.5]),
    center=st.sampled_from(["auto", "auto", False, True, "both"]),
    scale=st.sampled_from(["auto", True]),
    refit=st.sampled_from(["auto", True, False]),
    log=st.sampled_from(["auto", True, False]),
    bounds=st.sampled_from([(0, np.inf), (-np.inf, np.inf), (0.1, 3)]),
)
def test_any_small_table_is_filled_within_its_limits(
    shape, seed, limit, kind, bounds, **options
):
    X = np.random.default_rng(seed).lognormal(size=shape).round(seed % 3)
    X[0, 0] = 2
    X[hidden := limit > X] = np.nan
    options["refit"] = options["refit"] or kind == "auto"
    model = Completer(detection_limit=limit if kind == "given" else kind, **options)
    model.set_params(min_value=bounds[0], max_value=bounds[1], keep_empty_features=True)
    filled = model.fit_transform(X)
    assert np.isfinite(filled).all() and np.isfinite(model.score(X))
    if kind in ("given", "min"):
        assert (filled <= model.detection_limit_)[hidden].all()
    assert (filled[hidden] >= bounds[0]).all() and (filled[hidden] <= bounds[1]).all()
    assert_array_equal(filled[~hidden], X[~hidden])
    assert_allclose(model.reconstruct(X)[hidden], filled[hidden], atol=1e-9)


def test_raw_intensities_reach_a_pathway_analysis():
    rng = np.random.default_rng(0)
    y, names = np.repeat([0, 1], 20), [f"p{j}" for j in range(60)]
    X = rng.lognormal(10, 1, (40, 60))
    X[y == 1, :10] /= 8
    X = pd.DataFrame(np.where(X < 5000, 0, X), columns=names)
    pipeline = make_pipeline(
        Completer(detection_limit="auto", missing_values=0),
        FunctionTransformer(np.log2),
        PathwayClassifier({f"set {k}": names[10 * k :][:10] for k in range(6)}),
    ).set_output(transform="pandas")
    table = pipeline.fit(X, y)[-1].report(pipeline[:-1].transform(X), y)
    assert table.name[table.fdr < 0.05].tolist() == ["set 0"]
