"""
Features for a classifier
=========================

``LatentLRR`` finds the strongest directions of the data without labels, and levels
them. That helps where they are a nuisance, as lighting is in photographs. Here
scikit-learn's digits are lit unevenly, by a random ramp of light across each picture.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from sklearn_ladmpsap import LatentLRR

digits, y = load_digits(return_X_y=True)
ramps = np.mgrid[-1:1:8j, -1:1:8j].reshape(2, 64)
light = np.random.default_rng(0).standard_normal((len(y), 2)) @ ramps

strengths = [0, 5, 10, 20, 40]
classifiers = {
    "LatentLRR features": make_pipeline(LatentLRR(), KNeighborsClassifier(1)),
    "pixels": KNeighborsClassifier(1),
}
scores = {name: [] for name in classifiers}
for strength in strengths:
    X_train, X_test, y_train, y_test = train_test_split(
        digits + strength * light, y, train_size=200, stratify=y, random_state=0
    )
    for name, classifier in classifiers.items():
        scores[name].append(classifier.fit(X_train, y_train).score(X_test, y_test))

# %%
# On the digits as they are, there is no gain. The more the light varies, the more the
# distance between two pictures measures their lighting, and the more the features gain.

fig, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
for name, values in scores.items():
    ax.plot(strengths, values, marker="o", label=name)
ax.set(xlabel="deviation of the light at an edge (ink is 16)", ylabel="test accuracy")
ax.legend()
plt.show()
