"""Pathway analysis: which gene sets predict an outcome, and which to believe."""

from ._stability import stability_selection
from ._summary import summarize

__all__ = ["stability_selection", "summarize"]
