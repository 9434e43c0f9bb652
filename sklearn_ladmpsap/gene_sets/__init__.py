"""Read gene-set files, and choose the sets that suit a table."""

from ._filter import filter_gene_sets
from ._gmt import read_gmt

__all__ = ["filter_gene_sets", "read_gmt"]
