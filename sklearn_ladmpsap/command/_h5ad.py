"""Read an AnnData file, and name its genes as those of a table are named."""

from collections.abc import Collection
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..gene_sets.tables import _genes
from ..gene_sets.tables._expression import Expression, can_be_added


def read_h5ad(
    path: Path,
    layer: str | None,
    genes: str | None,
    members: Collection[str],
    counts: bool | None,
) -> Expression:
    """Return an AnnData with one column per named gene. A sparse X stays sparse."""
    try:
        anndata = import_module("anndata")
    except ImportError as error:
        raise ImportError(f"{path} needs anndata: pip install anndata.") from error
    try:
        data = anndata.read_h5ad(path)
    except Exception as error:  # h5py and anndata raise many kinds.
        raise ValueError(f"Cannot read {path} as AnnData: {error}") from None
    X = data.layers.get(layer) if layer else data.X
    layers = [name for name in data.layers if name]
    if X is None:
        raise ValueError(f"--layer must name one of the layers of {path}, {layers}.")
    notes = [f"Took X, and not the layers {layers}."] if layers and not layer else []

    var = data.var.select_dtypes(exclude=["floating", "bool"]).astype(object).fillna("")
    headings = ["var_names", *var.columns]
    labels = np.column_stack([data.var_names, var]).astype(str).astype(object)
    symbols = _genes.load_map(genes)
    known, heading = (members, genes) if symbols is None else (symbols, None)
    column = _genes.choose_column(headings, labels, heading, known)
    notes.append(f"The genes are named by {headings[column]!r}.")
    if symbols is None:
        names = _genes.known_parts(labels[:, column], members)
    else:
        names = _genes.to_symbols(labels[:, column], symbols, path)
    X, names = _one_column_per_gene(X, names, counts, notes)
    data = anndata.AnnData(X, obs=data.obs)
    data.var_names = names
    return Expression(data, [*data.obs_names], False, notes)


def _one_column_per_gene(
    X: Any, names: np.ndarray, counts: bool | None, notes: list[str]
) -> tuple[Any, np.ndarray]:
    (named,) = np.nonzero(names != "")
    genes, codes, sizes = np.unique(
        names[named], return_inverse=True, return_counts=True
    )
    if genes.size == names.size:
        return X, names
    if counts is None:
        counts = can_be_added(X.data if sparse.issparse(X) else X)
    notes.append(
        f"Dropped {names.size - named.size} genes with no name, and took the "
        f"{'sum' if counts else 'mean'} for {np.sum(sizes > 1)} that are repeated."
    )
    weights = np.ones(named.size) if counts else 1 / sizes[codes]
    merging = sparse.csr_matrix((weights, (named, codes)), (names.size, genes.size))
    return X @ merging, genes
