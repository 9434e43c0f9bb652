"""
Salient features for a classifier
=================================

``LatentLRR`` learns a low-rank map ``L`` without labels, and ``transform`` applies it
to new rows. A grid search tunes ``error_weight``, which sets the rank of ``L``, by the
classifier's score. The data are scikit-learn's digits, a tenth of the pixels corrupted.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV, cross_val_score, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from sklearn_ladmpsap import LatentLRR

X, y = load_digits(return_X_y=True)
rng = np.random.default_rng(0)
X = np.where(rng.random(X.shape) < 0.1, rng.choice([0, 16], X.shape), X)
X_train, X_test, y_train, y_test = train_test_split(
    X, y, train_size=600, stratify=y, random_state=0
)

# %%
# The automatic weight follows the data's size and units, so it is a good anchor for the
# grid.

multiples = [1, 2, 3, 5, 20]
weights = LatentLRR().fit(X_train).error_weight_ * np.array(multiples)
search = GridSearchCV(
    make_pipeline(LatentLRR(), KNeighborsClassifier()),
    {"latentlrr__error_weight": weights},
    cv=3,
).fit(X_train, y_train)

pixels = KNeighborsClassifier().fit(X_train, y_train)
rank = search.best_estimator_[0].projection_factors_[0].shape[1]
print(f"Test accuracy on all 64 pixels: {pixels.score(X_test, y_test):.3f}")
print(f"On salient features of rank {rank}: {search.score(X_test, y_test):.3f}")

# %%
# A small weight leaves too few directions. A large one makes ``L`` a multiple of the
# identity, and the features are the pixels again. Between the two, a map of lower rank
# does as well as the pixels, but on these digits no better.

results = search.cv_results_
fig, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
ax.errorbar(
    multiples,
    results["mean_test_score"],
    results["std_test_score"],
    marker="o",
    label="salient features",
)
baseline = cross_val_score(pixels, X_train, y_train, cv=3).mean()
ax.axhline(baseline, color="gray", linestyle="--", label="pixels")
ax.set_xscale("log")
ax.set_xticks(multiples, labels=multiples)
ax.minorticks_off()
ax.set(xlabel="error_weight over its default", ylabel="cross-validated accuracy")
ax.legend()
plt.show()
