"""Accuracy on defaults, new rows, and awkward data."""

import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import SpectralClustering
from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import roc_auc_score
from sklearn.metrics.cluster import adjusted_rand_score, contingency_matrix
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_ladmpsap.datasets import make_subspaces
from sklearn_ladmpsap.latent_lrr import LatentLRR, LatentLRRClustering
from sklearn_ladmpsap.latent_lrr._lines import unit_rows
from sklearn_ladmpsap.latent_lrr.clustering import _spectral
from sklearn_ladmpsap.latent_lrr.clustering._affinity import default_power
from sklearn_ladmpsap.latent_lrr.clustering._whitening import merge


def accuracy(y, labels):
    table = contingency_matrix(y, labels)
    return table[linear_sum_assignment(-table)].sum() / len(y)


def subspaces(k, size, n_features, dimension, noise=0.0):
    rng = np.random.default_rng(0)
    codes = rng.standard_normal((k, size, dimension))
    X = np.vstack(codes @ rng.standard_normal((k, dimension, n_features)))
    return X + noise * X.std() * rng.standard_normal(X.shape), np.arange(k).repeat(size)


def motions(load, step):
    data = load("hopkins155")
    return [(data[f"{n}__X"], data[f"{n}__y"]) for n in data["names"][::step]]


def test_raw_motions(load):
    scores = [
        accuracy(y, LatentLRRClustering(y.max() + 1).fit_predict(X))
        for X, y in motions(load, 6)
    ]
    assert np.mean(scores) >= 0.98


@pytest.mark.slow
def test_motions_at_the_papers_settings(load):
    scores = []
    for X, y in motions(load, 1):
        X = X @ np.linalg.svd(X, full_matrices=False)[2][:5].T
        model = LatentLRRClustering(y.max() + 1, error_weight=2.4)
        scores.append(accuracy(y, model.fit_predict(X)))
    assert np.mean(scores) >= 0.94


def test_faces(load):
    data = load("yaleb10_48x42")
    model = LatentLRRClustering().fit(data["X"])
    assert model.n_clusters_ == 10
    assert accuracy(data["y"], model.labels_) >= 0.97


@pytest.mark.parametrize(
    ("name", "k", "size", "least"),
    [("yaleb38_32x32", 20, 15, 0.8), ("coil20", 10, 24, 0.65)],
)
def test_few_pictures_in_each_cluster(load, name, k, size, least):
    data, rng = load(name), np.random.default_rng(3)
    rows = [rng.permutation(np.flatnonzero(data["y"] == c))[:size] for c in range(k)]
    labels = LatentLRRClustering(k).fit_predict(data["X"][np.ravel(rows)])
    assert accuracy(np.arange(k).repeat(size), labels) >= least


def test_data_with_no_clear_gap():
    X, y = load_digits(return_X_y=True)
    assert accuracy(y, LatentLRRClustering(10, random_state=0).fit_predict(X)) >= 0.85


def test_papers_subspaces_and_held_out_rows():
    X, y = make_subspaces(5, 100, 250, 5, random_state=0)
    model = LatentLRRClustering(5).fit(X[::2])
    assert accuracy(y[::2], model.labels_) >= 0.956
    assert accuracy(y, np.c_[model.labels_, model.predict(X[1::2])].ravel()) >= 0.98


@pytest.mark.parametrize("reach", [3, 1000])
def test_gross_errors_in_training_and_new_rows(reach):
    X, y = subspaces(4, 100, 80, 4)
    rng = np.random.default_rng(1)
    spikes = reach * np.abs(X).max() * rng.uniform(-1, 1, X.shape)
    X = np.where(rng.random(X.shape) < 0.1, spikes, X)
    model = LatentLRRClustering(4).fit(X[::2])
    assert accuracy(y[::2], model.labels_) >= 0.98
    assert accuracy(y[1::2], model.predict(X[1::2])) >= 0.97
    plain = LatentLRRClustering(4, error_weight=1e3).fit(X[::2])
    assert not plain.error_.any() and accuracy(y[::2], plain.labels_) < 0.6


