"""Robust PCA, the smallest model and the pattern for a new one.

``_estimator`` checks the input and stores the answer. ``_problem`` has the objective,
its blocks, certificate and paper's form, and the two accelerators: a step rule, and a
polish that finishes at once where the low rank is exact.
"""

from ._estimator import RobustPCA

__all__ = ["RobustPCA"]
