"""Expression made ready, once, for testing, scoring and predicting.

``_table``
    Reads any kind of X, and splits it into genes and covariates.
``_values``
    Says what the entries are, and fills their gaps.
``_counts``
    Filters, normalises and logs counts.
``_covariates``, ``_sets``
    Encode the covariates, and lay the gene sets over the genes.
``_outcomes``
    Classes, a number and survival. Each owns its scores, its effect and its wording.
``_null_model``, ``_hazard_ratios``
    Fit the outcome on the covariates alone, and survival on each gene.
``_confounding``
    Names the depths and covariates that cannot be told from the outcome.
``_study``
    Joins these steps into a `Study`, and keeps a `Recipe` for new samples.
"""

from ._null_model import covariate_scores
from ._outcomes import (
    OUTCOMES,
    Classes,
    Comparison,
    Number,
    Outcome,
    Survival,
    read_outcome,
)
from ._sets import Sets
from ._study import Recipe, Study, prepare
from ._table import Table, read_table
from ._values import centred, inverse

__all__ = [
    "OUTCOMES",
    "Classes",
    "Comparison",
    "Number",
    "Outcome",
    "Recipe",
    "Sets",
    "Study",
    "Survival",
    "Table",
    "centred",
    "covariate_scores",
    "inverse",
    "prepare",
    "read_outcome",
    "read_table",
]
