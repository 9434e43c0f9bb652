"""
Imputing inside a pipeline
==========================

The breast cancer table has 30 correlated, nonnegative measurements in very different
units. Half of the entries are removed. In each fold, every imputer is fitted on the
training rows and fills test rows that it has not seen. The completer runs on its
defaults, and finds for itself that the columns need scaling.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_ladmpsap import NonnegativeMatrixCompleter

truth, y = load_breast_cancer(return_X_y=True)
missing = np.random.default_rng(0).random(truth.shape) < 0.5
X = np.where(missing, np.nan, truth)

# Neighbours need columns of one size, so that imputer comes after the scaler.
steps = {
    "column mean": [SimpleImputer(), StandardScaler()],
    "5 neighbours": [StandardScaler(), KNNImputer()],
    "completer": [NonnegativeMatrixCompleter(), StandardScaler()],
}


def imputation_error(pipeline, rows):
    """The RMSE on the removed entries of some rows, in standard deviations."""
    errors = pipeline[:-1].transform(X[rows]) - pipeline[:-1].transform(truth[rows])
    errors *= pipeline["standardscaler"].scale_ / truth.std(axis=0)
    return np.sqrt(np.mean(errors[missing[rows]] ** 2))


errors, accuracies = [], []
for first_steps in steps.values():
    pipeline = make_pipeline(*first_steps, LogisticRegression())
    folds = cross_validate(pipeline, X, y, return_estimator=True, return_indices=True)
    errors.append(
        list(map(imputation_error, folds["estimator"], folds["indices"]["test"]))
    )
    accuracies.append(folds["test_score"])

# %%
# The bars span one standard deviation over the five folds. Better imputation need not
# matter much to the classifier: the entries that remain already say much of the class.

figure, axes = plt.subplots(1, 2, figsize=(9, 2.8), sharey=True, layout="constrained")
labels = (
    "RMSE of the filled entries (standard deviations)",
    "Accuracy of the classifier",
)
for ax, values, label in zip(axes, (errors, accuracies), labels, strict=True):
    ax.errorbar(np.mean(values, 1), list(steps), xerr=np.std(values, 1), fmt="o")
    ax.set_xlabel(label)
    ax.margins(y=0.25)
plt.show()
