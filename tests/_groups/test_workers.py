"""Every group and pathway estimator on a Dask array that lives on a real cluster."""

import os
import signal
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import sklearn_ladmpsap as package
from sklearn_ladmpsap._groups import _search
from sklearn_ladmpsap._groups.design import _dask
from sklearn_ladmpsap.datasets import make_pathway_study

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
pytestmark = pytest.mark.slow

GROUP_MODELS = {
    "classes": "OverlapGroupLogisticRegression",
    "number": "OverlapGroupLasso",
    "survival": "OverlapGroupCox",
}
PATHWAY_MODELS = {
    "classes": package.PathwayClassifier,
    "number": package.PathwayRegressor,
    "survival": package.PathwaySurvival,
}
# The losses never see the storage, so one of them is enough for sparse chunks.
every_kind = pytest.mark.parametrize(
    ("kind", "form"),
    [*((kind, np.asarray) for kind in GROUP_MODELS), ("classes", sparse.csr_matrix)],
)


def study(kind):
    X, y, sets, _ = make_pathway_study(
        120, 150, 5, n_planted=1, outcome=kind, random_state=0
    )
    sets = {name: X.columns.get_indexer(genes).tolist() for name, genes in sets.items()}
    X = X.to_numpy()
    return np.maximum(X - np.median(X, axis=0), 0), np.asarray(y), sets


def on_workers(X, form=np.asarray, chunks=(70, -1)):
    """Chunks that cannot be computed in the caller."""
    caller = os.getpid()

    def elsewhere(chunk):
        assert os.getpid() != caller
        return form(chunk)

    return da.from_array(X, chunks).map_blocks(elsewhere, meta=form(X[:0, :0]))


def linear(model, X):
    return getattr(model, "decision_function", model.predict)(X)


@every_kind
@pytest.mark.filterwarnings("ignore:alpha_=.* is the last")
@pytest.mark.parametrize("tuned", [False, True], ids=["single", "CV"])
def test_a_group_model_gives_the_fit_in_memory(client, kind, form, tuned):
    X, y, sets = study(kind)
    options = {"alphas": 3, "eps": 0.2, "cv": 2} if tuned else {"alpha": 0.03}
    make = getattr(package, GROUP_MODELS[kind] + "CV" * tuned)
    near = make(sets, overlap="latent", tol=1e-9, **options).fit(X, y)
    far = clone(near).fit(lazy := on_workers(X, form), y)

    assert far.converged_ and near.coef_.any()
    assert far.objective_ == pytest.approx(near.objective_, rel=1e-8)
    assert_allclose(linear(far, lazy), linear(near, X), atol=1e-4)
    assert far.score(lazy, y) == pytest.approx(near.score(X, y), abs=1e-3)
    if tuned:
        assert_allclose(far.scores_, near.scores_, atol=1e-4)
    kept = far.transform(lazy).compute()
    assert_array_equal(
        kept.toarray() if sparse.issparse(kept) else kept, far.transform(X)
    )


@every_kind
def test_a_pathway_analysis_gives_the_result_in_memory(client, kind, form):
    X, y, sets = study(kind)
    near = PATHWAY_MODELS[kind](sets, cv=2).fit(X, y)
    far = clone(near).fit(lazy := on_workers(X, form), y)

    assert far.converged_ and near.signal_found_
    assert far.alpha_ == pytest.approx(near.alpha_, rel=0.02)
    assert_array_equal(far.selected_groups_, near.selected_groups_)
    assert_allclose(linear(far, lazy), linear(near, X), atol=0.05)
    assert_allclose(far.transform(lazy), far.transform(X), atol=1e-10)
    pd.testing.assert_frame_equal(far.report(lazy, y), near.report(X, y), rtol=0.01)


def test_counts_gaps_and_covariates_are_handled_on_the_workers(client):
    X, y, sets = study("classes")
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.poisson(50 * 2**X), rng.normal(60, 10, len(X))])
    X[3, 5] = np.nan
    model = package.PathwayClassifier(sets, covariates=[150], cv=2)
    with pytest.warns(UserWarning, match="missing"):
        near, far = (clone(model).fit(table, y) for table in (X, on_workers(X)))
    assert near.counts_ and far.counts_
    assert_allclose(far.coef_, near.coef_, atol=0.02 * np.abs(near.coef_).max())


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_chunks_may_cross_the_columns(client, form):
    X, y, sets = study("number")
    model = package.OverlapGroupLasso(sets, alpha=0.03)
    far = clone(model).fit(on_workers(X, form, chunks=(50, 80)), y)
    assert far.objective_ == pytest.approx(model.fit(X, y).objective_, rel=1e-6)


