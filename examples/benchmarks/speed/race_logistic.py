"""Race group logistic regression to within 1e-6 of the optimal objective.

With --quick, small generated data stand in for every data set.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp
from sklearn.preprocessing import scale

from examples.benchmarks.harness import load_pathways
from examples.benchmarks.speed.race import Race, main
from sklearn_ladmpsap import OverlapGroupLogisticRegression
from sklearn_ladmpsap.datasets import make_overlapping_groups


def tolerances(first):
    """What a peer with no callback is tried at, from a value that is too loose."""
    return first / 10 ** np.arange(0, 6, 0.5)


@dataclass
class Problem:
    """A solution has one row for each alpha: the coefficients, then the intercept."""

    X: np.ndarray
    y: np.ndarray
    groups: list
    alphas: np.ndarray
    optimum: np.ndarray = None
    accuracy = 1e-6

    def __post_init__(self):
        self.signs = 2.0 * self.y - 1
        self.members = np.concatenate(self.groups)
        self.starts = np.cumsum([0] + [len(group) for group in self.groups[:-1]])
        if self.optimum is None:
            self.optimum = np.array([lower for _, lower in fit_path(self, 1e-9)])

    def with_ones(self):
        return np.column_stack([self.X, np.ones(len(self.X))])

    def error(self, solution):
        W = np.atleast_2d(solution)
        margins = self.signs * (W[:, :-1] @ self.X.T + W[:, -1:])
        norms = np.sqrt(np.add.reduceat(W[:, self.members] ** 2, self.starts, axis=1))
        values = np.logaddexp(0, -margins).mean(axis=1) + self.alphas * norms.sum(
            axis=1
        )
        return np.max(1 - self.optimum / values)


def pathways(name, alpha, quick):
    if quick:
        X, y, groups, _ = make_overlapping_groups(40, 20, 3, shift=0.1, random_state=0)
        return Problem(scale(X), y, groups, np.array([alpha]))
    return Problem(*load_pathways(name), np.array([alpha]))


def disjoint(fractions, quick):
    """Groups of ten, with alphas as fractions of the one that zeroes them all."""
    size = (50, 20, 3) if quick else (500, 1000, 20)
    X, y, groups, _ = make_overlapping_groups(
        *size, overlap=0, shift=0.03, random_state=0
    )
    X = scale(X)
    gradient = X.T @ (y - y.mean()) / len(y)
    largest = np.linalg.norm(gradient[np.array(groups)], axis=1).max()
    return Problem(X, y, groups, largest * np.asarray(fractions))


def fit_path(problem, tol):
    """Our solution and our certified lower bound at each alpha."""
    model = OverlapGroupLogisticRegression(problem.groups, tol=tol, warm_start=True)
    path = []
    for alpha in problem.alphas:
        model.set_params(alpha=alpha).fit(problem.X, problem.y)
        solution = np.append(model.coef_, model.intercept_)
        path.append((solution, model.objective_ - model.dual_gap_))
    return path


def ours(problem, trace):
    trace.tighten(
        partial(fit_path, problem),
        [1e-2, 1e-4, problem.accuracy],
        read=lambda path: [solution for solution, _ in path],
        loosest=problem.accuracy,
    )


def clarabel(problem, trace):
    """Only Clarabel's own solve time counts, not CVXPY's."""
    import cvxpy as cp

    w = cp.Variable(problem.X.shape[1] + 1)
    margins = (problem.signs[:, None] * problem.with_ones()) @ w
    penalty = cp.sum(cp.hstack([cp.norm(w[group]) for group in problem.groups]))
    loss = cp.sum(cp.logistic(-margins)) / len(problem.y)
    program = cp.Problem(cp.Minimize(loss + problem.alphas[0] * penalty))
    for tol in tolerances(3e-5):
        limits = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], tol)
        program.solve(
            "CLARABEL",
            warm_start=False,
            direct_solve_method="qdldl",
            time_limit=trace.cap,
            **limits,
        )
        trace.notes["tol"] = tol
        seconds = program.solver_stats.solve_time
        if trace.record(seconds, w.value) or seconds >= trace.cap:
            return


def copt_primal_dual(problem, trace, primal, dual):
    """Fixed steps, tuned for each case, do far better than its line search."""
    import copt
    from copt.loss import LogLoss
    from copt.penalty import GroupL1

    A, count = problem.with_ones(), len(problem.members)
    L = sp.eye(A.shape[1], format="csr")[problem.members]
    copies = np.split(np.arange(count), problem.starts[1:])
    penalty = GroupL1(problem.alphas[0], copies)
    trace.start()
    copt.minimize_primal_dual(
        LogLoss(A, problem.y).f_grad,
        np.zeros(A.shape[1]),
        prox_2=penalty.prox,
        L=L,
        step_size=primal,
        step_size2=dual,
        line_search=False,
        tol=0,
        max_iter=10**9,
        callback=lambda state: trace(state["x"]),
    )


def skglm(problem, trace):
    """Its proximal Newton solver is several times as fast as its coordinate descent."""
    from skglm.datafits import LogisticGroup
    from skglm.penalties import WeightedGroupL2
    from skglm.solvers import GroupProxNewton

    X, weights = np.asfortranarray(problem.X), np.ones(len(problem.groups))
    layout = np.append(problem.starts, X.shape[1]), problem.members
    layout = [indices.astype(np.int32) for indices in layout]

    def solve(tol):
        method = GroupProxNewton(tol=tol, p0=100, fit_intercept=True)
        w, path = np.zeros(X.shape[1] + 1), []
        for alpha in problem.alphas:
            model = LogisticGroup(*layout), WeightedGroupL2(alpha, weights, *layout)
            w = method.solve(X, problem.signs, *model, w, X @ w[:-1] + w[-1])[0]
            path.append(w.copy())
        return path

    solve(1e-2)  # Compiles.
    trace.tighten(solve, tolerances(1e-3))


def skein(problem, trace):
    from skein_glm import LogisticGroupLassoPathRegressor

    sizes = [len(group) for group in problem.groups]
    labels = np.repeat(np.arange(len(sizes)), sizes)

    def solve(tol):
        model = LogisticGroupLassoPathRegressor(
            labels,
            lambdas=problem.alphas,
            weights=np.ones(len(sizes)),
            tol=tol,
            outer_tol=tol,
            max_outer=100,
        ).fit(problem.X, problem.y.astype(float))
        return np.column_stack([model.coefs_, model.intercepts_])

    trace.tighten(solve, tolerances(1e-4))


def spams_fista(problem, trace):
    import spams

    X, Y = np.asfortranarray(problem.with_ones()), problem.signs[:, None]

    def solve(tol):
        w, path = np.zeros((X.shape[1], 1), order="F"), []
        for alpha in problem.alphas:
            w = spams.fistaFlat(
                *(Y, X, w),
                loss="logistic",
                regul="group-lasso-l2",
                size_group=len(problem.groups[0]),
                lambda1=alpha,
                intercept=True,
                tol=tol,
                max_it=10_000,
                it0=10,
                L0=0.1,
            )
            path.append(w.ravel())
        return path

    trace.tighten(solve, tolerances(1e-2))


def pathway_race(name, alpha, primal, dual, times_clarabel=None):
    peers = {"copt": partial(copt_primal_dual, primal=primal, dual=dual)}
    targets = {("copt",): 50}
    if times_clarabel:
        peers["clarabel"], targets["clarabel",] = clarabel, times_clarabel
    return Race(partial(pathways, name, alpha), ours, peers, targets)


def disjoint_race(fractions):
    peers = {"skglm": skglm, "skein-glm": skein, "spams": spams_fista}
    return Race(partial(disjoint, fractions), ours, peers, {tuple(peers): 1})


RACES = {
    "vantveer_0.08": pathway_race("vantveer2002_breast", 0.08, 0.04, 0.15, 300),
    "vantveer_0.01": pathway_race("vantveer2002_breast", 0.01, 0.3, 0.02),
    "p53_0.03": pathway_race("p53", 0.03, 0.1, 0.1),
    "disjoint": disjoint_race([0.1]),
    "disjoint_path": disjoint_race(np.geomspace(1, 0.05, 20)),
}

if __name__ == "__main__":
    main(__doc__, RACES)
