"""Pathway analysis around a fit: from GSEA's files to a table of pathways."""

from ._cls import read_cls
from ._filter import filter_gene_sets
from ._gct import read_gct
from ._gmt import read_gmt, read_gmx
from ._sets import GeneSets, from_table
from ._stability import stability_selection
from ._summary import summarize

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
]
