"""What holds for every estimator, and for the package as a whole."""

import ast
import graphlib
import importlib
import io
import pickle
import subprocess
import sys
import warnings
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils import estimator_checks, get_tags
from sklearn.utils.validation import check_is_fitted

import sklearn_ladmpsap
from sklearn_ladmpsap import (
    LatentLRR,
    LatentLRRClustering,
    NonnegativeMatrixCompleter,
    OverlapGroupLasso,
    OverlapGroupLassoCV,
    OverlapGroupLogisticRegression,
    OverlapGroupLogisticRegressionCV,
    PathwayActivity,
    PathwayClassifier,
    PathwayRegressor,
    RobustPCA,
)
from sklearn_ladmpsap.engine import Iterate

# scikit-learn's checks hand every estimator signed data, noise, gaps and tiny classes.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(min_value|found no signal|missing value|of each class are needed|settle)"
)

PACKAGE = Path(sklearn_ladmpsap.__file__).parent
DEFAULTS = [
    LatentLRR(),
    LatentLRRClustering(),
    NonnegativeMatrixCompleter(),
    OverlapGroupLasso(),
    OverlapGroupLassoCV(),
    OverlapGroupLogisticRegression(),
    OverlapGroupLogisticRegressionCV(),
    PathwayActivity(),
    PathwayClassifier(),
    PathwayRegressor(),
    RobustPCA(),
]
GROUPS = [[0, 1, 2], [2, 3, 4], [4, 5, 6, 7]]
SMALL = [
    LatentLRR(error_weight=0.3),
    LatentLRRClustering(2, error_weight=0.3),
    NonnegativeMatrixCompleter(alpha=0.3),
    OverlapGroupLasso(GROUPS, alpha=0.01),
    OverlapGroupLassoCV(GROUPS, alphas=[0.03, 0.01], cv=2),
    OverlapGroupLogisticRegression(GROUPS, alpha=0.01),
    OverlapGroupLogisticRegressionCV(GROUPS, alphas=[0.03, 0.01], cv=2),
    RobustPCA(),
]


def class_name(estimator):
    return type(estimator).__name__


@pytest.mark.filterwarnings("ignore:X is sparse and has no missing entry")
@estimator_checks.parametrize_with_checks([e for e in DEFAULTS if not hasattr(e, "cv")])
def test_scikit_learn_checks(estimator, check):
    if check.func is estimator_checks.check_fit_idempotent:  # its labels are random
        warnings.filterwarnings("ignore", "No features were selected")
    check(estimator)


@pytest.mark.slow
# In scikit-learn 1.6, one check has fewer samples in a class than the default folds.
@pytest.mark.filterwarnings("ignore:The least populated class")
@estimator_checks.parametrize_with_checks([e for e in DEFAULTS if hasattr(e, "cv")])
def test_scikit_learn_checks_with_folds(estimator, check):
    test_scikit_learn_checks(estimator, check)


# These checks fit on a frame and transform an array, or the reverse, on purpose. Their
# targets are random, so a search may rightly select nothing.
@pytest.mark.filterwarnings("ignore:No features were selected")
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_set_output_transform_polars",
    ],
)
@pytest.mark.parametrize("estimator", DEFAULTS, ids=class_name)
@pytest.mark.slow
def test_checks_that_check_estimator_leaves_out(estimator, check):
    getattr(estimator_checks, check)(class_name(estimator), clone(estimator))


@pytest.fixture(params=SMALL, ids=class_name)
def model(request):
    model = clone(request.param)
    if "random_state" in model.get_params():
        model.set_params(random_state=0)
    return model


def data_for(model, seed=0, shape=(30, 8)):
    rng = np.random.default_rng(seed)
    X = rng.random((shape[0], 3)) @ rng.random((3, shape[1])) + rng.random(shape)
    y = np.arange(shape[0]) % 2
    X[:, 0] += y / 2
    if get_tags(model).input_tags.allow_nan:
        X[rng.random(shape) < 0.2] = np.nan
    return X, y


def test_a_pickle_holds_only_arrays_and_public_classes(model):
    own = []

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            found = super().find_class(module, name)
            if module.startswith("sklearn_ladmpsap"):
                own.append(found)
            return found

    X, y = data_for(model)
    copy = Recorder(io.BytesIO(pickle.dumps(model.fit(X, y)))).load()
    public = [getattr(sklearn_ladmpsap, name) for name in sklearn_ladmpsap.__all__]
    assert own and all(found in public for found in own)
    assert_array_equal(copy.transform(X), model.transform(X))


