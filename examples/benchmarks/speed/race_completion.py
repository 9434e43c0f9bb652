"""Race nonnegative matrix completion.

Rank-10 matrices are recovered to a relative error of 1e-5, and Jester is solved to
within 1e-4 of the optimal objective. With --quick, small generated data stand in.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp
from sklearn.utils import check_array

from examples.benchmarks.harness import load
from examples.benchmarks.speed.race import Race, main
from sklearn_ladmpsap import NonnegativeMatrixCompleter
from sklearn_ladmpsap.datasets import make_nonnegative_low_rank


@dataclass
class Recovery:
    """Exact observations, and an alpha whose bias is below the accuracy."""

    X: sp.csr_array
    left: np.ndarray
    right: np.ndarray
    accuracy = 1e-5
    missing_values = "unstored"

    @property
    def alpha(self):
        return 5e-6 * self.X.nnz / self.X.shape[0]

    @property
    def step(self):
        """The best step found for the peers that split the problem."""
        return 0.03 * self.X.shape[0] / self.alpha

    def table(self):
        entries, table = self.X.tocoo(), np.full(self.X.shape, np.nan)
        table[entries.row, entries.col] = entries.data
        return table

    def error(self, solution):
        """Taken by bands of rows, so that judging adds nothing to the peak memory."""
        squares = np.zeros(2)
        for rows in np.array_split(np.arange(len(self.left)), 50):
            truth = self.left[rows] @ self.right
            squares += np.sum((band(solution, rows) - truth) ** 2), np.sum(truth**2)
        return np.sqrt(squares[0] / squares[1])


@dataclass
class Ratings:
    """A solution is judged after clipping at 0, which makes every peer's feasible."""

    X: np.ndarray
    alpha: float
    accuracy = 1e-4
    missing_values = np.nan
    step = 2.0

    def __post_init__(self):
        model = fit(self, 1e-7)
        self.optimum = model.objective_ - model.dual_gap_

    def table(self):
        return self.X

    def error(self, solution):
        M = np.maximum(band(solution, slice(None)), 0)
        value = self.alpha * np.linalg.norm(M, "nuc") + np.nansum((M - self.X) ** 2) / 2
        return 1 - self.optimum / value


def band(solution, rows):
    """Rows of a matrix that is given whole or as a pair of factors."""
    if isinstance(solution, tuple):
        return solution[0][rows] @ solution[1]
    return solution[rows]


def recovery(n, observed, quick):
    n, observed = (150, 0.6) if quick else (n, observed)
    return Recovery(
        *make_nonnegative_low_rank(
            n, n, 10, observed=observed, sparse=True, random_state=0
        )
    )


def jester(quick):
    if quick:
        data = make_nonnegative_low_rank(200, 20, observed=0.7, noise=1, random_state=0)
        return Ratings(data[0], 10.0)
    return Ratings(load("jester5k")["X"] + 10, 250.0)


def fit(problem, tol):
    return NonnegativeMatrixCompleter(
        alpha=problem.alpha, missing_values=problem.missing_values, tol=tol
    ).fit(problem.X)


def ours(problem, trace, loosest=np.inf):
    trace.tighten(
        partial(fit, problem),
        [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6],
        read=lambda model: (model.embedding_, model.components_),
        loosest=loosest,
    )


def soft_impute(problem, trace, max_rank=None):
    """SoftImpute leaves out M ≥ 0. It has no callback, but clips every iterate."""
    import fancyimpute

    # It passes check_array an argument that scikit-learn has since renamed.
    for module in (fancyimpute.solver, fancyimpute.soft_impute):
        module.check_array = lambda X, **_: check_array(X, ensure_all_finite=False)

    class Traced(fancyimpute.SoftImpute):
        def clip(self, X):
            trace(X)
            return X

    table = problem.table()
    trace.start()
    Traced(
        shrinkage_value=problem.alpha,
        max_rank=max_rank,
        init_fill_method="mean",
        convergence_threshold=0,
        max_iters=10**9,
        verbose=False,
    ).fit_transform(table)


def flat_data(problem):
    """The mask, the observations, and the column means as a start, all flattened."""
    table = problem.table()
    seen = ~np.isnan(table)
    start = np.where(seen, table, np.nanmean(table, axis=0))
    return seen.ravel().astype(float), np.nan_to_num(table).ravel(), start.ravel()


def nonnegative_fit(seen, values, x, step):
    """The prox of the squared error and M ≥ 0 together, which allows any step."""
    return np.maximum((x + step * values) / (1 + step * seen), 0)


def copt_three_split(problem, trace):
    import copt
    from copt.penalty import TraceNorm

    seen, values, start = flat_data(problem)
    trace.start()
    copt.minimize_three_split(
        lambda x: (0.0, 0.0),
        start,
        prox_1=TraceNorm(problem.alpha, problem.X.shape).prox,
        prox_2=partial(nonnegative_fit, seen, values),
        step_size=problem.step,
        line_search=False,
        tol=0,
        max_iter=10**9,
        callback=lambda state: trace(state["x"].reshape(problem.X.shape)),
    )


def pyproximal_douglas_rachford(problem, trace):
    import pyproximal
    from pyproximal.optimization.primal import DouglasRachfordSplitting

    class NonnegativeFit(pyproximal.ProxOperator):
        def __call__(self, x):
            return np.sum((seen * x - values) ** 2) / 2

        def prox(self, x, tau):
            return nonnegative_fit(seen, values, x, tau)

    seen, values, start = flat_data(problem)
    trace.start()
    DouglasRachfordSplitting(
        NonnegativeFit(),
        pyproximal.Nuclear(problem.X.shape, problem.alpha),
        start,
        tau=problem.step,
        eta=1.5,
        niter=10**6,
        callback=lambda x: trace(x.reshape(problem.X.shape)),
    )


def completion_race(make_problem, target, max_rank=None, loosest=np.inf):
    peers = {
        "fancyimpute": partial(soft_impute, max_rank=max_rank),
        "copt": copt_three_split,
        "pyproximal": pyproximal_douglas_rachford,
    }
    return Race(
        make_problem, partial(ours, loosest=loosest), peers, {tuple(peers): target}
    )


# SoftImpute is told the true rank, which lets it use a randomized SVD.
RACES = {
    "recovery_1000": completion_race(partial(recovery, 1000, 0.2), 30, max_rank=10),
    "recovery_5000": completion_race(partial(recovery, 5000, 0.1), 30, max_rank=10),
    "jester": completion_race(jester, 5, loosest=Ratings.accuracy),
}

if __name__ == "__main__":
    main(__doc__, RACES)
