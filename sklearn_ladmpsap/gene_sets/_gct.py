"""The GCT format: an expression table with a row per gene."""

from __future__ import annotations

from collections.abc import Iterator
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from .._checks import check_option
from .._fitting import warn
from ._text import File, Row, opened, trimmed

if TYPE_CHECKING:
    from pandas import DataFrame

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null"}
_LAYOUT = "A GCT file is tab-separated: #1.2 or #1.3, the sizes, a header, the genes."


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
        The values, in the file's order; empty cells and ``NA`` are NaN. The samples'
        annotations in version 1.3 are lists of text in ``X.attrs``.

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
        rows = (row for row in text.rows() if any(row[1]))
        titles, (at, n_genes, n_samples, n_labels, n_notes) = _preamble(rows)
        top, header = _next(rows, "header")
        end = n_labels + n_samples
        if len(header := trimmed(header)) != end:
            raise ValueError(
                f"line {top} has {len(header)} headings, but line {at} promises "
                f"{n_labels} for the genes and {n_samples} samples. {_LAYOUT}"
            )
        if genes is not None and genes not in header[:n_labels]:
            raise ValueError(
                f"genes must be one of {header[:n_labels]}; got {genes!r}."
            )
        notes = [_full(_next(rows, "annotations"), end)[1] for _ in range(n_notes)]
        names, values, column = [], [], 0 if genes is None else header.index(genes)
        for row in rows:
            if row[1][0].startswith("#") and not any(row[1][1:]):
                continue
            line, cells = _full(row, end)
            if not cells[column]:
                raise ValueError(
                    f"line {line} has no gene name in column {column + 1}."
                )
            names.append((line, cells[column]))
            values.append(numbers(cells[n_labels:end], line))
        if len(names) != n_genes:
            raise ValueError(
                f"line {at} promises {n_genes} genes, but {len(names)} follow. If rows "
                "were added or deleted on purpose, correct that line."
            )
    text.warn_of_titles(titles)
    text.confirm([*((top, sample) for sample in header[n_labels:]), *names])
    table = pandas.DataFrame(np.array(values), [n for _, n in names], header[n_labels:])
    if (again := table.index.duplicated()).any():
        if duplicates is None:
            line, name = names[again.argmax()]
            warn(
                f"{again.sum()} row(s) of {text.path} repeat an earlier gene, such as "
                f"{name!r} on line {line}. Each such gene has the mean of its rows; "
                "pass "
                'duplicates="mean", "max" or "first" to choose.',
                UserWarning,
            )
        table = table.groupby(level=0, sort=False).agg(duplicates or "mean")
    X = table.T
    X.attrs = {cells[0]: cells[n_labels:end] for cells in notes}
    return X


def import_pandas(user: str) -> ModuleType:
    try:
        import pandas
    except ImportError as error:
        raise ImportError(f"{user} needs pandas: pip install pandas.") from error
    return pandas


def numbers(cells: list[str], line: int) -> np.ndarray:
    """Return a row's values, with NaN for the missing ones."""
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        return np.array([_number(cell, line) for cell in cells])


def _number(cell: str, line: int) -> float:
    try:
        return (
            np.nan if cell.lower() in _MISSING else float(cell.replace("\u2212", "-"))
        )
    except ValueError:
        raise ValueError(
            f"line {line} has {cell!r:.60} where a number should be. Write numbers "
            "with a decimal point and no separator of thousands, and a missing one as "
            "NA."
        ) from None


def _preamble(rows: Iterator[Row]) -> tuple[list[Row], tuple[int, int, int, int, int]]:
    """Return any titles, then the sizes' line and what it counts.

    That is the genes, samples, columns of labels and rows of annotations.
    """
    titles = []
    while True:
        line, cells = _next(rows, "version, #1.2 or #1.3")
        if (version := cells[0].replace(" ", "")) in ("#1.2", "#1.3"):
            break
        if any(cells[2:]) or version.startswith(("#1.2", "#1.3")):
            raise ValueError(
                f"line {line} begins {cells[0]!r:.60}, and is not the version. "
                f"{_LAYOUT}"
            )
        if not version.startswith("#"):
            titles.append((line, cells))
    line, cells = _next(rows, "sizes")
    words = " ".join(cells).split()
    counts = (2,) if version == "#1.2" else (2, 4)
    if (
        len(words) not in counts
        or not all(map(str.isdecimal, words))
        or not all(map(int, words[:2]))
    ):
        raise ValueError(
            f"line {line} must hold {counts[-1]} whole numbers, first those of the "
            f"genes and the samples; got {' '.join(words)!r:.60}."
        )
    n_genes, n_samples, n_labels, n_notes, *_ = (
        *map(int, words),
        int(version == "#1.2"),
        0,
    )
    return titles, (line, n_genes, n_samples, n_labels + 1, n_notes)


def _next(rows: Iterator[Row], wanted: str) -> Row:
    if (row := next(rows, None)) is None:
        raise ValueError(f"no line has the {wanted}. {_LAYOUT}")
    return row


def _full(row: Row, width: int) -> Row:
    line, cells = row
    if len(cells) < width or any(cells[width:]):
        raise ValueError(
            f"line {line} has {len(trimmed(cells))} cells, and the header has {width}."
        )
    return row
