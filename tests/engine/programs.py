"""Small linear and quadratic programs whose numbers span many orders of magnitude.

As a script, it solves 250 in each form, which had no part in choosing the engine's
constants.
"""

import sys
from collections import defaultdict
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.optimize import linprog

from sklearn_ladmpsap.engine import Block, solve
from sklearn_ladmpsap.functions import Box, Linear, SquaredNorm
from sklearn_ladmpsap.operators import Scaling

FORMS = "smooth", "factor", "prox"


class Quadratic:
    """A user's ``xᵀPx / 2 + q x``, whose prox rounds as an eigendecomposition does."""

    def __init__(self, P, q):
        self.P, self.q = P, q
        values, self.vectors = np.linalg.eigh(P)
        self.values, self.lipschitz = values.clip(0), max(values[-1], 0)

    def value(self, x):
        return x @ self.P @ x / 2 + self.q @ x

    def gradient(self, x):
        return self.P @ x + self.q

    def prox(self, x, step):
        turned = self.vectors.T @ (x - step * self.q)
        return self.vectors @ (turned / (1 + step * self.values))


def write(form, F, c, A, b, box, slack=None):
    """Return blocks and b for ``‖F x‖² / 2 + c x`` with x in the box and ``A x = b``.

    With a ``slack``, ``A x - b`` lies in that box instead. The form "diagonal" is for
    an F with one entry in each row.
    """
    others = [] if slack is None else [Block(slack, Scaling(-1))]
    if not F.any():
        first = Block(Linear(c), A, within=box)
    elif form == "diagonal":
        first = Block(SquaredNorm((F**2).sum(0)), A, smooth=Linear(c), within=box)
    elif form == "smooth":
        first = Block(Linear(c), A, smooth=Quadratic(F.T @ F, 0 * c), within=box)
    elif form == "prox":
        first = Block(Quadratic(F.T @ F, c), A, within=box)
    else:
        minus = -np.eye(len(A) + len(F))
        first, b = Block(Linear(c), np.r_[A, F], within=box), np.r_[b, np.zeros(len(F))]
        others = [Block(block.function, minus[:, : len(A)]) for block in others]
        others.append(Block(SquaredNorm(), minus[:, len(A) :]))
    return [first, *others], b


class Program(NamedTuple):
    """Minimise ``c x + ‖F x‖² / 2`` subject to ``A x = b`` and bounds on x."""

    A: np.ndarray
    b: np.ndarray
    c: np.ndarray
    F: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def draw(seed, form):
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
    curved = [0, 0, 0.5, 1] if form == "diagonal" else [0.5, 1]
    q = rng.uniform(0.1, 2, n) * (rng.random(n) < rng.choice(curved))
    if rng.random() < 0.3:  # often unbounded
        c, upper[:], q[rng.random(n) < 0.7] = rng.standard_normal(n) - 0.5, np.inf, 0
    rows, columns = (10 ** rng.uniform(-6, 6, k) for k in (m, n))
    cost, size = 10 ** rng.uniform(-6, 6, 2)
    F = np.diag(q**0.5)[q > 0]
    if form != "diagonal" and rng.random() < 0.5:
        F += rng.standard_normal(F.shape) * (q > 0) / 2
    if form == "prox":  # It takes one step for all entries, so they need one unit.
        columns[:] = 1
    return Program(A, b, c, F, lower, upper), rows, size * columns, cost, rng


def reference(p):
    """Return the status and a minimiser, by HiGHS and, if quadratic, Clarabel."""
    bounds = np.c_[p.lower, p.upper]
    if linprog(0 * p.c, A_eq=p.A, b_eq=p.b, bounds=bounds).status == 2:
        return "infeasible", None
    ends = np.where(np.isinf(bounds) & ~p.F.any(axis=0)[:, None], np.sign(bounds), 0)
    if linprog(p.c, A_eq=p.A, b_eq=0 * p.b, bounds=ends).fun < -1e-9:
        return "unbounded", None
    if not p.F.any():
        return "converged", linprog(p.c, A_eq=p.A, b_eq=p.b, bounds=bounds).x
    x = cp.Variable(len(p.c), bounds=[p.lower, p.upper])
    cost = p.c @ x + cp.sum_squares(p.F @ x) / 2
    cp.Problem(cp.Minimize(cost), [p.A @ x == p.b]).solve("CLARABEL")
    return "converged", x.value


