"""Outputs, scikit-learn's conventions and bad input."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_html_repr
from sklearn.utils.estimator_checks import parametrize_with_checks
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_ladmpsap import _checks
from sklearn_ladmpsap.datasets import make_subspaces
from sklearn_ladmpsap.latent_lrr import LatentLRR, LatentLRRClustering, _estimator

OUTPUTS = ["auto", "salient", "embedding", "affinity"]
RNG = np.random.default_rng(0)
AWKWARD = {
    "zero": np.zeros((6, 4)),
    "one row": RNG.standard_normal((1, 5)),
    "two rows": RNG.standard_normal((2, 5)),
    "one column": RNG.standard_normal((7, 1)),
    "one entry": np.ones((1, 1)),
    "constant": np.ones((6, 4)),
    "identity": np.eye(7),
    "integer": RNG.integers(0, 4, (9, 5)),
    "single": RNG.standard_normal((9, 5)).astype(np.float32),
    "huge": 1e300 * RNG.standard_normal((9, 5)),
    "tiny": 1e-300 * RNG.standard_normal((9, 5)),
    "uneven": RNG.standard_normal((9, 5)) * np.geomspace(1e-8, 1e8, 5),
}


@pytest.fixture(scope="module")
def X():
    return make_subspaces(3, 20, 24, 3, random_state=0)[0]


@parametrize_with_checks([LatentLRR(output="embedding"), LatentLRR(output="affinity")])
def test_other_outputs_follow_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize("error_norm", ["l1", "l21"])
def test_transform_treats_each_row_alone(X, output, error_norm):
    model = LatentLRR(output=output, error_norm=error_norm)
    whole = model.fit_transform(X)
    assert_array_equal(pickle.loads(pickle.dumps(model)).transform(X), whole)
    assert_allclose(model.transform(X[[7]]), whole[[7]], atol=1e-10)
    assert len(model.get_feature_names_out()) == whole.shape[1]
    assert model.transform(X.astype(np.float32)).dtype == np.float32


@pytest.mark.parametrize("error_norm", ["l1", "l21"])
def test_decomposition_of_training_rows(X, error_norm):
    model = LatentLRR(output="salient", error_norm=error_norm, tol=1e-4).fit(X)
    principal, salient, error = model.decompose(X)
    assert_allclose(principal + salient + error, X, atol=1e-12)
    assert_allclose(salient, X @ model.projection_.T, atol=1e-12)
    assert_allclose(salient, model.transform(X), atol=1e-12)
    miss = np.linalg.norm(principal - model.representation_ @ X)
    assert miss < 0.01 * np.linalg.norm(X) < 0.1 * np.linalg.norm(principal)


@pytest.mark.filterwarnings("ignore:The data does not settle")
@pytest.mark.parametrize("solver", ["auto", "paper"])
@pytest.mark.parametrize("error_norm", ["l1", "l21"])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_data(name, error_norm, solver):
    data = AWKWARD[name].copy()
    data.flags.writeable = False
    model = LatentLRRClustering(solver=solver, error_norm=error_norm).fit(data)
    assert model.converged_ and 0 <= model.dual_gap_ <= model.objective_
    assert np.isfinite(model.transform(data)).all()
    assert np.isfinite(model.decompose(data)).all()
    assert np.isfinite(model.score_samples(data)).all()
    assert set(model.predict(data)) <= set(model.labels_)
    assert {len(values) for values in model.history_.values()} == {model.n_iter_}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_clusters", 0),
        ("n_clusters", 2.5),
        ("n_clusters", 61),
        ("error_weight", 0),
        ("error_weight", np.inf),
        ("error_weight", 1e200),
        ("error_weight", "big"),
        ("error_norm", "l2"),
        ("latent", "yes"),
        ("affinity_rank", 0),
        ("affinity_power", -1),
        ("n_neighbors", 0),
        ("solver", "fast"),
        ("tol", -1),
        ("max_iter", 0),
    ],
)
def test_bad_parameter_is_named_and_leaves_no_fit(X, name, value):
    model = LatentLRRClustering(**{name: value})
    with pytest.raises(ValueError, match=name):
        model.fit(X)
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_output_misuse_is_explained(X):
    with pytest.raises(ValueError, match="output"):
        LatentLRR(output="labels").fit(X)
    model = LatentLRR(output="embedding").fit(X).set_params(output="salient").fit(X[:9])
    with pytest.raises(NotFittedError, match="output='affinity'"):
        model.set_params(output="affinity").transform(X)
    with pytest.warns(UserWarning, match="latent=False"):
        LatentLRR(output="salient", latent=False).fit_transform(X)


def test_wide_data_forms_no_square_array():
    wide = make_subspaces(2, 10, 4000, 2, corrupted=0, random_state=0)[0]
    tracemalloc.start()
    LatentLRR(output="embedding").fit_transform(wide)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 4000**2


def test_jobs_too_large_are_refused(monkeypatch):
    tall = np.tile(np.eye(2), (2000, 1))
    model = LatentLRR(output="affinity").fit(tall)
    monkeypatch.setattr(_checks, "available_memory", lambda: 2**26)
    with pytest.raises(MemoryError, match="representation_factors_"):
        _ = model.representation_
    with pytest.raises(MemoryError, match="output='embedding'"):
        model.transform(tall)
    with pytest.raises(MemoryError, match="n_neighbors"):
        LatentLRRClustering(n_neighbors=None).fit(tall)
    with pytest.raises(MemoryError, match="subset"):
        LatentLRR().fit(np.ones((1000, 1000)))


@pytest.mark.parametrize(
    "model",
    [
        LatentLRRClustering(n_neighbors=60_000),
        LatentLRRClustering(6000),
        LatentLRRClustering(6000, error_weight=1.0),
        LatentLRR(output="embedding", n_clusters=6000),
    ],
)
def test_huge_graphs_are_refused_before_the_solve(monkeypatch, model):
    monkeypatch.setattr(_checks, "available_memory", lambda: 2**35)
    monkeypatch.setattr(_estimator, "solve_problem", None)
    with pytest.raises(MemoryError, match=r"n_(clusters|neighbors)=6000"):
        model.fit(RNG.standard_normal((60_000, 3)))


@pytest.mark.parametrize("estimator", [LatentLRR, LatentLRRClustering])
def test_showing_a_model_builds_nothing(monkeypatch, X, estimator):
    model = estimator().fit(X)
    assert model.projection_.shape == (24, 24)
    monkeypatch.setattr(estimator, "_expand", lambda *_: pytest.fail("built"))
    assert {"error_", "projection_factors_", "transform"} <= set(dir(model))
    assert estimator.__name__ in estimator_html_repr(model)


def test_small_fits_use_one_blas_thread(monkeypatch, X):
    def counts():
        return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}

    seen, solve = [], _estimator.solve_problem
    monkeypatch.setattr(
        _estimator,
        "solve_problem",
        lambda *a, **k: seen.append(counts()) or solve(*a, **k),
    )
    with threadpool_limits(2):
        before = counts()
        LatentLRRClustering(3, error_weight=0.1).fit(X)
        assert seen == [{1}] and counts() == before


def gain_for_a_neighbour(X, y, train, rival=()):
    ours, raw = (
        make_pipeline(*steps, KNeighborsClassifier(1)).fit(X[train], y[train])
        for steps in ([LatentLRR()], rival)
    )
    return ours.score(X[~train], y[~train]) - raw.score(X[~train], y[~train])


def test_default_features_beat_whitened_pca_on_faces(load):
    data, rival = load("yaleb10_48x42"), [PCA(50, whiten=True, random_state=0)]
    train = np.arange(640) % 5 == 0
    assert gain_for_a_neighbour(data["X"][:, ::3], data["y"], train, rival) > 0


def test_default_features_do_no_harm_on_digits():
    X, y = load_digits(return_X_y=True)
    assert gain_for_a_neighbour(X, y, np.arange(len(y)) % 9 == 0) > -0.02


def test_default_features_by_case(X):
    assert_allclose(np.linalg.norm(LatentLRR().fit_transform(X), axis=1), 1)
    assert_array_equal(LatentLRR().fit_transform(X[:, :5]), X[:, :5])
    by_hand = LatentLRR(error_weight=0.1).fit(X)
    assert_allclose(by_hand.transform(X), X @ by_hand.projection_.T, atol=1e-12)
    with pytest.raises(NotFittedError, match="output='auto'"):
        by_hand.set_params(error_weight="auto").transform(X)
