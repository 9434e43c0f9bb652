"""Calls whose results every release must keep. As a script, it records them.

It runs against each released package, so a call may use only what that release had.
"""

import importlib
import inspect
import pickle
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import sklearn_ladmpsap as package
from sklearn_ladmpsap import datasets, engine, functions, gene_sets

corpus = runpy.run_path(str(Path(__file__).with_name("corpus.py")))

MODULES = "datasets engine functions gene_sets operators plotting".split()
MODULES += ["pathways"] * hasattr(package, "PathwayClassifier")
METHODS = "transform predict predict_proba decision_function reconstruct".split()

subspaces = (datasets.make_subspaces(3, 15, 20, 2, noise=0.02, random_state=0)[0],)
table = datasets.make_nonnegative_low_rank(
    40, 12, 2, observed=0.7, noise=0.05, random_state=0
)[:1]
X, y, groups, _ = datasets.make_overlapping_groups(
    60, 5, 2, group_size=4, shift=0.1, random_state=0
)
frame = pd.DataFrame(X).add_prefix("gene")
named = {f"set{k}": list(frame.columns[group]) for k, group in enumerate(groups)}
three_classes = np.where(X[:, 0] > 0.2, 2, y)

lrr, clustering = package.LatentLRR, package.LatentLRRClustering
completer = package.NonnegativeMatrixCompleter
single = package.OverlapGroupLogisticRegression
searched = package.OverlapGroupLogisticRegressionCV
tight, latent = {"tol": 1e-7}, {"overlap": "latent", "group_weights": "sqrt_size"}
weighted = {"error_weight": 0.15, "tol": 1e-5}


def fits(version):
    """Return unfitted estimators and their data, by name. "auto" ones may improve."""
    found = {}
    for since, more in (
        ((0, 1), fits_of_0_1),
        ((0, 2), fits_of_0_2),
        ((0, 3), fits_of_0_3),
    ):
        found |= more() if version >= since else {}
    return found


def fits_of_0_1():
    return {
        "auto features": (lrr(), subspaces),
        "auto clusters": (clustering(3, random_state=0), subspaces),
        "auto completion": (completer(), table),
        "auto path": (searched(named, cv=3), (frame, y)),
        "features": (lrr(**weighted), subspaces),
        "affinity": (lrr(output="affinity", **weighted), subspaces),
        "embedding": (lrr(output="embedding", **weighted), subspaces),
        "clusters": (clustering(3, random_state=0, **weighted), subspaces),
        "printed features": (lrr(error_weight=0.15, solver="paper"), subspaces),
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
            (X, three_classes),
        ),
        "path": (searched(groups, alphas=[0.05, 0.02, 0.005], cv=3, **tight), (X, y)),
    }


def fits_of_0_2():
    return subspace_fits() | completion_fits() | group_fits()


def fits_of_0_3():
    return intensity_fits() | cox_fits() | pathway_fits()


def subspace_fits():
    rng = np.random.default_rng(0)
    (clean,) = subspaces
    spikes = (clean + 5 * (rng.random(clean.shape) < 0.03),)
    holes = (np.where(rng.random(clean.shape) < 0.1, np.nan, spikes[0]),)
    graph = {"affinity_rank": 6, "affinity_power": 4}
    pca = package.RobustPCA
    return {
        "auto salient": (lrr(output="salient"), spikes),
        "auto repaired features": (lrr(), spikes),
        "auto embedding": (lrr(output="embedding", n_clusters=3), subspaces),
        "auto count of clusters": (clustering(random_state=0), spikes),
        "row errors": (lrr(error_norm="l21", error_weight=0.5, tol=1e-4), spikes),
        "plain LRR": (
            lrr(output="affinity", latent=False, **graph, **weighted),
            spikes,
        ),
        "neighbours": (
            clustering(3, n_neighbors=5, random_state=0, **graph, **weighted),
            spikes,
        ),
        "auto robust PCA": (pca(), spikes),
        "robust PCA": (pca(error_weight=0.15, tol=1e-5), spikes),
        "robust PCA with gaps": (pca(error_weight=0.15, tol=1e-5), holes),
        "printed robust PCA": (pca(error_weight=0.2, solver="paper"), spikes),
    }


