"""A fit leaves the process around it as it was."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from joblib import parallel_config
from sklearn import config_context, get_config
from threadpoolctl import ThreadpoolController, threadpool_info

from sklearn_ladmpsap import (
    LatentLRRClustering,
    NonnegativeMatrixCompleter,
    OverlapGroupLogisticRegression,
    OverlapGroupLogisticRegressionCV,
    RobustPCA,
)
from sklearn_ladmpsap._linalg.threads import one_blas_thread
from sklearn_ladmpsap._parallel import run_all
from sklearn_ladmpsap.datasets import make_subspaces
from sklearn_ladmpsap.engine import Block, solve
from sklearn_ladmpsap.functions import L1Norm

X, y = make_subspaces(2, 20, 12, 2, noise=0.02, random_state=0)


def blas_threads():
    return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}


def in_a_thread(function, *args):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *args).result()


@pytest.fixture(autouse=True)
def two_blas_threads():
    """The limit is set by a thread that ends, so that any other may change it."""
    blas = ThreadpoolController().select(user_api="blas")
    limit = in_a_thread(lambda: blas.limit(limits=2))
    before = blas_threads(), list(warnings.filters)
    yield
    after = blas_threads(), list(warnings.filters)
    in_a_thread(limit.restore_original_limits)
    assert after == before


def search():
    with parallel_config("threading"):
        return OverlapGroupLogisticRegressionCV(alphas=3, cv=2, n_jobs=2).fit(X, y)


JOBS = {
    "classifier": lambda: OverlapGroupLogisticRegression().fit(X, y).converged_,
    "clustering": lambda: LatentLRRClustering(2).fit(X).converged_,
    "completion": lambda: NonnegativeMatrixCompleter(alpha=0.1).fit(X + 2).converged_,
    "robust PCA": lambda: RobustPCA().fit(X).converged_,
    "engine": lambda: solve([Block(L1Norm(), X.T)] * 2, X[0], n_jobs=2).converged,
}


@pytest.mark.parametrize("name", JOBS)
def test_fits_in_threads(name):
    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(lambda _: JOBS[name](), range(6)))


def test_a_search_on_the_threading_backend():
    assert search().converged_


def test_tasks_in_threads_share_the_callers_filters():
    with parallel_config("threading"):
        seen = run_all([lambda: warnings.filters] * 4, 2)
    assert all(filters is warnings.filters for filters in seen)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_tasks_run_under_the_callers_settings(backend):
    with parallel_config(backend), config_context(working_memory=7):
        assert {c["working_memory"] for c in run_all([get_config] * 2, 2)} == {7}
        with pytest.raises(UserWarning, match="an error here"):
            run_all([partial(warnings.warn, "an error here")], 2)


@pytest.mark.parametrize("first_out", [0, 1])
def test_limits_that_overlap_are_undone_in_either_order(first_out):
    entered, leave = (np.array([threading.Event(), threading.Event()]) for _ in "ab")

    def hold(k):
        with one_blas_thread():
            entered[k].set()
            assert leave[k].wait(60)

    with ThreadPoolExecutor(2) as pool:
        holders = [(pool.submit(hold, k), entered[k].wait(60))[0] for k in (0, 1)]
        for k in first_out, 1 - first_out:
            leave[k].set()
            holders[k].result()
