"""The paper's six methods for ‖Z‖_* + ‖L‖_* + μ‖E‖_1 subject to Z X + X Lᵀ + E = X.

Rows are samples. Each method yields its iterates (Z, L, E) for ever, and
`until_stopped` applies the stopping rule that the paper uses for all of them.
"""

from functools import partial
from itertools import islice

import numpy as np
import scipy.linalg
from numpy.linalg import norm

EPS1, EPS2 = 1e-3, 1e-4


def shrink(A, threshold):
    return A - np.clip(A, -threshold, threshold)


def shrink_spectrum(A, threshold):
    try:
        U, s, Vt = np.linalg.svd(A, full_matrices=False)
    except np.linalg.LinAlgError:  # The fast driver fails on a few of these iterates.
        U, s, Vt = scipy.linalg.svd(A, full_matrices=False, lapack_driver="gesvd")
    rank = np.sum(s > threshold)
    return U[:, :rank] * (s[:rank] - threshold) @ Vt[:rank]


class Problem:
    """The three blocks' operators and proximal maps.

    Every iterate Z has its rows in the span of X's columns. With `thin`, Z is held
    in an orthonormal `basis` of that span: the same iterates, from smaller SVDs.
    """

    def __init__(self, X, mu, thin=False):
        self.X, self.mu = X, mu
        self.basis = np.linalg.qr(X)[0] if thin else np.eye(len(X))
        self.D = self.basis.T @ X if thin else X
        self.sigma = norm(X, 2)
        self.squared_norms = np.array([self.sigma**2, self.sigma**2, 1])

    def zeros(self):
        n, d = self.X.shape
        return [np.zeros((n, len(self.D))), np.zeros((d, d)), np.zeros((n, d))]

    def apply(self, i, x):
        return x @ self.D if i == 0 else self.X @ x.T if i == 1 else x

    def adjoint(self, i, Y):
        return Y @ self.D.T if i == 0 else Y.T @ self.X if i == 1 else Y

    def residual(self, x):
        return sum(self.apply(i, x[i]) for i in range(3)) - self.X

    def step(self, i, x, Y, t, weight=1):
        """Block i's proximal step of length t along the multiplier Y."""
        v = x - t * self.adjoint(i, Y)
        if i == 2:
            return shrink(v, weight * t * self.mu)
        return shrink_spectrum(v, weight * t)


def apg(p):
    """FISTA on the constraint as a penalty, with continuation in the norms' weight."""
    x = ahead = p.zeros()
    steps, weight, t = 1 / (3 * p.squared_norms), 0.99 * p.sigma, 1
    while True:
        r = p.residual(ahead)
        last, x = x, [p.step(i, ahead[i], r, steps[i], weight) for i in range(3)]
        t_last, t = t, (1 + np.sqrt(1 + 4 * t**2)) / 2
        ahead = [x[i] + (t_last - 1) / t * (x[i] - last[i]) for i in range(3)]
        weight = max(0.9 * weight, 1e-9 * p.sigma)
        yield x


def naive_adm(p):
    """Exact updates in turn, on copies P = Z and Q = L, with a growing penalty."""
    X, D, beta = p.X, p.D, 1e-6
    (P, Q, E), (Y_Z, Y_L, Y) = p.zeros(), p.zeros()
    for_P = np.linalg.inv(np.eye(len(D)) + D @ D.T)
    for_Q = np.linalg.inv(np.eye(len(Q)) + X.T @ X)
    while True:
        Z = shrink_spectrum(P + Y_Z / beta, 1 / beta)
        L = shrink_spectrum(Q + Y_L / beta, 1 / beta)
        P = ((X - X @ Q.T - E - Y / beta) @ D.T + Z - Y_Z / beta) @ for_P
        rest = X - P @ D
        Q = ((rest - E - Y / beta).T @ X + L - Y_L / beta) @ for_Q
        rest -= X @ Q.T
        E = shrink(rest - Y / beta, p.mu / beta)
        Y, Y_Z, Y_L = Y + beta * (E - rest), Y_Z + beta * (P - Z), Y_L + beta * (Q - L)
        beta = min(1.1 * beta, 1e6)
        yield Z, L, E


def sequential_ladm(p, back_substitution=None):
    """Linearised updates in turn; LADMGB then corrects them from last to first."""
    beta, eta = 2.5 / min(p.X.shape), 1.02 * p.squared_norms
    x, Y = p.zeros(), np.zeros_like(p.X)
    while True:
        r, new = p.residual(x), []
        for i in range(3):
            new.append(p.step(i, x[i], Y + beta * r, 1 / (eta[i] * beta)))
            r += p.apply(i, new[i] - x[i])
        yield new
        if back_substitution is None:
            x, Y = new, Y + beta * r
            continue
        later = np.zeros_like(r)
        for i in (2, 1, 0):
            change = back_substitution * (new[i] - x[i]) - p.adjoint(i, later) / eta[i]
            x[i] = x[i] + change
            later += p.apply(i, change)
        Y = Y + back_substitution * beta * r


def ladmpsap(p, rho=10):
    """Algorithm 1 as printed; rho=1 is LADMPS."""
    beta, eta = p.sigma * min(p.X.shape) * EPS2, 1.02 * 3 * p.squared_norms
    x, Y, r = p.zeros(), np.zeros_like(p.X), -p.X
    while True:
        Y_hat, last = Y + beta * r, x
        x = [p.step(i, x[i], Y_hat, 1 / (eta[i] * beta)) for i in range(3)]
        r = p.residual(x)
        Y = Y + beta * r
        change = max(np.sqrt(eta[i]) * norm(x[i] - last[i]) for i in range(3))
        if beta * change < EPS2 * norm(p.X):
            beta *= rho
        yield x


METHODS = {
    "APG": apg,
    "nADM": naive_adm,
    "nLADM": sequential_ladm,
    "LADMGB": partial(sequential_ladm, back_substitution=0.99),
    "LADMPS": partial(ladmpsap, rho=1),
    "LADMPSAP": ladmpsap,
}


def until_stopped(method, p, max_iter=5000):
    last, scale = p.zeros(), norm(p.X)
    for x in islice(method(p), max_iter):
        yield x
        change = max(norm(x[i] - last[i]) for i in range(3))
        if change <= EPS2 * scale and norm(p.residual(x)) <= EPS1 * scale:
            return
        last = x


def objective(X, mu, Z, L):
    """The objective at the feasible point that takes E from the constraint."""
    return norm(Z, "nuc") + norm(L, "nuc") + mu * np.abs(X - Z @ X - X @ L.T).sum()