def completion_fits():
    (gappy,) = table
    rng = np.random.default_rng(0)
    columns = pd.DataFrame(gappy * np.geomspace(1, 1e3, 12)).add_prefix("column")
    stored = sparse.csr_array(np.nan_to_num(gappy))
    empty = np.c_[gappy, np.full(len(gappy), np.nan)]
    wide = rng.random((30, 3)) @ rng.random((3, 90)) + 0.05 * rng.random((30, 90))
    wide[rng.random(wide.shape) < 0.3] = np.nan
    given = {"alpha": 0.5, **tight}
    return {
        "auto columns in units": (completer(add_indicator=True), (columns,)),
        "auto refit": (completer(refit=True), table),
        "auto wide refit": (completer(refit=True, center="both"), (wide,)),
        "auto unstored": (completer(missing_values="unstored"), (stored,)),
        "both offsets": (completer(center="both", **given), table),
        "refit": (completer(center=True, refit=True, **given), table),
        "factored refit": (completer(refit=True, storage="factored", **given), (wide,)),
        "signed": (completer(min_value=-np.inf, **given), (gappy - 1,)),
        "bounded": (
            completer(min_value={"column0": 0.1}, max_value=900, scale=True, **given),
            (columns,),
        ),
        "zeros missing": (completer(missing_values=0, **given), (stored.toarray(),)),
        "unstored": (completer(missing_values="unstored", **given), (stored,)),
        "empty column": (completer(keep_empty_features=True, **given), (empty,)),
    }


def group_fits():
    rng = np.random.default_rng(0)
    target = X[:, :4].sum(axis=1) + 0.3 * rng.standard_normal(len(X))
    lasso, lasso_path = package.OverlapGroupLasso, package.OverlapGroupLassoCV
    sets = gene_sets.GeneSets(named, descriptions={"set0": "the first"})
    path = {"alphas": [0.2, 0.05, 0.01], "cv": 3, **tight}
    few, given = groups[:3], {"alpha": 0.02, **tight}
    return {
        "auto lasso path": (lasso_path(sets, cv=3), (frame, target)),
        "lasso": (lasso(sets, **given), (frame, target)),
        "printed lasso": (lasso(groups, alpha=0.02, solver="paper"), (X, target)),
        "latent lasso": (lasso(groups, l1_ratio=0.2, **latent, **given), (X, target)),
        "sparse lasso": (
            lasso(few, ungrouped="drop", fit_intercept=False, **given),
            (sparse.csr_array(X), target),
        ),
        "refitted lasso": (lasso(refit_selected=True, **given), (X, target)),
        "weighted lasso": (
            lasso(few, group_weights=[0, 1, 2], ungrouped="unpenalized", **given),
            (X, target, rng.random(len(X))),
        ),
        "lasso path": (
            lasso_path(sets, selection="one_se", unpenalized=["gene0"], **path),
            (frame, target),
        ),
        "covariates": (
            single(sets, unpenalized=["gene0"], class_weight="balanced", **given),
            (frame, np.where(y == y[0], "case", "control")),
        ),
        "refitted classifier": (
            single(few, alpha=0.005, refit_selected=True, **tight),
            (X, rng.permutation(y)),
        ),
        "scored path": (
            searched(groups, scoring="neg_log_loss", selection="one_se", **path),
            (X, three_classes),
        ),
    }


def intensity_fits():
    (gappy,) = table
    raw = np.exp(4 * gappy / np.nanstd(gappy) ** 0.5)
    censored = np.where(raw > np.nanquantile(raw, 0.15, axis=0), raw, np.nan)
    shares = np.c_[gappy[:, :4], np.nan_to_num(gappy[:, 4:6], nan=0.5)]
    shares = np.c_[shares, shares[:, 4:].sum(axis=1)]
    shares[::7, 4] = np.nan
    given = {"alpha": 0.5, **tight}
    return {
        "auto intensities": (completer(), (raw,)),
        "auto detection limit": (completer(detection_limit="min"), (censored,)),
        "auto relation": (completer(), (shares,)),
        "logarithms": (completer(log=True, center=True, **given), (raw,)),
        "detection limit": (
            completer(detection_limit="min", log=True, **given),
            (censored,),
        ),
    }


def cox_fits():
    rng = np.random.default_rng(0)
    time = np.ceil(5 * rng.exponential(np.exp(-X[:, :4].sum(axis=1) / 2)))
    followed = pd.DataFrame({"event": rng.random(len(X)) < 0.7, "time": time})
    records = np.rec.fromarrays([followed.event, time], names="Status,days")
    cox, cox_path = package.OverlapGroupCox, package.OverlapGroupCoxCV
    path, given = {"alphas": [0.2, 0.05, 0.01], "cv": 3}, {"alpha": 0.03, **tight}
    return {
        "auto Cox path": (cox_path(named, cv=3, eps=0.05), (frame, followed)),
        "Cox": (cox(named, unpenalized=["gene0"], **given), (frame, followed)),
        "printed Cox": (cox(groups, alpha=0.03, solver="paper"), (X, records)),
        "weighted Cox": (
            cox(groups, ties="breslow", l1_ratio=0.2, **latent, **given),
            (sparse.csr_array(X), records, np.arange(len(X)) % 3 / 2),
        ),
        "refitted Cox": (cox(alpha=0.03, refit_selected=True, **tight), (X, records)),
        "Cox path": (cox_path(groups, **path, **latent, **tight), (X, records)),
    }


