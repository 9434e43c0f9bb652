"""The LADMPSAP engine: minimise ``Σ f_i(x_i)`` subject to ``Σ A_i(x_i) = b``.

``_solve`` checks the arguments and hands a ``_stage`` to ``_driver``, the one loop. The
stage's solver (``_auto`` or ``_paper``) puts each ``_block`` on one of the ``_sites``
as a ``_variable``, through ``_start``, and builds the ``_iterate`` (or ``_in_turn``).
Between iterations ``_steps`` adapts the steps, or ``_acceleration`` extrapolates. A run
ends on a duality gap (``_checking``), with a ``_result``. ``_side_by_side`` is the
solver for many independent problems in one run.

``programs`` has the steps and stopping rules for a user's own problem, ``cluster`` the
site on Dask's workers, and ``_theory`` the paper's own measures.
"""

from ._acceleration import Anderson, Relaxation
from ._auto import Auto
from ._block import Block
from ._checking import Bounds
from ._iterate import Iterate
from ._paper import Paper
from ._result import Result, State, Status
from ._solve import solve
from ._stage import Stage
from ._steps import Balance
from ._theory import ErgodicAverage, optimality_measure
from .cluster._site import WorkerLostError, blocks_from_columns

__all__ = [
    "Anderson",
    "Auto",
    "Balance",
    "Block",
    "Bounds",
    "ErgodicAverage",
    "Iterate",
    "Paper",
    "Relaxation",
    "Result",
    "Stage",
    "State",
    "Status",
    "WorkerLostError",
    "blocks_from_columns",
    "optimality_measure",
    "solve",
]
