"""scikit-learn estimators on one shared LADMPSAP engine."""