def pathway_fits():
    """Each pathway estimator on logged values and on counts, with covariates."""
    rng = np.random.default_rng(0)
    n, genes = 72, [f"G{j}" for j in range(600)]
    sets = {f"set{k}": genes[10 * k : 10 * k + 12] for k in range(20)}
    state = rng.standard_normal(n)
    logged = rng.uniform(4, 9, 600) + 0.5 * rng.standard_normal((n, 600))
    logged[:, :12] += state[:, None]
    counts = rng.poisson(2**logged * rng.uniform(0.5, 2, (n, 1)))
    logged[rng.integers(n, size=30), rng.integers(600, size=30)] = np.nan
    age, site = rng.normal(60, 9, n), np.array(["north", "south", "west"] * (n // 3))
    number = state + (age - 60) / 30 + (site == "west") / 2 + rng.normal(0, 0.3, n)
    time = rng.exponential(np.exp(-2 * number))
    classes = np.where(number > 0, "case", "control")
    outcomes = {
        package.PathwayClassifier: classes,
        package.PathwayRegressor: number,
        package.PathwaySurvival: pd.DataFrame({"event": time < 4, "time": time}),
    }
    clinical = {"age": age, "site": site, "sex": pd.Categorical(np.arange(n) % 2)}
    found = {}
    for form, values in ("logged values", logged), ("counts", counts):
        values = pd.DataFrame(values, columns=genes).assign(**clinical)
        for model, outcome in outcomes.items():
            fit = model(sets, covariates=list(clinical)), (values, outcome)
            found[f"auto {model.__name__} on {form}"] = fit
    return found | {
        "auto PathwayClassifier on sparse counts of donors": (
            package.PathwayClassifier(sets, feature_names=genes, pathways_only=True),
            (sparse.csr_array(counts), classes, np.arange(n) // 2),
        ),
        "auto PathwayClassifier of three classes": (
            package.PathwayClassifier(sets, covariates=["site"]),
            (values[[*genes, "site"]], np.digitize(state, [-0.5, 0.5])),
        ),
        "auto PathwayRegressor without sets": (
            package.PathwayRegressor(),
            (logged[:, :40], state),
        ),
    }


def report(model, X, y, groups=None):
    return model.report(X, y, groups=groups)


def pathway_results():
    """Return gene sets, a stability selection on them, and a fit to summarise."""
    rng = np.random.default_rng(0)
    genes = pd.DataFrame(rng.standard_normal((80, 60))).add_prefix("gene")
    target = genes.iloc[:, 6:9].sum(axis=1) + rng.standard_normal(80)
    sets = gene_sets.from_table([f"set{j // 3}" for j in range(60)], genes.columns)
    model = package.OverlapGroupLasso(sets, alpha=0.3, **tight).fit(genes, target)
    stable = gene_sets.stability_selection(
        model, genes, target, n_pairs=5, random_state=0
    )
    return sets, stable, model


def outputs(model, X):
    found = {name: getattr(model, name)(X) for name in METHODS if hasattr(model, name)}
    if hasattr(model, "predict_survival"):
        found["predict_survival"] = model.predict_survival(X, [0, 1, 3, 1000])
    if hasattr(model, "report"):  # A row's score must not depend on the other rows.
        found["one row"] = model.transform(X[3:4])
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
    version = tuple(map(int, sys.argv[2:]))
    record = {"file": package.__file__, "interface": interface(), "run": engine_run()}
    programs = corpus["programs"](version)
    record["programs"] = {name: corpus["run"](*programs[name]) for name in programs}
    if version >= (0, 2):
        _, stable, model = results = pathway_results()
        summary = gene_sets.summarize(model, stability=stable)
        record["pathways"] = pickle.dumps(results), summary
    for name, (model, data) in fits(version).items():
        stored = pickle.dumps(model.fit(*data))
        record[name] = stored, outputs(model, data[0]), attributes(model)
        if name == "auto PathwayClassifier on counts":
            record["report"] = pickle.dumps(report(model, *data))
    with open(sys.argv[1], "wb") as file:
        pickle.dump(record, file)
