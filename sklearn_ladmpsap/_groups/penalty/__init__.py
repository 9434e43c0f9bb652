"""The penalty on overlapping groups.

``_structure``
    From the user's groups and options to a `Penalty`, and back to group norms.
``_norm``
    `Penalty` itself, and the prox that the engine takes of it.
``_sharing``
    The test of its dual ball.
"""

from ._norm import CopyNorm, Penalty, embed, nonzero_rows, over, row_dots, scatter
from ._sharing import Sharing, dual_norm, share, shared_parts, staying_zero
from ._structure import Structure, fingerprints

__all__ = [
    "CopyNorm",
    "Penalty",
    "Sharing",
    "Structure",
    "dual_norm",
    "embed",
    "fingerprints",
    "nonzero_rows",
    "over",
    "row_dots",
    "scatter",
    "share",
    "shared_parts",
    "staying_zero",
]
