r"""
Robust PCA with dense noise
===========================

Split a matrix into a low-rank part, a few gross errors and small noise:

.. math::
    \min \|L\|_* + \gamma \|S\|_1 + \frac{1}{2 \mu} \|N\|^2
    \quad \text{subject to} \quad L + S + N = X.

Each term is a block, and each block stays a matrix.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_ladmpsap.engine import Block, solve
from sklearn_ladmpsap.functions import L1Norm, NuclearNorm, SquaredNorm
from sklearn_ladmpsap.operators import Identity

n, deviation = 100, 0.05
rng = np.random.default_rng(0)
waves = np.sin(np.outer(np.linspace(0, 6, n), [1, 2, 3]))
low_rank = waves @ rng.standard_normal((3, 3)) @ waves.T
errors = rng.uniform(-5, 5, (n, n)) * (rng.random((n, n)) < 0.1)
X = low_rank + errors + deviation * rng.standard_normal((n, n))

mu = 3 * deviation * n**0.5  # a little above the spectral norm of the noise
blocks = [
    Block(NuclearNorm(), Identity()),
    Block(L1Norm(n**-0.5), Identity()),
    Block(SquaredNorm(1 / mu), Identity()),
]
result = solve(blocks, X)
L, S, N = result.x
error = np.linalg.norm(L - low_rank) / np.linalg.norm(low_rank)
print(f"{result.status} in {result.n_iter} iterations")
print(f"rank {np.linalg.matrix_rank(L)}, relative error {error:.3f}")

# %%
fig, axes = plt.subplots(1, 4, figsize=(10, 2.8), layout="constrained")
parts = {"data X": X, "low rank L": L, "sparse S": S, "noise N": N}
for ax, (title, part) in zip(axes, parts.items(), strict=True):
    ax.imshow(part, cmap="RdBu_r", vmin=-4, vmax=4)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
