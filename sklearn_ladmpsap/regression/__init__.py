"""Least squares with overlapping groups.

``_estimator`` and ``_cv`` hold the two public classes, ``_base`` their predictions, and
``_loss`` the loss. Everything else is in ``_groups``.
"""

from ._cv import OverlapGroupLassoCV
from ._estimator import OverlapGroupLasso

__all__ = ["OverlapGroupLasso", "OverlapGroupLassoCV"]
