"""Minimise a loss of a design's scores plus a penalty, on the engine.

``_solve``
    `Solver` hands a stage and its hooks to the engine, for one `Problem`.
``_objective``, ``_splitting``
    The objective and its two blocks. ``_kernel_bound`` gives their matrix penalty when
    a Cholesky factorisation costs too much. ``_paper`` has the paper's blocks.
``_certificate``
    Bounds on the optimum.
``_working_set``
    The ``restart`` hook: the engine sees few of the variables.
``_newton``
    The ``polish`` hook. Along a warm path it does nearly all the work, through
    ``_active_set`` and ``_response`` for disjoint groups, and ``_hessian`` for others.
"""

from ._solve import Problem, Solution, Solver

__all__ = ["Problem", "Solution", "Solver"]
