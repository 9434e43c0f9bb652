"""Analyse your own study: write a table of its pathways, a dot plot and heat maps.

    python analyse_pathways.py expression.gct phenotype.cls sets.gmt
    python analyse_pathways.py counts.csv samples.csv sets.gmt --outcome treatment
    python analyse_pathways.py counts.csv samples.csv sets.gmt \\
        --time days --event died --covariates age batch

The expression table holds logged values or raw counts. As CSV or TSV, it has sample ids
along one side and gene names along the other. A gene listed twice takes its largest
value in each sample, as in GSEA.

The table of labels has a header, and sample ids in its first column. Samples are
matched by id. A CLS file has no ids, and follows the order of the expression table.
"""

import argparse
import sys
import warnings
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_ladmpsap import PathwayClassifier, PathwayRegressor, PathwaySurvival
from sklearn_ladmpsap.gene_sets import (
    read_cls,
    read_gct,
    read_gmt,
    read_gmx,
    write_table,
)
from sklearn_ladmpsap.plotting import PathwayDisplay, PathwayHeatmapDisplay

# pandas's own list also has "None", which may be the name of a treatment.
MISSING = ["", "NA", "N/A", "#N/A", "NaN", "nan"]
N_HEAT_MAPS = 3


class Study(NamedTuple):
    """An unfitted estimator, and the arguments of its fit and its report."""

    model: Any
    X: pd.DataFrame
    y: Any
    groups: Any = None


def make_parser():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("expression", type=Path, help="GCT, CSV or TSV")
    add("labels", type=Path, help="CLS, CSV or TSV")
    add("gene_sets", type=Path, help="GMT or GMX")
    add("--out", type=Path, default=Path("pathways"), help="folder (pathways)")
    add("--genes", metavar="COLUMN", help="the gene names, if not the first column")
    add("--log", action="store_true", help="take log2 of intensities, cut off at 1")
    add("--jobs", type=int, help="number of threads")
    add = parser.add_argument_group("columns of the table of labels").add_argument
    add("--outcome", metavar="COLUMN", help="a class or a number")
    add("--classes", action="store_true", help="the outcome's numbers are classes")
    add("--time", metavar="COLUMN", help="survival: the time of follow-up (time)")
    add("--event", metavar="COLUMN", help="survival: 1 if seen, 0 if censored (event)")
    add("--event-code", metavar="VALUE", help="what marks an event, if not 1: Dead, 2")
    add("--covariates", nargs="+", default=[], metavar="COLUMN", help="to adjust for")
    add("--groups", metavar="COLUMN", help="the patient or donor of each sample")
    return parser


def has_suffix(path, suffix):
    return suffix in map(str.lower, path.suffixes)


def read_table(path, index=None):
    """Read a table whose headings and row names stay as they are written."""

    def read(separator, **options):
        return pd.read_csv(
            path, sep=separator, header=None, keep_default_na=False, **options
        )

    try:
        tops = {sep: read(sep, nrows=1, dtype=str).iloc[0].tolist() for sep in "\t,;"}
        separator = max(tops, key=lambda sep: len(tops[sep]))
        header = [heading.strip() for heading in tops[separator]]
        # R writes no heading above the row names.
        if read(separator, skiprows=1, nrows=1).shape[1] == len(header) + 1:
            header.insert(0, "")
        names = 0 if index is None else position(header, index, "--genes")
        table = read(
            separator,
            skiprows=1,
            converters={names: str.strip},
            na_values={j: MISSING for j in range(len(header)) if j != names},
            low_memory=False,
        )
        rows = table.pop(names).tolist()
        del header[names]
        return table.set_axis(rows).set_axis(header, axis="columns")
    except ValueError as error:
        raise ValueError(f"Cannot read {path} as CSV or TSV: {error}") from None


def position(headings, name, option):
    if headings.count(name) != 1:
        raise ValueError(
            f"{option} must name one of the columns {headings[:20]}; got {name!r}."
        )
    return headings.index(name)


def read_expression(args, samples, gene_sets):
    """Return a row per sample and a column per gene."""
    if has_suffix(args.expression, ".gct"):
        return read_gct(args.expression, genes=args.genes, duplicates="max")
    X = read_table(args.expression, args.genes)
    genes = set().union(*gene_sets.values())
    if X.index.isin(genes).sum() > X.columns.isin(genes).sum():
        # Text, such as a gene's description, is no sample.
        numeric = [dtype.kind in "iuf" for dtype in X.dtypes]
        X = X.loc[:, X.columns.isin(samples) | numeric].T
    if n_repeats := X.columns.duplicated().sum():
        print(f"{n_repeats} gene names are repeats; each gene takes its largest value.")
        X = X.T.groupby(level=0, sort=False).max().T
    return X


