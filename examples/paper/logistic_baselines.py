"""The paper's methods for the logistic loss plus alpha Σ‖z_g‖, subject to S w = z.

w ends with the intercept. Each method returns w, z and its outer iterations.
"""

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.special import expit


class Problem:
    def __init__(self, X, y, groups, alpha):
        self.alpha, self.sizes = alpha, [len(group) for group in groups]
        self.starts = np.cumsum([0, *self.sizes[:-1]])
        self.A = (2 * y[:, None] - 1) * np.column_stack([X, np.ones(len(X))])
        self.members = np.concatenate(groups)
        self.S = sp.eye(self.A.shape[1], format="csr")[self.members]
        self.counts = np.bincount(self.members, minlength=self.A.shape[1])  # SᵀS
        self.lipschitz = norm(self.A, 2) ** 2 / (4 * len(X))

    def gradient(self, w):
        return -(expit(-(self.A @ w)) @ self.A) / len(self.A)

    def group_norms(self, z):
        return np.sqrt(np.add.reduceat(z**2, self.starts))

    def shrink(self, z, step):
        threshold = step * self.alpha
        kept = 1 - threshold / np.maximum(self.group_norms(z), threshold)
        return z * np.repeat(kept, self.sizes)

    def objective(self, w):
        loss = np.logaddexp(0, -(self.A @ w)).mean()
        return loss + self.alpha * self.group_norms(self.S @ w).sum()

    def inner(self, w, pull, weights):
        """Minimise the loss + pullᵀ(v − w) + ½ Σ weights (v − w)² over v."""
        steps = 1 / (self.lipschitz + weights)
        return apg(lambda v: self.gradient(v) + pull + weights * (v - w), w, steps)


def apg(gradient, x, step, prox=lambda x, _: x, tol=1e-6, max_iter=100_000):
    """FISTA with restarts, until the norm of the (proximal) gradient is below tol."""
    ahead, age = x, 0
    for _ in range(max_iter):
        last, x = x, prox(ahead - step * gradient(ahead), step)
        slope = (ahead - x) / step
        if norm(slope) < tol:
            break
        age = 0 if slope @ (x - last) > 0 else age + 1
        ahead = x + age / (age + 3) * (x - last)
    return x


def splitting(p, method, beta, rho, eps1, eps2, max_iter=20_000):
    """ADM, LADM, LADMPS, LADMPSAP or pLADMPSAP. As b = 0, both tests are absolute."""
    parallel = method not in ("ADM", "LADM")
    eta_z = 2.01 if parallel else 1.0
    eta_w = (2.01 if parallel else 1.01) * p.counts.max()
    w, n_iter = np.zeros(p.A.shape[1]), 0
    z = r = multiplier = np.zeros(len(p.members))
    while n_iter < max_iter:
        last_w, last_z, ahead, n_iter = w, z, multiplier + beta * r, n_iter + 1
        if method == "pLADMPSAP":
            w = w - (p.gradient(w) + p.S.T @ ahead) / (p.lipschitz + eta_w * beta)
        else:
            w = p.inner(
                w, p.S.T @ ahead, beta * (p.counts if method == "ADM" else eta_w)
            )
        if not parallel:
            ahead = multiplier + beta * (p.S @ w - z)
        z = p.shrink(z + ahead / (eta_z * beta), 1 / (eta_z * beta))
        r = p.S @ w - z
        multiplier = multiplier + beta * r
        if method == "pLADMPSAP":
            error = p.gradient(w) - p.gradient(last_w)
            error -= (p.lipschitz + eta_w * beta) * (w - last_w)
            errors = (
                norm(error) / p.counts.max() ** 0.5,
                eta_z * beta * norm(z - last_z),
            )
        else:
            errors = (
                beta * np.sqrt([eta_w, eta_z]) * [norm(w - last_w), norm(z - last_z)]
            )
        if max(errors) < eps2:
            if norm(r) < eps1:
                break
            beta *= rho
    return w, z, n_iter


def active_set(X, y, groups, alpha, n_genes=300):
    """The latent group lasso of Jacob et al. on the genes most correlated with y.

    Groups that break the optimality conditions join the active set a few at a time.
    Returns the selected groups, cut to those genes, and the number of rounds.
    """
    kept = np.argsort(-np.abs((y - y.mean()) @ X))[:n_genes]
    groups = [cut for group in groups if len(cut := np.intersect1d(group, kept))]
    everything = Problem(X, y, groups, alpha)
    active, latent, w, rounds = [], np.zeros(1), np.zeros(X.shape[1] + 1), 0
    while True:
        strengths = everything.group_norms(everything.S @ everything.gradient(w))
        strengths[active] = 0
        joining = [
            g for g in np.argsort(-strengths)[:5] if strengths[g] > 1.001 * alpha
        ]
        if rounds and not joining:
            break
        active += joining or [0]
        w, latent, norms = fit_copies(X, y, [groups[g] for g in active], alpha, latent)
        rounds += 1
    return [groups[g] for g, size in zip(active, norms, strict=True) if size], rounds


def fit_copies(X, y, groups, alpha, start):
    """The group lasso in which each group has its own copy of its columns."""
    columns = np.concatenate(groups)
    ends = np.cumsum([len(group) for group in groups])
    p = Problem(X[:, columns], y, np.split(np.arange(ends[-1]), ends[:-1]), alpha)
    v = apg(
        p.gradient,
        np.concatenate([start[:-1], np.zeros(ends[-1] + 1 - len(start)), start[-1:]]),
        1 / p.lipschitz,
        lambda v, step: np.append(p.shrink(v[:-1], step), v[-1]),
    )
    w = np.append(np.bincount(columns, v[:-1], minlength=X.shape[1]), v[-1])
    return w, v, p.group_norms(v[:-1])
