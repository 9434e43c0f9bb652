"""scikit-learn estimators on one shared LADMPSAP engine."""

from .logistic import OverlapGroupLogisticRegression, OverlapGroupLogisticRegressionCV

__all__ = [
    "OverlapGroupLogisticRegression",
    "OverlapGroupLogisticRegressionCV",
]
