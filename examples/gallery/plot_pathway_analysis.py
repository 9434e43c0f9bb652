"""
Pathway analysis
================

Which pathways differ between two classes, and how active is each in each sample? The
study here is generated, so the answer is known. For your own files, use the command
``ladmpsap-pathways``.
"""

# %%
# The data
# --------
# ``X`` has a row per sample and a column per gene, and may hold raw counts. Three of
# the 40 pathways follow the class. A GMT file's path can take the place of the dict.

import matplotlib.pyplot as plt
import numpy as np

from sklearn_ladmpsap import PathwayActivity
from sklearn_ladmpsap.datasets import make_pathway_study
from sklearn_ladmpsap.pathways import pathway_report
from sklearn_ladmpsap.plotting import PathwayDisplay, PathwayHeatmapDisplay

X, y, gene_sets, planted = make_pathway_study(random_state=0)
print("Planted:", planted)

# %%
# Which pathways?
# ---------------
# The :ref:`report <report>` tests every set, and needs no fit.

table = pathway_report(X, y, gene_sets)
print(table.head(6))

# %%
# Sets to the right of the dotted line have a false discovery rate below 5%. The bars
# show how far their genes move on average, and which way.

PathwayDisplay.from_report(table, max_sets=10)
plt.show()

# %%
# A heat map shows whether the best set's genes move together, and in which samples.

PathwayHeatmapDisplay.from_expression(X, y, gene_sets, table["name"][0])
plt.show()

# %%
# How active is each pathway?
# ---------------------------
# :class:`~sklearn_ladmpsap.PathwayActivity` scores every sample on every set, without
# looking at the classes. Here are the classes' means for the best three sets.

activity = PathwayActivity(gene_sets).set_output(transform="pandas").fit_transform(X)
print(activity[table["name"][:3]].groupby(y).mean().round(2))

# %%
# Survival, with a covariate
# --------------------------
# ``y`` may also be a number, or a table of events and times. The tests adjust for age,
# which is unrelated to survival in these data. To see which pathways also predict, go
# on to :ref:`sphx_glr_gallery_plot_pathway_validation.py`.

X, y, gene_sets, planted = make_pathway_study(150, outcome="survival", random_state=1)
X = X.assign(age=np.random.default_rng(0).integers(40, 80, len(X)))
print("Planted:", planted)
print(pathway_report(X, y, gene_sets, covariates=["age"]).head(4))
