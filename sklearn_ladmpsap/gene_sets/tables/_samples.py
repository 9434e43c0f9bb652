"""Read the table that describes the samples."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._checks import require_memory
from ..._fitting import warn
from .._numbers import find_decimal_mark, is_missing, is_number, to_float
from .._text import File, Text, import_pandas, opened, split
from ._sheet import read_sheet

if TYPE_CHECKING:
    from pandas import DataFrame

# How TCGA, cBioPortal and the Genomic Data Commons write that a value is missing.
_NOT_RECORDED = re.compile(r"(?i)\[(not \w+|unknown|discrepancy|pending)\]|'?--")
_ID_HEADING = re.compile(r"(?i)(sample|run)s?([ _.-]?(id|name))?|id")
_GEO_FIELD = re.compile(r"!Sample_(\w+?)(_ch1)?")
# Python's objects for one cell of text take about this many bytes.
_BYTES_PER_CELL = 80


class Samples(NamedTuple):
    """A table of samples, as text and as values, with the same columns."""

    text: DataFrame
    values: DataFrame
    #: The heading of the column that most likely holds the samples' ids.
    ids: str


def read_samples(path: File, *, encoding: str | None = None) -> DataFrame:
    """Read a table of samples into a DataFrame that is indexed by their ids.

    The separator, the header and the decimal mark are found from the file, as in
    :func:`read_expression`. It also reads cBioPortal's clinical files, and the samples'
    descriptions in a GEO series matrix. It needs pandas.

    Parameters
    ----------
    path : str or path-like
        The file, plain or compressed, with a row per sample.
    encoding : str, default=None
        The file's encoding; by default it is detected, as in :func:`read_gmt`.

    Returns
    -------
    samples : DataFrame
        The index is the column headed ``sample``, ``sample_id``, ``id`` or the like, or
        else the first, and is always text. Columns of numbers are numeric. Empty cells,
        ``NA`` and ``[Not Available]`` are missing, but the label ``None`` is not.

    Raises
    ------
    ValueError
        If the file is no such table, or an id is missing or repeated. The message gives
        the line.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from sklearn_ladmpsap.gene_sets import read_samples
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "samples.csv")
    ...     _ = path.write_text("id;arm;dose\\n007;None;0\\n008;drug;2,5\\n")
    ...     read_samples(path).to_dict("index")
    {'007': {'arm': 'None', 'dose': 0.0}, '008': {'arm': 'drug', 'dose': 2.5}}
    """
    text, values, heading = load_samples(path, encoding)
    ids = text[heading]
    if (bad := ids.duplicated() | (ids == "")).any():
        line = bad.idxmax()
        fault = f"repeats the sample {ids[line]!r}" if ids[line] else "has no sample"
        raise ValueError(
            f"Cannot read {path} as a table of samples: line {line} {fault} in the "
            f"column {heading!r}. Give each row an id of its own."
        )
    table = values.drop(columns=[heading, ""], errors="ignore").set_axis(ids.tolist())
    for name, column in table.items():
        if message := misspelt_label(column):
            warn(f"The column {name!r} of {path} {message}", UserWarning)
    return table.rename_axis(heading or None)


def load_samples(path: File, encoding: str | None) -> Samples:
    """Read every column of a table of samples. The index holds the line numbers."""
    pandas = import_pandas("read_samples")
    with opened(path, "a table of samples", encoding) as text:
        separator, lines, columns = _read_series_matrix(text) or _read_columns(text)
    cells = (zip(lines, column, strict=True) for column in columns.values())
    text.warn_of_flaws(chain(((1, name) for name in columns), *cells))
    numeric = [name for name, column in columns.items() if _is_numeric(column)]
    rows = zip(lines, *(columns[name] for name in numeric), strict=True)
    decimal, doubt = find_decimal_mark(((k, "\t".join(x)) for k, *x in rows), separator)
    # Small measurements are commoner here than thousands, so the separator decides.
    if doubt:
        decimal = "," if separator == ";" else "."
        warn(
            f"In {path}, {doubt}. The decimal mark was taken to be {decimal!r}.",
            UserWarning,
        )
    values = {
        name: _converted(column, decimal if name in numeric else None)
        for name, column in columns.items()
    }
    frames = (pandas.DataFrame(x, index=lines) for x in (columns, values))
    return Samples(next(frames), next(frames), _id_column(columns))


def _read_columns(text: Text) -> tuple[str, list[int], dict[str, list[str]]]:
    separator, header, lines, _ = read_sheet(text)
    if header is None:
        raise ValueError(
            f"line {lines[0][0]} is {lines[0][1].strip()!r:.60}, and seems to be data "
            "with no header above it. Add a line that names the columns. If this is "
            "that line, begin it with 'sample'."
        )
    width = len(header.cells)
    require_memory(
        _BYTES_PER_CELL * width * len(lines), "The table", "Is it the right file?"
    )
    rows = [split(line, separator) for line in lines]
    # Spreadsheets may leave out the empty cells at the end of a row.
    if short := [row.line for row in rows if row.width < width]:
        warn(
            f"{len(short)} row(s) of {text.path} have fewer cells than the header, "
            f"such as line {short[0]}. Their last values were taken to be missing.",
            UserWarning,
        )
    cells = [row._replace(width=width).padded(width) for row in rows]
    columns: dict[str, list[str]] = {}
    for j, (name, *column) in enumerate(zip(header.cells, *cells, strict=True)):
        if j and not name and any(column):
            warn(
                f"Column {j + 1} of {text.path} has no heading. Check that the others "
                "stand above their own columns.",
                UserWarning,
            )
        if name or any(column):
            columns[_unused(name or (f"column {j + 1}" if j else ""), columns)] = column
    return separator, [row.line for row in rows], columns


def _unused(name: str, taken: dict[str, list[str]]) -> str:
    """Number a heading that comes again."""
    return f"{name} ({len(taken) + 1})" if name in taken else name


def _read_series_matrix(
    text: Text,
) -> tuple[str, list[int], dict[str, list[str]]] | None:
    """Read GEO's ``!Sample_`` lines, which have a cell per sample."""
    fields: list[tuple[str, list[str]]] = []
    for row in text.rows():
        if not (fields or row.cells[0].startswith("!")) or row.cells[0] == "ID_REF":
            break
        if match := _GEO_FIELD.fullmatch(row.cells[0]):
            fields.append((match[1], row.cells[1:]))
    if not (ids := dict(fields).get("geo_accession")):
        return None
    columns: dict[str, list[str]] = defaultdict(lambda: [""] * len(ids), sample=ids)
    for field, cells in fields:
        heading = _unused(field, columns)
        for k, cell in enumerate(cells[: len(ids)] if field != "geo_accession" else []):
            # Characteristics are "name: value", in an order that varies by sample.
            name, colon, value = cell.partition(":")
            if field == "characteristics" and colon:
                name = name.strip()
                columns[name if name != "sample" else f"{field}: sample"][k] = (
                    value.strip()
                )
            elif cell:
                columns[heading][k] = cell
    return "\t", [*range(1, len(ids) + 1)], dict(columns)