def test_stored_estimators_find_their_classes():
    # A pickle names its class by module, so these paths must outlive any refactoring.
    paths = {f"{type(e).__module__}.{class_name(e)}" for e in DEFAULTS}
    assert paths == {
        "sklearn_ladmpsap.completion._estimator.NonnegativeMatrixCompleter",
        "sklearn_ladmpsap.latent_lrr._clustering.LatentLRRClustering",
        "sklearn_ladmpsap.latent_lrr._transformer.LatentLRR",
        "sklearn_ladmpsap.logistic._cv.OverlapGroupLogisticRegressionCV",
        "sklearn_ladmpsap.logistic._estimator.OverlapGroupLogisticRegression",
        "sklearn_ladmpsap.pathways._activity.PathwayActivity",
        "sklearn_ladmpsap.pathways.model._estimators.PathwayClassifier",
        "sklearn_ladmpsap.pathways.model._estimators.PathwayRegressor",
        "sklearn_ladmpsap.regression._cv.OverlapGroupLassoCV",
        "sklearn_ladmpsap.regression._estimator.OverlapGroupLasso",
        "sklearn_ladmpsap.robust_pca._estimator.RobustPCA",
    }


def test_ctrl_c_leaves_the_estimator_as_it_was(model, monkeypatch):
    def fit_until_ctrl_c(X, y):
        def interrupt(*args, **kwargs):
            raise KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Iterate, "__init__", interrupt)
            model.fit(X, y)

    X, y = data_for(model)
    fit_until_ctrl_c(X, y)
    with pytest.raises(NotFittedError):
        check_is_fitted(model)

    expected = clone(model).fit(X, y).transform(X)
    assert_allclose(model.fit(X, y).transform(X), expected)
    fit_until_ctrl_c(*data_for(model, seed=1, shape=(20, 9)))
    assert_allclose(model.transform(X), expected)


@pytest.mark.parametrize("solver", ["auto", "paper"])
def test_a_fit_cut_short_warns_once_and_still_brackets_the_optimum(model, solver):
    X, y = data_for(model)
    converged = clone(model).fit(X, y)
    if "alphas" in model.get_params():
        model.set_params(alphas=[converged.alpha_])
    with pytest.warns(ConvergenceWarning, match="gap") as caught:
        model.set_params(solver=solver, max_iter=1).fit(X, y)
    assert len(caught) == 1
    assert not model.converged_
    assert model.objective_ - model.dual_gap_ <= converged.objective_
    assert converged.objective_ - converged.dual_gap_ <= model.objective_
    assert {len(values) for values in model.history_.values()} == {model.n_iter_}


# A module may import from its own part and from the parts in later layers.
LAYERS = [
    {"command"},
    {"plotting", "datasets"},
    {"pathways"},
    {"_study"},
    {"gene_sets"},
    {"logistic", "regression", "survival", "completion", "latent_lrr", "robust_pca"},
    {"_groups"},
    {"_matching", "_gathering"},
    {"_fitting", "_parallel"},
    {"engine"},
    {"functions"},
    {"operators"},
    {"_linalg"},
    {"_checks"},
    {"_memory"},
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}
MODULES = [path.relative_to(PACKAGE) for path in sorted(PACKAGE.rglob("*.py"))]
MODULES.remove(Path("__init__.py"))
PARTS = sorted({path.parts[0].removesuffix(".py") for path in MODULES})


def imported_by(path):
    """Yield each name that a module imports, as the list of its dotted parts."""
    package = ".".join((PACKAGE.name, *path.parts[:-1]))
    for node in ast.walk(ast.parse((PACKAGE / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("path", MODULES, ids=str)
def test_imports_run_one_way_and_use_public_names(path):
    part = path.parts[0].removesuffix(".py")
    for library, *inside in imported_by(path):
        if library == PACKAGE.name:
            assert inside[0] == part or DEPTH[inside[0]] > DEPTH[part], inside
        else:
            assert not any(name.startswith("_") for name in inside), inside
            assert library != "sklearn" or DEPTH[part] < DEPTH["engine"], inside


def test_no_modules_import_each_other_in_a_circle():
    names = {path: (PACKAGE.name, *path.with_suffix("").parts) for path in MODULES}
    graph = {
        name: {
            tuple(target[:end]) for target in imported_by(path) for end in (-1, None)
        }
        for path, name in names.items()
    }
    order = list(graphlib.TopologicalSorter(graph).static_order())
    engine = PACKAGE.name, "engine"
    assert order.index((*engine, "_iterate")) < order.index((*engine, "_driver"))


@pytest.mark.slow
def test_importing_needs_no_optional_dependency():
    public = [f"{PACKAGE.name}.{part}" for part in PARTS if not part.startswith("_")]
    code = f"import sys, {', '.join(public)}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert set(public) <= set(loaded)
    assert not {"dask", "distributed", "matplotlib", "cvxpy"} & set(loaded)


def test_the_api_page_lists_every_public_name():
    page = Path(__file__).parents[1] / "doc" / "api.rst"
    sections = page.read_text(encoding="utf-8").split(".. module:: ")[1:]
    assert sections
    listed, public = set(), {}
    for section in sections:
        name, *lines = section.splitlines()
        module = importlib.import_module(name)
        words = {line.strip() for line in lines if line.startswith("   ")}
        for key in (key for key in module.__all__ if key[0] != "_"):
            # An object that two modules export need be listed under only one.
            entry = key, id(getattr(module, key))
            public[entry] = f"{name}.{key}"
            if key in words:
                listed.add(entry)
    assert not [name for entry, name in public.items() if entry not in listed]