@pytest.mark.parametrize("latent", [True, False])
def test_row_norm_finds_corrupted_samples(latent):
    X, y = subspaces(3, 40, 60, 3)
    X[::10] = X.std() * np.random.default_rng(1).standard_normal((12, 60))
    model = LatentLRRClustering(3, error_norm="l21", latent=latent).fit(X)
    worst = np.argsort(np.linalg.norm(model.error_, axis=1))[-12:]
    assert_array_equal(np.sort(worst), np.arange(0, 120, 10))
    assert accuracy(np.delete(y, worst), np.delete(model.labels_, worst)) == 1


@pytest.mark.parametrize(
    ("k", "dimension", "noise"), [(2, 4, 0.2), (4, 1, 0), (7, 3, 0.1)]
)
def test_estimates_the_number_of_clusters(k, dimension, noise):
    X, y = subspaces(k, 40, 40, dimension, noise)
    model = LatentLRRClustering().fit(X)
    assert model.n_clusters_ == k and accuracy(y, model.labels_) == 1


@pytest.mark.slow
def test_counts_sixty_subspaces():
    X, y = subspaces(60, 12, 200, 2, 0.1)
    model = LatentLRRClustering().fit(X)
    assert model.n_clusters_ == 60 and accuracy(y, model.labels_) == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The data does not settle")
@pytest.mark.parametrize(("k", "size", "least"), [(3, 40, 0.9), (30, 15, 0.65)])
def test_counts_few_people_and_many(load, k, size, least):
    data, rng = load("yaleb38_32x32"), np.random.default_rng(4)
    rows = [rng.permutation(np.flatnonzero(data["y"] == c))[:size] for c in range(k)]
    model = LatentLRRClustering().fit(data["X"][np.ravel(rows)])
    assert model.n_clusters_ == pytest.approx(k, rel=0.25)
    assert accuracy(np.arange(k).repeat(size), model.labels_) >= least


@pytest.mark.parametrize("X", [load_digits().data[:300], subspaces(1, 99, 20, 40)[0]])
def test_a_count_in_doubt_gets_a_warning(X):
    with pytest.warns(UserWarning, match="Give n_clusters") as caught:
        LatentLRRClustering().fit(X)
    assert len(caught) == 1 and caught[0].filename == __file__


@pytest.mark.parametrize("settings", [{}, {"error_weight": 1.0}])
@pytest.mark.parametrize("in_training", [True, False])
def test_rows_in_no_subspace_score_lowest(settings, in_training):
    X = subspaces(4, 40, 40, 3, noise=0.05)[0]
    X[::10] = X.std() * np.random.default_rng(1).standard_normal((16, 40))
    own = np.arange(160) % 10 > 0
    train = X if in_training else X[own][::2]
    model = LatentLRRClustering(4, **settings).fit(train)
    scores = model.score_samples(X)
    assert roc_auc_score(own, scores) > 0.99 and scores[~own].max() < -3
    assert np.median(scores[own]) > -2
    assert_allclose(model.score_samples(X[7:8]), scores[7:8], atol=1e-7)


def test_objects_among_faces_score_lowest(load):
    rng = np.random.default_rng(0)
    objects = 255 * rng.permutation(load("coil20")["X"])[:35]
    X = np.vstack([load("yaleb38_32x32")["X"][:640:2], objects])
    scores = LatentLRRClustering(10).fit(X).score_samples(X)
    assert roc_auc_score(np.arange(len(X)) < 320, scores) > 0.93


def test_one_subspace_is_one_cluster():
    assert LatentLRRClustering().fit(subspaces(1, 200, 40, 5)[0]).n_clusters_ == 1


@pytest.mark.parametrize("n_clusters", [None, 4])
def test_affinity_feeds_spectral_clustering(n_clusters):
    X, y = subspaces(4, 25, 30, 3)
    pipeline = make_pipeline(
        LatentLRR(output="affinity", n_clusters=n_clusters),
        SpectralClustering(4, affinity="precomputed", random_state=0),
    )
    assert accuracy(y, pipeline.fit_predict(X)) == 1


def test_labels_ignore_order_units_and_seed():
    X, _ = subspaces(4, 30, 20, 4, noise=0.6)
    order = np.random.default_rng(0).permutation(len(X))
    labels = LatentLRRClustering(4, random_state=0).fit_predict(X)
    other = LatentLRRClustering(4, random_state=1).fit_predict(1e200 * X[order])
    assert_array_equal(other, labels[order])


