"""Take gene sets as the user gives them: a file in any format, or a dict."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._fitting import warn
from ._gmt import read_gmt, read_gmx
from ._numbers import is_missing, is_number, numbers
from ._sets import GeneSets, from_table
from ._text import Text, opened, split
from .tables._samples import misspelt_label
from .tables._sheet import Sheet, read_sheet

# The headings of a long table, as msigdbr, decoupler and clusterProfiler write them.
# Where several match, the first pattern wins.
_SET = ["gs_name|source|gene.?set|set(.?name)?", "pathway|term|tf|signature"]
_MEMBER = ["target|(gene.?)?symbol", "gene(.?(name|id))?|member|feature"]
_WEIGHT = ["weight|mor", "coefficient|sign"]


def load_sets(gene_sets: Any) -> Mapping[Any, Any] | None:
    """Read a path by its suffix, and pass a mapping or None through."""
    if isinstance(gene_sets, str | os.PathLike):
        return _read(Path(gene_sets))
    if gene_sets is not None and not (isinstance(gene_sets, Mapping) and gene_sets):
        raise ValueError(
            "gene_sets must be the path of a GMT, GMX, JSON, GRP or CSV file, a dict "
            f"from each set's name to its genes, or None; got {gene_sets!r:.60}."
        )
    return gene_sets


def _read(path: Path) -> GeneSets:
    suffixes = {suffix.lower() for suffix in path.suffixes}
    if ".gmx" in suffixes:
        return read_gmx(path)
    if ".gmt" in suffixes:
        return read_gmt(path)
    with opened(path, "gene sets", None) as text:
        if ".json" in suffixes:
            sets = _read_json(text)
        elif ".grp" in suffixes:
            sets = _read_grp(text)
        elif ".csv" in suffixes or _is_long_table(text):
            sets = _read_long_table(read_sheet(text))
        else:
            sets = None
    if sets is None:  # Enrichr's GMT files end in .txt.
        return read_gmt(path)
    text.warn_of_flaws(())
    return sets


def _read_json(text: Text) -> GeneSets:
    """Read MSigDB's JSON, or any that maps names to lists or to genes' weights."""
    try:
        content = json.loads("".join(line for _, line in text.lines()))
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno} is not JSON: {error.msg}.") from None
    except RecursionError:
        content = None
    if not (isinstance(content, dict) and content):
        raise ValueError("it must be a JSON object that maps each set's name to genes.")
    sets = GeneSets()
    for name, entry in content.items():
        about = ""
        if isinstance(entry, dict) and "geneSymbols" in entry:
            entry, about = entry["geneSymbols"], entry.get("msigdbURL") or ""
        sets[name] = _json_members(name, entry)
        sets.descriptions[name] = str(about)
    return sets


def _json_members(name: str, entry: Any) -> Any:
    if isinstance(entry, list) and all(type(gene) in (str, int) for gene in entry):
        return [*dict.fromkeys(map(str, entry))]
    if isinstance(entry, dict) and all(type(x) in (int, float) for x in entry.values()):
        return entry
    raise ValueError(
        f"the set {name!r} is {entry!r:.60}. It must be a list of genes, or an object "
        "that has geneSymbols or maps genes to weights."
    )


def _read_grp(text: Text) -> GeneSets:
    """Read one set with a gene on each line, which is named after its file."""
    name = re.split(r"(?i)\.grp", text.path.name)[0]
    cells = [row.cells[0] for row in text.rows()]
    # MSigDB begins with the set's name, and then a description or a link.
    if len(cells) > 1 and not cells[0].startswith("#"):
        if cells[1].startswith(">") or (cells[1][:1] == "#" and "://" in cells[1]):
            name = cells[0]
    genes = [x for x in cells if x[:1] not in ("", "#", ">")]
    genes = genes[1:] if genes[:1] == [name] else genes
    if not genes:
        raise ValueError("no line has a gene.")
    return GeneSets({name: [*dict.fromkeys(genes)]})


def _is_long_table(text: Text) -> bool:
    """Tell a row per set and member from GMT, in which a set's name seldom repeats."""
    try:
        sheet = read_sheet(text)
        column = _long_columns(sheet)[0]
    except ValueError:
        return False
    names = [split(line, sheet.separator).cells[column:][:1] for line in sheet.lines]
    return len({*map(tuple, names)}) < 0.9 * len(names)


def _long_columns(sheet: Sheet) -> list[int]:
    """Return the columns of the sets, of the members, and of any weights."""
    headings = sheet.header.cells if sheet.header else []

    def find(patterns: list[str]) -> list[int]:
        found = (
            j
            for pattern in patterns
            for j, heading in enumerate(headings)
            if re.fullmatch(pattern, heading, re.IGNORECASE)
        )
        return [*found][:1]

    if find(_SET) and find(_MEMBER):
        return find(_SET) + find(_MEMBER) + find(_WEIGHT)
    rows = [row.cells for row in sheet.examined]
    if all(len(x) == 2 for x in rows):
        return [0, 1]
    if all(len(x) == 3 and is_number(x[2]) and not is_number(x[0]) for x in rows):
        return [0, 1, 2]
    raise ValueError(
        f"line {sheet.lines[0][0]} is no row of a table of sets and their members. "
        "Head its columns 'source', 'target' and, if it has weights, 'weight'."
    )


def _read_long_table(sheet: Sheet) -> GeneSets:
    columns = _long_columns(sheet)
    width = max(len(sheet.header.cells) if sheet.header else 0, max(columns) + 1)
    rows = [split(line, sheet.separator) for line in sheet.lines]
    # Under unknown headings, the first row is data if its set comes again.
    if sheet.header and sheet.header.cells[0] == rows[0].cells[0]:
        rows.insert(0, sheet.header)
    cells = [row.padded(width) for row in rows]
    sets, members, *others = ([row[j] for row in cells] for j in columns)
    for row, *needed in zip(rows, sets, members, *others, strict=True):
        if not all(needed) or (others and is_missing(needed[2])):
            raise ValueError(f"line {row.line} lacks its set, its gene or its weight.")
    if message := misspelt_label(sets):
        warn(f"The column of the gene sets' names {message}", UserWarning)
    weights = None
    if others:
        numbered = [*zip((row.line for row in rows), others[0], strict=True)]
        decimal = "," if any("," in cell for cell in others[0]) else "."
        weights = [numbers([cell], line, decimal).item() for line, cell in numbered]
    return from_table(sets, members, weights=weights)
