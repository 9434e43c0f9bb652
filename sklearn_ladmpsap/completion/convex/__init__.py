"""Stage 3: solve the convex problem. `fit_matrix` returns M with its certificate.

- ``_problem``: the objective and its dual. ``_estimate`` holds the unknown, M.
- ``_solve`` hands the engine one of three sets of blocks: ``_dense`` on whole arrays,
  ``_factored`` on low-rank plus sparse matrices, or ``_paper`` as printed.
- ``_refinement`` speeds up a factored run by quasi-Newton steps on the factors.
- ``_certificate`` estimates the duality gap, and proves it.
- ``_rows`` solves the same problem for single rows, with the right factor fixed.
"""

from ._estimate import Center, Estimate, Factors, n_offsets
from ._problem import Model, Problem, row_ridges
from ._rows import solve_rows
from ._solve import Settings, fit_matrix, solve_roughly, starts_dense, warm_start_from

__all__ = [
    "Center",
    "Estimate",
    "Factors",
    "Model",
    "Problem",
    "Settings",
    "fit_matrix",
    "n_offsets",
    "row_ridges",
    "solve_roughly",
    "solve_rows",
    "starts_dense",
    "warm_start_from",
]