def _is_gap(cell: str) -> bool:
    return is_missing(cell) or _NOT_RECORDED.fullmatch(cell) is not None


def _is_numeric(column: list[str]) -> bool:
    """Say whether a column holds numbers. Codes such as 007 are text."""
    cells = [cell for cell in set(column) if not _is_gap(cell)]
    return bool(cells) and all(is_number(x) and not re.match(r"0\d", x) for x in cells)


def _converted(column: list[str], decimal: str | None) -> Any:
    """Return a column as numbers if it has a decimal mark, or as flags or text."""
    if decimal:
        try:
            values = np.array(
                [np.nan if _is_gap(x) else to_float(x, decimal) for x in column]
            )
        except ValueError:  # Dates, such as 1.2.2024.
            return _converted(column, None)
        if (np.abs(values) > 2**53).any() and all(map(str.isdecimal, column)):
            return column  # Long ids, which floats would round.
        whole = all(x.lstrip("+-").isdecimal() for x in column)
        return (
            values.astype(np.int64)
            if whole and np.abs(values).max() <= 2**53
            else values
        )
    # None may be the name of a treatment.
    cells = [np.nan if _is_gap(x) and x.lower() != "none" else x for x in column]
    words = {x.upper() for x in cells if isinstance(x, str)}
    if words and words <= {"TRUE", "FALSE"}:
        return [x.upper() == "TRUE" if isinstance(x, str) else x for x in cells]
    return cells


def _id_column(columns: dict[str, list[str]]) -> str:
    names = list(columns)
    first = columns[names[0]]
    # R and pandas write the rows' numbers under an empty heading.
    numbered = any(first == [*map(str, range(k, k + len(first)))] for k in (0, 1))
    if names[0] == "" and not numbered:
        return ""
    distinct = [name for name in names if len(set(columns[name])) == len(first)]
    return next(filter(_ID_HEADING.fullmatch, distinct), names[0])


def misspelt_label(column: Iterable[Any]) -> str | None:
    """Describe two labels of a column that differ only in how they were typed."""
    counts = Counter(label for label in column if isinstance(label, str))
    seen: dict[str, str] = {}
    for label, _ in counts.most_common():
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        usual = seen.setdefault(" ".join(plain.split()), label)
        # Short labels, such as the genotypes AA and Aa, may differ in case on purpose.
        if usual != label and len(plain) > 2:
            return (
                f"has both {usual!r} and {label!r}, which count as different labels. "
                "If they are one, spell them alike."
            )
    return None
