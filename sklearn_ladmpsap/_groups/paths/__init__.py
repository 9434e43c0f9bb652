"""Solve at many values of ``alpha``, and on many folds.

``_follow``
    One path by Newton's method, or several in waves that go side by side.
``_together``, ``_certificate``
    One such wave on the engine, with its working set, and its bounds.
"""

from ._follow import (
    Branch,
    follow_path,
    follow_together,
    outgrows_newton,
    training_solver,
)

__all__ = [
    "Branch",
    "follow_path",
    "follow_together",
    "outgrows_newton",
    "training_solver",
]
