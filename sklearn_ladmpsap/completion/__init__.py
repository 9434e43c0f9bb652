"""Nonnegative matrix completion."""

from ._estimator import NonnegativeMatrixCompleter

__all__ = ["NonnegativeMatrixCompleter"]
