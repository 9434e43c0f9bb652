"""Minimise a loss of a design's scores plus a penalty, on the engine.

``_solve``
    `Solver` hands a stage and its hooks to the engine, for one `Problem`.
``_objective``, ``_splitting``
    The objective, its two blocks and their penalty. ``_paper`` has the paper's blocks.
``_certificate``
    Bounds on the optimum.
``_working_set``
    The ``restart`` hook: the engine sees few of the variables.
``_newton``
    The ``polish`` hook. Early on a path it does nearly all the work, through
    ``_active_set`` and ``_response`` for disjoint groups, and ``_hessian`` for others.
"""

from ._certificate import FreeColumns, least_squares
from ._objective import MANY_SCORES, Objective
from ._solve import Problem, Solution, Solver
from ._splitting import Splitting, TopRows

__all__ = [
    "MANY_SCORES",
    "FreeColumns",
    "Objective",
    "Problem",
    "Solution",
    "Solver",
    "Splitting",
    "TopRows",
    "least_squares",
]
