"""Race the engine, on its defaults and with no certificate, on textbook problems.

A solution must be within 1e-6 of the optimal objective, and as close to feasible.
"""

import multiprocessing
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.optimize import linprog
from sklearn.datasets import load_sample_image

from examples.benchmarks.speed.race import Race, main
from examples.paper.latent_lrr_baselines import shrink, shrink_spectrum
from sklearn_ladmpsap.engine import Block, solve
from sklearn_ladmpsap.functions import L1Norm, NuclearNorm, SquaredNorm
from sklearn_ladmpsap.operators import Gradient, Identity, Scaling


@dataclass
class BasisPursuit:
    """Minimise Σ‖x_i‖_1 subject to Σ A_i x_i = b. HiGHS gives the optimum."""

    A: np.ndarray
    b: np.ndarray
    n_blocks: int
    accuracy = 1e-6

    def __post_init__(self):
        both_signs = np.hstack([self.A, -self.A])
        cost = np.ones(both_signs.shape[1])
        self.optimum = linprog(cost, A_eq=both_signs, b_eq=self.b).fun
        self.matrices = [A.copy() for A in np.hsplit(self.A, self.n_blocks)]
        self.proxes = [shrink] * self.n_blocks

    def blocks(self):
        return [Block(L1Norm(), A) for A in self.matrices]

    def error(self, solution):
        x = np.hstack(solution)
        miss = norm(self.A @ x - self.b) / norm(self.b)
        return max(abs(norm(x, 1) / self.optimum - 1), miss)


@dataclass
class RobustPCA:
    """Minimise ‖L‖_* + lam‖S‖_1 + mu/2 ‖N‖² subject to L + S + N = b."""

    b: np.ndarray
    lam: float
    mu: float
    accuracy = 1e-6

    def __post_init__(self):
        """Alternating minimisation gives a dual point, and so a lower bound."""
        L, self.optimum = np.zeros_like(self.b), 0
        for _ in range(10_000):
            S = shrink(self.b - L, self.lam / self.mu)
            Y = self.mu * (self.b - L - S)
            Y /= max(1, norm(Y, 2))
            self.optimum = np.vdot(Y, self.b) - np.vdot(Y, Y) / (2 * self.mu)
            if self.error([L, S]) < self.accuracy / 100:
                break
            L = shrink_spectrum(self.b - S, 1 / self.mu)
        self.matrices = [sp.eye(self.b.size, format="csr")] * 3

    @property
    def proxes(self):
        return [
            lambda v, t: shrink_spectrum(v.reshape(self.b.shape), t).ravel(),
            lambda v, t: shrink(v, t * self.lam),
            lambda v, t: v / (1 + t * self.mu),
        ]

    def blocks(self):
        functions = NuclearNorm(), L1Norm(self.lam), SquaredNorm(self.mu)
        return [Block(function, Identity()) for function in functions]

    def error(self, solution):
        L, S = (x.reshape(self.b.shape) for x in solution[:2])
        value = norm(L, "nuc") + self.lam * np.abs(S).sum()
        return 1 - self.optimum / (value + self.mu / 2 * norm(self.b - L - S) ** 2)


class TotalVariation:
    """Minimise ‖U - X‖² / 2 + 0.1 ‖∇U‖_1 for a noisy picture X."""

    accuracy = 1e-6

    def __init__(self, quick):
        side = 16 if quick else 128
        picture = load_sample_image("china.jpg").mean(axis=2)[:384:3, :384:3] / 255
        self.X = np.random.default_rng(0).normal(picture[:side, :side], 0.1)
        self.b, self.gradient = np.zeros((2, side, side)), Gradient((side, side))
        self.optimum = self.value(self.by_clarabel(1e-10))

    def blocks(self):
        fit = Block(SquaredNorm(center=self.X), self.gradient)
        return [fit, Block(L1Norm(0.1), Scaling(-1))]

    def by_clarabel(self, tol):
        import cvxpy as cp

        U = cp.Variable(self.X.shape)
        variation = sum(cp.sum(cp.abs(cp.diff(U, axis=axis))) for axis in (0, 1))
        problem = cp.Problem(
            cp.Minimize(cp.sum_squares(U - self.X) / 2 + variation / 10)
        )
        problem.solve("CLARABEL", tol_gap_rel=tol, tol_gap_abs=tol, tol_feas=tol)
        return U.value

    def value(self, U):
        return norm(U - self.X) ** 2 / 2 + np.abs(self.gradient.apply(U)).sum() / 10

    def error(self, solution):
        return self.value(solution[0]) / self.optimum - 1


