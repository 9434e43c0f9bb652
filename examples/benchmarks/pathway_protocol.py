"""The paper's pathway analysis, beside l1 and l2 logistic regression.

Each third of the samples is held out in turn. On the rest, the genes are scaled, the
classes are balanced, and a model is fitted. With so few samples one partition says
little, so the three-fold split is repeated. Seconds are those of three fits.
"""

import time
import warnings

import numpy as np
import sklearn
from harness import isolated, load_pathways, options, report
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, RepeatedStratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_ladmpsap import (
    OverlapGroupLogisticRegression,
    OverlapGroupLogisticRegressionCV,
)

N_FOLDS = 3
MODELS = ("paper", "optimum", "cv", "weighted_cv", "latent_cv", "l1_cv", "l2_cv")


def make_model(name, groups, n_penalties):
    """The first two have the paper's alpha; the rest tune theirs on inner folds."""
    # The paper triples its rare class, to balance 78 samples with 217.
    shared = {"class_weight": "balanced"}
    inner = {"cv": N_FOLDS, "scoring": "neg_log_loss"}
    if name in ("paper", "optimum"):
        solver = "paper" if name == "paper" else "auto"
        return OverlapGroupLogisticRegression(
            groups, alpha=0.08, refit_selected=True, solver=solver, **shared
        )
    if name == "latent_cv":
        shared["overlap"] = "latent"
    if name in ("weighted_cv", "latent_cv"):
        shared["group_weights"] = "sqrt_size"
    if name in ("cv", "weighted_cv", "latent_cv"):
        return OverlapGroupLogisticRegressionCV(
            groups, alphas=n_penalties, **inner, **shared
        )
    if name == "l2_cv":
        grid = {"C": np.logspace(-5, 1, n_penalties)}
        return GridSearchCV(LogisticRegression(max_iter=1000, **shared), grid, **inner)
    renamed = not sklearn.__version__.startswith(("1.6.", "1.7."))
    shared |= {"l1_ratio": 1} if renamed else {"penalty": "l1"}
    # liblinear penalises the intercept, unless it is scaled up.
    lasso = LogisticRegression(
        solver="liblinear", intercept_scaling=10, random_state=0, **shared
    )
    return GridSearchCV(lasso, {"C": np.logspace(-1.5, 2, n_penalties)}, **inner)


def count_selected(model, groups):
    """Genes with a coefficient, pathways with such a gene, and pathways selected.

    The last two differ for the latent penalty, whose pathways share genes with others.
    """
    genes = getattr(model, "best_estimator_", model).coef_[0] != 0
    touched = sum(genes[group].any() for group in groups)
    selected = getattr(model, "selected_groups_", range(touched))
    return genes.sum(), touched, len(selected)


def measure(data, name, quick):
    # With more genes than samples the refit has no minimum. Such fits are counted.
    warnings.filterwarnings("ignore", "In the refit: .* separate the classes")
    X, y, groups = load_pathways(data, standardize=False)
    if quick:
        genes = np.unique(np.concatenate(groups[:20]))
        X, groups = X[:, genes], [np.searchsorted(genes, g) for g in groups[:20]]
    n_repeats, n_penalties = (1, 3) if quick else (5, 15)
    splits = RepeatedStratifiedKFold(
        n_splits=N_FOLDS, n_repeats=n_repeats, random_state=0
    )
    errors, counts, seconds, n_unconverged = [], [], 0.0, 0
    for train, test in splits.split(X, y):
        model = make_model(name, groups, n_penalties)
        start = time.perf_counter()
        pipeline = make_pipeline(StandardScaler(), model).fit(X[train], y[train])
        seconds += time.perf_counter() - start
        errors.append(np.mean(pipeline.predict(X[test]) != y[test]))
        n_unconverged += not getattr(model, "converged_", True)
        counts.append(count_selected(model, groups))
    genes, touched, selected = np.transpose(counts)
    return {
        "error": np.mean(errors),
        "error_sd": np.std(errors),
        "pathways": np.median(selected),
        "pathways_first_split": ",".join(map(str, selected[:N_FOLDS])),
        "pathways_touched": np.median(touched),
        "genes": np.median(genes),
        "unconverged": n_unconverged,
        "seconds": seconds / n_repeats,
    }


if __name__ == "__main__":
    parser = options(__doc__, cases=("vantveer2002_breast", "p53"))
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    args = parser.parse_args()
    for data in args.cases:
        for name in args.models:
            row = isolated(measure, data, name, args.quick, threads=args.threads)
            report(args, "pathway_protocol", data=data, model=name, **row)
