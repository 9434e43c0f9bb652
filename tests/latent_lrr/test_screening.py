"""Clean data takes the closed form, and corrupted data is not mistaken for it."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from sklearn_ladmpsap import LatentLRR, LatentLRRClustering


def subspaces(size=40, n_features=60, noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    codes = rng.standard_normal((4, size, 3))
    X = np.vstack(codes @ rng.standard_normal((4, 3, n_features)))
    return X + noise * rng.standard_normal(X.shape), np.arange(4).repeat(size)


def spiked(X, share, size=20):
    rng = np.random.default_rng(1)
    return np.where(rng.random(X.shape) < share, rng.uniform(-size, size, X.shape), X)


@given(
    seed=st.integers(0, 10**6),
    size=st.sampled_from([12, 20]),
    noise=st.sampled_from([0, 0.1]),
    latent=st.booleans(),
    oddity=st.sampled_from([None, "multiple", "zero", "tiny", "centred"]),
)
def test_the_closed_form_has_a_dual_point_that_proves_it(
    seed, size, noise, latent, oddity
):
    X = subspaces(size, noise=noise, seed=seed)[0]
    X[0] = {"multiple": -X[1], "zero": 0, "tiny": 1e-5 * X[0]}.get(oddity, X[0])
    X -= X.mean(axis=0) * (oddity == "centred")
    model = LatentLRR(latent=latent).fit(X)
    Z, L, Y = model.representation_, model.projection_, np.linalg.pinv(X, 1e-12).T
    assert not model.error_.any() and model.converged_ and model.dual_gap_ == 0
    assert_allclose(Z @ X + X @ L.T, X, atol=1e-7)
    upper = np.linalg.norm(Z, "nuc") + np.linalg.norm(L, "nuc")
    assert model.objective_ == pytest.approx(upper) == np.vdot(Y, X)
    assert np.abs(Y).max() <= model.error_weight_
    assert_allclose(Z, X @ Y.T / (1 + latent), atol=1e-7)


def test_it_is_the_optimum_of_cvxpy_at_that_weight():
    X = np.random.default_rng(0).uniform(1, 2, (12, 8))
    model = LatentLRR().fit(X)
    Z, L = cp.Variable((12, 12)), cp.Variable((8, 8))
    error = model.error_weight_ * cp.sum(cp.abs(X - Z @ X - X @ L.T))
    problem = cp.Problem(cp.Minimize(cp.normNuc(Z) + cp.normNuc(L) + error))
    assert not model.error_.any()
    assert model.objective_ == pytest.approx(problem.solve("CLARABEL"), rel=1e-6)


@pytest.mark.parametrize("output", ["auto", "embedding", "affinity"])
def test_outputs_of_clean_data_need_no_iteration(output, capsys):
    X = subspaces()[0]
    model = LatentLRR(output=output, verbose=1).fit(X)
    assert "no gross errors" in capsys.readouterr().out
    assert model.n_iter_ == len(model.history_["dual_gap"]) == 1
    principal, salient, error = model.decompose(X)
    assert_allclose([principal, salient, error], [X / 2, X / 2, 0 * X], atol=1e-4)
    assert model.fit(spiked(X, 0.05)).n_iter_ > 1
    assert "X has gross errors" in capsys.readouterr().out


@pytest.mark.parametrize(
    "settings",
    [
        {"output": "salient"},
        {"solver": "paper"},
        {"error_norm": "l21"},
        {"error_weight": 0.02},
    ],
)
def test_a_decomposition_that_is_asked_for_is_made(settings):
    X = subspaces(15, 30)[0]
    model = LatentLRR(warm_start=True).fit(X)
    assert not model.error_.any()
    assert model.set_params(**settings).fit(X).error_.any()
    assert model.objective_ == LatentLRR(**settings).fit(X).objective_


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("size", [30, 1e4])
def test_one_corrupted_row_is_noticed(noise, size):
    X, y = subspaces(noise=noise)
    X[5] = spiked(X[5], 0.15, size)
    model = LatentLRRClustering(4).fit(X)
    assert model.error_.any() and model.n_iter_ > 1
    # The model keeps a huge row, as a direction costs the same at any length.
    rows = np.arange(len(y)) != (5 if size > 100 else -1)
    assert adjusted_rand_score(y[rows], model.labels_[rows]) == 1


@pytest.mark.parametrize("share", [0.001, 0.003, 0.01, 0.3])
def test_errors_in_data_of_exact_rank_are_noticed(share):
    assert LatentLRR(tol=0.1).fit(spiked(subspaces(noise=0)[0], share)).error_.any()


@pytest.mark.slow
@pytest.mark.parametrize("fill", ["none", 0, 128, 255, "noise"])
def test_blocks_that_hide_parts_of_faces_are_found(load, fill):
    rng = np.random.default_rng(5)
    faces = load("yaleb38_32x32")["X"][-500:].reshape(-1, 32, 32)[:, ::2].astype(float)
    for face in faces[:: len(faces) // 100] if fill != "none" else []:
        top, left = rng.integers(10), rng.integers(20)
        patch = rng.uniform(0, 255, (6, 12)) if fill == "noise" else fill
        face[top : top + 6, left : left + 12] = patch
    model = LatentLRR(tol=0.1).fit(faces.reshape(len(faces), -1))
    assert model.error_.any() == (fill != "none")


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_model_of_clean_rows_repairs_corrupted_new_ones(noise):
    X, y = subspaces(80, noise=noise)
    model = pickle.loads(pickle.dumps(LatentLRRClustering(4).fit(X[::2])))
    assert not model.error_.any()
    assert_allclose(model.transform(X[::2]), model.embedding_, atol=1e-12)
    new = spiked(X[1::2], 0.1, size=100)
    before = new.copy()
    assert adjusted_rand_score(y[1::2], model.predict(new)) > 0.95
    assert_allclose(model.transform(new[:1]), model.transform(new)[:1], atol=1e-10)
    assert_array_equal(new, before)


def test_blood_cells(load):
    data = load("pbmc")
    model = LatentLRRClustering(10).fit(data["X"])
    assert not model.error_.any()
    assert adjusted_rand_score(data["y"], model.labels_) > 0.45
