"""Read the gene sets, and lay them over the genes of a table."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..._fitting import warn
from ..._matching import Matched, match_groups
from ...gene_sets import read_gmt, read_gmx
from ...gene_sets._filter import check_bounds, within_bounds
from ..report import Sets
from ._table import Columns, column_labels

# A table has its genes in rows if their names include this many members of the sets.
_FEWEST_TELLING = 5


def load_sets(gene_sets: Any) -> Mapping[Any, Any] | None:
    if isinstance(gene_sets, str | os.PathLike):
        by_columns = ".gmx" in map(str.lower, Path(gene_sets).suffixes)
        return (read_gmx if by_columns else read_gmt)(gene_sets)
    if gene_sets is not None and not (isinstance(gene_sets, Mapping) and gene_sets):
        raise ValueError(
            "gene_sets must be the path of a GMT or GMX file, a dict from each set's "
            f"name to its genes, or None; got {gene_sets!r:.60}."
        )
    return gene_sets


def warn_if_transposed(X: Any, y: Any, gene_sets: Mapping[Any, Any] | None) -> None:
    """Warn if y has an entry per column, or if the sets' members name the rows."""
    sized = hasattr(y, "__len__") and not isinstance(y, dict)
    transposed = sized and X.shape[0] != len(y) == X.shape[1]
    if gene_sets is not None and hasattr(X, "iloc"):
        lists = [members for members in gene_sets.values() if np.iterable(members)]
        in_rows = _count_listed(X.index, lists)
        if in_rows >= _FEWEST_TELLING:
            transposed = in_rows > _count_listed(X.columns, lists)
    if transposed:
        warn(
            "X seems to have its genes in rows. It needs a row per sample and a column "
            "per gene, so pass X.T.",
            UserWarning,
        )


def lay_sets(
    gene_sets: Mapping[Any, Any] | None, X: Any, columns: Columns, model: Any
) -> Sets:
    """Return the sets within the model's sizes, with members numbered as genes."""
    check_bounds(model.min_size, model.max_size)
    if gene_sets is None:
        return Sets(
            np.empty(0, object), [], np.zeros(1, int), np.zeros(0, int), np.zeros(0)
        )
    labels = column_labels(X, model.feature_names)
    matched = match_groups(gene_sets, X.shape[1], *labels, argument="gene_sets")
    members = _incidence(matched.indptr, matched.indices, X.shape[1])[:, columns.genes]
    matched = Matched(matched.names, members.indptr, members.indices, matched.n_listed)
    kept = within_bounds(matched, model.min_size, model.max_size, type(model).__name__)
    names, members = matched.names[kept], members[kept.nonzero()[0]]
    described = getattr(gene_sets, "descriptions", {})
    return Sets(
        names,
        [described.get(name, "") for name in names],
        members.indptr,
        members.indices,
        np.diff(members.indptr) / matched.n_listed[kept],
    )


def membership(sets: Sets, n_genes: int) -> sparse.csr_array:
    """Return a row per set, with a one for each member."""
    return _incidence(sets.indptr, sets.indices, n_genes)


def moved(sets: Sets, genes: np.ndarray, others: np.ndarray, min_size: int) -> Sets:
    """Lay sets on ``genes`` over a table of ``others``. Those left too small go."""
    if not sets.names.size:
        return sets
    listed = np.split(genes[sets.indices], sets.indptr[1:-1])
    by_name = dict(zip(sets.names, map(list, listed), strict=True))
    matched = match_groups(by_name, others.size, list(others), argument="gene_sets")
    (kept,) = np.nonzero(within_bounds(matched, min_size, None, "report"))
    coverage = sets.coverage * np.diff(matched.indptr) / matched.n_listed
    members = _incidence(matched.indptr, matched.indices, others.size)[kept]
    described = [sets.descriptions[g] for g in kept]
    return Sets(
        sets.names[kept], described, members.indptr, members.indices, coverage[kept]
    )


def _count_listed(labels: Any, lists: list[Any]) -> int:
    names = {label for label in labels if isinstance(label, str)}
    return len(set().union(*map(names.intersection, lists))) if names else 0


def _incidence(indptr: np.ndarray, indices: np.ndarray, width: int) -> sparse.csr_array:
    parts = np.ones(indices.size), indices, indptr
    return sparse.csr_array(parts, shape=(indptr.size - 1, width))
