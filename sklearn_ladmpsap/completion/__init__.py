"""Nonnegative matrix completion.

A fit has four stages. Each takes values and returns values, and ``_estimator`` joins
them:

1. ``table`` reads X into a ``Table``, and warns of its faults.
2. ``tuning`` chooses a ``Model`` on held-out entries.
3. ``convex`` solves that model's problem, with a certificate.
4. ``filling`` learns the ``Rules`` by which any row is filled, and applies them.

Imports run one way: ``filling``, ``tuning``, ``convex``, ``table``.
"""

from ._estimator import NonnegativeMatrixCompleter

__all__ = ["NonnegativeMatrixCompleter"]
