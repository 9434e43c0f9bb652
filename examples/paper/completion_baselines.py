"""LADM and FPCA for alpha‖M‖_* + ½‖P(M − X)‖², without the constraint M ≥ 0.

X holds NaN where it is not observed. Each method returns M and its iterations.
"""

import numpy as np
from numpy.linalg import norm

from sklearn_ladmpsap import NonnegativeMatrixCompleter


class SpectrumShrinker:
    """Singular value thresholding by subspace iteration from the last call's vectors.

    Vectors just below the threshold are kept too: LADM stalls if they are guessed anew.
    """

    spare = 5

    def __init__(self, n_columns):
        self.rng = np.random.default_rng(0)
        self.V = np.empty((n_columns, 0))

    def __call__(self, A, threshold):
        V = np.hstack([self.V, self.rng.standard_normal((A.shape[1], self.spare))])
        Q = np.linalg.qr(A @ (A.T @ np.linalg.qr(A @ V)[0]))[0]
        V, s, Ut = np.linalg.svd(A.T @ Q, full_matrices=False)
        rank = np.sum(s > threshold)
        self.V = V[:, : rank + 4 * self.spare]
        return Q @ Ut[:rank].T * (s[:rank] - threshold) @ V[:, :rank].T


def ladm(X, alpha, tol, max_iter=1000):
    """Two-block linearised ADM on P(M) + e = b, with the penalty 2.5 / min(m, n)."""
    seen = np.flatnonzero(~np.isnan(X))
    b, beta = X.take(seen), 2.5 / min(X.shape)
    M, multiplier = np.zeros(X.shape), np.zeros_like(b)
    shrink, n_iter = SpectrumShrinker(X.shape[1]), 0
    while n_iter < max_iter:
        miss = M.take(seen) - b
        e = -alpha * (multiplier + beta * miss) / (1 + alpha * beta)
        point = M.copy()
        point.ravel()[seen] -= multiplier / beta + miss + e
        last, M, n_iter = M, shrink(point, 1 / beta), n_iter + 1
        r = M.take(seen) + e - b
        multiplier += beta * r
        if norm(r) < tol * norm(b) and norm(M - last) < tol * norm(M):
            break
    return M, n_iter


def fpca(X, alpha, tol, max_inner=500):
    """Proximal gradient steps, on a penalty that falls by quarters to alpha."""
    seen, filled = ~np.isnan(X), np.nan_to_num(X)
    M, penalty, n_iter = np.zeros(X.shape), norm(filled, 2), 0
    shrink = SpectrumShrinker(X.shape[1])
    while True:
        penalty = max(penalty / 4, alpha)
        for _ in range(max_inner):
            last, M, n_iter = M, shrink(np.where(seen, filled, M), penalty), n_iter + 1
            if norm(M - last) < tol * max(1, norm(last)):
                break
        if penalty == alpha:
            return M, n_iter


def solve(name, X, alpha, tol):
    """Run a baseline to `tol`, or one of our solvers as it comes."""
    if name in ("LADM", "FPCA"):
        return {"LADM": ladm, "FPCA": fpca}[name](X, alpha, tol)
    model = NonnegativeMatrixCompleter(alpha=alpha, solver=name).fit(X)
    return model.embedding_ @ model.components_, model.n_iter_


def infeasibility(M, truth):
    """The paper's FA: the size of the negative entries."""
    return norm(np.minimum(M, 0)) / norm(truth)
