"""Analyse a study, and write the tables and figures into a folder."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .. import pathways, plotting
from .._fitting import warn
from ..gene_sets import write_table
from ..pathways._activity import PathwayActivity
from ._inputs import Inputs, Say

_N_HEAT_MAPS = 3
_N_PRINTED = 10


def write_report(inputs: Inputs, folder: Path, say: Say) -> None:
    model, X, y, groups, contrast = inputs
    sets, shared = (
        model.gene_sets,
        {"covariates": model.covariates, "counts": model.counts},
    )
    table = pathways.pathway_report(
        X, y, sets, groups=groups, contrast=contrast, n_jobs=model.n_jobs, **shared
    )
    if table.empty:
        raise ValueError(f"No set has {model.min_size} to {model.max_size} genes in X.")
    facts = table.attrs
    if facts["counts"]:
        say("The values are counts, and were filtered, normalised and logged.")
    elif model.counts == "auto":
        say("The values are taken to be logged.")
    say(
        f"Tested {len(table)} sets on {facts['n_genes']} genes and "
        f"{facts['n_samples']} samples: {(table['fdr'] <= 0.05).sum()} stand out at an "
        f"FDR of 5%."
    )
    say(f"In signed_effect, {facts['contrast']}.")
    distinct = table[table["covered_by"] == ""]
    if covered := len(table) - len(distinct):
        say(f"Stronger sets cover {covered} of them, which the list below leaves out.")
    _show(distinct[["name", "size", "direction", "signed_effect", "fdr"]])
    write_table(table, folder / "report.csv")
    _draw(folder / "dot_plot.png", plotting.PathwayDisplay.from_report, table)
    if covered > _N_PRINTED:  # They may crowd the other findings out of that plot.
        path = folder / "dot_plot_not_covered.png"
        _draw(path, plotting.PathwayDisplay.from_report, distinct)
    heat_map = plotting.PathwayHeatmapDisplay.from_expression
    for rank, name in enumerate(distinct["name"][:_N_HEAT_MAPS], 1):
        _draw(folder / f"heat_map_{rank}.png", heat_map, X, y, sets, name, **shared)


def write_activities(inputs: Inputs, folder: Path, say: Say) -> None:
    model, X, y, *_ = inputs
    if not hasattr(X, "obs"):
        X = X.drop(columns=model.covariates or [])
    scorer = PathwayActivity(model.gene_sets, counts=model.counts)
    scores = scorer.set_output(transform="pandas").fit_transform(X)
    write_table(scores.set_axis(y.index.rename("sample")), folder / "activities.csv")
    say(f"Scored {len(scores)} samples on {scores.shape[1]} sets.")


def write_validation(inputs: Inputs, folder: Path, say: Say) -> None:
    model, X, y, groups, contrast = inputs
    if contrast is not None:
        say("The contrast applies to the report only: all the classes are predicted.")
    result = pathways.cross_validate_pathways(
        model, X, y, groups=groups, n_jobs=model.n_jobs, verbose=1
    )
    scores = result.scores.reset_index(names="predictor")
    _show(scores)
    _show(result.pathways)
    write_table(scores, folder / "validation_scores.csv")
    write_table(result.pathways, folder / "validation_pathways.csv")
    predictions = result.predictions
    predictions = predictions if predictions.ndim == 2 else predictions.to_frame()
    write_table(predictions.rename_axis("sample"), folder / "predictions.csv")
    _draw(folder / "validation.png", plotting.ValidationDisplay.from_result, result)


def _show(table: Any) -> None:
    text = table[:_N_PRINTED].to_string(index=False, float_format="{:.3g}".format)
    print(f"\n{text}\n", flush=True)


def _draw(path: Path, plot: Callable[..., Any], *args: Any, **options: Any) -> None:
    if not find_spec("matplotlib"):
        return warn("The figures need Matplotlib: pip install matplotlib.", UserWarning)
    pyplot = import_module("matplotlib.pyplot")
    pyplot.switch_backend("agg")  # A server has no screen.
    figure = plot(*args, **options).figure_
    figure.savefig(path, dpi=150)
    pyplot.close(figure)
