"""
Inpainting a photograph
=======================

A picture is close to a nonnegative matrix of low rank. Here 70% of the pixels are
lost and the rest are noisy.
:meth:`~sklearn_ladmpsap.NonnegativeMatrixCompleter.reconstruct` fills the gaps and
removes noise from the pixels that were seen, with ``alpha`` chosen on held-out pixels.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image

from sklearn_ladmpsap import NonnegativeMatrixCompleter

image = load_sample_image("china.jpg").mean(axis=2) / 255
rng = np.random.default_rng(0)
noisy = image + 0.05 * rng.normal(size=image.shape)
damaged = np.where(rng.random(image.shape) < 0.3, noisy, np.nan)

model = NonnegativeMatrixCompleter().fit(damaged)
restored = model.reconstruct(damaged)
psnr = -10 * np.log10(np.mean((restored - image) ** 2))

# %%
# The validation curve shows how the penalty was chosen.

figure, axes = plt.subplots(2, 2, figsize=(9, 6.5), layout="constrained")
pictures = {
    "Original": image,
    "30% of the pixels, with noise": np.nan_to_num(damaged),
    f"Restored: rank {model.rank_}, {psnr:.1f} dB": restored,
}
for ax, (title, picture) in zip(axes.flat, pictures.items(), strict=False):
    ax.imshow(picture, cmap="gray", vmin=0, vmax=1)
    ax.set_title(title)
    ax.axis("off")
curve = axes[1, 1]
curve.semilogx(model.alphas_, model.validation_rmse_, marker="o")
curve.axvline(model.alpha_, color="gray", linestyle="--")
curve.set(title="Validation curve", xlabel="alpha", ylabel="held-out RMSE")
plt.show()
