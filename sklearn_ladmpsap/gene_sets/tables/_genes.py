"""Name the rows of a table: choose a column, map ids to symbols, and merge repeats."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Collection, Mapping
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._fitting import warn
from ..._matching._diagnosis import examples
from .._numbers import SPREADSHEET_ERRORS
from .._text import File, import_pandas, opened, split
from ._sheet import read_sheet
from ._values import Table

if TYPE_CHECKING:
    from pandas import DataFrame

# Affymetrix writes three dashes for a probe of no gene, and CMap writes -666.
_NO_NAME = {"", "---", "-666", *SPREADSHEET_ERRORS}
# If more of the first cells than this are empty, the names are in another column.
_MOST_EMPTY_IDS = 0.1
_SYMBOL_HEADING = re.compile(r"(?i)symbol|gene.?name|^genes?$|hugo")
_VAGUE = ("gene", "genes")
# What joins an id and a symbol. A bare underscore may be part of a symbol.
_JOINT = re.compile(r"\||_(?=ENS[A-Z]*\d{6})|(?<=\d{6})(?:\.\d+)?_(?!PAR_Y)")
_VERSIONED = re.compile(r"(ENS[A-Z]*\d+|[NX][MRP]_\d+)\.\d+(_PAR_Y)?")


def load_map(genes: Any) -> dict[str, str] | None:
    """Return the symbol of each unversioned id; None if ``genes`` is no map."""
    if genes is None or (isinstance(genes, str) and not _is_file(genes)):
        return None
    if isinstance(genes, str | os.PathLike):
        pairs = _read_pairs(genes)
    elif hasattr(genes, "items") and getattr(genes, "ndim", 1) == 1:
        pairs = [(_as_text(key), _as_text(value)) for key, value in genes.items()]
    else:
        raise ValueError(
            "genes must be a column's heading, or a map from ids to symbols: a dict, a "
            f"Series or the path of a file; got {genes!r:.60}."
        )
    symbols: dict[str, str] = {}
    for key, symbol in pairs:
        if key and symbol not in _NO_NAME and symbol != "NA":
            symbols.setdefault(_unversioned(key), symbol.partition("///")[0].strip())
    return symbols


def _is_file(name: str) -> bool:
    return os.path.isfile(os.path.expanduser(name))


def _read_pairs(path: File) -> list[tuple[str, str]]:
    with opened(path, "a map from ids to symbols", None) as text:
        sheet = read_sheet(text)
    # A map may have no header. Taking a header for one more pair does no harm.
    header = [sheet.header] if sheet.header else []
    rows = [*header, *(split(line, sheet.separator) for line in sheet.lines)]
    headings = rows[0].cells
    # R may have written row numbers before the ids.
    first = int(len(headings) > 2 and not headings[0])
    symbol = _symbol_column(headings)
    if symbol is None or headings[symbol].lower() in _VAGUE:
        symbol = first + 1
    key = first + (symbol == first)
    wide = (row.cells for row in rows if len(row.cells) > max(key, symbol))
    return [(cells[key], cells[symbol]) for cells in wide]


def _as_text(value: Any) -> str:
    if isinstance(value, Real) and float(value).is_integer():  # An Entrez id.
        return str(int(float(value)))
    return value.strip() if isinstance(value, str) else ""


def _unversioned(name: str) -> str:
    return match[1] if "." in name and (match := _VERSIONED.fullmatch(name)) else name


def _symbol_column(headings: list[str]) -> int | None:
    """Return the first heading that says symbol, or else that says gene name."""
    found = [j for j, name in enumerate(headings) if _SYMBOL_HEADING.search(name)]
    return min(
        found,
        key=lambda j: (
            "symbol" not in headings[j].lower(),
            headings[j].lower() in _VAGUE,
        ),
        default=None,
    )


def choose_column(
    headings: list[str], labels: np.ndarray, genes: Any, known: Collection[str]
) -> int:
    """Return the column that ``genes`` names, or else the one with most known genes.

    With no known gene it is the column of symbols, or the first.
    """
    if isinstance(genes, str):
        if genes not in headings:
            raise ValueError(
                f"genes must be one of its columns of names, {headings[:20]}, or the "
                f"path of a file that maps ids to symbols; got {genes!r}."
            )
        return headings.index(genes)
    default = _symbol_column(headings) or 0
    if not known or len(headings) == 1:
        return default
    # Lengths and positions may equal Entrez ids, but less often than the ids do.
    hits = [sum(_unversioned(x) in known for x in set(column)) for column in labels.T]
    return max(range(len(hits)), key=lambda j: (hits[j], j == default))


def known_parts(names: np.ndarray, known: Collection[str]) -> np.ndarray:
    """Cut names such as ENSG00000141510.18 or TP53|7157 to the part that is known."""

    def part(name: str) -> str:
        if name in known or name.isalnum():
            return name
        parts = map(_unversioned, _JOINT.split(name))
        return next((x for x in parts if x in known), name)

    return np.array([*map(part, names)], dtype=object)


def to_symbols(ids: np.ndarray, symbols: Mapping[str, str], path: Path) -> np.ndarray:
    """Return each id's symbol, or "" if it has none."""
    names = np.array([symbols.get(_unversioned(x), "") for x in ids], dtype=object)
    lost = ids[names == ""]
    if lost.size == ids.size:
        raise ValueError(
            f"no line has an id that genes maps. The table's ids look like "
            f"{examples(ids)}, and the map's like {examples(symbols)}."
        )
    if lost.size:
        warn(
            f"{lost.size} of the {ids.size} ids in {path} could not be mapped to a "
            f"symbol, such as {examples(lost)}, and were dropped.",
            UserWarning,
        )
    return names