def is_inside(block, x):
    return np.isfinite(block.value(x)) and not (block.within and block.within.value(x))


def judge(seed, form="diagonal", **options):
    """Return the true status, ours, whether ours is false, and the iterations.

    Some programs get a row with a huge slack, or a dear variable that a row of its own
    fixes. Neither changes the answer, and no choice of units removes the first. Some
    have their equalities written as slacks in a box, with b = 0.
    """
    p, rows, units, cost, rng = draw(seed, form)
    truth, best = reference(p)
    A, b = rows[:, None] * p.A / units, rows * p.b
    lower, upper = p.lower * units, p.upper * units
    if truth != "unbounded" and rng.random() < 0.3:  # bounds that stand for none
        huge = np.maximum(10 ** rng.uniform(12, 20), 1e6 * units)
        lower, upper = np.maximum(lower, -huge), np.minimum(upper, huge)
    c = cost * p.c / units
    if truth == "converged" and rng.random() < 0.3:
        row = rng.standard_normal(len(c)) / units
        A = np.block([[A, np.zeros((len(b), 1))], [row, 1]])
        b = np.append(b, 10 ** rng.uniform(6, 20))
        c, lower, upper = map(np.append, (c, lower, upper), (0, 0, np.inf))
    if rng.random() < 0.2:
        A = np.block([[A, np.zeros((len(b), 1))], [0 * c, 1]])
        b, dear = np.append(b, 1), cost * 10 ** rng.uniform(3, 12)
        c, lower, upper = map(np.append, (c, lower, upper), (dear, 0, np.inf))
    F = np.pad(cost**0.5 * p.F / units, [(0, 0), (0, len(c) - len(units))])
    b, slack = (0 * b, Box(b, b)) if rng.random() < 0.3 else (b, None)
    # A user's prox covers the quadratic's own variables; any added get another block.
    n = len(units) if form == "prox" else len(c)
    blocks, b = write(
        form, F[:, :n], c[:n], A[:, :n], b, Box(lower[:n], upper[:n]), slack
    )
    if n < len(c):
        blocks.append(Block(Linear(c[n:]), A[:, n:], within=Box(0)))
    result = solve(blocks, b, **options)
    status = str(result.status)
    wrong = status in ("converged", "infeasible", "unbounded") and status != truth
    if status == truth == "converged":
        x = result.x[0][: len(units)] / units
        ours, least = (p.c @ z + np.sum((p.F @ z) ** 2) / 2 for z in (x, best))
        size = 1 + np.abs(best).max()
        wrong = abs(ours - least) > 1e-4 * (size + abs(least))
        wrong |= np.abs(p.A @ x - p.b).max() > 1e-4 * size
        wrong |= not all(map(is_inside, blocks, result.x))
    return truth, status, bool(wrong), result.n_iter


def judge_rounded(seed, **options):
    """Return the true status and ours, when b and the bounds carry rounding errors.

    Some rows fix a variable at its bound, so an error of either sign can leave no
    feasible point, strictly speaking.
    """
    p, *_, rng = draw(seed, "diagonal")
    fixed = np.eye(len(p.c))[(p.lower == 0) & (rng.random(len(p.c)) < 0.3)]
    p = p._replace(A=np.r_[p.A, fixed], b=np.r_[p.b, np.zeros(len(fixed))])
    truth, best = reference(p)

    def rounded(a):
        first, second = rng.random((2, *a.shape)) * 10.0 ** rng.integers(3)
        return a + (first + second) - first - second

    box = Box(rounded(p.lower), rounded(p.upper))
    result = solve(*write("diagonal", p.F, p.c, p.A, rounded(p.b), box), **options)
    if result.converged and truth == "converged":
        least = p.c @ best + np.sum((p.F @ best) ** 2) / 2
        assert abs(result.objective - least) <= 1e-4 * (
            1 + abs(best).max() + abs(least)
        )
    return truth, str(result.status)


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:] or (2000, 2250))
    for form in "diagonal", *FORMS:
        outcomes = defaultdict(list)
        for seed in range(first, last):
            outcomes[judge(seed, form, max_iter=3000)[:3]].append(seed)
        for (truth, status, wrong), seeds in sorted(outcomes.items()):
            note = f", falsely: seeds {seeds}" if wrong else ""
            print(f"{form}: {len(seeds):4} {truth} as {status}{note}")
