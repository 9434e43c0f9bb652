r"""
A graphical model with hidden variables
=======================================

Hidden variables that touch many others make a sparse precision matrix look dense. With
the sample covariance :math:`C`, the graph :math:`S` is recovered by

.. math::
    \min \langle C, R \rangle - \log \det R + \alpha \|S\|_1
    + \beta \operatorname{tr} L
    \quad \text{subject to} \quad R - S + L = 0, \quad L \succeq 0.

The likelihood is a function of our own, with the two methods that the engine needs. On
the semidefinite cone the trace is the nuclear norm.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_ladmpsap.engine import Block, solve
from sklearn_ladmpsap.functions import L1Norm, NuclearNorm, PositiveSemidefinite
from sklearn_ladmpsap.operators import Identity, Scaling


class GaussianLoss:
    def __init__(self, covariance):
        self.covariance = covariance

    def value(self, R):
        return np.vdot(self.covariance, R) - np.linalg.slogdet(R)[1]

    def prox(self, R, step):
        d, V = np.linalg.eigh((R + R.T) / 2 - step * self.covariance)
        return V * (d + np.sqrt(d**2 + 4 * step)) / 2 @ V.T


# A chain of 30 variables, and two hidden ones.
p, rng = 30, np.random.default_rng(0)
chain = np.eye(p) + 0.25 * (np.eye(p, k=1) + np.eye(p, k=-1))
loadings = 0.13 * rng.choice([-1, 1], (p, 2))
covariance = np.linalg.inv(chain - 0.8 * loadings @ loadings.T)
C = np.cov(rng.multivariate_normal(np.zeros(p), covariance, 20_000).T)

blocks = [
    Block(GaussianLoss(C), Identity()),
    Block(L1Norm(0.03 * (1 - np.eye(p))), Scaling(-1)),
    Block(NuclearNorm(0.15), Identity(), within=PositiveSemidefinite()),
]
result = solve(blocks, np.zeros((p, p)))
R, S, L = result.x
edges = np.triu(S, 1) != 0
print(f"{result.status} in {result.n_iter} iterations")
print(f"{edges.diagonal(1).sum()} of {p - 1} edges found, {edges.sum()} in all")
print(f"{np.linalg.matrix_rank(L, 1e-6)} hidden variables")

# %%
fig, axes = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
parts = {"inverse of C": np.linalg.inv(C), "graph S": S, "hidden effect L": L}
for ax, (title, part) in zip(axes, parts.items(), strict=True):
    ax.imshow(part, cmap="RdBu_r", vmin=-0.15, vmax=0.15)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
