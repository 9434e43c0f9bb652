"""The pathway estimators.

``_table`` splits X into genes and covariates, ``_genes`` and ``_covariates`` turn those
into numbers, and ``_cohort`` remembers how. ``_sets`` lays the gene sets over the
genes. ``_problem`` states the convex problem with the weights of ``_weights``, and
``_tuning`` chooses its ``alpha`` on the folds of ``_folds``. ``_base`` joins these
steps, and ``_estimators`` adds each kind of outcome.
"""

from ._base import read_study
from ._estimators import PathwayClassifier, PathwayRegressor, PathwaySurvival

__all__ = [
    "PathwayClassifier",
    "PathwayRegressor",
    "PathwaySurvival",
    "read_study",
]
