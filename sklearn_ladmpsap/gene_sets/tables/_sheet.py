"""Find the separator and the header of a table that is saved as text."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from .._numbers import is_missing, is_number
from .._text import Line, Row, Text, join_quoted, split

#: Headings above a column of genes, and above a column of samples.
GENE_HEADING = re.compile(
    r"(?i)#? ?(\w*[ _.])?(ens(embl)?|entrez|hugo|hgnc|ncbi|mgi)?[ _.]?"
    r"(gene|symbol|probe|probe.?set|protein|transcript|feature|ensembl|entrez)s?"
    r"([ _.]?(stable.id|id|name|symbol)s?)?|id_ref|tracking_id|target_id"
)
SAMPLE_HEADING = re.compile(
    r"(?i)#? ?(sample|run|patient|subject|donor|barcode)s?([ _.-]?(id|name))?"
)
# GEO begins its notes with ! or ^. Excel writes sep=; and Markdown a code fence.
_COMMENT = re.compile(r'"?([#!^]|```|sep=.?"?\W*$)')
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"[^"]*"|\S+')
# The layout is judged on rows spread over the whole file, with about this many cells.
_CELLS_EXAMINED = 50_000
# The header is among this many first rows, apart from comments.
_TOP = 100


class Sheet(NamedTuple):
    """A table's header, and its other rows as unsplit lines."""

    separator: str
    #: None if the table begins with data. Otherwise it has a cell for every column.
    header: Row | None
    lines: list[Line]
    #: Rows from all parts of ``lines``.
    examined: list[Row]


def read_sheet(text: Text) -> Sheet:
    lines = _filled(text.lines(), ",;")
    separator = _find_separator(_content(lines))
    if separator == " ":  # As R's write.table saves by default.
        separator = "\t"
        lines = [(k, "\t".join(_WORD.findall(line)) + "\n") for k, line in lines]
    elif separator != "\t":
        lines = [*join_quoted(iter(lines), separator)]
    lines = _filled(lines, f'{separator}"')
    content = _content(lines)
    examined = _examine(content, separator)
    top = [split(line, separator) for line in content[: min(_TOP, len(examined))]]
    header = _find_header(top, examined) or _commented_header(lines, top, separator)
    start = header.line + 1 if header else _first_full(top, examined).line
    for row in top:
        if row.cells and row.line < (header.line if header else start):
            text.skip_title(row)
    width = Counter(row.width for row in examined).most_common(1)[0][0]
    lines = [x for x in lines if x[0] >= start and not _is_note(x, separator, width)]
    if not lines:
        raise ValueError(f"no row follows the header on line {start - 1}.")
    examined = _examine(lines, separator)
    return Sheet(separator, header and _aligned(header, examined), lines, examined)


def _filled(lines: Iterable[Line], padding: str) -> list[Line]:
    has_text = re.compile(rf"[^\s{padding}]").search
    return [line for line in lines if has_text(line[1])]


def _content(lines: list[Line]) -> list[Line]:
    if not (content := [line for line in lines if not _COMMENT.match(line[1])]):
        raise ValueError("no line has any data.")
    return content