@pytest.mark.parametrize(("dimension", "noise"), [(3, 0), (3, 0.1)])
def test_tall_data_takes_a_sparse_graph(dimension, noise):
    X, y = subspaces(3, 2000, 12, dimension, noise)
    tracemalloc.start()
    model = LatentLRRClustering(3, random_state=0).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * len(X) ** 2
    assert accuracy(y, model.labels_) >= 0.99
    assert np.mean(model.predict(X[::20]) == model.labels_[::20]) >= 0.99


def test_one_seed_gives_one_labelling_of_perfect_blocks():
    X, y = subspaces(5, 40, 30, 3)
    for k in 3, 5:
        model = LatentLRRClustering(k, n_neighbors=8, random_state=0)
        assert_array_equal(model.fit_predict(X), model.fit_predict(X))
    assert accuracy(y, model.labels_) == 1


def test_neighbour_graph_on_few_rows():
    X, y = subspaces(2, 7, 10, 2)
    assert accuracy(y, LatentLRRClustering(2, n_neighbors=4).fit_predict(X)) == 1


def test_zero_and_repeated_rows():
    X, y = subspaces(3, 20, 20, 3)
    X = np.vstack([X, np.zeros((2, 20)), np.tile(X[25], (30, 1)), -2 * X[[45]]])
    model = LatentLRRClustering(3).fit(X)
    labels = model.labels_
    assert accuracy(y, labels[:60]) == 1
    assert_array_equal(labels[60:], [0, 0, *[labels[25]] * 30, labels[45]])
    assert_array_equal(model.predict(X), labels)


def test_zero_representation_still_clusters():
    X, y = subspaces(3, 20, 20, 3)
    model = LatentLRRClustering(3, error_weight=1e-8).fit(X)
    assert not model.representation_.any()
    assert accuracy(y, model.labels_) == 1


def test_mostly_zero_rows_are_not_taken_for_errors():
    rng = np.random.default_rng(0)
    y = np.arange(4).repeat(25)
    topic = y[:, None] == np.arange(200) // 50
    X = topic * rng.poisson(0.4, topic.shape)
    assert accuracy(y, LatentLRRClustering(4).fit_predict(X)) == 1


@pytest.mark.parametrize(
    ("X", "found"),
    [(np.zeros((5, 3)), 1), (np.arange(5.0)[:, None], 1), (np.eye(2)[[0, 1, 0, 1]], 2)],
)
def test_too_few_directions_give_fewer_clusters(X, found):
    model = LatentLRRClustering(3).fit(X)
    assert model.n_clusters_ == len(set(model.labels_)) == found
    assert_array_equal(model.predict(X), model.labels_)


def test_rank_and_power_by_hand():
    X, _ = subspaces(3, 20, 20, 3)
    model = LatentLRR(output="affinity", affinity_rank=4, affinity_power=2.5).fit(X)
    points = unit_rows(np.linalg.svd(unit_rows(X))[0][:, :4])
    assert_allclose(model.transform(X), np.abs(points @ points.T) ** 2.5, atol=1e-8)
    assert model.set_params(affinity_rank=99).fit(X).affinity_rank_ == 9


def test_default_power_matches_random_directions():
    cosines = unit_rows(np.random.default_rng(0).standard_normal((200_000, 12)))[:, 0]
    power = default_power(12, 300)
    weights = [300 * np.mean(np.abs(cosines) ** p) for p in (power, power - 1)]
    assert weights[0] <= 1 < weights[1]


def test_power_by_hand_keeps_its_meaning_under_soft_whitening():
    X, _ = subspaces(3, 20, 20, 3, noise=0.1)
    model = LatentLRR(output="affinity", n_clusters=3, affinity_power=5).fit(X)
    cosines = np.abs(model.embedding_ @ model.embedding_.T)
    assert_allclose(model.transform(X), cosines**5, atol=1e-8)


