"""The cross-validated latent path on real cohorts, beside adelie.

Both fit the same 30 penalties on the same five folds and on all the data, each on its
default tolerance. `best_gap` is the relative difference of the best mean held-out
scores, `score_gap` the largest along the path, and `same_choice` says whether both
choose one penalty. adelie needs NumPy 1:

    python -m venv build/adelie && build/adelie/bin/pip install "numpy<2" adelie
    python -m examples.benchmarks.speed.race_adelie --adelie build/adelie/bin/python
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import scale

import sklearn_ladmpsap
from examples.benchmarks.cohorts import cohort
from examples.benchmarks.harness import isolated, options, report, timed

CASES = {
    "p53": "logistic",
    "vantveer2002_breast": "logistic",
    "tcga_brca_er": "logistic",
    "tcga_brca_pik3ca": "logistic",
    "tcga_brca_age": "squared",
    "dlbcl_chop": "cox",
    "tcga_glioma_os": "cox",
}
MODELS = {
    "logistic": ("OverlapGroupLogisticRegressionCV", "neg_log_loss"),
    "squared": ("OverlapGroupLassoCV", "neg_mean_squared_error"),
    "cox": ("OverlapGroupCoxCV", None),
}


def problem(name):
    """Standardised X on the genes that are in a set, y, the sets, and the folds."""
    X, y, sets = cohort(name)
    groups = [np.flatnonzero(X.columns.isin(genes)) for genes in sets.values()]
    genes = np.unique(np.concatenate(groups))
    groups = [genes.searchsorted(group) for group in groups if group.size]
    if CASES[name] == "logistic":
        strata = y = np.unique(y, return_inverse=True)[1]
    else:
        strata = y["event"] if CASES[name] == "cox" else np.zeros(len(y))
    splits = StratifiedKFold(5, shuffle=True, random_state=0).split(X, strata)
    return scale(X.to_numpy()[:, genes]), y, groups, list(splits)


def ours(name, n_alphas):
    X, y, groups, splits = problem(name)
    estimator, scoring = MODELS[CASES[name]]
    model = getattr(sklearn_ladmpsap, estimator)(
        groups, overlap="latent", group_weights="sqrt_size", ungrouped="drop"
    ).set_params(alphas=n_alphas, cv=splits, scoring=scoring)
    _, seconds = timed(model.fit, X, y, repeat_for=2)
    assert model.converged_ and model.folds_converged_.all()
    return {"seconds": seconds, "alphas": model.alphas_, "scores": model.scores_}


def partial_likelihood(y, scores):
    """Efron's, summed over the events."""
    total, hazards = 0.0, np.exp(scores)
    for time in np.unique(y["time"][y["event"]]):
        tied = y["event"] & (y["time"] == time)
        removed = np.arange(tied.sum()) / tied.sum() * hazards[tied].sum()
        at_risk = hazards[y["time"] >= time].sum()
        total += scores[tied].sum() - np.log(at_risk - removed).sum()
    return total


def held_out(loss, y, scores, train, test):
    if loss == "squared":
        return -np.mean((scores - y)[test] ** 2)
    if loss == "logistic":
        return -np.logaddexp(0, (1 - 2 * y) * scores)[test].mean()
    own = partial_likelihood(y[train], scores[train])
    return (partial_likelihood(y, scores) - own) / test.size


def theirs(python, name, alphas, cap):
    """adelie's seconds, and its held-out scores by fold and penalty."""
    (X, y, groups, splits), loss = problem(name), CASES[name]
    fold = sum(k * np.isin(range(len(y)), test) for k, (_, test) in enumerate(splits))
    given = {"time": y["time"], "event": y["event"]} if loss == "cox" else {"y": y}
    given |= {"members": np.concatenate(groups), "sizes": [*map(len, groups)]}
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "problem.npz"), Path(folder, "result.npz")
        np.savez(files[0], X=X, loss=loss, fold=fold, alphas=alphas, **given)
        script = Path(__file__).with_name("adelie_path.py")
        subprocess.run([python, script, *files], check=True, timeout=cap)
        result = dict(np.load(files[1]))
    scores = [
        [held_out(loss, y, point, *split) for point in path]
        for path, split in zip(result["scores"], splits, strict=False)
    ]
    return float(result["seconds"]), np.array(scores)


if __name__ == "__main__":
    parser = options(__doc__, CASES)
    parser.add_argument("--adelie", help="the Python of adelie's environment")
    parser.add_argument("--cap", type=float, default=120, help="adelie's seconds")
    args = parser.parse_args()
    for name in ["p53"] if args.quick else args.cases:
        own = isolated(ours, name, 10 if args.quick else 30, threads=args.threads)
        row = {"case": name, "loss": CASES[name], "seconds": own["seconds"]}
        if args.adelie:
            try:
                seconds, scores = theirs(args.adelie, name, own["alphas"], args.cap)
            except subprocess.TimeoutExpired:
                row |= {"adelie": f"over {args.cap:g}"}
            else:
                ours_mean, mean = own["scores"].mean(axis=0), scores.mean(axis=0)
                row |= {
                    "adelie": seconds,
                    "ratio": seconds / own["seconds"],
                    "best_gap": abs(mean.max() / ours_mean.max() - 1),
                    "score_gap": np.abs(mean / ours_mean - 1).max(),
                    "same_choice": ours_mean.argmax() == mean.argmax(),
                }
        report(args, "race_adelie", **row)
