"""Read GSEA's files, filter gene sets, and write tables of results."""

from importlib import import_module
from typing import Any

from ._cls import read_cls
from ._filter import filter_gene_sets
from ._gct import read_gct
from ._gmt import read_gmt, read_gmx
from ._sets import GeneSets, from_table
from ._writing import write_table

__all__ = [
    "GeneSets",
    "filter_gene_sets",
    "from_table",
    "read_cls",
    "read_gct",
    "read_gmt",
    "read_gmx",
    "stability_selection",
    "summarize",
    "write_table",
]


def __getattr__(name: str) -> Any:
    """Keep two released names working; they live in the layer above."""
    if name in ("stability_selection", "summarize"):
        return getattr(import_module("..pathways", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
