r"""
Basis pursuit in five blocks
============================

.. math::
    \min \sum_i \|x_i\|_1 \quad \text{subject to} \quad \sum_i A_i x_i = b

The blocks update independently of each other, here on two threads. The fast path and
the printed algorithm reach the same sparse signal.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_ladmpsap.engine import Block, solve
from sklearn_ladmpsap.functions import L1Norm

rng = np.random.default_rng(0)
A = rng.standard_normal((150, 500))
signal = rng.standard_normal(500) * (rng.random(500) < 0.05)

blocks = [Block(L1Norm(), columns) for columns in np.hsplit(A, 5)]
results = {
    solver: solve(blocks, A @ signal, solver=solver, tol=1e-8, n_jobs=2)
    for solver in ("auto", "paper")
}

# %%
fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
left.vlines(range(500), 0, signal, color="0.6", label="signal")
found = np.concatenate(results["auto"].x)
left.plot(np.flatnonzero(found), found[found != 0], ".", label="recovered")
left.set(xlabel="entry", ylabel="value")
for solver, result in results.items():
    error = np.abs(np.concatenate(result.x) - signal).max()
    print(f"{solver}: {result.status} in {result.n_iter} iterations, error {error:.0e}")
    right.semilogy(result.history["residual"], label=f'solver="{solver}"')
right.set(xlabel="iteration", ylabel="norm of the residual")
left.legend()
right.legend()
plt.show()
