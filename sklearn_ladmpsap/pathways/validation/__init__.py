"""Cross-validated pathway analysis.

``_families`` says how to fit each family of estimators, with sets and without.
``_fold`` does all the learning for one fold, with ``_single_sets`` for the models of
one set each. ``_tables`` scores the pooled predictions, and ``_run`` joins these steps.
"""

from ._run import cross_validate_pathways

__all__ = ["cross_validate_pathways"]
