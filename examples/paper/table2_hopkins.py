"""Table 2: motion segmentation on Hopkins155, projected to five dimensions."""

import numpy as np
from latent_lrr_baselines import objective
from latent_lrr_runs import NAMES, accuracy, solve
from tables import Table, clocked, load, parse

from sklearn_ladmpsap import LatentLRR

MU, DIMENSIONS = 2.4, 5


def run(tracks, y, methods):
    X = tracks @ np.linalg.svd(tracks, full_matrices=False)[2][:DIMENSIONS].T
    best = LatentLRR(error_weight=MU, tol=1e-5, max_iter=20_000).fit(X)
    lower = best.objective_ - best.dual_gap_
    rows = {}
    for name in methods:
        ((Z, L, _), n_iter), seconds = clocked(solve, name, X, MU, thin=True)
        excess = objective(X, MU, Z, L) / lower - 1
        rows[name] = seconds, n_iter, excess, 100 - accuracy(Z, y, DIMENSIONS)
    return rows


if __name__ == "__main__":
    args = parse(__doc__, NAMES, stride=True)
    data = load("hopkins155")
    names = data["names"][:: args.stride or (1 if args.full else 80)]
    columns = "Method", "CPU s", "Iterations", "Excess", "Error %"
    table = Table(args.out / "table2.txt", *columns)
    table.line(f"Means over {len(names)} sequences")
    table.means([run(data[f"{k}__X"], data[f"{k}__y"], args.methods) for k in names])
