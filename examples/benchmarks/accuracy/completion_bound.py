"""The factored path beside the dense one and CVXPY, where much of M sits at zero."""

import warnings

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

from examples.benchmarks.harness import options, report, timed
from sklearn_ladmpsap import NonnegativeMatrixCompleter


def clipped_table(shape):
    """A noisy matrix of rank 3 that is half negative, with half its entries seen."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(shape[0], 3)) @ rng.normal(size=(3, shape[1]))
    X += 0.3 * rng.normal(size=shape)
    return np.where(rng.random(shape) < 0.5, X, np.nan)


def by_cvxpy(X, alpha):
    M = cp.Variable(X.shape, nonneg=True)
    errors = cp.multiply(~np.isnan(X), M - np.nan_to_num(X))
    problem = cp.Problem(
        cp.Minimize(alpha * cp.normNuc(M) + cp.sum_squares(errors) / 2)
    )
    problem.solve(solver=cp.SCS, eps=1e-8)
    return problem.value, M.value


def by_storage(X, alpha, storage):
    model = NonnegativeMatrixCompleter(
        alpha=alpha, storage=storage, tol=1e-6, max_iter=20_000
    ).fit(X)
    return model.objective_, model.embedding_ @ model.components_


def compare(args, shape, alpha, with_cvxpy):
    X = clipped_table(shape)
    runs = {name: timed(by_storage, X, alpha, name) for name in ("dense", "factored")}
    if with_cvxpy:
        runs["cvxpy"] = timed(by_cvxpy, X, alpha)
    (_, reference), _ = runs["dense"]
    for name, ((objective, M), seconds) in runs.items():
        report(
            args,
            "completion_bound",
            shape="{} x {}".format(*shape),
            solver=name,
            objective=f"{objective:.9g}",
            share_at_zero=float(np.mean(M < 1e-4 * M.max())),
            distance=float(np.linalg.norm(M - reference) / np.linalg.norm(reference)),
            seconds=seconds,
        )


if __name__ == "__main__":
    args = options(__doc__).parse_args()
    warnings.filterwarnings("ignore", "Many entries of columns")  # signed on purpose
    with threadpool_limits(args.threads):
        compare(args, (24, 18), 1.0, with_cvxpy=True)
        if not args.quick:
            compare(args, (200, 150), 4.0, with_cvxpy=False)
