"""The GCT format: an expression table with a row per gene."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import chain, repeat
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._checks import check_option, require_memory
from .._fitting import warn
from ._numbers import SPREADSHEET_ERRORS, numbers
from ._text import File, Row, Text, opened

if TYPE_CHECKING:
    from pandas import DataFrame

# Version 1.3 comes from CMap, which writes this for a missing value. In version 1.2 it
# may be a measurement, because early arrays gave negative whole numbers.
_CMAP_MISSING = "-666"
# Affymetrix writes three dashes for a probe of no gene.
_NO_NAME = {"", "---", *SPREADSHEET_ERRORS}
# If more of the first cells than this are empty, the names are in another column.
_MOST_EMPTY_IDS = 0.1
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


class _Genes(NamedTuple):
    lines: np.ndarray
    names: np.ndarray
    values: np.ndarray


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
    pandas = import_pandas("read_gct")
    with opened(path, "GCT", encoding, max_bytes) as text:
        rows = text.rows()
        sizes = _read_sizes(rows, text)
        header = _read_header(rows, sizes)
        labels, samples = header.cells[: sizes.n_labels], header.cells[sizes.n_labels :]
        if genes is not None and genes not in labels:
            raise ValueError(f"genes must be one of {labels}; got {genes!r}.")
        annotations = _read_annotations(rows, sizes)
        column = 0 if genes is None else labels.index(genes)
        found = _read_genes(rows, sizes, column, text.size)
        lines, names, values = _drop_unnamed(found, sizes, column, text)
    text.warn_of_flaws(
        chain(zip(repeat(header.line), samples), zip(lines, names, strict=True))
    )
    if repeated := [name for name, n in Counter(samples).items() if n > 1]:
        warn(
            f"{len(repeated)} sample name(s) on line {header.line} of {text.path} are "
            f"repeated, such as {repeated[0]!r:.60}. Each sample keeps its own row. "
            "Rename them before you join labels by name.",
            UserWarning,
        )
    table = pandas.DataFrame(values, names.tolist(), samples, copy=False)
    if (again := table.index.duplicated()).any():
        if duplicates is None:
            first = again.argmax()
            warn(
                f"{again.sum()} row(s) of {text.path} repeat an earlier gene, such as "
                f"{names[first]!r} on line {lines[first]}. Each such gene has the mean "
                'of its rows; pass duplicates="mean", "max" or "first" to choose.',
                UserWarning,
            )
        table = table.groupby(level=0, sort=False).agg(duplicates or "mean")
    X = table.T
    X.attrs = annotations
    return X


def import_pandas(user: str) -> ModuleType:
    try:
        import pandas
    except ImportError as error:
        raise ImportError(f"{user} needs pandas: pip install pandas.") from error
    return pandas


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
        cells = _all_cells(_next(rows, "annotations"), sizes)
        annotations[cells[0]] = [
            None if cell == _CMAP_MISSING else cell for cell in cells[sizes.n_labels :]
        ]
    return annotations


def _read_genes(rows: Iterator[Row], sizes: _Sizes, column: int, size: int) -> _Genes:
    # The stated sizes may be wrong. Each value takes at least a byte, which caps them.
    most = min(sizes.n_genes, size // sizes.n_samples)
    require_memory(8 * most * sizes.n_samples, "The table", "Read fewer samples.")
    values = np.empty((most, sizes.n_samples))
    lines, names = [], []
    for k, row in enumerate(row for row in rows if not row.is_comment):
        cells = _all_cells(row, sizes)
        lines.append(row.line)
        names.append(cells[column])
        if k < most:
            values[k] = numbers(cells[sizes.n_labels :], row.line)
            if sizes.is_cmap:
                values[k, values[k] == float(_CMAP_MISSING)] = np.nan
    if len(names) != sizes.n_genes:
        raise ValueError(
            f"line {sizes.line} promises {sizes.n_genes} genes, but {len(names)} "
            "follow. If rows were added or deleted on purpose, correct that line."
        )
    return _Genes(np.array(lines), np.array(names, dtype=object), values)


def _drop_unnamed(genes: _Genes, sizes: _Sizes, column: int, text: Text) -> _Genes:
    marks = _NO_NAME | {_CMAP_MISSING} if sizes.is_cmap else _NO_NAME
    unnamed = np.array([name in marks for name in genes.names])
    if not unnamed.any():
        return genes
    first = unnamed.argmax()
    if unnamed.all() or (column == 0 and np.mean(genes.names == "") > _MOST_EMPTY_IDS):
        raise ValueError(
            f"line {genes.lines[first]} has no gene name in column {column + 1}, and "
            f"{unnamed.sum()} of the {unnamed.size} rows are so. If the names are in "
            "another column, pass its heading as genes."
        )
    warn(
        f"{unnamed.sum()} row(s) of {text.path} have a missing gene name in column "
        f"{column + 1}, such as {genes.names[first]!r} on line {genes.lines[first]}, "
        "and were dropped.",
        UserWarning,
    )
    return _Genes(*(field[~unnamed] for field in genes))


def _next(rows: Iterator[Row], wanted: str) -> Row:
    if (row := next(rows, None)) is None:
        raise ValueError(f"no line has the {wanted}. {_LAYOUT}")
    return row


def _all_cells(row: Row, sizes: _Sizes) -> list[str]:
    """Return a cell for each heading; a row that was cut short is an error."""
    width = sizes.n_labels + sizes.n_samples
    if not len(row.cells) <= width <= row.width:
        raise ValueError(
            f"line {row.line} has {len(row.cells)} cells, and the header has {width}."
        )
    return row.cells + [""] * (width - len(row.cells))
