"""Stage 2: choose the model. `choose_model` settles whatever was left to "auto".

- ``_holdout`` hides some entries, in the way that the missing ones are hidden.
- ``_path`` finds the best ``alpha`` of one model, by rough fits of the convex problem.
- ``_offsets`` compares the centrings and the scalings.
- ``_selection`` joins these, and decides on logarithms.
"""

from ._holdout import Split, hold_out, is_clearly_better, rms
from ._path import Validation
from ._selection import Selection, choose_model

__all__ = [
    "Selection",
    "Split",
    "Validation",
    "choose_model",
    "hold_out",
    "is_clearly_better",
    "rms",
]