def test_embedding_is_the_transform_of_the_training_rows():
    X, _ = make_subspaces(3, 20, 30, 3, random_state=0)
    model = LatentLRRClustering(3).fit(X)
    assert_allclose(model.transform(X), model.embedding_, atol=1e-10)


def test_another_clustering_solves_nothing():
    X, y = subspaces(4, 20, 20, 2, noise=0.1)
    model = LatentLRRClustering(2).fit(X)
    error, objective = model.error_, model.objective_
    model.set_params(n_clusters=4, warm_start=True).fit(X.copy())
    assert model.n_iter_ == 0 and model.converged_ and model.objective_ == objective
    assert model.error_ is error and accuracy(y, model.labels_) == 1
    assert model.set_params(affinity_rank=8).fit(X).n_iter_ == 0
    assert model.set_params(tol=1e-4).fit(X).n_iter_ > 0
    X[0, 0] += 1
    assert model.fit(X).n_iter_ > 0


def test_merging_mends_a_split_cluster():
    X, y = subspaces(3, 40, 20, 3)
    pieces = 2 * y + np.arange(len(y)) % 2
    assert accuracy(y, merge(X, pieces, 3)) == 1


@given(st.integers(0, 2**16), st.integers(1, 6), st.integers(2, 6))
def test_sparse_eigenvalues_match_dense_ones(seed, n_blocks, count):
    rng = np.random.default_rng(seed)
    size = 330 // n_blocks
    starts = np.arange(size).repeat(4)
    ends = (starts + rng.integers(1, size, (n_blocks, len(starts)))) % size
    parts = [
        sparse.csr_matrix((rng.random(len(e)), (starts, e)), (size, size)) for e in ends
    ]
    graph = sparse.block_diag([part + part.T for part in parts], format="csr")
    found = _spectral.graph_eigenvectors(graph, count, 1e-6)
    exact = np.linalg.eigvalsh(sparse.csgraph.laplacian(graph, normed=True).toarray())
    assert found.converged
    assert_allclose(found.values[:count], exact[:count], atol=1e-8)
    assert_allclose(found.vectors.T @ found.vectors, np.eye(count), atol=1e-10)


@pytest.mark.parametrize(
    ("estimator", "settings"),
    [
        (LatentLRRClustering, {}),
        (LatentLRRClustering, {"n_neighbors": 5}),
        (LatentLRR, {"output": "embedding"}),
    ],
)
def test_unfinished_spectral_step_is_reported(monkeypatch, estimator, settings):
    monkeypatch.setattr(_spectral, "_MOST_ROUNDS", 1)
    monkeypatch.setattr(_spectral, "_MOST_DEGREE", 2)
    with pytest.warns(ConvergenceWarning, match="eigenvectors.*residual") as caught:
        estimator(n_clusters=2, **settings).fit(subspaces(2, 200, 8, 2)[0])
    assert len(caught) == 1


def test_threads_leave_the_warning_filters_alone():
    X, y = subspaces(2, 200, 8, 2)
    before = list(warnings.filters)
    with ThreadPoolExecutor(3) as pool:
        models = pool.map(
            lambda n: LatentLRRClustering(2, n_neighbors=n).fit(X), [20, 30, "auto"]
        )
    assert all(accuracy(y, model.labels_) == 1 for model in models)
    assert warnings.filters == before


@pytest.mark.parametrize("table", [load_breast_cancer, load_wine])
def test_a_scaler_in_front_does_no_harm(table):
    X, y = table(return_X_y=True)
    model = LatentLRRClustering(len(set(y)))
    pipeline = make_pipeline(StandardScaler(), model).fit(X[::2])
    assert adjusted_rand_score(y[::2], model.labels_) > 0.6
    assert adjusted_rand_score(y[1::2], pipeline.predict(X[1::2])) > 0.6
    assert model.components_.shape == (model.affinity_rank_, X.shape[1])


def test_rows_and_their_negatives_stay_together_although_centred():
    X, y = make_subspaces(3, 20, 30, 2, corrupted=0, random_state=0)
    X, y = np.vstack([X, -X]), np.tile(y, 2)
    model = LatentLRRClustering(3).fit(X)
    assert adjusted_rand_score(y, model.labels_) == 1
    assert np.array_equal(model.predict(X), model.labels_)
