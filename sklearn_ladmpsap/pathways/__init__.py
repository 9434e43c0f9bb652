"""Pathway analysis: which gene sets differ, which predict, and how active each is."""

from ._stability import stability_selection
from ._summary import summarize
from .report import pathway_report
from .validation import cross_validate_pathways

__all__ = [
    "cross_validate_pathways",
    "pathway_report",
    "stability_selection",
    "summarize",
]
