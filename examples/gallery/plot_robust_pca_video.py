"""
A moving object taken out of its background
===========================================

Each frame of a video is one row. The background repeats under changing light, so it has
low rank, and whatever moves is a gross error. Here a ball crosses a noisy photograph.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image

from sklearn_ladmpsap import RobustPCA

scene = load_sample_image("china.jpg")[::7, ::7].mean(axis=2) / 255
rows, columns = np.indices(scene.shape)
rng, frames = np.random.default_rng(0), []
for t in np.linspace(0, 1, 60):
    ball = np.hypot(columns - 92 * t, rows - 54 + 45 * abs(np.sin(7 * t))) < 6
    light = 0.85 + 0.15 * np.cos(9 * t)
    frame = np.where(ball, (rows + columns) // 3 % 2, light * scene)
    frames.append(frame + rng.normal(0, 0.01, scene.shape))
X = np.reshape(frames, (len(frames), -1))

model = RobustPCA().fit(X)

# %%
# The error holds the noise too. Entries beyond five robust deviations are the object.
# Replacing only those leaves the rest of each frame as it was.

moving = np.abs(model.error_) > 5 * 1.48 * np.median(np.abs(model.error_))
panels = {
    "frame": X,
    "moving object": np.where(moving, X, np.nan),
    "object removed": np.where(moving, model.low_rank_, X),
}
fig, axes = plt.subplots(3, 4, figsize=(9, 4.6), layout="constrained")
for row, (name, video) in zip(axes, panels.items(), strict=True):
    row[0].set_ylabel(name)
    for ax, frame in zip(row, video[8::14], strict=True):
        ax.imshow(frame.reshape(scene.shape), "gray", vmin=0, vmax=1)
        ax.set(xticks=[], yticks=[], facecolor="lightsteelblue")
plt.show()
