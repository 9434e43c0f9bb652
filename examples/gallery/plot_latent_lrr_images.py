"""
Principal part, salient part and error of face images
=====================================================

Latent LRR writes the data as ``X = Z X + X Lᵀ + E``. The principal part ``Z X`` mixes
other images, the salient part ``X Lᵀ`` is a linear map of the image's own pixels, and
``E`` is sparse. Here a tenth of the pixels of 100 small faces are turned black or
white. The faces are from Labeled Faces in the Wild, as scikit-image ships them.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage.data import lfw_subset

from sklearn_ladmpsap import LatentLRR

faces = lfw_subset()[:100]
clean = faces.reshape(100, -1)
rng = np.random.default_rng(0)
X = np.where(rng.random(clean.shape) < 0.1, rng.integers(0, 2, clean.shape), clean)

# %%
# Faces of different people share little, so we raise the weight of the error above its
# default, which keeps more of each face in the fit.

weight = 2 * LatentLRR(output="salient").fit(X).error_weight_
model = LatentLRR(error_weight=weight).fit(X)
principal, salient, error = model.decompose(X)

for name, images in ("corrupted", X), ("principal + salient", principal + salient):
    print(f"RMSE of {name}: {np.sqrt(np.mean((images - clean) ** 2)):.3f}")

# %%
# The specks land in the error. Each row below has one grey scale.

rows = {
    "X": X,
    "principal": principal,
    "salient": salient,
    "principal\n+ salient": principal + salient,
    "error": error,
}
fig, axes = plt.subplots(len(rows), 8, figsize=(8.5, 5.3), layout="constrained")
for row, (name, images) in zip(axes, rows.items(), strict=True):
    shown = images[: len(row)]
    row[0].set_ylabel(name)
    for ax, image in zip(row, shown, strict=True):
        ax.imshow(image.reshape(25, 25), "gray", vmin=shown.min(), vmax=shown.max())
        ax.set(xticks=[], yticks=[])
plt.show()
