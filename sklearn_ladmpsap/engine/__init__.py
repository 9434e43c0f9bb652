"""The LADMPSAP engine: minimise ``Σ f_i(x_i)`` subject to ``Σ A_i(x_i) = b``."""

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
