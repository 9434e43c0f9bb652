"""A fitted model's pathways as a table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Bunch

from .._checks import check_integer
from .._groups._lookup import descriptions, find_model, gene_names, group_names
from .._groups.penalty import fingerprints
from .._matching import match_groups
from ..gene_sets._text import import_pandas

if TYPE_CHECKING:
    from pandas import DataFrame

_COLUMNS = (
    "name description size coverage norm direction agreement frequency stability "
    "stable leading_genes identical_sets"
).split()


def summarize(
    fitted: BaseEstimator, *, stability: Bunch | None = None, n_genes: int = 5
) -> DataFrame:
    """Return a table with a row for each selected pathway, the largest norm first.

    It needs pandas. Read more in the :ref:`User Guide <summary>`.

    Parameters
    ----------
    fitted : estimator
        Any of the fitted group estimators, or a pipeline or search that holds one.
    stability : Bunch, optional
        What :func:`stability_selection` returned for the same gene sets. Those that it
        selects get a row too, with a norm of 0 if the fitted model lacks them; their
        direction and genes then come from the half-samples' mean coefficients. The rows
        are in the order of its plot, the most stable first.
    n_genes : int, default=5
        How many leading genes to list.

    Returns
    -------
    table : DataFrame
        With these columns.

        ``name``, ``description``
            As in the gene sets.
        ``size``, ``coverage``
            The number of its genes in the model, and their share of those it lists.
        ``norm``
            Its entry in ``group_norms_``.
        ``direction``, ``agreement``
            ``"up"`` if its genes' coefficients sum to more than zero, or ``"down"``;
            and the share of their absolute sum that has this sign, 0.5 for an even mix.
            A classifier adds the class, as in ``"up in AML"``: the second of two, or
            else the one with the largest coefficients. A Cox model says
            ``"up with risk"`` or ``"down with risk"``.
        ``frequency``
            The share of folds that select it, which is no test; NaN without folds.
        ``stability``, ``stable``
            Its frequency in ``stability``, if that is given, and whether it is selected
            there. The bound on false sets covers these rows only.
        ``leading_genes``
            Those with the largest coefficients, with their signs in that class.
        ``identical_sets``
            The other sets with the same genes in this table. The data cannot tell them
            apart.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from sklearn_ladmpsap import OverlapGroupLasso
    >>> from sklearn_ladmpsap.pathways import summarize
    >>> values = np.random.default_rng(0).standard_normal((99, 4))
    >>> X = pd.DataFrame(values, columns=["A", "B", "C", "D"])
    >>> sets = {"left": ["A", "B"], "right": ["C", "D"]}
    >>> model = OverlapGroupLasso(sets, alpha=0.5).fit(X, X.A - 3 * X.B)
    >>> summarize(model)[["name", "direction", "leading_genes"]]
       name direction leading_genes
    0  left      down  B (-), A (+)
    """
    check_integer("n_genes", n_genes)
    pandas = import_pandas("summarize")
    model = find_model(fitted, "group_norms_", "an overlapping-group estimator")
    names, norms = group_names(model), model.group_norms_
    shares, stable = np.zeros(names.size), np.zeros(names.size, bool)
    if stability is not None:
        if not np.array_equal(stability.names, names):
            raise ValueError(
                "stability must come from the same gene sets, in their order."
            )
        shares = stability.frequencies
        stable = shares >= stability.threshold
    sizes, columns = _members(model)
    keys, ends = fingerprints(columns, sizes), sizes.cumsum()
    genes, about = gene_names(model), descriptions(model, names)
    frequency = getattr(model, "selection_frequency_", np.full(names.size, np.nan))
    shown, rows = np.flatnonzero((norms > 0) | stable), []
    for g in sorted(shown, key=lambda g: (-shares[g], -norms[g], str(names[g]))):
        members = columns[ends[g] - sizes[g] : ends[g]]
        own = [genes[j] for j in members]
        coef = np.atleast_2d(model.coef_)[:, members]
        classes = getattr(model, "classes_", None)
        if stability is not None and not norms[g]:
            coef, classes = _from_halves(stability, own), stability.get("classes")
        output = np.square(coef).sum(axis=1).argmax()
        w, twins = coef[output], np.flatnonzero(keys == keys[g])
        direction = "up" if w.sum() > 0 else "down"
        if classes is not None:
            direction += f" in {classes[output + (len(coef) == 1)]}"
        elif hasattr(model, "event_times_"):
            direction += " with risk"
        rows.append(
            {
                "name": names[g],
                "description": about[g],
                "size": sizes[g],
                "coverage": model.coverage_[g],
                "norm": norms[g],
                "direction": direction if w.any() else "",
                "agreement": (1 + abs(w.sum()) / (np.abs(w).sum() or 1)) / 2,
                "frequency": frequency[g],
                "stability": shares[g],
                "stable": stable[g],
                "leading_genes": _leading(own, w, n_genes),
                "identical_sets": "; ".join(
                    sorted(str(names[h]) for h in twins if h != g)
                ),
            }
        )
    table = pandas.DataFrame(rows, columns=_COLUMNS).astype({"stable": bool})
    return table.drop(columns=["stability", "stable"]) if stability is None else table


def _from_halves(stability: Bunch, genes: list[str]) -> np.ndarray:
    """Return these genes' mean coefficients, with a row per output."""
    known = stability.get("mean_coef", {})  # Version 0.2 did not keep them.
    coef = np.zeros((len(next(iter(known.values()), [0])), len(genes)))
    for j, gene in enumerate(genes):
        coef[:, j] = known.get(gene, 0)
    return coef


def _leading(genes: list[str], w: np.ndarray, n_genes: int) -> str:
    first = np.argsort(-np.abs(w), kind="stable")[:n_genes]
    return ", ".join(f"{genes[j]} ({'+' if w[j] > 0 else '-'})" for j in first if w[j])


def _members(model: BaseEstimator) -> tuple[np.ndarray, np.ndarray]:
    """Return each group's size and, in turn, their columns."""
    if hasattr(model, "_group_sizes"):
        return model._group_sizes, model._group_columns
    # A model fitted by version 0.1 did not keep them.
    names = getattr(model, "feature_names_in_", None)
    matched = match_groups(model.groups, model.n_features_in_, names)
    return np.diff(matched.indptr), matched.indices
