import functools
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

from sklearn_ladmpsap.gene_sets import read_expression, read_gmt, read_samples

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data sets that LADMPSAP_DATA names."""
    folder = os.environ.get("LADMPSAP_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("LADMPSAP_DATA does not name a folder")
    return Path(folder)


@pytest.fixture(scope="session")
def load(data_dir):
    """Read the arrays of one data set."""

    def read(name):
        (path,) = (data_dir / name).glob("*.npz")
        with np.load(path) as arrays:
            return dict(arrays)

    return read


@pytest.fixture(scope="module")
def client():
    """The client of a real cluster: two worker processes on this machine."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=60,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="session")
def toy_counts():
    """Make 24 samples of 1,000 genes in 50 sets, of which the first doubles in trt."""

    def make(seed=0, fold=2, n_samples=24):
        rng, y = np.random.default_rng(seed), np.resize(["ctl", "trt"], n_samples)
        means = np.tile(rng.lognormal(5, 0.6, 1000), (n_samples, 1))
        means[y == "trt", :20] *= fold
        genes = [f"G{j}" for j in range(1000)]
        X = rng.negative_binomial(10, 10 / (10 + means))
        sets = {f"S{g}": genes[20 * g : 20 * g + 20] for g in range(50)}
        return pd.DataFrame(X, [f"p{i}" for i in range(n_samples)], genes), y, sets

    return make


@pytest.fixture(scope="session")
def hallmark(data_dir):
    return read_gmt(data_dir / "gmt" / "h.all.v7.0.symbols.gmt")


@pytest.fixture(scope="session")
def expression(data_dir):
    """Read a study's table with its genes' names, and its other arrays."""

    def read(name):
        with np.load(data_dir / f"{name}.npz") as arrays:
            data = dict(arrays)
        return pd.DataFrame(data["X"], columns=data["genes"].tolist()), data

    return read


@pytest.fixture(scope="session")
def published(data_dir):
    """Read the counts and the samples of airway or mammary."""

    @functools.cache
    def read(name):
        (counts,) = (folder := data_dir / "rnaseq").glob(f"{name}_counts.*")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Some ids have no symbol.
            X = read_expression(counts, genes=folder / f"{name}_symbols.tsv.gz")
        return X, read_samples(folder / f"{name}_samples.csv").loc[X.index]

    return read
