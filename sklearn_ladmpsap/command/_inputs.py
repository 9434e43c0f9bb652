"""Read the command's files into a study."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._study._values import MOST_LOGGED
from ..completion import NonnegativeMatrixCompleter
from ..gene_sets import GeneSets, read_cls
from ..gene_sets._loading import load_sets
from ..gene_sets._text import import_pandas
from ..gene_sets.tables._expression import Expression, load_expression
from ..gene_sets.tables._samples import Samples, load_samples
from ._h5ad import read_h5ad
from ._ids import match_ids
from ._outcome import (
    check_numbers,
    column,
    make_outcome,
    outcome_columns,
    read_contrast,
)

Say = Callable[[str], None]


class Inputs(NamedTuple):
    """An unfitted estimator, which holds the settings, and the data to give it."""

    model: Any
    #: A DataFrame or an AnnData, with the covariates.
    X: Any
    y: Any
    groups: Any = None
    contrast: Any = None


def read_inputs(args: Namespace, say: Say = print) -> Inputs:
    """Read the three files, and ``say`` what was decided about them."""
    counts = {"auto": None, "yes": True, "no": False}[args.counts]
    if args.log or args.impute:
        if counts:
            raise ValueError("Counts are logged anyway: leave out --log and --impute.")
        counts = False
    gene_sets = load_sets(args.gene_sets) or {}
    expression, labels = _read_files(args, set().union(*gene_sets.values()), counts)
    for note in expression.notes:
        say(note)
    X = expression.X
    samples = [*getattr(X, "obs", X).index]
    ids, rows = match_ids(args, samples, expression.written, labels, say)

    headings = [name for name in labels.values if name and name != ids]
    covariates = [column(headings, name, "--covariates") for name in args.covariates]
    units = [column([*headings, ids], args.groups, "--groups")] if args.groups else []
    outcome = outcome_columns(args, headings, [*covariates, *units])
    check_numbers(args, labels.values, outcome, covariates)
    needed = [*(outcome.values() if isinstance(outcome, dict) else outcome)]
    kept = _complete(samples, rows, labels, ids, needed, units, say)
    table = labels.values.iloc[rows[kept]].set_axis(np.array(samples)[kept].tolist())
    if not units and len(set(rows[kept])) < kept.sum():
        say("Samples that match the same row are taken to be of one patient.")
        units = [ids]

    X = X if kept.all() else X[kept].copy()
    if args.impute or (expression.intensities and not counts):
        X, counts = _imputed_logs(_dense(X), say), False
    elif args.log:
        X = np.log2(_dense(X).clip(lower=1))
        say("Took log2 of the values, cut off at 1.")
    if args.ignore_case:
        gene_sets = _in_case_of(
            X.var_names if hasattr(X, "obs") else X.columns, gene_sets
        )
    estimator, y = make_outcome(args, table, outcome)
    say(
        f"{_describe(needed, y)}: {len(table)} samples, {X.shape[1]} genes, "
        f"{len(gene_sets)} gene sets."
    )
    model = estimator(
        gene_sets,
        covariates=covariates or None,
        counts="auto" if counts is None else counts,
        n_jobs=args.jobs,
    )
    groups = table[units[0]] if units else None
    X = _with_covariates(X, table[covariates])
    return Inputs(model, X, y, groups, read_contrast(args.contrast, y))


def _has_suffix(path: Path, suffix: str) -> bool:
    return suffix in map(str.lower, path.suffixes)


def _read_files(
    args: Namespace, members: Collection[str], counts: bool | None
) -> tuple[Expression, Samples]:
    pandas = import_pandas("ladmpsap-pathways")
    is_h5ad = _has_suffix(args.expression, ".h5ad")
    if args.layer and not is_h5ad:
        raise ValueError(f"--layer is for .h5ad files, and {args.expression} is none.")
    if is_h5ad:
        expression = read_h5ad(args.expression, args.layer, args.genes, members, counts)
    else:
        expression = load_expression(
            args.expression, args.genes, args.encoding, members, counts
        )
    X = expression.X
    if args.labels and _has_suffix(args.labels, ".cls"):
        y = read_cls(args.labels, encoding=args.encoding)
        if len(y) != X.shape[0]:
            raise ValueError(
                f"{args.labels} has {len(y)} labels, but {args.expression} has "
                f"{X.shape[0]} samples."
            )
        table = pandas.DataFrame({"phenotype": y}, getattr(X, "obs", X).index)
    elif is_h5ad and args.labels in (None, args.expression):
        table = X.obs
    elif args.labels or "series_matrix" in args.expression.name.lower():
        args.labels = args.labels or args.expression
        return expression, load_samples(args.labels, args.encoding)
    else:
        raise ValueError("Give three files: the expression, the labels and the sets.")
    args.labels = args.labels or args.expression
    table = table.assign(**{"": table.index})
    return expression, Samples(table[[""]], table, "")


def _complete(
    samples: list[str],
    rows: np.ndarray,
    labels: Samples,
    ids: str,
    outcome: list[str],
    units: list[str],
    say: Say,
) -> np.ndarray:
    """Return which samples have a row of labels, with an outcome and any group."""
    gaps = labels.values.isna()
    kept = np.ones(len(samples), dtype=bool)
    lacking = {"outcome": (rows < 0) | gaps[outcome].any(axis=1).to_numpy()[rows]}
    lacking |= {repr(name): gaps[name].to_numpy()[rows] for name in units}
    for what, lacks in lacking.items():
        if (left := np.flatnonzero(kept & lacks)).size == kept.sum():
            raise ValueError(f"No sample is left that has a value for the {what}.")
        if left.size:
            say(f"Left out {left.size} with no {what}, such as {samples[left[0]]!r}.")
        kept &= ~lacks
    if (unused := np.setdiff1d(np.arange(len(gaps)), rows)).size:
        example = labels.text[ids].iloc[unused[0]]
        say(f"Left out {unused.size} with no expression, such as {example!r}.")
    return kept


def _in_case_of(genes: Collection[str], gene_sets: Mapping[Any, Any]) -> GeneSets:
    """Spell the sets' members as the table does."""
    spelling = {gene.upper(): gene for gene in genes}
    respelt = GeneSets(gene_sets)
    for name, members in gene_sets.items():
        names = [x if x in genes else spelling.get(x.upper(), x) for x in members]
        weighted = isinstance(members, Mapping)
        respelt[name] = (
            dict(zip(names, members.values(), strict=True)) if weighted else names
        )
    return respelt


