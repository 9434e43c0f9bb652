"""Cox regression with overlapping groups.

``_estimator`` and ``_cv`` hold the two public classes, and ``_base`` their predictions.
``_outcome`` reads ``y``. ``_risk_sets`` says who is at risk of each event, for both the
partial likelihood in ``_loss`` and the score in ``_concordance``. The solver is in
``_groups``.
"""

from ._cv import OverlapGroupCoxCV
from ._estimator import OverlapGroupCox

__all__ = ["OverlapGroupCox", "OverlapGroupCoxCV"]
