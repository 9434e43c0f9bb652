"""Robust PCA, the smallest model and the pattern for a new one.

``_estimator`` checks the input and stores the answer. ``_problem`` has the objective,
its certificate and paper's form, and the accelerators: a step rule and single
precision. ``_polish`` finishes exact data early, ``_functions`` has the two blocks'
norms, and ``_rows`` fits new rows.
"""

from ._estimator import RobustPCA

__all__ = ["RobustPCA"]
