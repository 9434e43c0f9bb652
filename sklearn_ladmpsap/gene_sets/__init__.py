"""Read a study's files, filter gene sets, and write tables of results.

``_decoding`` turns bytes into lines, ``_text`` lines into cells, and ``_numbers`` cells
into values. On them stand GSEA's formats (``_gmt`` with ``_members``, and
``_cls``) and the readers of ``tables/``. ``_loading`` takes gene sets in any format.
"""

from importlib import import_module
from typing import Any

from ._cls import read_cls
from ._filter import filter_gene_sets
from ._gmt import read_gmt, read_gmx
from ._sets import GeneSets, from_table
from ._writing import write_table
from .tables import read_expression, read_gct, read_samples

__all__ = [
    "GeneSets",
    "filter_gene_sets",
    "from_table",
    "read_cls",
    "read_expression",
    "read_gct",
    "read_gmt",
    "read_gmx",
    "read_samples",
    "stability_selection",
    "summarize",
    "write_table",
]


def __getattr__(name: str) -> Any:
    """Keep two released names working; they live in the layer above."""
    if name in ("stability_selection", "summarize"):
        return getattr(import_module("..pathways", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
