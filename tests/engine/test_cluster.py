"""Runs on a real cluster of worker processes."""

import gc
import os
import pickle
import signal
import time

import numpy as np
import pytest
from joblib import parallel_config
from sklearn.model_selection import GridSearchCV

from sklearn_ladmpsap import OverlapGroupLogisticRegression as Single
from sklearn_ladmpsap import OverlapGroupLogisticRegressionCV as Searched
from sklearn_ladmpsap.datasets import make_overlapping_groups
from sklearn_ladmpsap.engine import (
    Block,
    WorkerLostError,
    blocks_from_columns,
    solve,
)
from sklearn_ladmpsap.engine.cluster import _site
from sklearn_ladmpsap.functions import L1Norm

distributed = pytest.importorskip("distributed")
cloudpickle = pytest.importorskip("cloudpickle")
da = pytest.importorskip("dask.array")
pytestmark = pytest.mark.slow


def held(client):
    """Wait for the workers to let go of all that they will, and return the rest."""
    for _ in range(100):
        counts = client.run(lambda dask_worker: len(dask_worker.state.actors))
        if not any(counts.values()):
            break
        time.sleep(0.1)
    time.sleep(0.3)
    return {key for keys in client.has_what().values() for key in keys}


@pytest.mark.parametrize("solver", ["auto", "paper"])
def test_serial_threaded_and_distributed_runs_agree(client, eight_blocks, solver):
    options = {"solver": solver, "max_iter": 60, "tol": 1e-4}
    serial = solve(*eight_blocks, **options)
    for where in {"n_jobs": 2}, {"client": client}:
        other = solve(*eight_blocks, **options, **where)
        assert other.n_iter == serial.n_iter
        np.testing.assert_allclose(other.x, serial.x, atol=1e-12)
        np.testing.assert_allclose(other.multiplier, serial.multiplier, atol=1e-12)
    assert not held(client)


@pytest.mark.parametrize("persist", [False, True])
def test_columns_of_a_dask_array_are_computed_on_workers(client, persist):
    caller = os.getpid()

    def elsewhere(chunk):
        assert os.getpid() != caller
        return chunk

    matrix = da.random.default_rng(0).standard_normal((10, 40), chunks=(5, 10))
    lazy = matrix.map_blocks(elsewhere, meta=np.empty((0, 0)))
    if persist:
        lazy = lazy.rechunk((10, 10)).persist()
        distributed.wait(lazy)
    A = matrix.compute()
    result = solve(blocks_from_columns(L1Norm(), lazy), A[:, 13], client=client)
    np.testing.assert_allclose(np.concatenate(result.x), np.eye(40)[13], atol=1e-5)
    assert len(held(client)) == (4 if persist else 0)
    np.testing.assert_array_equal(lazy.compute(), A)


def test_what_travels_in_an_iteration_does_not_grow_with_the_width(client, monkeypatch):
    run, sizes = _site.ClusterSite.run, []

    def measured(self, calls):
        sizes[-1] += len(cloudpickle.dumps((self._queue, calls)))
        answers = run(self, calls)
        sizes[-1] += len(pickle.dumps(answers))
        return answers

    monkeypatch.setattr(_site.ClusterSite, "run", measured)
    largest = []
    for width in 20, 20_000:
        sizes[:] = [0]
        A = np.random.default_rng(0).standard_normal((2, 5, width))
        blocks = [Block(L1Norm(), matrix) for matrix in A]
        options = {"tol": 0, "max_iter": 12, "callback": lambda _: sizes.append(0)}
        solve(blocks, np.ones(5), client=client, **options)
        largest.append(max(sizes[1:-1]))
    assert largest[1] <= 1.5 * largest[0] < 8 * 20_000


def test_an_error_on_a_worker_reaches_the_caller(client, tmp_path):
    with pytest.raises(ValueError, match="block 0 and b"):
        solve([Block(L1Norm(), np.ones((3, 2)))], np.ones(4), client=client)
    with pytest.raises(ValueError, match="Block 0.*NaN"):
        solve([Block(L1Norm(), da.full((3, 2), np.nan))], np.ones(3), client=client)
    missing = da.ones((3, 2)).map_blocks(
        lambda _: np.load(tmp_path / "x"), dtype=float, meta=np.ones((0, 0))
    )
    with pytest.raises(FileNotFoundError):
        solve([Block(L1Norm(), missing)], np.ones(3), client=client)
    assert not held(client)


def test_a_closed_client_is_named(client, eight_blocks):
    closed = distributed.Client(client.cluster, set_as_default=False)
    closed.close()
    with pytest.raises(ValueError, match="client is closed"):
        solve(*eight_blocks, client=closed)


def test_an_interrupt_frees_the_workers(client, eight_blocks):
    def interrupt(iterate):
        assert any(client.has_what().values())
        raise KeyboardInterrupt

    gc.collect()
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(*eight_blocks, client=client, callback=interrupt)
    assert not held(client) and caught.traceback


def test_searches_run_through_joblib(client):
    X, y, groups, _ = make_overlapping_groups(40, 5, 2, shift=0.1, random_state=0)
    path = Searched(groups, alphas=4, cv=2, scoring="neg_log_loss", n_jobs=2)
    search = GridSearchCV(Single(groups), {"alpha": [0.01, 0.1]}, cv=2, n_jobs=2)
    with parallel_config("sequential"):
        expected = path.fit(X, y).scores_, search.fit(X, y).best_score_
    with parallel_config("dask"), distributed.get_task_stream(client) as stream:
        np.testing.assert_allclose(path.fit(X, y).scores_, expected[0])
        assert search.fit(X, y).best_score_ == expected[1]
    assert stream.data


@pytest.mark.parametrize("save_every", [0.0, 30.0])
def test_a_killed_worker_gives_a_state_to_resume_from(
    client, eight_blocks, monkeypatch, save_every
):
    monkeypatch.setattr(_site, "_SAVE_SECONDS", save_every)
    client.wait_for_workers(2, timeout=60)
    victim = min(client.run(os.getpid).values())

    def kill(iterate):
        if iterate.n_iter == 30:
            os.kill(victim, signal.SIGKILL)

    with pytest.raises(WorkerLostError, match="warm_start=error.state") as caught:
        solve(*eight_blocks, client=client, callback=kill)
    state = caught.value.state
    assert state.multiplier.any()
    assert sum(x is not None for x in state.x) == (4 if save_every else 8)
    resumed = solve(*eight_blocks, client=client, warm_start=state, tol=1e-4)
    assert resumed.converged
    assert resumed.objective == pytest.approx(solve(*eight_blocks).objective, rel=1e-3)
