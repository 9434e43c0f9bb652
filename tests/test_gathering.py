"""The estimators that work in one process, given a Dask array."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_ladmpsap import (
    LatentLRR,
    LatentLRRClustering,
    NonnegativeMatrixCompleter,
    RobustPCA,
    _checks,
)

da = pytest.importorskip("dask.array")

RNG = np.random.default_rng(0)
X = RNG.random((30, 2)) @ RNG.random((2, 8))
MODELS = [
    NonnegativeMatrixCompleter(alpha=0.1),
    LatentLRR(error_weight=0.5),
    LatentLRRClustering(2, error_weight=0.5, random_state=0),
    RobustPCA(),
]


def never_computed(chunk):
    raise AssertionError("A chunk was computed.")


def untouchable(shape):
    return da.ones(shape, chunks=10**5).map_blocks(never_computed, meta=np.ones((0, 0)))


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_a_dask_array_is_announced_and_refused_if_too_large(model, monkeypatch):
    lazy, name = da.from_array(X, chunks=(7, 5)), type(model).__name__
    method = "predict" if hasattr(model, "predict") else "transform"
    with pytest.warns(UserWarning, match=f"{name} works in one process.*gathered"):
        model = clone(model).fit(lazy)
    with pytest.warns(UserWarning, match="gathered"):
        found = getattr(model, method)(lazy)
    assert_allclose(found, getattr(clone(model).fit(X), method)(X), atol=1e-9)
    with pytest.raises(UserWarning, match="gathered"):  # It comes before the work.
        model.fit(untouchable((30, 8)))
    monkeypatch.setattr(_checks, "available_memory", lambda: 2**30)
    for call in model.fit, getattr(model, method):
        with pytest.raises(MemoryError, match=f"{name}.*Dask.*subset of the rows"):
            call(untouchable((10**8, 8)))


def test_chunks_of_unknown_size_are_measured(monkeypatch):
    monkeypatch.setattr(_checks, "available_memory", lambda: 2**26)
    lazy = da.ones((2**20, 8), chunks=(2**18, 8))
    with pytest.raises(MemoryError, match="Dask"):
        RobustPCA().fit(lazy[lazy[:, 0] > 0])


def test_sparse_chunks_count_their_stored_entries(monkeypatch):
    monkeypatch.setattr(_checks, "available_memory", lambda: 2**26)
    ratings = sp.csr_matrix(([1.0, 2.0], ([0, 3000], [1, 2])), (4000, 4000))
    lazy = da.from_array(ratings, chunks=(2000, 4000), asarray=False)
    model = NonnegativeMatrixCompleter(alpha=0.1, missing_values="unstored")
    with pytest.warns(UserWarning, match="gathered"):
        model.fit(lazy)
    assert model.predict_entries(3000, 2) == pytest.approx(1.9, abs=0.01)
