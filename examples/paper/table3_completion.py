"""Table 3: recovery of nonnegative matrices of rank 10 from some of their entries."""

from completion_baselines import infeasibility, solve
from tables import Table, clocked, distance, parse

from sklearn_ladmpsap.datasets import make_nonnegative_low_rank

SETTINGS = [(1000, 0.2), (1000, 0.1), (5000, 0.2), (5000, 0.1), (10_000, 0.1)]
# The paper prints no mu. At this one the optimum is within 2e-6 of the true matrix.
ALPHA = 1e-4


def run(n, observed, seed, methods):
    X, left, right = make_nonnegative_low_rank(
        n, n, observed=observed, random_state=seed
    )
    truth, rows = left @ right, {}
    for name in methods:
        (M, n_iter), seconds = clocked(solve, name, X, ALPHA, tol=1e-5)
        rows[name] = seconds, n_iter, distance(M, truth), infeasibility(M, truth)
    return rows


if __name__ == "__main__":
    args = parse(__doc__, ["LADM", "paper", "auto"], len(SETTINGS))
    columns = "Method", "CPU s", "Iterations", "RelErr", "FA"
    table = Table(args.out / "table3.txt", *columns)
    for n, q in [SETTINGS[k - 1] for k in args.settings] if args.full else [(200, 0.5)]:
        table.line(f"n = {n}, q = {q:.0%}, {len(args.seeds)} seeds")
        table.means([run(n, q, seed, args.methods) for seed in args.seeds])
