"""Table 6: pathways that predict metastasis, by three-fold cross-validation.

The tumours are van 't Veer's 97, not the paper's 295. Their classes are balanced as
they are, so the metastatic ones are not tripled.
"""

import numpy as np
from logistic_baselines import Problem, active_set, splitting
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import StandardScaler
from tables import Table, clocked, load_pathways, parse

from sklearn_ladmpsap import OverlapGroupLogisticRegression

ALPHA = 0.08
# Beta and rho. LADM's beta is the one of 0.1, 0.3 and 1 with the fewest iterations.
PENALTIES = {"LADM": (0.1, 1), "LADMPSAP": (0.8, 1.1), "pLADMPSAP": (0.8, 1.1)}


def select(name, X, y, groups):
    """The genes that a method selects, its number of pathways, and its iterations."""
    if name == "ActiveSet":
        chosen, n_iter = active_set(X, y, groups, ALPHA)
        return np.unique(np.concatenate(chosen)), len(chosen), n_iter
    if name in PENALTIES:
        p = Problem(X, y, groups, ALPHA)
        _, z, n_iter = splitting(p, name, *PENALTIES[name], eps1=1e-3, eps2=6e-3)
        genes = np.setdiff1d(p.members, p.members[z == 0])
        return genes, np.count_nonzero(p.group_norms(z)), n_iter
    model = OverlapGroupLogisticRegression(groups, alpha=ALPHA, solver=name).fit(X, y)
    return model.get_support(indices=True), len(model.selected_groups_), model.n_iter_


def run_fold(name, X, y, groups, train, test):
    X = StandardScaler().fit(X[train]).transform(X)
    (genes, pathways, n_iter), seconds = clocked(
        select, name, X[train], y[train], groups
    )
    # The genes separate the training set, so the plain refit needs a trace of ridge.
    refit = LogisticRegression(C=1e4, max_iter=1000).fit(X[train][:, genes], y[train])
    return seconds, n_iter, 1 - refit.score(X[test][:, genes], y[test]), pathways


if __name__ == "__main__":
    args = parse(__doc__, ["ActiveSet", *PENALTIES, "paper", "auto"])
    X, y, groups = load_pathways("vantveer2002_breast", standardize=False)
    if not args.full:
        genes = np.unique(np.concatenate(groups[::20]))
        X, groups = X[:, genes], [np.searchsorted(genes, g) for g in groups[::20]]
    folds = list(StratifiedKFold(3, shuffle=True, random_state=0).split(X, y))
    columns = "Method", "CPU s", "Iterations", "Error", "Deviation", "Pathways"
    table = Table(args.out / "table6.txt", *columns)
    table.line(f"{len(X)} tumours, {X.shape[1]} genes, {len(groups)} pathways")
    for name in args.methods:
        runs = [run_fold(name, X, y, groups, *fold) for fold in folds]
        seconds, n_iter, errors, pathways = zip(*runs, strict=True)
        counts = ", ".join(map(str, pathways))
        figures = sum(seconds), np.mean(n_iter), np.mean(errors), np.std(errors)
        table.row(name, *figures, counts)
