"""Minimise a loss of a design's scores plus a penalty, on the engine.

``_solve``
    `Solver` hands a stage and its hooks to the engine, for one `Problem`.
``_together``
    `Together` runs many folds and values of ``alpha`` side by side.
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

from ._certificate import Fold
from ._objective import MANY_SCORES
from ._solve import Problem, Solution, Solver
from ._together import Point, Together

__all__ = ["MANY_SCORES", "Fold", "Point", "Problem", "Solution", "Solver", "Together"]
