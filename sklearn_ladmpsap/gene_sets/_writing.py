"""Write a table so that a spreadsheet shows its text as it is."""

from __future__ import annotations

import re
from collections.abc import Mapping
from datetime import date
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ._text import File, import_pandas

if TYPE_CHECKING:
    from pandas import DataFrame

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".tab": "\t", ".txt": "\t"}

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,10})(\.\d+)?|-\d+(\.\d+)?[eE][-+]?\d+")
# The second four marks are the full-width forms, which Japanese spreadsheets accept.
_SIGN = "[-=+@\uff0d\uff1d\uff0b\uff20]"
_FORMULA = re.compile(f'[\t\r\x00]|[\\s\x00-\x1f\u200b\ufeff"]*{_SIGN}')
# A spreadsheet that splits at another mark than ours ignores our quotes, and begins a
# cell after that mark.
_INNER_FORMULA = re.compile(
    f'([,;\t\r\n])(?=(?:[^\\S\t\r\n]|[\x00-\x08\x0e-\x1f\u200b\ufeff"])*{_SIGN})'
)
_MONTH = (
    "(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?"
    "|sep(t|tember)?|oct(ober)?|nov(ember)?|dec(ember)?)"
)
# Names that a spreadsheet takes for a date (SEPT1, 1-Sep, 1/2) or for a number that it
# writes otherwise (the clone 2310009E13, the sample 007, a long id).
_CONVERTED = re.compile(
    rf"{_MONTH}[-/ ]?\d{{1,4}}|\d\d?[-/ ]?{_MONTH}([-/ ]\d+)?|\d+([-/:]\d+){{1,2}}"
    r"|\d+(\.\d*)?(e[-+]?\d+)?",
    re.IGNORECASE,
)
# Import dialogs split at any of these marks. Excel takes a file that begins with ID
# for another format.
_NEEDS_QUOTES = re.compile(r'[,;\t\r\n"]|^ID')


def write_table(table: DataFrame, path: File) -> None:
    """Write a table as CSV or TSV, in which text stays text in a spreadsheet.

    A spreadsheet runs a name such as ``=1+1`` as a formula, and turns the gene
    ``SEPT1`` into a date. Such text, in cells and in headings, gets an apostrophe
    before it, as does a formula that follows a comma or a semicolon inside the text.
    Other text and all numbers are written as they are. For a file that only programs
    will read, ``table.to_csv`` adds no apostrophes.

    Parameters
    ----------
    table : DataFrame
        A table, such as a pathway report. Its index is written too, unless it holds
        integers and has no name. Missing values become empty cells.
    path : str or path-like
        The file, which is replaced if it exists. The suffix ``.csv`` gives commas, and
        ``.tsv``, ``.tab`` or ``.txt`` tabs. It is UTF-8, with the byte-order mark that
        Excel needs if any character is not ASCII.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> import pandas as pd
    >>> from sklearn_ladmpsap.gene_sets import write_table
    >>> table = pd.DataFrame({"name": ["=1+1", "SEPT1", "MYC"], "effect": [-1.5, 0, 2]})
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "pathways.csv")
    ...     write_table(table, path)
    ...     print(path.read_text(), end="")
    name,effect
    '=1+1,-1.5
    'SEPT1,0.0
    MYC,2.0
    """
    pandas = import_pandas("write_table")
    if not isinstance(table, pandas.DataFrame):
        raise ValueError(
            "table must be a pandas DataFrame, as in write_table(table, path); got "
            f"{type(table).__name__}."
        )
    path = Path(path).expanduser()
    if (separator := _SEPARATORS.get(path.suffix.lower())) is None:
        raise ValueError(
            f"path must end in {', '.join(_SEPARATORS)}, which chooses between commas "
            f"and tabs; got {path.name!r}."
        )
    if any(table.index.names) or table.index.dtype.kind not in "iu":
        table = table.reset_index(allow_duplicates=True)
    columns = [
        [_cell(name), *map(_cell, column.astype(object).where(column.notna(), ""))]
        for name, column in table.items()
    ]
    # A line with one empty cell needs quotes, or readers skip it.
    lines = (separator.join(cells) or '""' for cells in zip(*columns, strict=True))
    text = "".join(f"{line}\n" for line in lines)
    path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _cell(value: Any) -> str:
    if isinstance(value, Real | np.bool_ | date):
        return str(value)
    if isinstance(value, Mapping):
        value = [f"{member} ({weight})" for member, weight in value.items()]
    several = isinstance(value, list | tuple | np.ndarray)
    text = ", ".join(map(str, value)) if several else str(value)
    text = _INNER_FORMULA.sub(r"\1'", text)
    changed = _FORMULA.match(text) or _CONVERTED.fullmatch(text.strip())
    if changed and not _PLAIN_NUMBER.fullmatch(text):
        text = f"'{text}"
    return (
        '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text
    )