def _spread(lines: list[Line], width: int) -> list[Line]:
    wanted = min(max(_CELLS_EXAMINED // width, 10), 1000)
    return lines[:: max(len(lines) // wanted, 1)]


def _examine(lines: list[Line], separator: str) -> list[Row]:
    width = lines[len(lines) // 2][1].count(separator) + 1
    return [split(line, separator) for line in _spread(lines, width)]


def _find_separator(lines: list[Line]) -> str:
    """Return the mark that most lines have equally often."""
    length = len(lines[len(lines) // 2][1])
    texts = [_QUOTED.sub("x", text).strip(" \n") for _, text in _spread(lines, length)]

    def n_agreeing(mark: str) -> int:
        counts = Counter(text.count(mark) for text in texts if mark in text)
        return max(counts.values(), default=0)

    # In a tie the comma loses, since it may be a decimal mark.
    best = max("\t;,", key=n_agreeing)
    if 2 * sum(best in text for text in texts) >= len(texts):
        return best
    if 2 * sum(" " in text for text in texts) > len(texts) and not n_agreeing(best) > 1:
        return " "
    if not n_agreeing(best):
        raise ValueError(
            f"line {lines[0][0]} is {lines[0][1].strip()!r:.60}, and the table has one "
            "column. Separate its columns with tabs, commas or semicolons."
        )
    return best


def _is_full(row: Row, examined: list[Row]) -> bool:
    """Tell a row of the table from a title, which has fewer cells."""
    lengths = sorted(len(other.cells) for other in examined)
    usual = lengths[len(lengths) * 3 // 4]
    return 2 * len(row.cells) > usual or len(row.cells) == usual - 1 == row.width


def _first_full(top: list[Row], examined: list[Row]) -> Row:
    return next((row for row in top if _is_full(row, examined)), top[0])


def names_ids(row: Row) -> bool:
    corner = row.cells[0]
    known = GENE_HEADING.fullmatch(corner) or SAMPLE_HEADING.fullmatch(corner)
    return bool(known) or corner.lower() in ("id", "name")


def _find_header(top: list[Row], examined: list[Row]) -> Row | None:
    """Return the row above the data that has the most distinct cells."""

    def is_data(row: Row) -> bool:
        """Most cells of a row of data are numbers, or recur in their columns."""
        below = [other.cells for other in examined if other.line > row.line][:_TOP]
        cells = [(j, cell) for j, cell in enumerate(row.cells[:_TOP]) if j and cell]
        n_data = sum(
            is_number(cell)
            or is_missing(cell)
            or any(other[j : j + 1] == [cell] for other in below)
            for j, cell in cells
        )
        return 2 * n_data >= len(cells) > 0

    full = [row for row in top if _is_full(row, examined)]
    above: list[Row] = []
    for k, row in enumerate(full):
        # Samples may be numbered, so the first cell can make a header of any row: if it
        # is a known heading, or if it is empty or left out, as pandas and R have it.
        no_corner = not row.cells[0] or row.width == examined[-1].width - 1
        is_named = any(map(names_ids, above))
        is_header = not is_named and (names_ids(row) or (no_corner and not above))
        if not is_header and is_data(row):
            # The details of an export may look like data, if the table is narrow.
            later = (x for x in full[k + 1 : 10] if names_ids(x) and not is_data(x))
            above += [] if is_named else [*later][:1]
            break
        above.append(row)
    return max(above, key=_merit, default=None)


def _merit(row: Row) -> tuple[int, bool]:
    distinct = {row.cells[0], *filter(None, row.cells)}
    return len(distinct) + names_ids(row), names_ids(row)


def _commented_header(lines: list[Line], top: list[Row], separator: str) -> Row | None:
    """Return a header that begins with #, directly above the data."""
    above = [line for line in lines if line[0] < top[0].line]
    if not above or not above[-1][1].lstrip('"').startswith("#"):
        return None
    line, cells, width = split(above[-1], separator)
    if len(cells) < max(len(top[0].cells), 2):
        return None
    return Row(line, [cells[0].lstrip("# "), *cells[1:]], width)


def _is_note(line: Line, separator: str, width: int) -> bool:
    """Tell a comment among the data from a row whose name begins like one."""
    if not _COMMENT.match(line[1]):
        return False
    row = split(line, separator)
    return len(row.cells) <= 1 or row.width < width


def _aligned(header: Row, examined: list[Row]) -> Row:
    """Give the header a cell for every column."""
    line, cells, width = header
    lengths = Counter(len(row.cells) for row in examined)
    # A few rows that are too long must not add a column.
    common = (n for n in lengths if 10 * lengths[n] >= len(examined))
    longest = max(common, default=0)
    # R writes no heading above the row names. But if the first heading is plainly that
    # of the names, it is a sample's heading that was lost.
    is_short = longest == len(cells) + 1 and width < min(row.width for row in examined)
    name, value, *_ = [*examined[0].cells, ""]
    if is_short and not (
        names_ids(header) and is_number(value) and not is_number(name)
    ):
        return Row(line, ["", *cells], width + 1)
    return Row(line, cells + [""] * (min(longest, width) - len(cells)), width)
