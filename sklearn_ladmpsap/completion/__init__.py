"""Nonnegative matrix completion.

Data passes through the files in this order:

- ``_estimator``: the scikit-learn face.
- ``_tables`` reads the user's table into ``_observations``, the entries Ω, and its
  bounds into ``_limits``. ``_columns`` describes each column.
- ``_holdout`` hides some entries. On those, ``_selection`` chooses the centring and the
  scaling, and ``_path`` chooses ``alpha``.
- ``_problem``: the objective and its dual. ``_estimate`` holds its unknown, M.
- ``_solve`` hands the engine one of three sets of blocks: ``_dense`` on whole arrays,
  ``_factored`` on low-rank plus sparse matrices, or ``_paper`` as printed.
- ``_working_set`` finds where a factored M needs its bounds, and ``_refinement``
  speeds it up by quasi-Newton steps on the factors. Both are restart hooks.
- ``_certificate`` estimates the duality gap, and proves it.
- ``_refit`` then tunes a rule for rows that undoes M's shrinkage.
- ``_filling`` estimates any rows, each alone: by M's own problem in ``_rows``, or by
  the refit's conditional means in ``_gaussian``.
"""

from ._estimator import NonnegativeMatrixCompleter

__all__ = ["NonnegativeMatrixCompleter"]
