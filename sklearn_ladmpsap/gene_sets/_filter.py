"""Choose gene sets by how many of their members a table has."""

import logging
from collections.abc import Collection, Hashable, Mapping
from typing import Any, TypeVar

import numpy as np

from .._checks import check_integer
from .._fitting import warn
from .._matching import Matched, match_groups
from ._sets import GeneSets

Name = TypeVar("Name", bound=Hashable)

_LOG = logging.getLogger("sklearn_ladmpsap.gene_sets")
# Every collection has some sets that a table hardly covers. Losing more than this share
# of those of a usable size suggests the wrong species, or a table cut to a few genes.
_MOST_LOST = 0.9


def filter_gene_sets(
    gene_sets: Mapping[Name, Collection[Any]],
    feature_names: Collection[Any],
    *,
    min_size: int = 5,
    max_size: int | None = 500,
) -> dict[Name, Any]:
    """Keep the gene sets whose size, after matching to a table, is within bounds.

    Members are matched as the estimators match them. No label is looked at, so the
    filter may run before cross-validation.

    One line on standard error says how many sets were dropped, and why. Dropping sets
    is this function's job, so that line is no Python warning but a record of the
    logger ``"sklearn_ladmpsap.gene_sets"``; set its level to ``"ERROR"`` for silence.

    Parameters
    ----------
    gene_sets : dict
        The members of each set, as :func:`read_gmt` returns them.
    feature_names : array-like of shape (n_features,)
        The table's columns, such as ``X.columns``.
    min_size : int, default=5
        The fewest distinct members that a set must have among the columns.
    max_size : int or None, default=500
        The most that it may have. None sets no limit.

    Returns
    -------
    gene_sets : dict
        The sets that pass, in their order and with their descriptions and weights. They
        keep the members that the table lacks, so that ``coverage_`` still counts those.

    Raises
    ------
    ValueError
        If no member matches a column, or no set passes.

    Examples
    --------
    >>> from sklearn_ladmpsap.gene_sets import filter_gene_sets
    >>> gene_sets = {"repair": ["ATM", "TP53", "BRCA1"], "growth": ["MYC", "EGFR"]}
    >>> filter_gene_sets(gene_sets, ["ATM", "MYC", "TP53"], min_size=2)
    {'repair': ['ATM', 'TP53', 'BRCA1']}
    """
    if not isinstance(gene_sets, Mapping):
        raise ValueError(
            "gene_sets must be a dict from name to members, as read_gmt returns; got "
            f"{type(gene_sets).__name__}."
        )
    if np.ndim(np.asarray(feature_names, dtype=object)) != 1 or not len(feature_names):
        raise ValueError(
            "feature_names must be a list of the table's columns, such as X.columns."
        )
    check_bounds(min_size, max_size)

    labels = list(feature_names)
    names = labels if all(isinstance(label, str) for label in labels) else None
    matched = match_groups(gene_sets, len(labels), names, labels, argument="gene_sets")
    passes = _passing(matched, min_size, max_size)
    if not passes.all():
        _LOG.warning("filter_gene_sets %s", _losses(matched, min_size, max_size))
    kept = {
        name: dict(members) if isinstance(members, Mapping) else list(members)
        for (name, members), keep in zip(gene_sets.items(), passes, strict=True)
        if keep
    }
    if not isinstance(gene_sets, GeneSets):
        return kept
    return GeneSets(kept, descriptions=gene_sets.descriptions)


def within_bounds(
    matched: Matched, min_size: int, max_size: int | None, caller: str
) -> np.ndarray:
    """Return which sets pass. Warn only if the table lacks the genes of nearly all."""
    passes = _passing(matched, min_size, max_size)
    listed = matched.n_listed
    usable = (min_size <= listed) & (listed <= (max_size or np.inf))
    if (usable & ~passes).sum() > _MOST_LOST * usable.sum():
        warn(
            f"{caller} {_losses(matched, min_size, max_size)} Check that X has all the "
            "measured genes, and that the sets are for its species. If so, apply "
            "filter_gene_sets first.",
            UserWarning,
        )
    return passes


def _passing(matched: Matched, min_size: int, max_size: int | None) -> np.ndarray:
    sizes = np.diff(matched.indptr)
    passes = (min_size <= sizes) & (sizes <= (max_size or np.inf))
    if not passes.any():
        raise ValueError(
            f"No gene set is within min_size={min_size} and max_size={max_size}: after "
            f"matching, sizes run from {sizes.min()} to {sizes.max()}. Widen them."
        )
    return np.asarray(passes)


def _losses(matched: Matched, min_size: int, max_size: int | None) -> str:
    """Count the dropped sets by their reason, and name one of each."""
    sizes, small = np.diff(matched.indptr), matched.n_listed < min_size
    reasons = {
        f"fewer than min_size={min_size} members listed": small,
        "no member in the table": ~small & (sizes == 0),
        f"fewer than min_size={min_size} members in the table": (
            ~small & (0 < sizes) & (sizes < min_size)
        ),
        f"more than max_size={max_size} members": sizes > (max_size or np.inf),
    }
    n_dropped = sum(dropped.sum() for dropped in reasons.values())
    counts = "; ".join(
        f"{dropped.sum()} with {reason}, such as {matched.names[dropped][0]!r}"
        for reason, dropped in reasons.items()
        if dropped.any()
    )
    n_kept = sizes.size - n_dropped
    return f"kept {n_kept} of {sizes.size} sets and dropped {n_dropped}: {counts}."


def check_bounds(min_size: int, max_size: int | None) -> None:
    check_integer("min_size", min_size)
    check_integer("max_size", max_size, min_size, also=[None])