def choose_outcome(args, labels):
    """Return the columns of the outcome: one, or an event and a time."""
    headings = list(labels)
    others = [name for name in headings if name not in [*args.covariates, args.groups]]
    if args.outcome and (args.time or args.event):
        raise ValueError("Give --outcome, or --time and --event, but not both.")
    if args.outcome:
        chosen = {"--outcome": args.outcome}
    elif args.time or args.event or {"event", "time"} <= set(others):
        chosen = {"--event": args.event or "event", "--time": args.time or "time"}
    elif len(others) == 1:
        chosen = {"--outcome": others[0]}
    else:
        raise ValueError(
            f"{args.labels} has the columns {headings[:20]}. Choose one with "
            "--outcome, or two with --time and --event."
        )
    adjusted = [("--covariates", name) for name in args.covariates]
    adjusted += [("--groups", args.groups)] if args.groups else []
    for option, name in [*chosen.items(), *adjusted]:
        position(headings, name, option)
    return list(chosen.values())


def match_samples(args, X, labels, outcome):
    """Keep the samples that have both expression and an outcome."""
    labels = labels.dropna(subset=outcome)
    for path, ids in (args.expression, X.index), (args.labels, labels.index):
        if ids.has_duplicates:
            raise ValueError(
                f"{path} has the sample {ids[ids.duplicated()][0]!r} twice. Give each "
                "sample an id of its own, and name its patient with --groups."
            )
    both = X.index.intersection(labels.index, sort=False)
    if both.empty:
        raise ValueError(
            f"No sample is in both files: {args.labels} has {list(labels.index[:3])}, "
            f"and {args.expression} has {list(X.index[:3])} by {list(X.columns[:3])}. "
            "The ids must match, and the genes must be named as in the gene sets."
        )
    for ids, lacking in (X.index, "outcome"), (labels.index, "expression"):
        if (left := ids.difference(both)).size:
            print(f"Left out {left.size} with no {lacking}, such as {left[0]!r}.")
    return X.loc[both], labels.loc[both]


def read_events(column, code):
    if code is None and column.isin([0, 1]).all():
        return column
    words = column.convert_dtypes().astype(str)
    if code not in set(words):
        raise ValueError(
            f"The events are {sorted(set(words))[:5]}. Say with --event-code which of "
            "them marks an event; the others count as censored."
        )
    return words == code


def read_study(args):
    reader = read_gmx if has_suffix(args.gene_sets, ".gmx") else read_gmt
    gene_sets = reader(args.gene_sets)
    is_cls = has_suffix(args.labels, ".cls")
    if is_cls:
        labels = pd.DataFrame({"phenotype": read_cls(args.labels)})
    else:
        labels = read_table(args.labels)
    outcome = choose_outcome(args, labels)
    X = read_expression(args, labels.index, gene_sets)
    if is_cls:
        if len(X) != len(labels):
            raise ValueError(
                f"{args.labels} has {len(labels)} labels, but {args.expression} has "
                f"{len(X)} samples."
            )
        labels.index = X.index
    X, labels = match_samples(args, X, labels, outcome)
    if args.log:
        X = np.log2(X.astype(float).clip(lower=1))

    y = labels[outcome[0]]
    if len(outcome) == 2:
        estimator = PathwaySurvival
        y = labels[outcome].set_axis(["event", "time"], axis="columns")
        y["event"] = read_events(y["event"], args.event_code)
    elif y.dtype.kind in "iuf" and y.nunique() > 2 and not args.classes:
        estimator = PathwayRegressor
    else:
        estimator, y = PathwayClassifier, y.convert_dtypes().astype(str)
    print(
        f"{estimator.__name__} of {' and '.join(outcome)}: {len(X)} samples, "
        f"{X.shape[1]} genes, {len(gene_sets)} gene sets",
        flush=True,
    )
    model = estimator(gene_sets, covariates=args.covariates or None, n_jobs=args.jobs)
    groups = labels[args.groups] if args.groups else None
    return Study(model, X.join(labels[args.covariates]), y, groups)


def analyse(study):
    """Fit the study's estimator, and return its report."""
    model, X, y, groups = study
    if model.fit(X, y, groups).counts_:
        print("The values are counts, and were taken as log2 counts per million.")
    table = model.report(X, y, groups=groups)
    if table.empty:
        raise ValueError(f"No set has {model.min_size} to {model.max_size} genes in X.")
    return table


def write_results(study, table, folder):
    write_table(table, folder / "report.csv")
    save(PathwayDisplay.from_report(table), folder / "dot_plot.png")
    for rank, name in enumerate(table["name"][:N_HEAT_MAPS], 1):
        display = PathwayHeatmapDisplay.from_estimator(*study[:3], name)
        save(display, folder / f"heat_map_{rank}.png")
    print(f"Saved report.csv, dot_plot.png and the best sets' heat maps in {folder}")


def save(display, path):
    display.figure_.savefig(path, dpi=150)
    plt.close(display.figure_)


def main(arguments=None):
    args = make_parser().parse_args(arguments)
    try:
        study = read_study(args)
        args.out.mkdir(parents=True, exist_ok=True)
        table = analyse(study)
        print(f"\n{table}\n")
        write_results(study, table, args.out)
    except (OSError, ValueError) as error:
        sys.exit(f"Error: {error}")


@cache
def warn_once(text):
    """The fit, the report and each heat map read X, and would each warn of it."""
    print(f"Warning: {text}", file=sys.stderr)


if __name__ == "__main__":
    warnings.showwarning = lambda message, *_, **__: warn_once(str(message))
    main()
