"""
Pathway analysis
================

Which pathways differ between two classes, and how well do the genes predict the class?
The study here is generated, so the answer is known. For your own files, use
``examples/analyse_pathways.py``.
"""

# %%
# The data
# --------
# ``X`` has a row per sample and a column per gene. Three of the 40 pathways follow the
# class. In place of the dict of gene sets, the estimators also take a GMT file's path.

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import cross_val_score

from sklearn_ladmpsap import PathwayClassifier, PathwaySurvival
from sklearn_ladmpsap.datasets import make_pathway_study
from sklearn_ladmpsap.plotting import PathwayDisplay, PathwayHeatmapDisplay

X, y, gene_sets, planted = make_pathway_study(random_state=0)
print("Planted:", planted)

# %%
# Which pathways?
# ---------------
# The :ref:`report <report>` tests every set by permuting the samples' classes.

model = PathwayClassifier(gene_sets).fit(X, y)
table = model.report(X, y)
print(table.head(6))

# %%
# Sets to the right of the dotted line have a false discovery rate below 5%.

PathwayDisplay.from_report(table, max_sets=10)
plt.show()

# %%
# A heat map shows whether the best set's genes move together, and in which samples.

PathwayHeatmapDisplay.from_estimator(model, X, y, table["name"][0])
plt.show()

# %%
# How well does it predict?
# -------------------------
# Scaling and tuning happen inside ``fit``, so each fold is scored on samples that had
# no part in them.

scores = cross_val_score(model, X, y, scoring="roc_auc")
print(f"AUC {scores.mean():.2f} ± {scores.std():.2f}")

# %%
# Survival, with a covariate and a second cohort
# ----------------------------------------------
# Age, unrelated to survival in these data, is always in the model, and the tests
# adjust for it. The last 100 patients serve as a second cohort.

X, y, gene_sets, planted = make_pathway_study(250, outcome="survival", random_state=1)
X = X.assign(age=np.random.default_rng(0).integers(40, 80, len(X)))
model = PathwaySurvival(gene_sets, covariates=["age"]).fit(X[:150], y[:150])

X_new, y_new = X[150:], y[150:]
print("Planted:", planted)
print(f"Concordance in the second cohort: {model.score(X_new, y_new):.2f}\n")
print(model.report(X_new, y_new).head(4))
