"""Logistic regression with overlapping groups."""

from ._cv import OverlapGroupLogisticRegressionCV
from ._estimator import OverlapGroupLogisticRegression

__all__ = ["OverlapGroupLogisticRegression", "OverlapGroupLogisticRegressionCV"]
