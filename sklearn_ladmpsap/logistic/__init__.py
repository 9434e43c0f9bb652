"""Logistic regression with overlapping groups.

``_estimator`` and ``_cv`` hold the two public classes, ``_base`` their predictions and
class weights, and ``_loss`` the loss. Everything else is in ``_groups``.
"""

from ._cv import OverlapGroupLogisticRegressionCV
from ._estimator import OverlapGroupLogisticRegression

__all__ = ["OverlapGroupLogisticRegression", "OverlapGroupLogisticRegressionCV"]
