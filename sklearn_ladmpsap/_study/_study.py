"""Prepare a study, and remember how, so that new samples are prepared alike."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._checks import ParameterError, fits_in_memory
from .._fitting import warn
from .._groups._folds import group_codes
from .._groups._inputs import warn_of_row_order
from .._groups.design import Storage, as_storage
from ..gene_sets._filter import check_bounds
from ._confounding import depth_follows
from ._counts import Normaliser, check_depths, learn_counts, per_million
from ._covariates import Levels, column_means, encode, encoded_names, learn_levels
from ._outcomes import Outcome
from ._sets import Sets, lay_sets, match_sets
from ._table import Table, warn_if_transposed
from ._values import Survey, filled, observed_means, require_copies

# A gene is kept if it is counted in this share of the samples, and in at least this
# many. The smallest class may lower that, since a gene can mark it alone.
_COUNTED_SHARE, _COUNTED_SAMPLES = 0.1, 3
# So many shallow samples are single cells, and come from far fewer donors.
_MANY_CELLS = 1000
# HTSeq and STAR list, among the genes, the reads that they gave to none.
_TALLIES = frozenset(
    "no_feature ambiguous too_low_aQual not_aligned alignment_not_unique "
    "N_unmapped N_multimapping N_noFeature N_ambiguous".split()
)


class Recipe(NamedTuple):
    """What was learnt from a table. Estimators store it as a dict of plain values."""

    names: np.ndarray  # of all the columns
    covariates: np.ndarray  # their positions
    counts: bool
    gene_means: np.ndarray
    levels: list[Levels]
    covariate_means: np.ndarray
    # Version 0.3 stored neither of these. It kept every gene, and divided by totals.
    left_out: np.ndarray = np.zeros(0, int)  # positions of tallies and faint genes
    normaliser: tuple[np.ndarray, bool, float] | None = None

    @property
    def genes(self) -> np.ndarray:
        """The positions of the genes that are used."""
        others = np.append(self.covariates, self.left_out)
        return np.delete(np.arange(self.names.size), others)

    @property
    def is_named(self) -> bool:
        """Whether the columns had names or labels, and not only positions."""
        return self.names.tolist() != [*map(str, range(self.names.size))]

    @property
    def encoded_names(self) -> list[tuple[str, Any]]:
        return encoded_names(self.names[self.covariates], self.levels)

    def apply(self, table: Table) -> tuple[Storage, np.ndarray]:
        """Return the logged genes and encoded covariates of new samples."""
        genes, given = table.split(self.names, self.covariates)
        every = np.delete(np.arange(self.names.size), self.covariates)
        genes, names = (
            _take(genes, every.searchsorted(self.genes)),
            self.names[self.genes],
        )
        survey = Survey.of(genes, names)
        survey.check(self.counts)
        if self.normaliser is not None:
            normaliser = Normaliser(*self.normaliser)
            check_depths(normaliser.size_factors(genes), normaliser.deep, table.sample)
            genes = normaliser.logged(genes)
        elif self.counts:
            genes = per_million(genes)
        encoded = encode(
            given, self.levels, self.names[self.covariates], genes.shape[0]
        )
        encoded = np.where(np.isnan(encoded), self.covariate_means, encoded)
        return filled(genes, survey.gaps, self.gene_means, names), encoded


class Study(NamedTuple):
    """Expression made ready. Its rows are the samples, or their pools."""

    genes: Storage  # logged, and without gaps
    gene_names: np.ndarray
    sets: Sets
    covariates: np.ndarray  # encoded, and without gaps
    groups: np.ndarray  # each row's independent unit, numbered from 0
    recipe: Recipe
    #: Whether depth follows the outcome, which biases the logarithms of counts.
    uneven_depth: bool


def prepare(
    table: Table,
    gene_sets: Mapping[Any, Any] | None,
    *,
    counts: bool | str,
    sizes: tuple[int, int | None],
    read: Callable[[Any, int], Outcome] | None = None,
    y: Any = None,
    groups: ArrayLike | None = None,
    pool: bool = False,
) -> tuple[Study, Any]:
    """Return the study, and the outcome of its rows if there is a way to ``read`` it.

    With ``pool``, the samples of a group that share an outcome and categories become
    one row.
    """
    if not (isinstance(counts, bool | np.bool_) or counts == "auto"):
        raise ParameterError(f"counts must be 'auto', True or False; got {counts!r}.")
    check_bounds(*sizes)
    warn_if_transposed(table.matrix, y, gene_sets)
    warn_of_row_order(table.labelled, y=y, groups=groups)
    names, at = table.names(), table.covariate_positions()
    matched = match_sets(gene_sets, table)
    genes, given = table.split(names, at)
    n = genes.shape[0]
    outcome, codes = read and read(y, n), group_codes(groups, n)
    levels = [*map(learn_levels, given, names[at])]
    covariates = encode(given, levels, names[at], n)
    covariate_means = column_means(covariates)
    covariates = np.where(np.isnan(covariates), covariate_means, covariates)

    used = np.delete(np.arange(names.size), at)
    is_gene = _find_genes(names[used])
    genes, used = _take(genes, is_gene), used[is_gene]
    survey = Survey.of(genes, names[used])
    counts = survey.are_counts() if isinstance(counts, str) else bool(counts)
    survey.check(counts)

    gaps, first, pool_sizes = survey.gaps, np.arange(n), np.ones(n)
    if (
        pool
        and outcome
        and (pools := _pools(codes, outcome.y, covariates, genes.shape[1]))
    ):
        first, members = pools
        pool_sizes = members.sum(axis=0)
        genes = filled(genes, gaps, observed_means(genes, gaps), names[used])
        sums = genes.correlate(members).T
        genes, gaps = (
            as_storage(sums if counts else sums / pool_sizes[:, None]),
            0 * gaps,
        )
        covariates = members.T @ covariates / pool_sizes[:, None]
        outcome, codes = outcome.take(first), codes[first]

    normaliser, uneven = None, False
    if counts:
        fewest = max(_COUNTED_SAMPLES, int(_COUNTED_SHARE * first.size))
        fewest = min(fewest, outcome.smallest_class() if outcome else n // 2)
        kept, normaliser = learn_counts(genes, gaps, survey.in_reads, max(fewest, 1))
        genes, gaps, used = _take(genes, kept), gaps[kept], used[kept]
        factors = normaliser.size_factors(genes)
        check_depths(factors, normaliser.deep, lambda row: table.sample(first[row]))
        if outcome:
            uneven = depth_follows([factors, factors / pool_sizes], outcome)
        if pool and groups is None and not normaliser.deep and n >= _MANY_CELLS:
            warn(
                "X seems to hold single cells, and without groups each counts as an "
                "independent sample, so differences between donors pass for findings. "
                "Give each cell's donor as groups=. If the cells are independent, "
                "number them in groups.",
                UserWarning,
            )
        genes = normaliser.logged(genes)

    means = observed_means(genes, gaps)
    left_out = np.delete(np.arange(names.size), np.append(at, used))
    stored = normaliser and (normaliser.reference, normaliser.deep, normaliser.prior)
    recipe = Recipe(names, at, counts, means, levels, covariate_means, left_out, stored)
    sets = lay_sets(matched, getattr(gene_sets, "descriptions", {}), used, sizes)
    genes = filled(genes, gaps, means, names[used])
    return Study(genes, names[used], sets, covariates, codes, recipe, uneven), outcome


def _find_genes(names: np.ndarray) -> np.ndarray:
    """Return the positions of the names that are not a counting program's tallies."""
    tally = np.array([name.lstrip("_") in _TALLIES for name in names], dtype=bool)
    if tally.any():
        warn(
            f"The columns {sorted(names[tally])} of X count the reads of no gene, and "
            "are left out. Drop them to silence this warning.",
            UserWarning,
        )
    return np.flatnonzero(~tally)


def _pools(
    groups: np.ndarray, y: np.ndarray, covariates: np.ndarray, n_genes: int
) -> tuple[np.ndarray, sparse.csr_array] | None:
    """Return each pool's first sample, and a row per sample that marks its pool.

    A pool shares its group, its outcome and its categories, such as the type of cell.
    Pools are dense. If there is no room for them, the samples stay as they are; a test
    is then still valid, since it takes the groups as its units.
    """
    n = groups.size
    if groups.max() + 1 == n:
        return None
    keys = groups * n + np.unique(y, return_inverse=True)[1]
    for column in covariates.T:
        if np.isin(column, (0, 1)).mean() > 1 / 2:  # a level, perhaps with gaps
            keys = 2 * np.unique(keys, return_inverse=True)[1] + (column == 1)
    _, first, pool = np.unique(keys, return_index=True, return_inverse=True)
    if first.size == n or not fits_in_memory(64 * first.size * n_genes):
        return None
    return first, sparse.csr_array((np.ones(n), pool, np.arange(n + 1)))


def _take(genes: Storage, columns: np.ndarray) -> Storage:
    if columns.size == genes.shape[1]:
        return genes
    require_copies(genes, 2)
    return genes.take(columns)
