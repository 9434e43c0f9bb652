"""The promises to users, against the released package from git's history."""

import io
import os
import pickle
import runpy
import subprocess
import sys
import zipfile
from functools import cache
from inspect import Parameter, signature
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy import sparse
from sklearn.base import BaseEstimator, clone

from sklearn_ladmpsap import functions, operators
from sklearn_ladmpsap.engine import solve
from sklearn_ladmpsap.gene_sets import summarize
from sklearn_ladmpsap.plotting import PathwayDisplay, PathwayHeatmapDisplay

pytestmark = [
    pytest.mark.slow,
    # Advice on a short grid, which changes no result.
    pytest.mark.filterwarnings("ignore:alpha_=.* is the last and smallest of the grid"),
    # The pathway estimators are given gaps on purpose.
    pytest.mark.filterwarnings("ignore:X has .* missing value"),
]

RELEASES = {"752be5f": (0, 1), "f37cb5c": (0, 2), "4cdf5fd": (0, 3)}
SCRIPT = Path(__file__).with_name("record.py")
calls = SimpleNamespace(**runpy.run_path(str(SCRIPT)))
FITS = calls.fits(max(RELEASES.values()))
PROGRAMS = calls.corpus["programs"](max(RELEASES.values()))
STORED = [(c, name) for c, version in RELEASES.items() for name in calls.fits(version)]


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Return a function from a commit to what ``record.py`` finds with its code."""

    @cache
    def record(commit):
        folder = tmp_path_factory.mktemp(commit)
        command = ["git", "archive", "--format=zip", commit, "sklearn_ladmpsap"]
        try:
            archive = subprocess.check_output(command, cwd=SCRIPT.parents[2])
        except (OSError, subprocess.CalledProcessError):
            pytest.skip(f"needs a clone whose history holds {commit}")
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        command = [sys.executable, SCRIPT, folder / "out", *map(str, RELEASES[commit])]
        subprocess.run(
            command, env=os.environ | {"PYTHONPATH": str(folder)}, check=True
        )
        found = pickle.loads((folder / "out").read_bytes())
        assert Path(found["file"]).is_relative_to(folder)
        return found

    return record


def assert_close(found, expected, tolerance, name):
    if sparse.issparse(expected):
        found, expected = found.toarray(), expected.toarray()
    if np.asarray(expected).dtype.kind == "f":
        size = np.nanmax(np.abs(expected), initial=0)
        assert_allclose(found, expected, rtol=0, atol=tolerance * size, err_msg=name)
    else:
        assert_array_equal(found, expected, err_msg=name)


@pytest.mark.parametrize("commit", RELEASES)
def test_every_public_name_and_argument_remains(released, commit):
    then, now = released(commit)["interface"], calls.interface()
    assert not then.keys() - now.keys()
    for path, before in then.items():
        after = {name: (kind, needed) for name, kind, needed in now[path]}
        for position, (name, kind, needed) in enumerate(before):
            assert name in after and after.pop(name)[1] <= needed, (path, name)
            if kind is not Parameter.KEYWORD_ONLY:
                assert now[path][position][:2] == (name, kind), (path, name)
        assert not before or not any(needed for _, needed in after.values()), path


@pytest.mark.parametrize(("commit", "name"), STORED)
def test_a_stored_estimator_opens_whole(released, commit, name):
    stored, outputs, attributes = released(commit)[name]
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


@pytest.mark.parametrize(
    ("commit", "name"), [pair for pair in STORED if not pair[1].startswith("auto")]
)
def test_a_call_that_gives_the_weight_keeps_its_result(released, commit, name):
    _, outputs, attributes = released(commit)[name]
    model, data = FITS[name]
    model = clone(model).fit(*data)
    assert model.objective_ == pytest.approx(attributes["objective_"], rel=model.tol)
    # Near a smooth minimum, the point is known to the root of the objective's error.
    found = calls.outputs(model, data[0])
    for method, expected in outputs.items():
        assert_close(found[method], expected, 3 * model.tol**0.5, method)
    assert np.max(model.n_iter_) <= 3 * np.max(attributes["n_iter_"])
    assert attributes.keys() <= calls.attributes(model).keys()


@pytest.mark.parametrize(
    "name", [name for name in FITS if getattr(FITS[name][0], "gene_sets", None)]
)
def test_a_stored_pathway_estimator_still_reports(released, name):
    stored, outputs, _ = released("4cdf5fd")[name]
    model, data = pickle.loads(stored), FITS[name][1]
    table = calls.report(model, *data)
    assert table["name"].iloc[0] == "set0" and table["fdr"].iloc[0] <= 0.05
    assert set(table["name"][table["selected"]]) == set(outputs["names"]) >= {"set0"}
    ax = Figure().subplots()
    display = PathwayHeatmapDisplay.from_estimator(model, *data[:2], "set0", ax=ax)
    assert display.expression.shape == (72, 12)


def test_a_stored_pathway_estimator_says_why_it_cannot_adapt(released):
    name = "auto PathwayRegressor on counts"
    model = pickle.loads(released("4cdf5fd")[name][0])
    with pytest.raises(ValueError, match="version 0.3.*Fit it again"):
        model.adapted_to(FITS[name][1][0])


def test_a_stored_report_prints_and_plots_and_its_columns_remain(released):
    table = pickle.loads(released("4cdf5fd")["report"])
    assert "set0" in repr(table)
    assert PathwayDisplay.from_report(table, ax=Figure().subplots()).names[0] == "set0"
    model, data = FITS["auto PathwayClassifier on counts"]
    assert set(table) <= set(calls.report(clone(model).fit(*data), *data))


@pytest.mark.parametrize("name", ["Cox", "Cox path", "auto PathwaySurvival on counts"])
def test_a_stored_survival_model_gives_functions_too(released, name):
    stored, outputs, _ = released("4cdf5fd")[name]
    curves = pickle.loads(stored).predict_survival_function(FITS[name][1][0])
    assert_allclose([f([0, 1, 3]) for f in curves], outputs["predict_survival"][:, :3])


@pytest.mark.parametrize("commit", ["f37cb5c", "4cdf5fd"])
def test_stored_pathway_results_open_and_keep_their_meaning(released, commit):
    stored, table = released(commit)["pathways"]
    sets, stable, model = pickle.loads(stored)
    new_sets, new_stable, _ = calls.pathway_results()
    assert sets == new_sets and sets.descriptions == new_sets.descriptions
    assert stable.keys() <= new_stable.keys()
    assert_array_equal(stable.selected, new_stable.selected)
    found = summarize(model, stability=stable)
    assert set(table.columns) <= set(found.columns)
    kept = ["name", "size", "norm", "stability"]
    assert sorted(found[kept].values.tolist()) == sorted(table[kept].values.tolist())


def assert_no_worse(released, name, **options):
    blocks, b, own = PROGRAMS[name]
    converged, objective, n_iter = calls.corpus["run"](blocks, b, own | options)
    assert converged
    for commit in RELEASES:
        did, value, count = released(commit)["programs"].get(name, (False, 0, 0))
        if did:
            assert objective == pytest.approx(value, rel=1e-4, abs=1e-12), commit
            assert n_iter <= 3 * count, commit


@pytest.mark.parametrize("name", PROGRAMS)
def test_what_converged_still_does_to_the_same_value_and_soon(released, name):
    assert_no_worse(released, name)


def test_that_holds_on_a_cluster(released):
    distributed = pytest.importorskip("distributed")
    local = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with distributed.Client(**local) as client:
        assert_no_worse(released, "uneven curvature", client=client)


def test_the_corpus_uses_every_function_operator_and_argument():
    text = SCRIPT.with_name("corpus.py").read_text(encoding="utf-8")
    protocols = {"Function", "Smooth", "Operator"}
    for name in {*functions.__all__, *operators.__all__} - protocols:
        assert f".{name}(" in text
    used = {"blocks", "b", "max_iter", "client"}.union(
        *(p[2] for p in PROGRAMS.values())
    )
    assert used == set(signature(solve).parameters)


@pytest.mark.parametrize("commit", RELEASES)
def test_a_program_on_the_engine_keeps_its_result(released, commit):
    before, now = released(commit)["run"], calls.engine_run()
    assert now.converged and now.objective == pytest.approx(before.objective, rel=1e-9)
    assert_allclose(now.x, before.x, atol=1e-4)
    assert before.history.keys() <= now.history.keys()
    assert before.state.x[0].shape == (20,) and before.converged
