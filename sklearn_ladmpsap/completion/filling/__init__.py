"""Stage 4: fill. `learn_rules` decides how rows are filled, and a `Filler` fills them.

- ``_rules``: what is learned once M is certified, in a form that can be pickled.
- ``_refit`` tunes a rule that undoes M's shrinkage, mostly that of ``_gaussian``.
- ``_factor_model`` is the refit under detection limits, and draws gaps. ``_posterior``
  estimates it, and ``_calibration`` fits its draws to the other refits.
- ``_relations``: exact linear relations among the columns.
- ``_filler`` applies the rules to any rows, each alone.
"""

from ._filler import Filler
from ._rules import Rules, learn_rules

__all__ = ["Filler", "Rules", "learn_rules"]
