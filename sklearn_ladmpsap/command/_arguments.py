"""The command's options, and its help."""

import argparse
from pathlib import Path

_DESCRIPTION = """\
Find the pathways that differ in a study. Write their table, a dot plot and heat maps.

  ladmpsap-pathways expression.gct phenotype.cls sets.gmt
  ladmpsap-pathways counts.csv samples.csv sets.gmt --genes symbols.tsv \\
      --outcome treatment --covariates batch --contrast treated control
  ladmpsap-pathways counts.csv samples.csv sets.gmt \\
      --time days --event died --covariates age --cross-validate
  ladmpsap-pathways cells.h5ad sets.gmt --outcome condition --groups donor

The expression table holds raw counts or logged values, with its genes along either
side, as featureCounts, salmon, HTSeq, STAR, cBioPortal, GEO or MaxQuant wrote it.

The table of labels has a header and a row per sample. Samples are matched by id. A CLS
file has no ids, and follows the order of the expression table.
"""


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "ladmpsap-pathways",
        description=_DESCRIPTION,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("expression", type=Path, help="CSV, TSV, GCT, h5ad, or a folder of count files")
    add(
        "labels",
        type=Path,
        nargs="?",
        help="CSV, TSV or CLS; an h5ad file and a GEO series matrix have their own",
    )
    add("gene_sets", type=Path, help="GMT, GMX, JSON, GRP, or a row per set and gene")
    add("--jobs", type=int, help="number of threads")
    add("--encoding", help="of the two tables, if not Unicode or Windows-1252")

    add = parser.add_argument_group("the expression table").add_argument
    add(
        "--genes",
        metavar="COLUMN|FILE",
        help="the column of gene names, or a file that maps the ids to symbols",
    )
    add(
        "--counts",
        choices=["auto", "yes", "no"],
        nargs="?",
        const="yes",
        default="auto",
        help="whether the values are counts, to normalise and log (auto)",
    )
    add("--log", action="store_true", help="take log2 of intensities, cut off at 1")
    add("--impute", action="store_true", help="fill gaps (0, NA); log2 if unlogged")
    add("--ignore-case", action="store_true", help="match Myc to the sets' MYC")
    add("--layer", help="the layer of an h5ad file to use in place of X")

    add = parser.add_argument_group("columns of the table of labels").add_argument
    add(
        "--outcome", metavar="COLUMN", help="a class or a number; a,b joins two columns"
    )
    add("--classes", action="store_true", help="the outcome's numbers are classes")
    add(
        "--contrast",
        nargs="+",
        metavar="CLASS",
        help="compare two classes, as in 'treated control', or weigh several: a=1 b=-1",
    )
    add("--time", metavar="COLUMN", help="survival: the time of follow-up (time)")
    add("--event", metavar="COLUMN", help="survival: 1 if seen, 0 if censored (event)")
    add("--event-code", metavar="VALUE", help="what marks an event, if not 1: Dead, 2")
    add("--entry", metavar="COLUMN", help="survival: the time at which follow-up began")
    add("--stratum", metavar="COLUMN", help="survival: groups with their own baselines")
    add("--covariates", nargs="+", default=[], metavar="COLUMN", help="to adjust for")
    add("--groups", metavar="COLUMN", help="the patient or donor of each sample")
    add(
        "--partial-ids",
        action="store_true",
        help="match a sample to the id that is part of its own, as a patient's may be",
    )

    add = parser.add_argument_group("results").add_argument
    add("--out", type=Path, default=Path("pathways"), help="folder (pathways)")
    add(
        "--cross-validate",
        action="store_true",
        help="also say how well the genes, and each set, predict the outcome",
    )
    add("--activities", action="store_true", help="also score each sample on each set")
    return parser
