import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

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
