"""Fills that are drawn, for multiple imputation."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_wine

from sklearn_ladmpsap.completion import NonnegativeMatrixCompleter as Completer

LIMITS = pytest.mark.parametrize("limit", [None, "min", "auto"])


def correlated(n_rows, seed=0):
    """Four columns of mean 10 and variance 1, with correlations of a half."""
    rng = np.random.default_rng(seed)
    return 10 + (rng.normal(size=(n_rows, 1)) + rng.normal(size=(n_rows, 4))) / 2**0.5


def hide(truth, share=0.2):
    return np.where(np.random.default_rng(1).random(truth.shape) < share, np.nan, truth)


@LIMITS
def test_a_rows_draw_depends_on_the_seed_and_not_on_its_batch(limit):
    X = hide(correlated(40))
    model = Completer(detection_limit=limit, sample_posterior=True).fit(X)
    filled = model.transform(X)
    stored = pickle.loads(pickle.dumps(model))
    assert_allclose(np.vstack([stored.transform([x]) for x in X[:9]]), filled[:9])
    assert_allclose(model.transform(sp.csr_array(X)).toarray(), filled)
    other = model.set_params(random_state=1).fit_transform(X)
    assert_array_equal(other != filled, np.isnan(X))


@pytest.mark.parametrize("limit", [None, "auto"])
def test_draws_follow_the_conditional_normal(limit):
    model = Completer(detection_limit=limit, sample_posterior=True)
    model.fit(hide(correlated(1500)))
    draws = model.transform(np.tile([11, 11, np.nan, np.nan], (2000, 1)))[:, 2:]
    assert_allclose(draws.mean(axis=0), 10 + 2 / 3, atol=0.15)
    assert_allclose(np.cov(draws.T), [[2 / 3, 1 / 6], [1 / 6, 2 / 3]], atol=0.22)
    assert np.corrcoef(draws.T)[0, 1] > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("limit", [None, "auto"])
def test_a_column_seen_four_times_has_an_uncertain_mean(limit):
    X = hide(np.random.default_rng(0).normal(10, 1, (60, 40)), 0.1)
    X[4:, 0] = np.nan
    model = Completer(detection_limit=limit, sample_posterior=True)
    means = [
        model.set_params(random_state=seed).fit_transform(X)[:, 0].mean()
        for seed in range(12)
    ]
    # Independent errors alone would give 0.13, and four entries give 0.5.
    assert np.std(means) > 0.25


@pytest.mark.slow
def test_intervals_hold_the_values_of_training_and_new_rows():
    truth = np.random.default_rng(0).permutation(load_wine().data)
    X, model = hide(truth), Completer(sample_posterior=True)
    draws = [
        model.set_params(random_state=k).fit(X[:120]).transform(X) for k in range(19)
    ]
    # The range of 19 draws is a 90% interval.
    is_inside = (np.min(draws, axis=0) <= truth) & (truth <= np.max(draws, axis=0))
    for rows in slice(120), slice(120, None):
        assert 0.85 <= is_inside[rows][np.isnan(X[rows])].mean() <= 0.95


def test_score_uses_the_means():
    X = hide(correlated(60))
    scores = [Completer(sample_posterior=s).fit(X).score(X) for s in (False, True)]
    assert scores[0] == pytest.approx(scores[1], rel=0.02)
