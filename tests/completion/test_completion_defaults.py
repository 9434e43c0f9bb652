"""What the defaults give on tables and ratings, and on input with something amiss."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris, load_wine
from sklearn.preprocessing import scale

from sklearn_ladmpsap.completion import NonnegativeMatrixCompleter as Completer
from sklearn_ladmpsap.completion.filling._gaussian import conditional_means
from sklearn_ladmpsap.completion.table._observations import Observations
from sklearn_ladmpsap.completion.tuning._holdout import has_blocks


def hide(truth, share=0.2, seed=0):
    missing = np.random.default_rng(seed).random(truth.shape) < share
    return np.where(missing, np.nan, truth), missing


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def planted(shape=(100, 20), seed=0):
    r = np.random.RandomState(seed)
    M = r.rand(shape[0], 3) @ r.rand(3, shape[1])
    return M, M + 0.05 * r.randn(*shape)


@pytest.mark.parametrize(("load", "most"), [(load_iris, 0.56), (load_wine, 0.77)])
def test_small_tables(load, most):
    truth, errors = load().data, []
    for seed in range(3):
        X, missing = hide(truth, seed=seed)
        model = Completer()
        errors.append(rms(((model.fit_transform(X) - truth) / truth.std(0))[missing]))
        assert model.refit_ and model.center_ and model.converged_
    assert np.mean(errors) < most


def test_a_missing_block_is_filled_and_validated_as_one():
    M, noisy = planted((200, 30))
    X = noisy.copy()
    X[20:, 10:] = np.nan
    model = Completer().fit(X)
    filled = model.transform(X)
    assert rms((filled - M)[20:, 10:]) < 0.1
    assert 0.6 < model.validation_rmse_.min() / rms((filled - noisy)[20:, 10:]) < 1.6


@pytest.mark.parametrize("shape", [(150, 4), (200, 30), (30, 500)])
@pytest.mark.parametrize("share", [0.1, 0.5])
def test_blocks_are_told_from_scattered_gaps(shape, share):
    X, _ = hide(np.ones(shape), share)
    assert not has_blocks(Observations.from_dense(X, np.nan))
    X, _ = hide(np.ones(shape), share / 5)
    X[shape[0] // 2 :, shape[1] // 4 :] = np.nan
    assert has_blocks(Observations.from_dense(X, np.nan))


def test_pure_noise_is_filled_no_worse_than_by_the_mean():
    truth = 5 + np.random.default_rng(0).normal(size=(200, 15))
    X, missing = hide(truth)
    by_mean = rms((np.nanmean(X, axis=0) - truth)[missing])
    assert rms((Completer().fit_transform(X) - truth)[missing]) < 1.02 * by_mean


def test_signed_columns_are_named_and_the_bound_can_be_lifted():
    frame = load_wine(as_frame=True).data
    frame["alcohol"] = -122 + frame["alcohol"] / 10
    X, missing = hide(frame.to_numpy())
    with pytest.warns(UserWarning, match="columns 'alcohol' lie below min_value"):
        Completer().fit(pd.DataFrame(X, columns=frame.columns))
    filled = Completer(min_value=[-np.inf] + 12 * [0]).fit_transform(X)
    assert_allclose(filled[missing[:, 0], 0], -120.7, atol=0.2)
    with pytest.warns(UserWarning, match="columns 0, 1, .* 5 more lie below min_value"):
        Completer(alpha=1).fit(scale(X))
    with pytest.warns(UserWarning, match="columns 12 lie above max_value"):
        Completer(min_value=None, max_value=300).fit(X)


def test_a_gross_error_is_named_and_does_not_spread():
    M, noisy = planted()
    X, missing = hide(noisy)
    clean = Completer().fit_transform(X) - M
    column = np.flatnonzero(~missing[7])[0]
    X[7, column] = 999
    place = f"999 in row 7, column {column}"
    with pytest.warns(UserWarning, match=f"{place}. They will distort"):
        Completer(alpha=1, center=True, scale=True).fit(X)
    with pytest.warns(UserWarning, match=f"{place}. They are left out"):
        filled = Completer().fit_transform(X)
    assert filled[7, column] == 999
    for part in np.s_[:, :], np.s_[7], np.s_[:, column]:
        assert rms((filled - M)[part][missing[part]]) < 2 * rms(clean[missing])


def ratings(shape, seed=0):
    rng = np.random.default_rng(seed)
    rows, columns = (0.4 * rng.normal(size=size) for size in shape)
    X = np.round(4 + rows[:, None] + columns + 0.4 * rng.normal(size=shape))
    return hide(X.clip(3, 5), 0.6)[0]


@pytest.mark.parametrize("options", [{}, {"alpha": 3, "center": "both"}], ids=str)
def test_an_empty_row_and_an_empty_column_fall_back_on_the_offsets(options):
    X = ratings((60, 40))
    X[0], X[:, 0] = np.nan, np.nan
    model = Completer(keep_empty_features=True, **options).fit(X)
    M, filled = model.predict_entries(*np.ogrid[:60, :40]), model.transform(X)
    assert model.center_ == "both"
    assert M[0, 0] == pytest.approx(np.nanmean(X), abs=0.1)
    assert np.corrcoef(M[0, 1:], np.nanmean(X[:, 1:], axis=0))[0, 1] > 0.9
    assert np.corrcoef(M[1:, 0], np.nanmean(X[1:], axis=1))[0, 1] > 0.9
    assert_allclose([*filled[0], *filled[:, 0]], [*M[0], *M[:, 0]], atol=0.01)


def test_movielens(load):
    user, item, rating, test = map(
        load("movielens_small").get, ("user", "item", "rating", "test")
    )
    X = sp.coo_array((rating[~test], (user[~test], item[~test])), (671, 9066))
    model = Completer(missing_values="unstored").fit(X)
    found = model.predict_entries(user[test], item[test])
    assert rms(found - rating[test]) < 0.88
    assert 0.5 <= found.min() and found.max() <= 5


def test_a_constant_column_stays_constant_and_no_fill_strays():
    truth = np.c_[np.ones(178), load_wine().data]
    X, _ = hide(truth)
    model, (low, high) = Completer().fit(X), (truth.min(axis=0), truth.max(axis=0))
    assert_array_equal(model.transform(X)[:, 0], 1)
    with pytest.warns(UserWarning, match="outliers"):
        far = model.reconstruct(100 * X[:20])
    estimates = np.r_[far, model.reconstruct(2 * X[:20])]
    assert (np.abs(estimates - (low + high) / 2) <= 0.75 * (high - low) + 1e-9).all()


@pytest.mark.parametrize("marker", [np.nan, -1])
def test_masked_means_missing(marker):
    X, missing = hide(np.round(100 * planted()[0]))
    masked = np.ma.masked_array(np.where(missing, -9999, X).astype(int), missing)
    found = Completer(alpha=30, missing_values=marker).fit_transform(masked)
    assert_allclose(found, Completer(alpha=30).fit_transform(X))
    assert (masked.data[missing] == -9999).all()


def test_repeated_ratings_are_counted():
    X = sp.coo_array(([5.0, 5, 4, 3, 4], ([0, 0, 0, 1, 1], [0, 0, 1, 0, 1])))
    with pytest.warns(UserWarning, match=r"more than once \(repeats: 1\)"):
        Completer(alpha=0.1, missing_values="unstored").fit(X)


@pytest.mark.parametrize("center", [False, True, "both"])
def test_rank_zero_warns(center):
    with pytest.warns(UserWarning, match=r"alpha=1e\+06 leaves no low-rank part"):
        Completer(alpha=1e6, center=center).fit(hide(planted()[1])[0])


@pytest.mark.parametrize(
    "odd",
    [["x", "y", "z"], pd.date_range("2020-01-01", periods=3)],
    ids=["text", "date"],
)
def test_a_column_of_no_numbers_is_named(odd):
    with pytest.raises(ValueError, match="Column 'odd' of X does not hold numbers"):
        Completer().fit(pd.DataFrame({"a": [1.0, 2, 3], "odd": odd}))


def test_na_in_an_object_column_is_missing():
    frame = pd.DataFrame(
        {"a": [1.0, 2, 3], "b": pd.Series([2, pd.NA, 6], dtype=object)}
    )
    expected = Completer(alpha=0.1).fit_transform([[1, 2], [2, np.nan], [3, 6]])
    for X in frame, frame.to_numpy():
        assert_allclose(Completer(alpha=0.1).fit_transform(X), expected)
    assert frame.loc[1, "b"] is pd.NA


@pytest.mark.parametrize("shape", [(120, 8), (25, 300)], ids=["covariance", "axes"])
@pytest.mark.parametrize("center", [False, "both"])
def test_a_refit_undoes_shrinkage_row_by_row_within_the_bounds(shape, center):
    M, noisy = planted(shape)
    X, missing = hide(noisy, 0.3)
    options = {"alpha": 1.5, "center": center, "min_value": 0.01, "max_value": 1.9}
    plain, model = (Completer(refit=flag, **options).fit(X) for flag in (False, True))
    assert_array_equal(model.components_, plain.components_)
    filled, whole = model.transform(X), model.reconstruct(X)
    assert rms((filled - M)[missing]) < 0.9 * rms((plain.transform(X) - M)[missing])
    assert_allclose(whole[missing], filled[missing])
    assert_allclose(whole[~missing], plain.reconstruct(X)[~missing])
    assert 0.01 <= whole.min() and model.reconstruct(3 * X).max() == 1.9
    alone = np.vstack([model.transform([x]) for x in X[:20]])
    assert_allclose(alone, filled[:20], atol=1e-9)
    assert model.score(X) > plain.score(X)


def test_neighbours_do_not_depend_on_the_batch_despite_ties():
    X, _ = hide(np.round(load_iris().data), 0.3)
    model = pickle.loads(pickle.dumps(Completer().fit(X)))
    assert model._filler().rules.gaussian.locality > 0
    alone = np.vstack([model.transform([x]) for x in X])
    assert_allclose(alone, model.transform(X), atol=1e-9)
    sparse = model.transform(sp.csr_array(X))
    assert_allclose(sparse.toarray(), alone, atol=1e-9)


@given(st.integers(0, 99), st.integers(1, 8))
def test_conditional_means_agree_with_the_covariance_form(seed, width):
    rng = np.random.default_rng(seed)
    root, updates = rng.normal(size=(width, 20)), rng.normal(size=(6, width))
    precision, (X, missing) = (
        root @ root.T,
        hide(rng.normal(size=(6, width)), 0.5, seed),
    )
    found = conditional_means(X, precision, updates)
    for x, gap, u, filled in zip(X, missing, updates, found, strict=True):
        C = np.linalg.inv(precision + np.outer(u, u))
        expected = C[:, ~gap] @ np.linalg.solve(C[~gap][:, ~gap], x[~gap])
        assert_allclose(filled, expected, atol=1e-9)


@pytest.mark.filterwarnings(
    "ignore:(Many entries|X has outliers|The columns of X|log=)"
)
@given(
    shape=st.tuples(st.integers(1, 25), st.integers(1, 7)),
    seed=st.integers(0, 999),
    share=st.sampled_from([0.1, 0.7]),
    center=st.sampled_from(["auto", "auto", False, True, "both"]),
    refit=st.sampled_from(["auto", True]),
    log=st.sampled_from(["auto", "auto", True, False]),
    bounds=st.sampled_from([(0, np.inf), (-np.inf, np.inf), (1, 3)]),
)
def test_any_small_table_is_filled_within_its_bounds(
    shape, seed, share, center, refit, log, bounds
):
    truth = np.random.default_rng(seed).lognormal(size=shape).round(seed % 3)
    truth[:, 0] += log is True  # It needs a positive column.
    X, missing = hide(truth, share, seed)
    X[0, 0], missing[0, 0] = 2, False
    model = Completer(center=center, refit=refit, log=log, keep_empty_features=True)
    filled = model.set_params(min_value=bounds[0], max_value=bounds[1]).fit_transform(X)
    assert np.isfinite(filled).all() and np.isfinite(model.score(X))
    assert (filled[missing] >= bounds[0]).all() and (filled[missing] <= bounds[1]).all()
    assert model.alpha_ == model.alphas_[model.validation_rmse_.argmin()] or (
        np.sum(model.validation_rmse_ == model.validation_rmse_.min()) > 1
    )


def test_verbose_shows_the_place_on_the_path_and_the_gap(capsys):
    Completer(verbose=1).fit(hide(planted()[1])[0])
    shown = capsys.readouterr().out
    assert re.search(r"alpha 3 of \d+", shown)
    assert len(set(re.findall(r"gap (\S+)", shown))) > 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"refit": "yes"}, "refit must be True or False or 'auto'"),
        ({"scale": "both"}, "scale must"),
        ({"min_value": [0, 0, 0]}, r"min_value must be a number or have shape \(2,\)"),
        ({"max_value": [1, 0]}, "min_value must be below max_value.* columns 1"),
        ({"max_value": np.nan}, "max_value contains NaN"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        Completer(**options).fit([[1, 2]])


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_bounds_with_names_are_read_by_name(kind):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((40, 1)) * [1, -2, 3], columns=list("abc"))
    X = table.mask(np.arange(120).reshape(40, 3) % 7 == 0)
    bounds = kind({"b": -np.inf, "c": 0, "a": 0})
    by_place = Completer(min_value=[0, -np.inf, 0]).fit_transform(X)
    assert np.array_equal(Completer(min_value=bounds).fit_transform(X), by_place)
    alone = Completer(min_value=kind({"b": -np.inf})).fit_transform(X)
    assert np.array_equal(alone, by_place)
    with pytest.raises(ValueError, match="max_value names 'z', which X lacks"):
        Completer(max_value=kind({"z": 1})).fit(X)


@pytest.mark.parametrize("seed", [2, 3])
def test_the_curve_holds_only_fits_of_the_chosen_model(capsys, seed):
    """A sparse table begins without offsets, and here they win."""
    rng = np.random.default_rng(seed)
    X = rng.random((120, 2)) @ rng.random((2, 50)) + 3 + 3 * rng.random(50)
    X = hide(X + 0.3 * rng.normal(size=X.shape), 0.77)[0]
    model = Completer(verbose=1).fit(X)
    lines = capsys.readouterr().out.splitlines()
    tried = "".join(line for line in lines if f"center={model.center_!r}" in line)
    assert "center=False" in lines[0] and model.center_ and model.alphas_.size > 2
    assert all(f": {alpha:.4g} " in tried for alpha in model.alphas_)


@pytest.mark.parametrize("column", [0, 3, 9])
def test_a_new_rows_gross_error_is_named_and_affects_no_fill(column):
    X = load_wine().data
    model, rows = Completer().fit(X[::2]), X[1:6:2].copy()
    rows[:, [1, 6]] = rows[2, column] = np.nan
    expected = model.transform(rows)
    rows[2, column] = expected[2, column] = 999
    with pytest.warns(UserWarning, match=f"999 in row 2, column {column}"):
        assert_allclose(model.transform(rows), expected)
