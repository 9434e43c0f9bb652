"""The LADMPSAP engine: minimise ``Σ f_i(x_i)`` subject to ``Σ A_i(x_i) = b``.

``_solve`` checks the arguments and hands a ``_stage`` to ``_driver``, the one loop. The
stage's solver (``_auto`` or ``_paper``) puts each ``_block`` on a site (``_sites``,
``_cluster``) as a ``_variable``, through ``_start``, and builds the ``_iterate``
(for two blocks that are only scaled, the one ``_in_turn``).

Between iterations, ``_steps`` or ``_entry_steps`` (with ``_curvature``) set the steps,
``_penalty`` sets M, and ``_acceleration`` extrapolates.

A run ends on a duality gap (``_checking``, with ``_precision`` as a hook that models
share). Without one it ends on the optimality conditions (``_kkt``, with ``_domain`` and
``_stationarity``) or on a ray (``_drift``); both judge sums by their ``_terms``, and
``_feasibility`` confirms an end that is in doubt. ``_progress`` prints, ``_result``
holds what is returned, and ``_theory`` has the paper's own measures.
"""

from ._acceleration import Anderson, Relaxation
from ._auto import Auto
from ._block import Block
from ._checking import Bounds
from ._cluster import WorkerLostError, blocks_from_columns
from ._iterate import Iterate
from ._paper import Paper
from ._result import Result, State, Status
from ._solve import solve
from ._stage import Stage
from ._steps import Balance
from ._theory import ErgodicAverage, optimality_measure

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