def drop_unnamed(table: Table, column: int, path: Path) -> tuple[Table, np.ndarray]:
    """Return the genes that have a name in a column, and those names."""
    names = table.labels[:, column]
    unnamed = np.array([name in _NO_NAME for name in names])
    if not unnamed.any():
        return table, names
    first, heading = unnamed.argmax(), table.headings[column]
    many_ids = column == 0 and np.mean(names == "") > _MOST_EMPTY_IDS
    if unnamed.all() or (many_ids and not _SYMBOL_HEADING.search(heading)):
        raise ValueError(
            f"line {table.lines[first]} has no gene name in the column {heading!r}, "
            f"and {unnamed.sum()} of the {unnamed.size} rows are so. If the names are "
            "in another column, pass its heading as genes."
        )
    warn(
        f"{unnamed.sum()} row(s) of {path} have a missing gene name in the column "
        f"{heading!r}, such as {names[first]!r} on line {table.lines[first]}, and were "
        "dropped.",
        UserWarning,
    )
    return table.take(~unnamed), names[~unnamed]


def as_frame(
    table: Table, names: np.ndarray, path: Path, how: str, tell: bool, cure: str = ""
) -> DataFrame:
    """Return a row per sample, with the rows of a repeated gene merged by ``how``."""
    pandas = import_pandas("Reading a table")
    if repeated := [name for name, n in Counter(table.samples).items() if n > 1]:
        warn(
            f"{len(repeated)} sample name(s) on line {table.header_line} of {path} are "
            f"repeated, such as {repeated[0]!r:.60}. Each sample keeps its own row. "
            "Rename them before you join labels by name.",
            UserWarning,
        )
    genes, values = pandas.Index(names.tolist()), table.values
    if (again := genes.duplicated()).any():
        if tell:
            first = again.argmax()
            warn(
                f"{again.sum()} row(s) of {path} repeat an earlier gene, such as "
                f"{names[first]!r} on line {table.lines[first]}. Each such gene has "
                f"the {how} of its rows{cure and '; '}{cure}.",
                UserWarning,
            )
        several = genes.duplicated(keep=False)
        rows = pandas.DataFrame(values[several]).groupby(names[several], sort=False)
        genes, values = genes[~again], values[~again]
        merged = rows.sum(min_count=1) if how == "sum" else rows.agg(how)
        values[several[~again]] = merged.to_numpy()
    return pandas.DataFrame(values.T, table.samples, genes, copy=False)