@pytest.mark.parametrize("make", [package.OverlapGroupLasso, package.PathwayRegressor])
def test_chunks_may_be_of_unknown_size(client, make):
    X, y, sets = study("number")
    kept, lazy = X[:, 0] < 1, on_workers(X)
    assert np.isnan((lazy := lazy[lazy[:, 0] < 1]).shape[0])
    near, far = make(sets).fit(X[kept], y[kept]), make(sets).fit(lazy, y[kept])
    assert_allclose(far.predict(lazy), near.predict(X[kept]), atol=0.05)


def test_scikit_learn_can_cross_validate_it(client):
    X, y, sets = study("classes")
    model = package.OverlapGroupLogisticRegression(sets, alpha=0.03)
    near, far = (
        cross_val_score(model, table, y, cv=2, scoring="neg_log_loss")
        for table in (X, on_workers(X))
    )
    assert_allclose(far, near, atol=1e-3)


def test_tasks_that_fit_do_not_wait_for_each_other(client):
    X, y, sets = study("classes")
    model = package.OverlapGroupLogisticRegression(sets, alpha=0.03)
    analysis, lazy = package.PathwayClassifier(sets, cv=2, n_jobs=2), on_workers(X)
    expected = cross_val_score(model, X, y, cv=3), analysis.fit(X, y).report(X, y)
    with parallel_config("dask"):
        assert_allclose(cross_val_score(model, lazy, y, cv=3, n_jobs=-1), expected[0])
        pd.testing.assert_frame_equal(analysis.report(lazy, y), expected[1], rtol=0.01)


def test_a_configured_scheduler_comes_before_an_open_client(client):
    X, y, sets = study("number")
    seen = []
    lazy = da.from_array(X, (70, -1)).map_blocks(lambda x: seen.append(1) or x, meta=X)
    with dask.config.set(scheduler="synchronous"):
        package.OverlapGroupLasso(sets, alpha=0.03).fit(lazy, y)
    assert len(seen) == 2  # Both chunks were made in this process.


def test_the_caller_holds_a_small_share_of_a_tall_table(client):
    X = da.random.default_rng(0).standard_normal((80_000, 400), chunks=(20_000, -1))
    X, sets = X.persist(), [range(j, j + 20) for j in range(0, 381, 10)]
    noise = np.random.default_rng(0).logistic(size=len(X))
    y = X[:, :30].sum(axis=1).compute() / 4 + noise > 0
    tracemalloc.start()
    package.OverlapGroupLogisticRegression(sets, overlap="latent").fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.2 * X.nbytes


def test_folds_go_side_by_side_on_the_workers_too(client, monkeypatch):
    X, y, sets = study("classes")
    model = package.OverlapGroupLogisticRegressionCV(sets, alphas=6, eps=0.1, cv=3)
    model.set_params(scoring="neg_log_loss", selection="one_se")
    monkeypatch.setattr(_search, "outgrows_newton", lambda *_: True)
    far = clone(model).fit(on_workers(X), y)
    assert far.converged_
    assert_allclose(far.scores_.mean(0), model.fit(X, y).scores_.mean(0), atol=1e-3)


@pytest.mark.parametrize("trip", [2, 12])
def test_a_fit_outlives_a_killed_worker(client, monkeypatch, trip):
    monkeypatch.setattr(_dask, "_MOST_IN_TASKS", 0)
    X, y, sets = study("classes")
    model = package.OverlapGroupLogisticRegression(sets, alpha=0.03, overlap="latent")
    client.wait_for_workers(2, timeout=60)
    gather, trips, before = _dask._Cluster.gather, [], client.run(os.getpid)

    def gather_and_kill(self, tasks):
        trips.append(None)
        if len(trips) == trip:
            holder = max(held := client.has_what(), key=lambda name: len(held[name]))
            os.kill(before[holder], signal.SIGKILL)
        return gather(self, tasks)

    monkeypatch.setattr(_dask._Cluster, "gather", gather_and_kill)
    far = clone(model).fit(on_workers(X, chunks=(20, -1)), y)
    assert len(trips) > trip and client.run(os.getpid) != before
    assert far.converged_ and far.dual_gap_ <= 1e-6 * far.objective_
    assert far.objective_ == pytest.approx(model.fit(X, y).objective_, rel=1e-6)
