"""Lay gene sets over the genes of a table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._matching import Matched, match_groups
from ..gene_sets._filter import within_bounds
from ._table import Table


class Sets(NamedTuple):
    names: np.ndarray
    descriptions: list[str]
    #: A row per set and a column per gene. A member without a weight has 1.
    weights: sparse.csr_array
    #: The share of each set's listed members that the study has.
    coverage: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.weights.indptr).astype(int)

    @property
    def members(self) -> sparse.csr_array:
        """A 1 for each member, whatever its weight."""
        members = self.weights.copy()
        members.data[:] = 1
        return members


def match_sets(gene_sets: Mapping[Any, Any] | None, table: Table) -> Matched | None:
    """Find each set's members among all the columns, and diagnose any great loss."""
    if gene_sets is None:
        return None
    width = table.matrix.shape[1]
    return match_groups(gene_sets, width, *table.labels(), argument="gene_sets")


def lay_sets(
    matched: Matched | None,
    descriptions: Mapping[Any, str],
    genes: np.ndarray,
    sizes: tuple[int, int | None],
) -> Sets:
    """Cut the sets to the columns ``genes``, and keep those within the ``sizes``."""
    if matched is None:
        empty = sparse.csr_array((0, genes.size))
        return Sets(np.empty(0, object), [], empty, np.zeros(0))
    values = (
        np.ones(matched.indices.size) if matched.weights is None else matched.weights
    )
    shape = matched.names.size, 1 + max(genes.max(), matched.indices.max(initial=0))
    weights = sparse.csr_array((values, matched.indices, matched.indptr), shape=shape)
    weights = weights[:, genes]
    cut = Matched(matched.names, weights.indptr, weights.indices, matched.n_listed)
    (kept,) = within_bounds(cut, *sizes, "The analysis").nonzero()
    names, weights = matched.names[kept], weights[kept]
    coverage = np.diff(weights.indptr) / matched.n_listed[kept]
    return Sets(names, [descriptions.get(x, "") for x in names], weights, coverage)
