"""Skewed tables: logarithms, and fills that have one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_ladmpsap.completion import NonnegativeMatrixCompleter as Completer


@pytest.fixture
def real(data_dir):
    return lambda name: np.load(data_dir / "tables" / f"{name}.npz")["X"].astype(float)


def hide(truth, share=0.2, seed=0):
    drawn = np.random.default_rng(seed).random(truth.shape) < share
    return np.where(drawn, np.nan, truth), drawn & ~np.isnan(truth)


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def intensities(shape=(200, 30), spread=1.0, seed=0):
    """Log-normal, of rank 4 and noise, with levels over six orders of magnitude."""
    rng = np.random.default_rng(seed)
    logs = rng.normal(size=(shape[0], 4)) @ rng.normal(size=(4, shape[1])) / 2
    logs += 0.25 * rng.normal(size=shape)
    return np.exp(spread * logs) * np.geomspace(1, 1e6, shape[1])


def log_error(filled, truth, hidden):
    return rms((np.log(filled / truth) / np.nanstd(np.log(truth), axis=0))[hidden])


@pytest.mark.parametrize("spread", [0.5, 2.5])
def test_skewed_tables_are_filled_as_well_as_their_logarithms(spread):
    truth = intensities(spread=spread)
    X, hidden = hide(truth)
    model = Completer().fit(X[:150])
    filled = model.transform(X)
    by_hand = Completer(min_value=-np.inf).fit(np.log(X[:150])).transform(np.log(X))
    assert model.log_
    assert_array_equal(filled[~hidden], X[~hidden])
    error = log_error(filled, truth, hidden)
    assert error < 1.03 * log_error(np.exp(by_hand), truth, hidden)


def test_a_skewed_table_of_low_rank_keeps_its_units():
    rng = np.random.default_rng(0)
    truth = rng.lognormal(size=(100, 3)) @ rng.lognormal(size=(3, 30))
    assert not Completer().fit(hide(truth + 0.01 * rng.random(truth.shape))[0]).log_


@pytest.mark.parametrize("log", ["auto", False])
@pytest.mark.parametrize("name", ["mice_protein", "pbc_labs", "concrete"])
def test_positive_columns_get_positive_fills(real, name, log):
    X, _ = hide(real(name))
    filled = Completer(log=log).fit_transform(X)
    assert filled[:, np.nanmin(X, axis=0) > 0].min() > 0


def test_the_logarithms_of_real_proteins(real):
    truth = real("mice_protein")
    truth[truth <= 0] = np.nan
    X, hidden = hide(truth)
    assert log_error(Completer().fit_transform(X), truth, hidden) <= 0.33


def test_log_poses_the_problem_of_the_logarithms():
    X, _ = hide(intensities((40, 8)))
    options = {"alpha": 1, "center": True, "tol": 1e-8}
    model = Completer(log=True, **options).fit(X)
    by_hand = Completer(min_value=-np.inf, **options).fit(np.log(X))
    assert model.objective_ == pytest.approx(by_hand.objective_)
    for method in "transform", "reconstruct":
        expected = np.exp(getattr(by_hand, method)(np.log(X)))
        assert_allclose(getattr(model, method)(X), expected, rtol=1e-6)
    assert_allclose(
        model.predict_entries([0, 5], [1, 7]),
        np.exp(by_hand.predict_entries([0, 5], [1, 7])),
    )
    X[0, 0] = 0  # It has no logarithm, and stays as it is.
    assert model.transform(X)[0, 0] == 0 and np.isfinite(model.transform(X)).all()


def test_log_names_the_columns_that_have_none():
    X = pd.DataFrame(hide(intensities((40, 3)))[0], columns=["a", "b", "c"])
    X.loc[0, "b"] = 0
    with pytest.warns(UserWarning, match="leaves columns 'b' .*missing_values=0"):
        Completer(log=True).fit(X)
    with pytest.raises(ValueError, match="log=True needs a positive column"):
        Completer(log=True, min_value=-np.inf).fit(-X)


def test_a_code_for_missing_is_still_an_outlier_in_a_skewed_table():
    X, _ = hide(intensities(spread=0.5))
    X[3, 0] = 99999
    with pytest.warns(UserWarning, match="99999 in row 3, column 0"):
        Completer().fit(X)


def test_categories_get_a_warning():
    X = pd.DataFrame(hide(intensities((30, 2)))[0], columns=["a", "b"])
    X["site"] = pd.Categorical([10, 20, 90, None, 20] * 6)
    with pytest.warns(UserWarning, match="'site' of X are categorical.*One-hot"):
        Completer().fit(X)


def test_very_skewed_and_noisy_intensities_always_get_logarithms():
    noise = np.random.default_rng(1).lognormal(0, 0.8, (50, 20))
    truth = intensities((50, 20), spread=0.7) * noise
    assert all(Completer().fit(hide(truth, seed=seed)[0]).log_ for seed in range(6))


def test_an_empty_column_is_not_filled_with_a_logarithm():
    X, _ = hide(intensities((20, 8)))
    X[:, 0] = np.nan
    model = Completer(log=True, center="both", keep_empty_features=True)
    assert_array_equal(model.fit_transform(X)[:, 0], 0)
