"""Table 5: overlapping-group logistic regression, with errors against the optimum."""

import numpy as np
from logistic_baselines import Problem, splitting
from tables import Table, clocked, distance, parse

from sklearn_ladmpsap import OverlapGroupLogisticRegression
from sklearn_ladmpsap.datasets import make_overlapping_groups

SETTINGS = [(300, 100, 10), (450, 150, 15), (600, 200, 20)]
ALPHA = 0.1
# Beta and rho. A fixed beta is the one of 0.1, 0.3, 1, 3 and 10 that takes the fewest
# iterations on the first problem.
PENALTIES = {
    "ADM": (0.3, 1),
    "LADM": (0.3, 1),
    "LADMPS": (1, 1),
    "LADMPSAP": (0.2, 5),
    "pLADMPSAP": (1, 5),
}


def solve(name, X, y, groups, **settings):
    if name in PENALTIES:
        problem = Problem(X, y, groups, ALPHA)
        return splitting(problem, name, *PENALTIES[name], eps1=2e-4, eps2=2e-3)
    model = OverlapGroupLogisticRegression(groups, alpha=ALPHA, solver=name, **settings)
    w = np.append(model.fit(X, y).coef_, model.intercept_)
    return w, w[np.concatenate(groups)], model.n_iter_


def run(setting, seed, methods):
    X, y, groups, _ = make_overlapping_groups(*setting, random_state=seed)
    problem, rows = Problem(X, y, groups, ALPHA), {}
    best_w, best_z, _ = solve("auto", X, y, groups, tol=1e-11)
    for name in methods:
        (w, z, n_iter), seconds = clocked(solve, name, X, y, groups)
        errors = distance(w, best_w), distance(z, best_z)
        excess = problem.objective(w) / problem.objective(best_w) - 1
        selected = np.count_nonzero(problem.group_norms(z))
        rows[name] = seconds, n_iter, *errors, excess, selected
    return rows


if __name__ == "__main__":
    args = parse(__doc__, [*PENALTIES, "paper", "auto"], len(SETTINGS))
    columns = "Method", "CPU s", "Iterations", "w error", "z error", "Excess", "Groups"
    table = Table(args.out / "table5.txt", *columns)
    for s, t, q in (
        [SETTINGS[k - 1] for k in args.settings] if args.full else [(60, 20, 3)]
    ):
        table.line(f"(s, p, t, q) = {s, 9 * t + 1, t, q}, {len(args.seeds)} seeds")
        table.means([run((s, t, q), seed, args.methods) for seed in args.seeds])
