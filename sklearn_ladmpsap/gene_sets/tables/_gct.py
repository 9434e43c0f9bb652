"""The GCT format: an expression table with a row per gene."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._checks import check_option
from .._text import File, Line, Row, Text, import_pandas, opened, split
from ._genes import as_frame, drop_unnamed
from ._values import Table, read_rows

if TYPE_CHECKING:
    from pandas import DataFrame

# Version 1.3 comes from CMap, which writes this for a missing value. In version 1.2 it
# may be a measurement, because early arrays gave negative whole numbers.
_CMAP_MISSING = "-666"
_LAYOUT = "A GCT file is tab-separated: #1.2 or #1.3, the sizes, a header, the genes."


class _Sizes(NamedTuple):
    """What the line of sizes promises."""

    line: int
    is_cmap: bool
    n_genes: int
    n_samples: int
    #: Columns that describe the genes, and rows that describe the samples.
    n_labels: int
    n_annotations: int


def read_gct(
    path: File,
    *,
    genes: str | None = None,
    duplicates: str | None = None,
    encoding: str | None = None,
    max_bytes: int = 2**28,
) -> DataFrame:
    """Read a GCT file, version 1.2 or 1.3, into a table with a row per sample.

    It needs pandas. Read more in the :ref:`User Guide <gmt_files>`.

    Parameters
    ----------
    path : str or path-like
        The file, plain or compressed with gzip.
    genes : str, default=None
        The heading of the column that names the genes, such as ``"Description"``; by
        default the first column. Names are always text: a gene called ``NA`` stays one.
        Rows whose name is missing are dropped, with a warning.
    duplicates : {"mean", "max", "first"}, default=None
        How the rows of a repeated gene become one, sample by sample, passing over
        missing values. The default is their mean, with a warning.
    encoding : str, default=None
        The file's encoding; by default it is detected, as in :func:`read_gmt`.
    max_bytes : int, default=2**28
        The largest file to read, after unpacking.

    Returns
    -------
    X : DataFrame of shape (n_samples, n_genes)
        The values, in the file's order. Empty cells, ``NA``, ``None``, a spreadsheet's
        errors and, in version 1.3, -666 are NaN. The samples' annotations in version
        1.3 are lists of text in ``X.attrs``, with None for -666.

    Raises
    ------
    ValueError
        If the file is too large, is not GCT, or is not of the size that it states. The
        message gives the line.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from sklearn_ladmpsap.gene_sets import read_gct
    >>> lines = ["#1.2", "2 2", "Name Description a b", "ATM na 1 2", "MYC na 3 4.5"]
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "expression.gct")
    ...     _ = path.write_text("\\n".join(lines).replace(" ", "\\t"))
    ...     read_gct(path)
       ATM  MYC
    a  1.0  3.0
    b  2.0  4.5
    """
    check_option("duplicates", duplicates, (None, "mean", "max", "first"))
    import_pandas("read_gct")
    with opened(path, "GCT", encoding, max_bytes) as text:
        table, annotations = read_gct_table(text, find_notation=False)
        if genes is not None and genes not in table.headings:
            raise ValueError(f"genes must be one of {table.headings}; got {genes!r}.")
        column = 0 if genes is None else table.headings.index(genes)
        table, names = drop_unnamed(table, column, text.path)
    table.warn_of_flaws(text, names)
    cure = 'pass duplicates="mean", "max" or "first" to choose'
    X = as_frame(table, names, text.path, duplicates or "mean", not duplicates, cure)
    X.attrs = annotations
    return X


def read_gct_table(
    text: Text, find_notation: bool
) -> tuple[Table, dict[str, list[str | None]]]:
    """Return the genes' rows, and the samples' annotations."""
    lines = (line for line in text.lines() if line[1].strip('\t\n "'))
    rows = map(split, lines)
    sizes = _read_sizes(rows, text)
    header = _read_header(rows, sizes)
    annotations = _read_annotations(rows, sizes)
    body = [line for line in lines if not _is_comment(line)]
    columns = [*range(len(header.cells))]
    labels, samples = columns[: sizes.n_labels], columns[sizes.n_labels :]
    table = read_rows(header, body, "\t", labels, samples, find_notation)
    if len(body) != sizes.n_genes:
        raise ValueError(
            f"line {sizes.line} promises {sizes.n_genes} genes, but {len(body)} "
            "follow. If rows were added or deleted on purpose, correct that line."
        )
    if sizes.is_cmap:
        table.values[table.values == float(_CMAP_MISSING)] = np.nan
    return table, annotations


def _is_comment(line: Line) -> bool:
    return "#" in line[1][:9] and split(line).is_comment


def _read_sizes(rows: Iterator[Row], text: Text) -> _Sizes:
    """Read any titles, the version and the sizes."""
    while True:
        row = _next(rows, "version, #1.2 or #1.3")
        if (version := row.cells[0].replace(" ", "")) in ("#1.2", "#1.3"):
            break
        if len(row.cells) > 2 or version.startswith(("#1.2", "#1.3")):
            raise ValueError(
                f"line {row.line} begins {row.cells[0]!r:.60}, and is not the version. "
                f"{_LAYOUT}"
            )
        text.skip_title(row)
    line, cells, _ = _next(rows, "sizes")
    words, is_cmap = " ".join(cells).split(), version == "#1.3"
    lengths = (2, 4) if is_cmap else (2,)
    if (
        len(words) not in lengths
        or not all(map(str.isdecimal, words))
        or not all(map(int, words[:2]))
    ):
        raise ValueError(
            f"line {line} must hold {lengths[-1]} whole numbers, first those of the "
            f"genes and the samples; got {' '.join(words)!r:.60}. {_LAYOUT}"
        )
    n_genes, n_samples, *more = map(int, words)
    n_descriptions, n_annotations = more or (0 if is_cmap else 1, 0)
    return _Sizes(line, is_cmap, n_genes, n_samples, 1 + n_descriptions, n_annotations)


def _read_header(rows: Iterator[Row], sizes: _Sizes) -> Row:
    header = _next(rows, "header")
    if len(header.cells) != sizes.n_labels + sizes.n_samples:
        raise ValueError(
            f"line {header.line} has {len(header.cells)} headings, but line "
            f"{sizes.line} promises {sizes.n_labels} for the genes and "
            f"{sizes.n_samples} samples. {_LAYOUT}"
        )
    return header


def _read_annotations(
    rows: Iterator[Row], sizes: _Sizes
) -> dict[str, list[str | None]]:
    annotations = {}
    for _ in range(sizes.n_annotations):
        cells = _next(rows, "annotations").padded(sizes.n_labels + sizes.n_samples)
        annotations[cells[0]] = [
            None if cell == _CMAP_MISSING else cell for cell in cells[sizes.n_labels :]
        ]
    return annotations


def _next(rows: Iterator[Row], wanted: str) -> Row:
    if (row := next(rows, None)) is None:
        raise ValueError(f"no line has the {wanted}. {_LAYOUT}")
    return row