def planted(quick):
    """Eight blocks, and a right-hand side made from a sparse vector."""
    rng = np.random.default_rng(0)
    m, n = (30, 96) if quick else (300, 1600)
    A, x = rng.standard_normal((m, n)), np.zeros(n)
    x[rng.choice(n, m // 8, replace=False)] = rng.standard_normal(m // 8)
    return BasisPursuit(A, A @ x, 8)


def gaussian(quick):
    """The paper's five blocks with a Gaussian right-hand side: a much harder case."""
    rng = np.random.default_rng(0)
    m, n = (10, 25) if quick else (100, 500)
    return BasisPursuit(rng.standard_normal((m, n)), rng.standard_normal(m), 5)


def robust_pca(quick):
    """Rank n / 20, with 5% gross errors and noise."""
    rng = np.random.default_rng(0)
    n, noise = 20 if quick else 200, 0.05
    low_rank = rng.standard_normal((n, n // 20)) @ rng.standard_normal((n // 20, n))
    gross = rng.uniform(-10, 10, (n, n)) * (rng.random((n, n)) < 0.05)
    b = low_rank + gross + noise * rng.standard_normal((n, n))
    return RobustPCA(b, lam=n**-0.5, mu=1 / (noise * np.sqrt(2 * n)))


def ours(problem, trace):
    trace.tighten(
        lambda tol: solve(problem.blocks(), problem.b, tol=tol, max_iter=10**6).x,
        10 ** np.arange(-2, -11, -0.5),
    )


def clarabel(problem, trace):
    import cvxpy  # noqa: F401 (off the clock)

    trace.tighten(lambda tol: [problem.by_clarabel(tol)], [1e-5, 1e-6, 1e-7, 1e-8])


def a2dr(problem, trace, **settings):
    """It runs a process for each block, whose memory is not in its peak.

    It has no callback, so the proxes leave their results in shared memory, and those
    are read while the workers wait for the weights of the Anderson step.
    """
    from a2dr import solver

    multiprocessing.set_start_method("fork", force=True)  # It cannot pickle its proxes.
    sizes = [A.shape[1] for A in problem.matrices]
    latest = [np.frombuffer(multiprocessing.RawArray("d", size)) for size in sizes]
    anderson_weights = solver.aa_weights

    def sharing(prox, x, v, t):
        x[:] = result = prox(v, t)
        return result

    def traced(*args, **kwargs):
        trace(latest)
        return anderson_weights(*args, **kwargs)

    solver.aa_weights = traced
    trace.start()
    try:
        solver.a2dr(
            [
                partial(sharing, *pair)
                for pair in zip(problem.proxes, latest, strict=True)
            ],
            list(problem.matrices),
            problem.b.ravel(),
            eps_abs=1e-8,  # Any smaller, and it declares these problems infeasible.
            eps_rel=0,
            max_iter=10**6,
            M_safe=10,  # Its default at the default max_iter.
            verbose=False,
            **settings,
        )
    finally:
        for worker in multiprocessing.active_children():
            worker.terminate()


def pyproximal_pursuit(problem, trace, step):
    import pylops
    import pyproximal
    from pyproximal.optimization.primaldual import PrimalDual

    A, b = problem.A, problem.b
    squared_norm = norm(A, 2) ** 2
    trace.start()
    PrimalDual(
        pyproximal.L1(),
        pyproximal.Box(b, b),
        pylops.MatrixMult(A),
        np.zeros(A.shape[1]),
        tau=step,
        mu=1 / (step * squared_norm),
        niter=10**6,
        callback=lambda x: trace([x]),
    )


def pyproximal_pca(problem, trace, step, relaxation):
    """Douglas-Rachford on (L, S), with the noise term's prox in closed form."""
    import pyproximal
    from pyproximal.optimization.primal import DouglasRachfordSplitting

    b, mu = problem.b.ravel(), problem.mu

    class Noise(pyproximal.ProxOperator):
        def __call__(self, x):
            return mu / 2 * norm(x.reshape(2, -1).sum(axis=0) - b) ** 2

        def prox(self, x, tau):
            pair = x.reshape(2, -1)
            return (
                pair - tau * mu / (1 + 2 * tau * mu) * (pair.sum(axis=0) - b)
            ).ravel()

    norms = [pyproximal.Nuclear(problem.b.shape), pyproximal.L1(problem.lam)]
    trace.start()
    DouglasRachfordSplitting(
        Noise(),
        pyproximal.VStack(norms, nn=[b.size] * 2),
        np.zeros(2 * b.size),
        tau=step,
        eta=relaxation,
        niter=10**6,
        callback=lambda x: trace(x.reshape(2, -1)),
    )


def engine_race(make_problem, a2dr_run, pyproximal_run):
    peers = {"a2dr": a2dr_run, "pyproximal": pyproximal_run}
    return Race(make_problem, ours, peers, {("a2dr",): 5, ("pyproximal",): 1})


RACES = {
    "pursuit_planted": engine_race(
        planted, a2dr, partial(pyproximal_pursuit, step=0.1)
    ),
    "pursuit_gaussian": engine_race(
        gaussian, a2dr, partial(pyproximal_pursuit, step=0.002)
    ),
    "robust_pca": engine_race(
        robust_pca,
        partial(a2dr, precond=False, t_init=4),
        partial(pyproximal_pca, step=6, relaxation=1.5),
    ),
    "total_variation": Race(
        TotalVariation, ours, {"Clarabel": clarabel}, {("Clarabel",): 1}
    ),
}

if __name__ == "__main__":
    main(__doc__, RACES)
