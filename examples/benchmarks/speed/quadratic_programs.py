"""Solve 16 quadratic programs of Maros and Meszaros, beside Clarabel and OSQP.

Each minimises x'Px / 2 + q'x subject to l <= Ax <= u. A program counts as solved if the
solver says so, and its objective is within 1e-4 of Clarabel's.
"""

import numpy as np
from scipy import sparse
from scipy.io import loadmat

from examples.benchmarks.harness import data_folder, options, report, timed
from sklearn_ladmpsap.engine import Block, solve
from sklearn_ladmpsap.functions import Box, Linear, SquaredNorm
from sklearn_ladmpsap.operators import Scaling


def read(path):
    data = loadmat(path)
    P, A = (sparse.csc_matrix(data[key], dtype=float) for key in "PA")
    q, lower, upper = (data[key].ravel().astype(float) for key in "qlu")
    lower[lower < -1e19], upper[upper > 1e19] = -np.inf, np.inf
    return P, q, A, lower, upper


class Smooth:
    def __init__(self, P):
        self.gradient, self.lipschitz = P.dot, abs(P).sum(axis=1).max()

    def value(self, x):
        return x @ self.gradient(x) / 2


def outcome(blocks, n_rows):
    result = solve(blocks, np.zeros(n_rows))
    return result.converged, result.objective


def with_smooth(P, q, A, lower, upper):
    m = A.shape[0] - len(q)  # The last rows hold the bounds on x.
    x = Block(Linear(q), A[:m], within=Box(lower[m:], upper[m:]), smooth=Smooth(P))
    return outcome([x, Block(Box(lower[:m], upper[:m]), Scaling(-1))], m)


def with_factor(P, q, A, lower, upper):
    m, curved = A.shape[0] - len(q), P.diagonal() > 0
    values, vectors = np.linalg.eigh(P[curved][:, curved].toarray())
    kept = values > 1e-12 * values[-1]
    F = np.zeros((kept.sum(), len(q)))
    F[:, curved] = (vectors[:, kept] * values[kept] ** 0.5).T
    free = np.full(len(F), np.inf)
    x = Block(Linear(q), np.r_[A[:m].toarray(), F], within=Box(lower[m:], upper[m:]))
    images = Block(
        SquaredNorm(np.repeat([0, 1], [m, len(F)])),
        Scaling(-1),
        within=Box(np.r_[lower[:m], -free], np.r_[upper[:m], free]),
    )
    return outcome([x, images], m + len(F))


def by_clarabel(P, q, A, lower, upper):
    import clarabel

    equal = lower == upper
    above, below = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    rows = sparse.vstack([A[equal], A[below], -A[above]], "csc")
    sides = np.r_[upper[equal], upper[below], -lower[above]]
    cones = [
        clarabel.ZeroConeT(equal.sum()),
        clarabel.NonnegativeConeT(len(sides) - equal.sum()),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    P = sparse.triu(P, format="csc")
    found = clarabel.DefaultSolver(P, q, rows, sides, cones, settings).solve()
    return found.status == clarabel.SolverStatus.Solved, found.obj_val


def by_osqp(*program):
    import osqp

    solver = osqp.OSQP()
    solver.setup(*program, eps_abs=1e-6, eps_rel=1e-6, max_iter=100_000, verbose=False)
    info = solver.solve(raise_error=False).info
    return info.status == "solved", info.obj_val


SOLVERS = {
    "Clarabel": by_clarabel,
    "OSQP": by_osqp,
    "factor": with_factor,
    "smooth": with_smooth,
}

if __name__ == "__main__":
    args = options(__doc__).parse_args()
    paths = data_folder("maros_meszaros").glob("HS*.mat" if args.quick else "*.mat")
    programs = [read(path) for path in sorted(paths)]
    optima = np.array([by_clarabel(*program)[1] for program in programs])
    for name, solver in SOLVERS.items():
        repeat_for = 0 if args.quick else 0.2
        runs = [timed(solver, *program, repeat_for=repeat_for) for program in programs]
        outcomes, seconds = zip(*runs, strict=True)
        claimed, values = map(np.array, zip(*outcomes, strict=True))
        right = np.isclose(values, optima, rtol=1e-4, atol=0)
        report(
            args,
            "quadratic_programs",
            solver=name,
            solved=f"{np.sum(claimed & right)} of {len(programs)}",
            false=np.sum(claimed & ~right),
            median_seconds=np.median(seconds),
            total_seconds=sum(seconds),
        )
