"""Split a file into rows of cells, one row at a time."""

import math
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from .._checks import check_integer
from .._fitting import warn
from ._decoding import Decoded, read_bytes

File = str | os.PathLike[str]

#: A line's number, and its text with the line feed.
Line = tuple[int, str]

# Text inside a quoted cell that spans lines. Such a cell may not hold tabs, so that a
# stray quotation mark cannot swallow the rows after it.
_INSIDE = r'[^"\t]*(?:""[^"\t]*)*'
_OPEN_CELL = re.compile(f' *"{_INSIDE}')


class Row(NamedTuple):
    """A row's cells, unquoted and stripped, up to the last that is not empty."""

    line: int
    cells: list[str]
    #: The number of cells, with the empty ones at the end.
    width: int

    @property
    def is_comment(self) -> bool:
        return len(self.cells) == 1 and self.cells[0].startswith("#")

    def padded(self, width: int) -> list[str]:
        """Return a cell for each heading; a row that was cut short is an error."""
        if not len(self.cells) <= width <= self.width:
            raise ValueError(
                f"line {self.line} has {len(self.cells)} cells, and the header has "
                f"{width}."
            )
        return self.cells + [""] * (width - len(self.cells))


class Text:
    """A file being read, with the flaws to report once it has been read whole."""

    def __init__(self, path: Path, decoded: Decoded) -> None:
        self.path, self._decoded = path, decoded
        self._first_title: Row | None = None
        self._n_titles = 0

    def lines(self) -> Iterator[Line]:
        """Yield the lines, joining those that a quoted, tab-separated cell spans."""
        return join_quoted(self._decoded.lines(), "\t")

    def rows(self, blank: bool = False) -> Iterator[Row]:
        """Yield the tab-separated rows; those without text too, if ``blank`` is set."""
        rows = (split(line) for line in self.lines() if blank or not line[1].isspace())
        return (row for row in rows if blank or row.cells)

    def has_suffix(self, suffix: str) -> bool:
        return suffix in map(str.lower, self.path.suffixes)

    def skip_title(self, row: Row) -> None:
        """Note a row above the content, unless it is a comment."""
        if not row.cells[0].startswith("#"):
            self._first_title = self._first_title or row
            self._n_titles += 1

    def warn_of_flaws(self, names: Iterable[tuple[int, str]]) -> None:
        """Warn of titles, stray bytes, and (line, name) pairs in a guessed encoding."""
        if title := self._first_title:
            more = f", as were {self._n_titles - 1} more" if self._n_titles > 1 else ""
            warn(
                f"Line {title.line} of {self.path}, {' '.join(title.cells)[:60]!r}, "
                f"was skipped as a title{more}. Begin it with # to make it a comment.",
                UserWarning,
            )
        if self._decoded.stray:
            warn(
                f"Line {self._decoded.stray} of {self.path} has a stray control "
                "character. It was left out, as were any others.",
                UserWarning,
            )
        for line, name in names if self._decoded.guess else ():
            if not name.isascii():
                return warn(
                    f"{self.path} {self._decoded.guess} read as Windows-1252. If "
                    f"{name!r:.60} on line {line} looks wrong, pass the file's "
                    'encoding. For a file all in Windows-1252, encoding="cp1252" '
                    "confirms it.",
                    UserWarning,
                )


@contextmanager
def opened(
    path: File, kind: str, encoding: str | None, max_bytes: float = math.inf
) -> Iterator[Text]:
    """Read a file, and put its name and ``kind`` on any error in parsing it.

    Without ``max_bytes``, the free memory is the limit.
    """
    if max_bytes != math.inf:
        check_integer("max_bytes", max_bytes)
    path = Path(path).expanduser()
    content = read_bytes(path, max_bytes)
    try:
        yield Text(path, Decoded(content, encoding))
    except ValueError as error:
        raise ValueError(f"Cannot read {path} as {kind}: {error}") from None


def import_pandas(user: str) -> ModuleType:
    try:
        import pandas
    except ImportError as error:
        raise ImportError(f"{user} needs pandas: pip install pandas.") from error
    return pandas


def join_quoted(physical: Iterator[Line], separator: str) -> Iterator[Line]:
    """Join the lines that a quoted cell spans."""
    lines = _Lines(physical)
    for number, line in lines:
        parts, last = [line], line
        while _ends_open(last, separator) and (rest := lines.closing(separator)):
            parts.append(rest)
            last = f'"{rest}'
        yield number, "".join(parts)


def split(line: Line, separator: str = "\t") -> Row:
    number, text = line
    if '"' in text:
        cells = [*map(_unquoted, _cell(separator).finditer(text))]
        width = len(cells)
    else:
        cells = [*map(str.strip, text.rstrip(f"{separator}\n").split(separator))]
        width = text.count(separator) + 1
    while cells and not cells[-1]:
        cells.pop()
    return Row(number, cells, width)


def split_first(text: str, separator: str, n_cells: int) -> tuple[list[str], str]:
    """Return a line's first cells, and the text of the others; "" if it has none."""
    if '"' not in text:
        *cells, rest = text.split(separator, n_cells)
        return [*map(str.strip, cells)], rest if len(cells) == n_cells else ""
    matches = [*islice(_cell(separator).finditer(text), n_cells)]
    return [*map(_unquoted, matches)], text[matches[-1].end() if matches else 0 :]


@cache
def _cell(separator: str) -> re.Pattern[str]:
    quoted = rf'{_INSIDE}|[^"\n]*(?:""[^"\n]*)*'
    end = rf"{separator}\n"
    return re.compile(f' *"(?P<quoted>{quoted})" *[{end}]|(?P<plain>[^{end}]*)[{end}]')


def _unquoted(cell: re.Match[str]) -> str:
    quoted = cell["quoted"]
    return (cell["plain"] if quoted is None else quoted.replace('""', '"')).strip()


def _ends_open(text: str, separator: str) -> bool:
    """Say whether a line ends inside a quoted cell."""
    if '"' not in text or text.count('"') % 2 == 0:
        return False
    cells = _cell(separator).finditer(text)
    return any(x["plain"] and _OPEN_CELL.fullmatch(text, x.start()) for x in cells)


class _Lines:
    """An iterator over numbered lines that can look ahead."""

    def __init__(self, lines: Iterator[Line]) -> None:
        self._lines = lines
        self._returned: list[Line] = []

    def __iter__(self) -> Iterator[Line]:
        while True:
            while self._returned:
                yield self._returned.pop()
            for line in self._lines:
                yield line
                if self._returned:
                    break
            else:
                return

    def closing(self, separator: str) -> str:
        """Take the lines that close an open quotation; none, if it is a stray mark."""
        taken = []
        for number, line in self:
            taken.append((number, line))
            if re.match(f'{_INSIDE}" *[{separator}\n]', line):
                return "".join(text for _, text in taken)
            if not re.fullmatch(_INSIDE, line):
                break
        self._returned.extend(reversed(taken))
        return ""
