"""Table 1: latent LRR on synthetic subspaces, with errors against the optimum."""

from latent_lrr_baselines import objective
from latent_lrr_runs import NAMES, accuracy, solve
from tables import Table, clocked, distance, parse

from sklearn_ladmpsap import LatentLRR
from sklearn_ladmpsap.datasets import make_subspaces

SETTINGS = [(5, 50, 250, 5), (10, 50, 500, 5), (20, 50, 1000, 5)]


def run(setting, mu, seed, methods):
    X, y = make_subspaces(*setting, random_state=seed)
    best = LatentLRR(error_weight=mu, tol=1e-6, max_iter=20_000).fit(X)
    optimum = best.representation_, best.projection_, best.error_
    lower = best.objective_ - best.dual_gap_
    rows = {}
    for name in methods:
        (x, n_iter), seconds = clocked(solve, name, X, mu)
        excess = objective(X, mu, *x[:2]) / lower - 1
        errors = map(distance, x, optimum)
        rows[name] = seconds, n_iter, *errors, excess, accuracy(x[0], y, len(X))
    return rows


if __name__ == "__main__":
    args = parse(__doc__, NAMES, len(SETTINGS))
    columns = "Z error", "L error", "E error", "Excess", "Accuracy"
    table = Table(args.out / "table1.txt", "Method", "CPU s", "Iterations", *columns)
    full = [(SETTINGS[k - 1], 0.01) for k in args.settings]
    for setting, mu in full if args.full else [((3, 20, 60, 3), 0.05)]:
        table.line(f"(s, p, d, r) = {setting}, mu = {mu}, {len(args.seeds)} seeds")
        table.means([run(setting, mu, seed, args.methods) for seed in args.seeds])
