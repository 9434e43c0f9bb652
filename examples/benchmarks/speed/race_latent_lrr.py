"""Race latent LRR on the paper's synthetic subspaces, to within 1e-3 of the optimum.

We stop on a proven gap of 1e-3. The others are stopped from outside as soon as their
objective is that close, which they have no means to know.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from examples.benchmarks.speed.race import Race, main
from examples.paper import latent_lrr_baselines as printed
from sklearn_ladmpsap import LatentLRR
from sklearn_ladmpsap.datasets import make_subspaces


@dataclass
class Problem:
    """A solution is (Z, L); the constraint then gives E."""

    X: np.ndarray
    mu: float
    accuracy = 1e-3

    @cached_property
    def optimum(self):
        model = fit(self, 2e-5)
        return model.objective_ - model.dual_gap_

    def error(self, solution):
        return 1 - self.optimum / printed.objective(self.X, self.mu, *solution)


def subspaces(setting, quick):
    setting, mu = ((3, 20, 60, 3), 0.05) if quick else (setting, 0.01)
    return Problem(make_subspaces(*setting, random_state=0)[0], mu)


def fit(problem, tol):
    model = LatentLRR(error_weight=problem.mu, tol=tol, max_iter=20_000)
    return model.fit(problem.X)


def ours(problem, trace):
    trace.tighten(
        partial(fit, problem),
        [1e-1, 3e-2, 1e-2, problem.accuracy],
        read=lambda model: (model.representation_, model.projection_),
        loosest=problem.accuracy,
    )


def printed_recipe(problem, trace):
    """It runs on to its own stopping rule, whose time is noted too."""
    blocks = printed.Problem(problem.X, problem.mu)
    for Z, L, _ in printed.until_stopped(printed.ladmpsap, blocks):
        trace((Z, L), stop=False)
    trace.notes["seconds_to_own_stop"] = trace.spent


def pyproximal_primal_dual(problem, trace, step):
    """Chambolle-Pock on (Z, L), with E's norm as a function of Z X + X Lᵀ."""
    import pylops
    import pyproximal
    from pyproximal.optimization.primaldual import PrimalDual

    X, (n, d) = problem.X, problem.X.shape

    def split(x):
        return x[: n * n].reshape(n, n), x[n * n :].reshape(d, d)

    def apply(x):
        Z, L = split(x)
        return (Z @ X + X @ L.T).ravel()

    def adjoint(y):
        Y = y.reshape(n, d)
        return np.append(Y @ X.T, Y.T @ X)

    norms = [pyproximal.Nuclear((n, n)), pyproximal.Nuclear((d, d))]
    squared_norm = 2 * np.linalg.norm(X, 2) ** 2
    trace.start()
    PrimalDual(
        pyproximal.VStack(norms, nn=[n * n, d * d]),
        pyproximal.L1(problem.mu, g=X.ravel()),
        pylops.FunctionOperator(apply, adjoint, n * d, n * n + d * d),
        np.zeros(n * n + d * d),
        tau=step,
        mu=1 / (step * squared_norm),
        niter=10**6,
        callback=lambda x: trace(split(x)),
    )


def subspace_race(setting, step):
    peers = {
        "printed": printed_recipe,
        "pyproximal": partial(pyproximal_primal_dual, step=step),
    }
    targets = {("printed",): 30, ("pyproximal",): 10}
    return Race(partial(subspaces, setting), ours, peers, targets)


RACES = {
    "subspaces_500": subspace_race((10, 50, 500, 5), step=0.07),
    "subspaces_1000": subspace_race((20, 50, 1000, 5), step=0.07),
}

if __name__ == "__main__":
    main(__doc__, RACES)
