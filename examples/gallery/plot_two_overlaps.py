"""
Two meanings of overlapping groups
==================================

Five groups form a chain, each sharing two features with the next. Only the features
of group B carry signal, and both penalties select B alone. They differ on the features
that B shares with its neighbours.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_ladmpsap import OverlapGroupLogisticRegression

groups = {name: list(range(6 * k, 6 * k + 8)) for k, name in enumerate("ABCDE")}
rng = np.random.default_rng(0)
X = rng.standard_normal((2000, 32))
truth = np.zeros(32)
truth[groups["B"]] = [0.5, 0.5, 1, 1, 1, 1, 0.5, 0.5]
y = X @ truth + rng.logistic(size=2000) > 0

titles = {
    "zero_groups": "a zero group zeroes all its features",
    "latent": "a selected group keeps all its features",
}
fig, axes = plt.subplots(
    3, figsize=(7, 5), sharex=True, height_ratios=[3, 3, 2], layout="constrained"
)
for ax, (overlap, title) in zip(axes, titles.items(), strict=False):
    model = OverlapGroupLogisticRegression(groups, alpha=0.13, overlap=overlap)
    model.fit(X, y)
    print(overlap, model.selected_groups_, model.get_support(indices=True))
    ax.axvspan(5.5, 13.5, color="0.92")
    ax.bar(range(32), model.coef_[0])
    ax.set(title=f'overlap="{overlap}": {title}', ylabel="coefficient")

for k, (name, members) in enumerate(groups.items()):
    axes[2].barh(k % 2, 8, left=members[0] - 0.5, color="C0" if name == "B" else "0.8")
    axes[2].text(np.mean(members), k % 2, name, ha="center", va="center")
axes[2].set(xlabel="feature", ylabel="groups", yticks=[])
plt.show()
