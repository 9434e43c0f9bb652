"""Calls whose results every release must keep. As a script, it records them.

It runs against the released package, so it may use only what that had.
"""

import importlib
import inspect
import pickle
import sys

import numpy as np
import pandas as pd

import sklearn_ladmpsap as package
from sklearn_ladmpsap import datasets, engine, functions

MODULES = "datasets engine functions gene_sets operators plotting".split()
METHODS = "transform predict predict_proba decision_function reconstruct".split()


def fits():
    """Return unfitted estimators and their data, by name. "auto" ones may improve."""
    subspaces = (datasets.make_subspaces(3, 15, 20, 2, noise=0.02, random_state=0)[0],)
    table = datasets.make_nonnegative_low_rank(
        40, 12, 2, observed=0.7, noise=0.05, random_state=0
    )[:1]
    X, y, groups, _ = datasets.make_overlapping_groups(
        60, 5, 2, group_size=4, shift=0.1, random_state=0
    )
    frame = pd.DataFrame(X).add_prefix("gene")
    named = {f"set{k}": list(frame.columns[group]) for k, group in enumerate(groups)}
    lrr, clustering = package.LatentLRR, package.LatentLRRClustering
    completer = package.NonnegativeMatrixCompleter
    single = package.OverlapGroupLogisticRegression
    searched = package.OverlapGroupLogisticRegressionCV
    tight, latent = {"tol": 1e-7}, {"overlap": "latent", "group_weights": "sqrt_size"}
    weighted = {"error_weight": 0.15, "tol": 1e-5}
    return {
        "auto features": (lrr(), subspaces),
        "auto clusters": (clustering(3, random_state=0), subspaces),
        "auto completion": (completer(), table),
        "auto path": (searched(named, cv=3), (frame, y)),
        "features": (lrr(**weighted), subspaces),
        "affinity": (lrr(output="affinity", **weighted), subspaces),
        "embedding": (lrr(output="embedding", **weighted), subspaces),
        "clusters": (
            clustering(3, random_state=0, **weighted),
            subspaces,
        ),
        "completion": (completer(alpha=0.5, **tight), table),
        "factored": (completer(alpha=0.5, storage="factored", **tight), table),
        "standardised": (
            completer(alpha=1.0, center=True, scale=True, add_indicator=True, **tight),
            table,
        ),
        "printed completion": (completer(alpha=0.5, solver="paper"), table),
        "classifier": (single(named, alpha=0.02, **tight), (frame, y)),
        "printed classifier": (single(groups, alpha=0.02, solver="paper"), (X, y)),
        "three classes": (
            single(groups, alpha=0.01, l1_ratio=0.3, **latent, **tight),
            (X, np.where(X[:, 0] > 0.2, 2, y)),
        ),
        "path": (searched(groups, alphas=[0.05, 0.02, 0.005], cv=3, **tight), (X, y)),
    }


def outputs(model, X):
    found = {name: getattr(model, name)(X) for name in METHODS if hasattr(model, name)}
    return found | {"names": model.get_feature_names_out()}


def attributes(model):
    """The fitted attributes, with those that are built on demand."""
    names = {*vars(model), *dir(type(model)), "representation_", "projection_"}
    public = [name for name in names if name.endswith("_") and name[0] != "_"]
    return {name: getattr(model, name) for name in public if hasattr(model, name)}


def interface():
    """Map each public name, methods too, to its parameters' names and kinds."""
    found = {}
    for module in (
        package,
        *(importlib.import_module(f"{package.__name__}.{m}") for m in MODULES),
    ):
        for name in module.__all__:
            found[module.__name__, name] = member = getattr(module, name)
            for inner in dir(member) if inspect.isclass(member) else ():
                if not inner.startswith("_"):
                    found[module.__name__, name, inner] = getattr(member, inner, None)
    return {path: _parameters(member) for path, member in found.items()}


def _parameters(member):
    if member is engine.Iterate:  # Only the engine can make one, from private parts.
        return []
    if not str(getattr(member, "__module__", "")).startswith(package.__name__):
        return []
    try:
        parameters = inspect.signature(member).parameters.values()
    except (TypeError, ValueError):
        return []
    return [(p.name, p.kind, p.default is p.empty) for p in parameters]


def engine_run():
    """A run whose certificate restarts it, on a solver with every part given."""
    A = np.random.default_rng(0).standard_normal((8, 20))
    b, noise = A[:, :3].sum(axis=1), engine.Block(functions.SquaredNorm(), np.eye(8))
    solver = engine.Auto(
        steps=[1.0, 1.0],
        penalty=lambda t: np.linalg.inv(t[0] * A @ A.T + t[1] * np.eye(8)).dot,
        tight=True,
        adapt=engine.Balance(first=5),
        accelerator=engine.Anderson(5),
    )
    whole = engine.Stage([engine.Block(functions.L1Norm(), A), noise], b, solver)

    def certificate(iterate):
        x = np.pad(iterate.x[0], (0, 20 - iterate.x[0].size))
        error = b - A @ x
        dual = error / max(1, np.abs(A.T @ error).max())
        bounds = np.abs(x).sum() + error @ error / 2, dual @ b - dual @ dual / 2
        return engine.Bounds(*bounds, x, whole if iterate.x[0].size < 20 else None, 4)

    part = [engine.Block(functions.L1Norm(), A[:, :2]), noise]
    return engine.solve(part, b, certificate=certificate, tol=1e-9)


if __name__ == "__main__":
    record = {"file": package.__file__, "interface": interface(), "run": engine_run()}
    for name, (model, data) in fits().items():
        stored = pickle.dumps(model.fit(*data))
        record[name] = stored, outputs(model, data[0]), attributes(model)
    with open(sys.argv[1], "wb") as file:
        pickle.dump(record, file)
