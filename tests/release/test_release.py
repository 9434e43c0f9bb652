"""The promises to users, against the released package from git's history."""

import io
import os
import pickle
import runpy
import subprocess
import sys
import zipfile
from inspect import Parameter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy import sparse
from sklearn.base import BaseEstimator, clone

FORMAT_1 = "752be5f"
SCRIPT = Path(__file__).with_name("record.py")
calls = SimpleNamespace(**runpy.run_path(str(SCRIPT)))
FITS = calls.fits()


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    command = ["git", "archive", "--format=zip", FORMAT_1, "sklearn_ladmpsap"]
    try:
        archive = subprocess.check_output(command, cwd=SCRIPT.parents[2])
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs a clone whose history holds {FORMAT_1}")
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    environment = os.environ | {"PYTHONPATH": str(folder)}
    subprocess.run(
        [sys.executable, SCRIPT, folder / "out"], env=environment, check=True
    )
    record = pickle.loads((folder / "out").read_bytes())
    assert Path(record["file"]).is_relative_to(folder)
    return record


def assert_close(found, expected, tolerance, name):
    if sparse.issparse(expected):
        found, expected = found.toarray(), expected.toarray()
    if np.asarray(expected).dtype.kind == "f":
        size = np.nanmax(np.abs(expected), initial=0)
        assert_allclose(found, expected, rtol=0, atol=tolerance * size, err_msg=name)
    else:
        assert_array_equal(found, expected, err_msg=name)


def test_every_public_name_and_argument_remains(released):
    now = calls.interface()
    assert not released["interface"].keys() - now.keys()
    for path, before in released["interface"].items():
        after = {name: (kind, needed) for name, kind, needed in now[path]}
        for position, (name, kind, needed) in enumerate(before):
            assert name in after and after.pop(name)[1] <= needed, (path, name)
            if kind is not Parameter.KEYWORD_ONLY:
                assert now[path][position][:2] == (name, kind), (path, name)
        assert not before or not any(needed for _, needed in after.values()), path


@pytest.mark.parametrize("name", FITS)
def test_a_stored_estimator_opens_whole(released, name):
    stored, outputs, attributes = released[name]
    model, (fresh, data) = pickle.loads(stored), FITS[name]
    found = calls.outputs(model, data[0])
    for method, expected in outputs.items():
        assert_close(found[method], expected, 1e-9, method)
    for attribute, expected in attributes.items():
        if isinstance(expected, dict):
            assert_equal(getattr(model, attribute), expected)
        elif not isinstance(expected, BaseEstimator):
            assert_close(getattr(model, attribute), expected, 1e-12, attribute)
    assert model.get_params().keys() == fresh.get_params().keys()
    assert repr(clone(model)) == repr(model)
    assert model.fit(*data).converged_


@pytest.mark.parametrize("name", [name for name in FITS if not name.startswith("auto")])
def test_a_call_that_gives_the_weight_keeps_its_result(released, name):
    _, outputs, attributes = released[name]
    model, data = FITS[name]
    model = clone(model).fit(*data)
    assert model.objective_ == pytest.approx(attributes["objective_"], rel=model.tol)
    # Near a smooth minimum, the point is known to the root of the objective's error.
    found = calls.outputs(model, data[0])
    for method, expected in outputs.items():
        assert_close(found[method], expected, 3 * model.tol**0.5, method)
    assert attributes.keys() <= calls.attributes(model).keys()


def test_a_program_on_the_engine_keeps_its_result(released):
    before, now = released["run"], calls.engine_run()
    assert now.converged and now.objective == pytest.approx(before.objective, rel=1e-9)
    assert_allclose(now.x, before.x, atol=1e-4)
    assert before.history.keys() <= now.history.keys()
    assert before.state.x[0].shape == (20,) and before.converged
