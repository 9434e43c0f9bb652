"""Pathway analysis: which gene sets differ, which predict, and how active each is."""

from ._stability import stability_selection
from ._summary import summarize
from .report import pathway_report

__all__ = ["pathway_report", "stability_selection", "summarize"]
