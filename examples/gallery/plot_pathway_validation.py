"""
Cross-validated pathway analysis
================================

How well do the genes predict the outcome, what do the gene sets add, and which sets
predict on their own? :func:`~sklearn_ladmpsap.pathways.cross_validate_pathways` answers
all three from held-out samples. The studies are generated, with three true pathways.
"""

# %%
# Survival, beyond a clinical variable
# ------------------------------------
# Here older patients have their events sooner, whatever their genes. Scaling, tuning
# and the choice of sets all happen inside each fold.

import matplotlib.pyplot as plt
import numpy as np
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_ladmpsap import OverlapGroupLogisticRegression, PathwaySurvival
from sklearn_ladmpsap.datasets import make_pathway_study
from sklearn_ladmpsap.pathways import cross_validate_pathways
from sklearn_ladmpsap.plotting import ValidationDisplay

X, y, gene_sets, planted = make_pathway_study(
    200, 5000, outcome="survival", random_state=1
)
X["age"] = age = np.random.default_rng(0).integers(40, 80, len(X))
y["time"] *= np.exp((60 - age) / 15)

result = cross_validate_pathways(PathwaySurvival(gene_sets, covariates=["age"]), X, y)
print(result.scores.round(2))

# %%
# ``gain`` is the model's lead over each row, and counts only if ``gain_low`` is above
# 0. In the figure, a set is special if it lies well beyond the grey range of random
# sets. Among many unrelated sets, a few pass the end of that range by chance.

print("Planted:", planted)
ValidationDisplay.from_result(result)
plt.show()

# %%
# The paper's model, in a pipeline
# --------------------------------
# A group model needs its genes scaled. The scaler must pass their names on, so that the
# sets can find them. The model without sets is then a lasso.

X, y, gene_sets, planted = make_pathway_study(150, 5000, random_state=0)
model = OverlapGroupLogisticRegression(
    gene_sets, alpha=0.03, overlap="latent", group_weights="sqrt_size", ungrouped="drop"
)
pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), model)

result = cross_validate_pathways(pipeline, X, y)
print("Planted:", planted)
columns = ["name", "score", "random_score", "percentile", "selection_frequency"]
print(result.pathways[columns].head().round(2))

ValidationDisplay.from_result(result)
plt.show()
