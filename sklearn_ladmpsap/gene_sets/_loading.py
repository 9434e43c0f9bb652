"""Take gene sets as the user gives them: a file in any format, or a dict."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ._gmt import read_gmt, read_gmx


def load_sets(gene_sets: Any) -> Mapping[Any, Any] | None:
    """Read a path by its suffix, and pass a mapping or None through."""
    if isinstance(gene_sets, str | os.PathLike):
        by_columns = ".gmx" in map(str.lower, Path(gene_sets).suffixes)
        return (read_gmx if by_columns else read_gmt)(gene_sets)
    if gene_sets is not None and not (isinstance(gene_sets, Mapping) and gene_sets):
        raise ValueError(
            "gene_sets must be the path of a GMT or GMX file, a dict from each set's "
            f"name to its genes, or None; got {gene_sets!r:.60}."
        )
    return gene_sets
