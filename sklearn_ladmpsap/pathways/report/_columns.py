"""The columns that describe a set: its direction, its genes and what covers it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._groups.design import Design
from ..._study import Comparison, Outcome, Study, inverse
from ._adjustment import Adjustment
from ._statistics import CLIP

#: A set is called significant up to this false discovery rate.
FDR = 0.05
# A set has a direction if genes of one sign hold this share of its squared scores,
_AGREEMENT = 0.75
# or if its scores lean one way by this many deviations of what random signs would give.
_LEANING = 2.0
_N_TOP_GENES = 5


def describe(
    study: Study,
    outcome: Outcome,
    comparison: Comparison,
    genes: Design,
    adjustment: Adjustment,
) -> dict[str, list[str] | np.ndarray]:
    """Return the columns. ``adjustment`` has no weights, so effects are plain means."""
    squares = adjustment.squares(genes)
    slopes = adjustment.slopes(genes, comparison.tested)
    lengths = np.linalg.norm(adjustment.residuals(comparison.tested), axis=0)
    # To rank a set's genes, it is enough to add the median variance to each one's.
    r = slopes * lengths * inverse(np.sqrt(squares + np.median(squares)))[:, None]
    t = r / np.sqrt(np.maximum(1 - r**2, 1e-12))
    weights = study.sets.weights.multiply(squares[None, :] > 0).tocsr()
    weights.eliminate_zeros()
    effects = outcome.effects(slopes, genes, study.covariates)
    return _columns(weights, t, effects, study.gene_names, comparison)


def _columns(
    weights: sparse.csr_array,
    t: np.ndarray,
    effects: np.ndarray,
    gene_names: np.ndarray,
    comparison: Comparison,
) -> dict[str, list[str] | np.ndarray]:
    """``t`` and ``effects`` have a row per gene, and a column per tested column."""
    z = (t * inverse(np.sqrt(np.square(t).mean(keepdims=True)))).clip(-CLIP, CLIP)
    sets, sizes = np.arange(weights.shape[0]), np.diff(weights.indptr)
    unsigned = abs(weights)
    # With several classes, a set is described by the one that differs most from the
    # rest.
    column = (unsigned @ z**2).argmax(axis=1)

    def total(by_gene: np.ndarray, matrix: sparse.csr_array = weights) -> np.ndarray:
        return np.asarray((matrix @ by_gene)[sets, column])

    signed = total(effects) * inverse(unsigned.sum(axis=1))
    way, squares = np.sign(signed), total(z**2, unsigned)
    agreeing = (squares + way * total(z * np.abs(z))) / 2
    leaning = way * total(z) > _LEANING * np.sqrt(total(z**2, weights.power(2)))
    way *= leaning | (agreeing > _AGREEMENT * squares)

    owner, genes = sets.repeat(sizes), weights.indices
    own_t, own_z = (x[genes, column[owner]] for x in (t, z))
    signs = np.where(own_t > 0, " (+)", " (-)")
    strongest = np.lexsort((-np.abs(weights.data * own_t), owner))
    # What each member adds to the set's signal, in its direction if it has one.
    adds_t, adds_z = (
        np.where(way[owner] == 0, np.abs(x), way[owner] * x)
        for x in (weights.data * own_t, weights.data * own_z)
    )
    leaders = np.lexsort((-adds_t, owner))

    directions, top_genes, leading_genes = [], [], []
    for g, own in enumerate(map(slice, weights.indptr, weights.indptr[1:])):
        up, down = comparison.directions[column[g]]
        directions.append("mixed" if way[g] == 0 else up if way[g] > 0 else down)
        top = strongest[own][:_N_TOP_GENES]
        text = ", ".join(gene_names[genes[i]] + signs[i] for i in top)
        unnamed = text and way[g] == 0 and t.shape[1] > 1
        top_genes.append(text + up.removeprefix("up") if unnamed else text)
        leading = leaders[own][: _count_leading(adds_z[leaders[own]])]
        leading_genes.append(", ".join(gene_names[genes[leading]]))
    return {
        "direction": directions,
        "effect": np.abs(signed) if comparison.two_sided else signed,
        "signed_effect": signed,
        "top_genes": top_genes,
        "leading_genes": leading_genes,
    }


def _count_leading(scores: np.ndarray) -> int:
    """Return how many of the first members give the largest standardised sum."""
    sums = np.append(0, scores.cumsum() / np.sqrt(np.arange(1, scores.size + 1)))
    return int(sums.argmax())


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