def _dense(X: Any) -> Any:
    return X.to_df() if hasattr(X, "obs") else X


def _imputed_logs(X: Any, say: Say) -> Any:
    """Fill the gaps in intensities, and take logarithms unless they are logged."""
    signed = bool((X < 0).any(axis=None))
    logged = signed or 1 < X.max(axis=None) < MOST_LOGGED
    X = X if signed else X.where(X > 0)
    # One value says nothing of a protein's spread.
    if (rare := X.count() < 2).any():
        say(f"Left out {rare.sum()} genes that were measured in under two samples.")
        X = X.loc[:, ~rare]
    if share := X.isna().to_numpy().mean():
        say(
            f"Imputing the {share:.1%} of the intensities that are gaps, as values "
            "that were below detection or were lost at random."
        )
        imputer = NonnegativeMatrixCompleter(
            detection_limit="auto", log=not logged, min_value=-np.inf if signed else 0
        )
        X = imputer.set_output(transform="pandas").fit_transform(X)
    say("The values are taken to be logged." if logged else "Took log2 of the values.")
    return X if logged else np.log2(X)


def _with_covariates(X: Any, covariates: Any) -> Any:
    if hasattr(X, "obs"):
        X.obs = covariates
        return X
    if shared := [name for name in covariates if name in X.columns]:
        raise ValueError(f"The covariate {shared[0]!r} is also a gene. Rename it.")
    return X.join(covariates) if covariates.shape[1] else X


def _describe(columns: list[str], y: Any) -> str:
    name = " and ".join(columns)
    if y.ndim == 2:
        return f"Survival by {name}, with {y['event'].sum()} events"
    if y.dtype.kind in "iuf":
        return f"The number {name}, from {y.min():g} to {y.max():g}"
    sizes = y.value_counts().sort_index()
    shown = ", ".join(f"{n} {label!r}" for label, n in sizes.iloc[:12].items())
    return f"The classes of {name} ({shown}{', ...' * (len(sizes) > 12)})"
