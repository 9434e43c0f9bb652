"""Damaged pictures are repaired, in training and as new rows; zeros are left alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from sklearn_ladmpsap import LatentLRR, LatentLRRClustering, _checks
from sklearn_ladmpsap.latent_lrr._lines import Lines
from sklearn_ladmpsap.latent_lrr.repair._mixture import Mixture
from sklearn_ladmpsap.latent_lrr.repair._screening import screen_if_clean


def faces(load, n_people, size, brightest=64):
    """Return random pictures of Yale B, from each person's brightest."""
    data, rng = load("yaleb38_32x32"), np.random.default_rng(8)
    order = np.argsort(-data["X"].mean(axis=1))
    rows = [
        rng.permutation(order[data["y"][order] == person][:brightest])[:size]
        for person in rng.permutation(38)[:n_people]
    ]
    return data["X"][np.ravel(rows)].astype(float), np.arange(n_people).repeat(size)


def damaged(X, kind):
    rng, X = np.random.default_rng(0), X.copy()
    if kind == "pixels":
        values = 255 * rng.integers(2, size=X.shape)
        return np.where(rng.random(X.shape) < 0.2, values, X)
    for picture in X.reshape(-1, 32, 32)[::2]:
        top, left = rng.integers(19, size=2)
        picture[top : top + 14, left : left + 14] = 255
    return X


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "bright"), [("pixels", False), ("pixels", True), ("block", False)]
)
def test_damaged_faces_are_clustered_about_as_well_as_clean_ones(load, kind, bright):
    clean, y = faces(load, 15, 20)
    clean = 255 - clean / 2 if bright else clean
    model = LatentLRRClustering(15).fit(X := damaged(clean, kind))
    best = adjusted_rand_score(y, LatentLRRClustering(15).fit_predict(clean))
    assert adjusted_rand_score(y, model.labels_) > best - 0.1
    assert_allclose(model.transform(X[:5]), model.embedding_[:5], atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["pixels", "block"])
@pytest.mark.parametrize("clean_training", [True, False])
def test_damaged_new_faces_are_assigned(load, kind, clean_training):
    X, y = faces(load, 8, 40, brightest=50)
    new = np.arange(len(y)) % 4 == 0
    train = X[~new] if clean_training else damaged(X[~new], kind)
    model = LatentLRRClustering(8).fit(train)
    assert (model.n_iter_ == 1) == clean_training
    agree = model.predict(damaged(X[new], kind)) == model.predict(X[new])
    assert agree.mean() > 0.85 and adjusted_rand_score(y[~new], model.labels_) > 0.75


def pictures(seed=0):
    """Return bright rows of low rank with a little noise."""
    rng = np.random.default_rng(seed)
    X = 100 + 4 * rng.standard_normal((80, 4)) @ rng.standard_normal((4, 256))
    return X + rng.standard_normal(X.shape), rng


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), value=st.sampled_from([0, 60, 140, 1e6]))
def test_errors_smaller_or_larger_than_the_entries_are_removed(seed, value):
    truth, rng = pictures(seed)
    truth, wrong = truth[:, :128], rng.random((80, 128)) < 0.15
    X, rough = np.where(wrong, value, truth), truth + rng.normal(0, 3, truth.shape)
    mixture = Mixture.fit(X[:70], rough[:70], keep_zeros=False)
    misses = np.abs(mixture.repair(X[70:], rough[70:], keep_zeros=False) - truth[70:])
    assert misses[wrong[70:]].mean() < 4 and misses[~wrong[70:]].mean() < 0.5


def test_an_occlusion_that_many_rows_share_does_not_pass_for_clean():
    X, rng = pictures()
    assert screen_if_clean(Lines.of(X / 128), keep_zeros=False)
    X[::4, 60:110] = 50 + rng.standard_normal((20, 50))
    assert not screen_if_clean(Lines.of(X / 128), keep_zeros=False)


def test_features_of_damaged_rows_are_those_of_the_clean_ones():
    X, rng = pictures()
    model = LatentLRR().fit(X[:60])
    spoilt = np.where(rng.random((20, 256)) < 0.1, 255, X[60:])
    assert np.sum(model.transform(spoilt) * model.transform(X[60:]), 1).min() > 0.85


@pytest.mark.parametrize("clean_training", [True, False])
def test_strokes_on_a_plain_background_are_not_repaired_away(clean_training):
    X, y = (part[:400] for part in load_digits(return_X_y=True))
    rng = np.random.default_rng(0)
    spoilt = np.where(rng.random(X.shape) < 0.1, 16 * rng.integers(2, size=X.shape), X)
    pipeline = make_pipeline(LatentLRR(), KNeighborsClassifier(1))
    pipeline.fit((X if clean_training else spoilt)[::2], y[::2])
    assert pipeline.score(spoilt[1::2], y[1::2]) > 0.8


def counts():
    rng, y = np.random.default_rng(0), np.arange(3).repeat(30)
    return rng.poisson(rng.gamma(0.2, 2, (3, 150))[y]).astype(float), y


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.coo_matrix])
def test_sparse_counts_are_clean_and_give_the_dense_result(form):
    X, y = counts()
    model = LatentLRRClustering(3).fit(form(X))
    assert not model.error_.any() and adjusted_rand_score(y, model.labels_) == 1
    assert_array_equal(model.embedding_, LatentLRRClustering(3).fit(X).embedding_)
    assert_array_equal(model.predict(form(X)), model.labels_)


def test_spikes_in_sparse_data_are_repaired_and_its_zeros_stay():
    X, y = counts()
    X[np.random.default_rng(1).random(X.shape) < 0.02] = 200
    model = LatentLRRClustering(3).fit(sparse.csr_array(X))
    assert model.error_.any() and adjusted_rand_score(y, model.labels_) > 0.9
    assert not model._repaired_units(X)[X == 0].any()


def test_a_sparse_matrix_too_large_to_be_dense_is_refused(monkeypatch):
    model = LatentLRR().fit(np.eye(3, 10**4))
    monkeypatch.setattr(_checks, "available_memory", lambda: 2**33)
    for method in model.transform, model.fit:
        with pytest.raises(MemoryError, match="dense"):
            method(sparse.eye(10**6, 10**4, format="csr"))


@pytest.mark.parametrize("hide", [lambda X: X, np.ma.masked_invalid, sparse.csr_array])
def test_gaps_are_sent_to_the_imputer(hide):
    X = pictures()[0]
    model = LatentLRR().fit(X)
    X[3, 4] = np.nan
    for method in model.transform, model.fit:
        with pytest.raises(ValueError, match="NonnegativeMatrixCompleter"):
            method(hide(X))
