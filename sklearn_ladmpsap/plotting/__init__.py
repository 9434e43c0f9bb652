"""Displays of fits and results. Matplotlib is imported only when one is drawn."""

from ._convergence import ConvergenceDisplay
from ._heatmap import PathwayHeatmapDisplay
from ._path import GroupPathDisplay
from ._pathways import PathwayDisplay
from ._selection import GroupSelectionDisplay
from ._validation import ValidationDisplay

__all__ = [
    "ConvergenceDisplay",
    "GroupPathDisplay",
    "GroupSelectionDisplay",
    "PathwayDisplay",
    "PathwayHeatmapDisplay",
    "ValidationDisplay",
]
