"""From a study and an outcome to the table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import false_discovery_control
from sklearn.utils import check_random_state

from ..._checks import check_verbose
from ..._fitting import warn
from ..._groups.design import Design
from ..._study import (
    Outcome,
    Study,
    centred,
    inverse,
    prepare,
    read_outcome,
    read_table,
)
from ..._study._confounding import equal_to_outcome
from ..._study._counts import unlogged
from ...gene_sets._loading import load_sets
from ...gene_sets._text import import_pandas
from ._adjustment import unweighted, weighted
from ._columns import FDR, covering_sets, describe
from ._significance import significance

if TYPE_CHECKING:
    from pandas import DataFrame


def pathway_report(
    X: ArrayLike,
    y: Any,
    gene_sets: str | PathLike[str] | Mapping[Any, Any],
    *,
    covariates: Any = None,
    groups: ArrayLike | str | None = None,
    contrast: tuple[Any, Any] | Mapping[Any, float] | None = None,
    counts: bool | str = "auto",
    feature_names: ArrayLike | None = None,
    min_size: int = 5,
    max_size: int | None = 500,
    n_jobs: int | None = None,
    verbose: int = 0,
    random_state: int | np.random.RandomState | None = 0,
) -> DataFrame:
    """Test which gene sets differ with an outcome, more than other genes do.

    Each gene gets a moderated t statistic. A set stands out if its genes' statistics
    shift together or spread widely, beyond what correlated noise and a random choice of
    genes would give. Read more in the :ref:`guide <report>`.

    Parameters
    ----------
    X : table, sparse matrix, Dask array or AnnData of shape (n_samples, n_features)
        A row per sample and a column per gene: raw counts, or logged expression.
    y : array-like of shape (n_samples,), or str
        A table with the columns ``event`` and ``time`` is survival, numbers with over
        two values are a number, and anything else is classes. Give numbered classes as
        a Categorical. With an AnnData, this may name one or more columns of ``obs``.
    gene_sets : path or dict
        A file of gene sets, or a dict from each set's name to its genes. A set may be a
        dict from gene to weight.
    covariates : list of str or int, or table, optional
        What to adjust for, such as age or batch: columns of X or of an AnnData's
        ``obs``, or a table with a row per sample.
    groups : array-like of shape (n_samples,) or str, optional
        Each sample's patient or donor. Cells that share a donor and an outcome are
        pooled, and paired samples are compared with each other.
    contrast : tuple or dict, optional
        Two classes to compare, as in ``("treated", "control")``, or a dict from class
        to weight that sums to 0. The other classes lend their variance.
    counts : "auto" or bool, default="auto"
        Whether to filter, normalise and log X as counts. ``"auto"`` does so for whole
        numbers and for estimated counts.
    feature_names : array-like of str, optional
        The columns of an X that has no names.
    min_size : int, default=5
        Sets with fewer members among the tested genes are left out.
    max_size : int or None, default=500
        Sets with more are left out.
    n_jobs : int, optional
        The number of threads for the draws.
    verbose : int, default=0
        1 shows the progress.
    random_state : int, RandomState or None, default=0
        Seeds the draws.

    Returns
    -------
    pandas.DataFrame
        A row per set, the best first, with the columns ``name``, ``description``,
        ``size``, ``coverage``, ``direction``, ``effect``, ``signed_effect``,
        ``p_value``, ``fdr``, ``association_fdr``, ``top_genes``, ``leading_genes`` and
        ``covered_by``. In its ``attrs``, ``"contrast"`` says what a positive effect
        means, ``"counts"`` whether X was taken for counts, and ``"n_genes"`` and
        ``"n_samples"`` how many were tested.

    Examples
    --------
    >>> from sklearn_ladmpsap.datasets import make_pathway_study
    >>> from sklearn_ladmpsap.pathways import pathway_report
    >>> X, y, gene_sets, planted = make_pathway_study(random_state=0)
    >>> table = pathway_report(X, y, gene_sets)
    >>> sorted(table.name[table.fdr < 0.05]) == planted
    True
    """
    check_verbose(verbose)
    if gene_sets is None:
        raise ValueError(
            "gene_sets is None; give a file or a dict of the sets to test."
        )
    table = read_table(X, feature_names, covariates)
    study, outcome = prepare(
        table,
        load_sets(gene_sets),
        counts=counts,
        sizes=(min_size, max_size),
        read=partial(read_outcome, contrast=contrast),
        y=table.column("y", y),
        groups=table.column("groups", groups),
        pool=True,
    )
    seed = int(check_random_state(random_state).randint(2**31))
    return build_report(study, outcome, contrast, seed, n_jobs, verbose)


def build_report(
    study: Study,
    outcome: Outcome,
    contrast: Any,
    seed: int,
    n_jobs: int | None,
    verbose: int,
) -> DataFrame:
    """Test every set, and return a row for each, the best first."""
    import_pandas("The pathway report")
    from ._table import COLUMNS, Report

    sets, groups = study.sets, study.groups
    comparison = outcome.comparison(study.covariates, contrast)
    if not sets.names.size:
        return Report(columns=COLUMNS)
    if equal := equal_to_outcome(study.covariates, study.recipe.encoded_names, outcome):
        warn(
            f"The covariate {equal[0]!r} determines the outcome, or one of its "
            "classes, so adjusting for it removes the effect. Leave it out.",
            UserWarning,
        )
    genes, deviations = centred(study.genes)
    plain = unweighted(comparison, groups)
    # By its mean logarithm, a gene that is off in one class would seem faint. So take
    # the logarithm of its mean, approximated from the logarithms' mean and deviation.
    levels = genes.offset + np.logaddexp2(deviations, -deviations) - 1
    tested = _relative_counts(study) if study.uneven_depth else genes
    adjustment = weighted(plain, comparison, tested, outcome.levels())
    options = np.random.default_rng(seed), n_jobs, verbose
    tests = significance(tested, levels, sets.weights, adjustment, groups, *options)

    fdr = false_discovery_control(tests.standing_out)
    order = np.lexsort((-tests.strength, tests.standing_out))
    covered_by, significant = np.full(fdr.size, "", object), order[fdr[order] <= FDR]
    for covered, cover in covering_sets(sets.members, significant, tests.signal):
        covered_by[covered] = sets.names[cover]
    table = Report(
        {
            "name": sets.names,
            "description": sets.descriptions,
            "size": sets.sizes,
            "coverage": sets.coverage,
            "p_value": tests.standing_out,
            "fdr": fdr,
            "association_fdr": false_discovery_control(tests.association),
            "covered_by": covered_by,
            **describe(study, outcome, comparison, genes, plain),
        },
        columns=COLUMNS,
    )
    table = table.iloc[order].reset_index(drop=True)
    table.attrs = {
        "contrast": f"positive: {comparison.meaning}",
        "counts": study.recipe.counts,
        "n_genes": study.gene_names.size,
        "n_samples": groups.size,
    }
    return table


def _relative_counts(study: Study) -> Design:
    """Return the normalised counts over each gene's mean, centred.

    The mean logarithm of a count rises with the depth, and with the number of cells
    that were pooled. The mean count does not.
    """
    genes = centred(unlogged(study.genes))[0]
    assert genes.offset is not None
    return replace(genes, scale=inverse(genes.offset))
