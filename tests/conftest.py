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
