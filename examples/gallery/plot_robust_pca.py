"""
Robust PCA beside PCA
=====================

A tenth of a table's entries are wrong and a tenth are missing. Both models learn from
the first half of the rows, and clean the other half.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.decomposition import PCA
from sklearn.impute import SimpleImputer

from sklearn_ladmpsap import RobustPCA

rng = np.random.default_rng(0)
waves = np.sin(np.outer(np.linspace(0, 6, 100), [1, 2, 3]))
drift = np.sin(np.outer(np.linspace(0, 12, 200), [1, 2, 3]) + [0, 1, 2])
truth = drift @ rng.standard_normal((3, 3)) @ waves.T
X = truth + rng.uniform(-20, 20, truth.shape) * (rng.random(truth.shape) < 0.1)
X[rng.random(X.shape) < 0.1] = np.nan
train, new, truth = X[:100], X[100:], truth[100:]

model = RobustPCA().fit(train)
print(f"rank {model.n_components_}, duality gap {model.dual_gap_:.0e}")
robust = model.inverse_transform(model.transform(new))

# %%
# PCA is told the rank, and needs the gaps filled first.
imputer = SimpleImputer().fit(train)
pca = PCA(3).fit(imputer.transform(train))
plain = pca.inverse_transform(pca.transform(imputer.transform(new)))

panels = {"new rows": new, "truth": truth}
for name, found in {"PCA": plain, "RobustPCA": robust}.items():
    error = np.linalg.norm(found - truth) / np.linalg.norm(truth)
    panels[f"{name}, error {error:.0%}"] = found
fig, axes = plt.subplots(1, 4, figsize=(10, 2.8), layout="constrained")
for ax, (title, table) in zip(axes, panels.items(), strict=True):
    ax.imshow(table, cmap="RdBu_r", vmin=-3, vmax=3, interpolation="none")
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
