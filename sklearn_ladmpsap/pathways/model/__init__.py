"""The pathway estimators.

``_problem`` states the convex problem on a study, with the weights of ``_weights``, and
``_tuning`` chooses its ``alpha``. ``_separation`` deals with covariates that separate
the outcome, and ``_cohorts`` with other cohorts. ``_base`` joins these steps, and
``_estimators`` adds each kind of outcome.
"""

from ._base import PathwayModel
from ._estimators import PathwayClassifier, PathwayRegressor, PathwaySurvival

__all__ = ["PathwayClassifier", "PathwayModel", "PathwayRegressor", "PathwaySurvival"]
