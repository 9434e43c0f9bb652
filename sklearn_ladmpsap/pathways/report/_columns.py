"""The columns that describe a set: its direction, its genes and what covers it."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import sparse

from ._null import ROUNDING, NullModel

#: A set is called significant up to this false discovery rate.
FDR = 0.05
# A set has a direction if genes of one sign hold this share of its squared correlation.
_AGREEMENT = 0.75
_N_TOP_GENES = 5


def describe(
    null: NullModel,
    members: sparse.csr_array,
    deviations: np.ndarray,
    gene_names: np.ndarray,
    kind: str,
    classes: np.ndarray | None,
) -> tuple[list[str], np.ndarray, list[str]]:
    """Return the sets' directions, effects and top genes."""
    r, gene_effects = _gene_effects(null, deviations, kind)
    sets, sizes = np.arange(members.shape[0]), np.diff(members.indptr)
    squares, effects = members @ r**2, members @ gene_effects / sizes.clip(1)[:, None]
    agreeing = (squares + np.sign(effects) * (members @ (r * np.abs(r)))) / 2
    mixed = agreeing <= _AGREEMENT * squares

    # Each set is described by one column of the scores.
    several = r.shape[1] > 2
    if several:  # The class that differs most from the rest.
        column = squares.argmax(axis=1)
    elif r.shape[1] == 2:  # The class where the genes are higher, or else the second.
        column = np.where(mixed[:, 1] | (effects[:, 1] > 0), 1, 0)
    else:
        column = np.zeros_like(sets)
    effect, mixed = effects[sets, column], mixed[sets, column]
    if classes is None:
        places = ["with risk" if kind == "survival" else "with y"]
    else:
        places = [f"in {label}" for label in classes]

    owner = sets.repeat(sizes)
    of_members = r[members.indices, column[owner]]
    order = np.lexsort((-np.abs(of_members), owner))
    leading = order[np.arange(order.size) - members.indptr[owner] < _N_TOP_GENES]
    names = np.asarray(gene_names)[members.indices[leading]].tolist()
    signs = np.where(of_members[leading] > 0, "+", "-").tolist()
    signed = (f"{name} ({sign})" for name, sign in zip(names, signs, strict=True))

    directions, top_genes = [], []
    for g in range(sets.size):
        way, place = "up" if effect[g] > 0 else "down", places[column[g]]
        top = ", ".join(islice(signed, min(sizes[g], _N_TOP_GENES)))
        directions.append("mixed" if mixed[g] else f"{way} {place}")
        top_genes.append(f"{top} {place}" if top and several and mixed[g] else top)
    return directions, effect, top_genes


def _gene_effects(
    null: NullModel, deviations: np.ndarray, kind: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return each gene's correlation with each column of scores, and its effect."""
    lengths = np.linalg.norm(null.residuals, axis=0)
    lengths[lengths < ROUNDING] = np.inf  # Covariates explain this column.
    correlations = null.correlations(null.residuals / lengths)
    if kind == "survival":
        # One Newton step from 0 to the log hazard ratio per deviation of the gene.
        per_gene = null.n_informative / null.gene_lengths
    else:
        per_gene = np.nan_to_num(null.gene_lengths, posinf=0) * deviations
    return correlations, correlations * per_gene[:, None] / lengths


def covering_sets(
    members: sparse.csr_array, significant: np.ndarray, signal: np.ndarray
) -> Iterator[tuple[int, int]]:
    """Yield each covered set with the strongest set that holds most of its signal.

    ``significant`` lists sets from the strongest down; ``signal`` is given by gene.
    """
    rows = members[significant]
    shared = sparse.csr_array(rows.multiply(signal[None, :]) @ rows.T)
    for i, own in enumerate(shared.diagonal()):
        entries = slice(shared.indptr[i], shared.indptr[i + 1])
        first = shared.indices[entries][shared.data[entries] > own / 2].min(initial=i)
        if first < i:
            yield significant[i], significant[first]
