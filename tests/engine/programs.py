"""Small linear and quadratic programs whose numbers span many orders of magnitude.

As a script, it solves 1,000 that had no part in choosing the engine's constants.
"""

import sys
from collections import Counter
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.optimize import linprog

from sklearn_ladmpsap.engine import Block, solve
from sklearn_ladmpsap.functions import Box, Linear, SquaredNorm


class Program(NamedTuple):
    """Minimise ``c x + Σ q x² / 2`` subject to ``A x = b`` and bounds on x."""

    A: np.ndarray
    b: np.ndarray
    c: np.ndarray
    q: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def draw(seed):
    """Return a program of moderate numbers, and the units in which it is solved."""
    rng = np.random.default_rng(seed)
    m = rng.integers(2, 9)
    n = m + rng.integers(1, 9)
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < rng.choice([0.4, 1]))
    A[np.arange(m), rng.integers(n, size=m)] = rng.uniform(0.5, 2, m)
    lower = np.where(rng.random(n) < 0.85, 0.0, -np.inf)
    upper = np.where(rng.random(n) < 0.25, rng.uniform(1, 4, n), np.inf)
    b = A @ (rng.random(n) * (rng.random(n) < 0.7))
    c = A.T @ rng.standard_normal(m) + rng.random(n) * (lower == 0) * (
        rng.random(n) < 0.8
    )
    if rng.random() < 0.3:  # often infeasible
        b = rng.standard_normal(m)
    q = rng.uniform(0.1, 2, n) * (rng.random(n) < rng.choice([0, 0, 0.5, 1]))
    if rng.random() < 0.3:  # often unbounded
        c, upper[:], q[rng.random(n) < 0.7] = rng.standard_normal(n) - 0.5, np.inf, 0
    rows, columns = (10 ** rng.uniform(-6, 6, k) for k in (m, n))
    cost, size = 10 ** rng.uniform(-6, 6, 2)
    return Program(A, b, c, q, lower, upper), rows, size * columns, cost, rng


def reference(p):
    """Return the status and a minimiser, by HiGHS and, if quadratic, Clarabel."""
    bounds = np.c_[p.lower, p.upper]
    if linprog(0 * p.c, A_eq=p.A, b_eq=p.b, bounds=bounds).status == 2:
        return "infeasible", None
    ends = np.where(np.isinf(bounds) & (p.q == 0)[:, None], np.sign(bounds), 0)
    if linprog(p.c, A_eq=p.A, b_eq=0 * p.b, bounds=ends).fun < -1e-9:
        return "unbounded", None
    if not p.q.any():
        return "converged", linprog(p.c, A_eq=p.A, b_eq=p.b, bounds=bounds).x
    x = cp.Variable(len(p.c), bounds=[p.lower, p.upper])
    cost = p.c @ x + p.q @ cp.square(x) / 2
    cp.Problem(cp.Minimize(cost), [p.A @ x == p.b]).solve("CLARABEL")
    return "converged", x.value


def judge(seed, **options):
    """Return the true status, ours, whether ours is false, and the iterations.

    Some programs get a row with a huge slack, or a dear variable that a row of its own
    fixes. Neither changes the answer, and no choice of units removes the first.
    """
    p, rows, units, cost, rng = draw(seed)
    truth, best = reference(p)
    A, b = rows[:, None] * p.A / units, rows * p.b
    lower, upper = p.lower * units, p.upper * units
    if truth != "unbounded" and rng.random() < 0.3:  # bounds that stand for none
        huge = np.maximum(10 ** rng.uniform(12, 20), 1e6 * units)
        lower, upper = np.maximum(lower, -huge), np.minimum(upper, huge)
    c, q = cost * p.c / units, cost * p.q / units**2
    if truth == "converged" and rng.random() < 0.3:
        row = rng.standard_normal(len(c)) / units
        A = np.block([[A, np.zeros((len(b), 1))], [row, 1]])
        b = np.append(b, 10 ** rng.uniform(6, 20))
        c, q, lower, upper = map(np.append, (c, q, lower, upper), (0, 0, 0, np.inf))
    if rng.random() < 0.2:
        A = np.block([[A, np.zeros((len(b), 1))], [0 * c, 1]])
        b, dear = np.append(b, 1), cost * 10 ** rng.uniform(3, 12)
        c, q, lower, upper = map(np.append, (c, q, lower, upper), (dear, 0, 0, np.inf))
    blocks = [Block(Linear(c), A, within=Box(lower, upper))]
    if q.any():
        blocks = [Block(SquaredNorm(q), A, smooth=Linear(c), within=Box(lower, upper))]
    result = solve(blocks, b, **options)
    status = str(result.status)
    wrong = status in ("converged", "infeasible", "unbounded") and status != truth
    if status == truth == "converged":
        x = result.x[0][: len(units)] / units
        ours, least = (p.c @ z + p.q @ z**2 / 2 for z in (x, best))
        size = 1 + np.abs(best).max()
        wrong = abs(ours - least) > 1e-4 * (size + abs(least))
        wrong |= np.abs(p.A @ x - p.b).max() > 1e-4 * size
    return truth, status, bool(wrong), result.n_iter


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:] or (1000, 2000))
    outcomes = [judge(seed)[:3] for seed in range(first, last)]
    for (truth, status, wrong), count in sorted(Counter(outcomes).items()):
        print(f"{count:4} {truth} reported as {status}{', falsely' * wrong}")
