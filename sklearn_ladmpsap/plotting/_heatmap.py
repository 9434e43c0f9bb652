"""The genes of one pathway, by sample."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from difflib import get_close_matches
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_integer, check_option
from .._study import (
    OUTCOMES,
    Outcome,
    Study,
    centred,
    inverse,
    prepare,
    read_outcome,
    read_table,
)
from ..gene_sets._loading import load_sets
from ..pathways.model import PathwayModel
from ._common import PLAIN_TEXT, axes_or_new, shorten, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The colours span this many standard deviations each way.
_RANGE = 2.5
# With more samples than this, a column would be too thin to see.
_MOST_COLUMNS = 300
# The image has at most this many pixels across, to bound its memory.
_MOST_PIXELS = 3000
# Beyond this many genes the figure stops growing, and only some are named.
_MOST_NAMES = 80


class PathwayHeatmapDisplay:
    """The standardised expression of one set's genes, with a column per sample.

    Samples are in the order of their outcome. Genes run from those that rise most with
    it to those that fall most, without regard to covariates; with several classes, they
    are grouped by the class where they are highest. Neighbouring samples are averaged
    if there are too many to see. Make one with :meth:`from_expression` or
    :meth:`from_estimator`. Read more in the :ref:`User Guide <displays>`.

    Parameters
    ----------
    expression : array-like of shape (n_samples, n_genes)
        Each gene's z-scores.
    gene_names : sequence of str
        The name of each gene.
    y : array-like of shape (n_samples,)
        The outcome. For survival, a structured array with ``event`` and ``time``.
    kind : {"classes", "number", "survival"}
        What the outcome is.
    name : str, default=""
        The set's name, for the title.

    Attributes
    ----------
    image_ : matplotlib AxesImage
        The heatmap.
    gene_order_, sample_order_ : ndarray of int
        The genes shown, from the top, and the samples, from the left.
    ax_ : matplotlib Axes
        The axes of the heatmap.
    figure_ : matplotlib Figure
        The figure that holds them.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_ladmpsap.plotting import PathwayHeatmapDisplay
    >>> X, y = np.random.default_rng(0).normal(size=(40, 20)), np.arange(40) % 2
    >>> X[y == 1, :5] += 2
    >>> sets = {"first": range(5), "rest": range(5, 20)}
    >>> PathwayHeatmapDisplay.from_expression(X, y, sets, "first").image_.get_shape()
    (5, 40)
    """

    def __init__(
        self,
        *,
        expression: ArrayLike,
        gene_names: Sequence[str],
        y: ArrayLike,
        kind: str,
        name: str = "",
    ) -> None:
        check_option("kind", kind, tuple(OUTCOMES))
        self.expression, self.y = np.asarray(expression), np.asarray(y)
        self.gene_names, self.kind, self.name = gene_names, kind, name

    @classmethod
    def from_expression(
        cls,
        X: Any,
        y: Any,
        gene_sets: str | PathLike[str] | Mapping[Any, Any],
        name: Hashable,
        *,
        covariates: Any = None,
        counts: bool | str = "auto",
        feature_names: ArrayLike | None = None,
        max_genes: int = 50,
        ax: Axes | None = None,
    ) -> PathwayHeatmapDisplay:
        """Draw one gene set, from the data of a report. It needs no fit.

        Parameters
        ----------
        X : table, sparse matrix, Dask array or AnnData of shape (n_samples, n_features)
            Raw counts or logged expression. It and the next two are read as in
            :func:`~sklearn_ladmpsap.pathways.pathway_report`.
        y : array-like of shape (n_samples,), or str
            The outcome. Give numbered classes as a Categorical.
        gene_sets : path or dict
            The gene sets.
        name : str
            The name of the set to draw.
        covariates : list of str or int, or table, optional
            The columns of X that are not genes. The picture is not adjusted for them.
        counts : "auto" or bool, default="auto"
            Whether to filter, normalise and log X as counts.
        feature_names : array-like of str, optional
            The columns of an X that has no names.
        max_genes : int, default=50
            The most genes to draw: those most related to the outcome. The title says
            how many are left out.
        ax : matplotlib Axes, default=None
            Where to draw. By default, on a new figure.

        Returns
        -------
        display : PathwayHeatmapDisplay
            The values and what was drawn.
        """
        table = read_table(X, feature_names, covariates)
        study, outcome = prepare(
            table,
            load_sets(gene_sets),
            counts=counts,
            sizes=(1, None),
            read=read_outcome,
            y=table.column("y", y),
        )
        return cls._from_study(study, outcome, name).plot(ax, max_genes=max_genes)

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        X: Any,
        y: Any,
        name: Hashable,
        *,
        max_genes: int = 50,
        ax: Axes | None = None,
    ) -> PathwayHeatmapDisplay:
        """Draw one of a fitted model's gene sets.

        Parameters
        ----------
        model : estimator
            A fitted pathway estimator.
        X : array-like of shape (n_samples, n_features)
            The samples to draw, in the form that ``fit`` took. They may be new ones.
        y : array-like of shape (n_samples,)
            Their outcome.
        name : str
            The name of the set, which the model need not have selected.
        max_genes : int, default=50
            The most genes to draw: those most related to the outcome. The title says
            how many are left out.
        ax : matplotlib Axes, default=None
            Where to draw. By default, on a new figure.

        Returns
        -------
        display : PathwayHeatmapDisplay
            The values and what was drawn.
        """
        if not isinstance(model, PathwayModel):
            raise TypeError(
                "model must be a PathwayClassifier, PathwayRegressor or "
                f"PathwaySurvival; got {type(model).__name__}. Of a search, pass its "
                "best_estimator_."
            )
        study, outcome = model._study(X, y, None, None, pool=False)
        return cls._from_study(study, outcome, name).plot(ax, max_genes=max_genes)

    @classmethod
    def _from_study(
        cls, study: Study, outcome: Outcome, name: Hashable
    ) -> PathwayHeatmapDisplay:
        names = study.sets.names.tolist()
        if name not in names:
            near = get_close_matches(str(name), [*map(str, names)])
            raise ValueError(
                f"name must be one of the {len(names)} sets in the report; got "
                f"{name!r}." + (f" The nearest are {near}." if near else "")
            )
        members = np.sort(study.sets.members[[names.index(name)]].indices)
        genes, deviations = centred(study.genes.take(members))
        return cls(
            expression=genes.dense() * inverse(deviations),
            gene_names=[str(gene) for gene in study.gene_names[members]],
            y=outcome.y,
            kind=outcome.kind,
            name=str(name),
        )

    def plot(
        self, ax: Axes | None = None, *, max_genes: int = 50
    ) -> PathwayHeatmapDisplay:
        """Draw the stored values.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. By default, on a new figure.
        max_genes : int, default=50
            The most genes to draw: those most related to the outcome. The title says
            how many are left out.

        Returns
        -------
        display : PathwayHeatmapDisplay
            This display.
        """
        check_integer("max_genes", max_genes)
        outcome = OUTCOMES[self.kind](self.y, len(self.y))
        self.gene_order_ = genes = self._order_genes(outcome.scores(), max_genes)
        self.sample_order_, runs, rule = outcome.arranged()
        starts, labels = np.zeros(1, dtype=int), []
        if runs is not None:
            distinct, starts = np.unique(runs[self.sample_order_], return_index=True)
            labels = [*map(str, distinct)]
        n_samples, n_genes = self.expression.shape
        ax = axes_or_new(ax, 9, 2.2 + 0.14 * min(genes.size, _MOST_NAMES))
        self.ax_, self.figure_ = ax, ax.figure

        values = self.expression[np.ix_(self.sample_order_, genes)]
        self.image_ = ax.imshow(
            _average_neighbours(values, starts).T,
            cmap="RdBu_r",
            vmin=-_RANGE,
            vmax=_RANGE,
            aspect="auto",
            interpolation="nearest",
            extent=(0, n_samples, genes.size - 0.5, -0.5),
        )
        label = (
            "z-score" if n_samples <= _MOST_COLUMNS else "Mean z-score of neighbours"
        )
        self.figure_.colorbar(self.image_, ax=ax, label=label, aspect=35, pad=0.02)

        named = np.arange(0, genes.size, -(-genes.size // _MOST_NAMES))
        names = [shorten(self.gene_names[j], 25) for j in genes[named]]
        ax.set_yticks(named, names, fontsize="x-small", **PLAIN_TEXT)
        self._label_samples(ax, starts, labels, rule)
        title = wrap(shorten(self.name, 120), 70)
        if genes.size < n_genes:
            title += (
                f"\nthe {genes.size} of {n_genes} genes most related to the outcome"
            )
        ax.set_title(title.strip(), fontsize="medium", **PLAIN_TEXT)
        return self

    def _order_genes(self, scores: np.ndarray, max_genes: int) -> np.ndarray:
        lengths = np.linalg.norm(scores, axis=0)
        association = self.expression.T @ (scores / np.where(lengths > 0, lengths, 1))
        strength = np.linalg.norm(association, axis=1)
        genes = np.argsort(-strength, kind="stable")[:max_genes]
        shown = association[genes]
        if shown.shape[1] <= 2:
            return genes[np.argsort(-shown[:, -1], kind="stable")]
        return genes[np.lexsort((-shown.max(axis=1), shown.argmax(axis=1)))]

    def _label_samples(
        self, ax: Axes, starts: np.ndarray, labels: list[str], rule: str
    ) -> None:
        n_samples = len(self.y)
        ax.set_xlabel(f"{n_samples} samples, by {rule}")
        if not labels:
            ranks = np.unique(np.linspace(0, n_samples - 1, 7).astype(int))
            values = self.y[self.sample_order_[ranks]]
            ax.set_xticks(ranks + 0.5, [f"{value:.4g}" for value in values])
            return
        for start in starts[1:]:
            ax.axvline(start, color="black", linewidth=1)
        sizes = np.diff(starts, append=n_samples)
        labels = [shorten(label, 30) for label in labels]
        # About 80 letters fit across the plot.
        room = 80 * sizes / n_samples
        crowded = len(labels) > 2 and (np.char.str_len(labels) > room).any()
        slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if crowded else {}
        ax.set_xticks(starts + sizes / 2, labels, **slant, **PLAIN_TEXT)
        ax.tick_params(axis="x", labelsize="small")


def _average_neighbours(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Average neighbouring rows in bins. A new bin begins at each of ``starts``."""
    n = len(values)
    edges = np.union1d(starts, np.arange(0, n, -(-n // _MOST_COLUMNS)))
    means = np.add.reduceat(values, edges) / np.diff(edges, append=n)[:, None]
    rows = np.linspace(0, n - 1, min(n, _MOST_PIXELS)).round()
    return means[edges.searchsorted(rows, side="right") - 1]
