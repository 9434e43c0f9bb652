"""
Pathway analysis, from files to a table and plots
=================================================

Which pathways predict a phenotype, how well, and how stably? With no arguments this
example generates its data. To run it on your own:

.. code-block:: bash

   python plot_pathway_analysis.py expression.gct phenotype.cls sets.gmt
   python plot_pathway_analysis.py expression.csv phenotype.csv sets.gmt

In the second form, the expression table has sample ids along one side and gene names
along the other. The phenotype table has a header, then a sample id and a class in each
row. Tables may be CSV or, if named ``.tsv`` or ``.txt``, tab-separated.
"""

# %%
# The data
# --------
# In the generated data, 3 of 40 overlapping pathways differ between the classes, and
# the table lacks a tenth of the genes that the pathways name.

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.impute import SimpleImputer
from sklearn.model_selection import StratifiedKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_ladmpsap import OverlapGroupLogisticRegressionCV
from sklearn_ladmpsap.datasets import make_overlapping_groups
from sklearn_ladmpsap.gene_sets import (
    filter_gene_sets,
    read_cls,
    read_gct,
    read_gmt,
    stability_selection,
    summarize,
)
from sklearn_ladmpsap.plotting import GroupPathDisplay, GroupSelectionDisplay


def read_table(path):
    separator = "\t" if {".tsv", ".txt"} & set(path.suffixes) else ","
    table = pd.read_csv(path, sep=separator, converters={0: str})
    return table.set_index(table.columns[0])


def read_study(expression, phenotype, gmt):
    """Return the samples that have a phenotype as rows, their classes and the sets."""
    if ".gct" in expression.suffixes:
        return read_gct(expression), read_cls(phenotype), read_gmt(gmt)
    X, y = read_table(expression), read_table(phenotype)
    if y.shape[1] != 1:
        raise SystemExit(f"{phenotype} must have two columns: sample id and class.")
    y = y.iloc[:, 0].dropna()
    if y.index.isin(X.columns).sum() > y.index.isin(X.index).sum():
        X = X.T
    absent = y.index.difference(X.index)
    if len(absent):
        raise SystemExit(f"{expression} lacks samples such as {list(absent[:3])}.")
    print(f"{len(y)} of the {len(X)} samples have a phenotype.")
    return X.loc[y.index], y, read_gmt(gmt)


def generate_study():
    X, y, groups, support = make_overlapping_groups(
        120, 40, 3, group_size=12, overlap=2, shift=0.07, random_state=0
    )
    X = pd.DataFrame(X).add_prefix("GENE")
    gene_sets = {f"Pathway {g}": list(X.columns[c]) for g, c in enumerate(groups)}
    print(
        "Planted:", [f"Pathway {g}" for g, c in enumerate(groups) if support[c].any()]
    )
    return X.sample(frac=0.9, axis="columns", random_state=0), y, gene_sets


parser = argparse.ArgumentParser(usage="%(prog)s [expression phenotype gmt]")
parser.add_argument("files", nargs="*", type=Path)
files = parser.parse_args().files
if len(files) not in (0, 3):
    parser.error("give all three files, or none")
X, y, gene_sets = read_study(*files) if files else generate_study()

gene_sets = filter_gene_sets(gene_sets, X.columns, min_size=5, max_size=500)
print(f"{X.shape[0]} samples, {X.shape[1]} genes, {len(gene_sets)} gene sets")

# %%
# The model
# ---------
# ``set_output`` carries the gene names through the earlier steps, and
# ``ungrouped="drop"`` leaves out the genes that are in no pathway. The latent penalty
# selects whole pathways, and the weights keep large ones from being favoured.

pipeline = make_pipeline(
    SimpleImputer(strategy="median"),
    StandardScaler(),
    OverlapGroupLogisticRegressionCV(
        gene_sets,
        overlap="latent",
        group_weights="sqrt_size",
        ungrouped="drop",
        class_weight="balanced",
        alphas=15,
        cv=StratifiedKFold(5, shuffle=True, random_state=0),
        scoring="neg_log_loss",
    ),
).set_output(transform="pandas")

# %%
# How well do the pathways predict?
# ---------------------------------
# The score that chose ``alpha`` is too hopeful to report. Nested cross-validation
# repeats the whole fit, that choice included, and scores it on samples it never saw.

outer = StratifiedKFold(5, shuffle=True, random_state=1)
scores = cross_validate(pipeline, X, y, cv=outer, scoring="balanced_accuracy")
errors = 1 - scores["test_score"]
chance = 1 - 1 / len(np.unique(y))
print(
    f"Balanced error {errors.mean():.2f} ± {errors.std():.2f}; chance is {chance:.2f}"
)

# %%
# Which pathways, and how stably?
# -------------------------------
# A last fit uses all the samples. Pathways enter from left to right as the penalty
# falls.

pipeline.fit(X, y)
GroupPathDisplay.from_estimator(pipeline)
plt.show()

# %%
# The penalty that predicts best also lets in chance pathways, and every fold may agree
# on some of them. Stability selection bounds how many of its own are expected to be
# false.

stable = stability_selection(pipeline, X, y, n_pairs=25, random_state=0)
GroupSelectionDisplay.from_stability_selection(stable, max_groups=12)
plt.show()

# %%
# The table has a row for each pathway, with its direction and leading genes.

table = summarize(pipeline, stability=stable, n_genes=3)
columns = ["name", "norm", "direction", "frequency", "stability", "leading_genes"]
print(table[columns].head(8).round(2).to_string(index=False))

# %%
# The duality gap proves how near that last fit came to its optimum.

model = pipeline[-1]
print(f"Objective {model.objective_:.6f}, within {model.dual_gap_:.1g} of the optimum")
print(f"Median share of a set's genes in the table: {np.median(model.coverage_):.0%}")
