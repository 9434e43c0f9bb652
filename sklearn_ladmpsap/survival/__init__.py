"""Cox regression with overlapping groups.

``_estimator`` and ``_cv`` hold the two public classes, ``_base`` their predictions,
``_loss`` the partial likelihood, ``_outcome`` the reading of ``y`` and ``_concordance``
the score. Everything else is in ``_groups``.
"""

from ._cv import OverlapGroupCoxCV
from ._estimator import OverlapGroupCox

__all__ = ["OverlapGroupCox", "OverlapGroupCoxCV"]
