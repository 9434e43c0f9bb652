r"""
Total-variation denoising
=========================

Find the picture :math:`U` that is near a noisy one and has few edges:

.. math::
    \min \tfrac12 \|U - X\|^2 + \alpha \|Z\| \quad \text{subject to} \quad \nabla U = Z.

The norm of each difference alone favours level and upright edges. That of each pixel's
pair of differences treats all directions alike.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage.data import camera
from skimage.transform import downscale_local_mean

from sklearn_ladmpsap.engine import Block, solve
from sklearn_ladmpsap.functions import L1Norm, L21Norm, SquaredNorm
from sklearn_ladmpsap.operators import Gradient, Scaling

truth = downscale_local_mean(camera() / 255, 4)
X = np.random.default_rng(0).normal(truth, 0.1)

pictures = {"noisy": X}
for name, norm in {"L1Norm": L1Norm(0.06), "L21Norm": L21Norm(0.08, axis=0)}.items():
    blocks = [Block(SquaredNorm(center=X), Gradient(X.shape)), Block(norm, Scaling(-1))]
    result = solve(blocks, np.zeros((2, *X.shape)), tol=1e-3)
    print(f"{name}: {result.status} in {result.n_iter} iterations")
    pictures[name] = result.x[0]

# %%
fig, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (name, picture) in zip(axes, pictures.items(), strict=True):
    ax.imshow(picture, cmap="gray", vmin=0, vmax=1)
    decibels = -10 * np.log10(np.mean((picture - truth) ** 2))
    ax.set(title=f"{name}, {decibels:.1f} dB", xticks=[], yticks=[])
plt.show()
