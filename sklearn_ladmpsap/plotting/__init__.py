"""Displays of fitted estimators. Matplotlib is imported only when one is drawn."""

from ._convergence import ConvergenceDisplay
from ._path import GroupPathDisplay
from ._selection import GroupSelectionDisplay

__all__ = ["ConvergenceDisplay", "GroupPathDisplay", "GroupSelectionDisplay"]
