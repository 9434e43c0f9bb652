"""Split a tab-separated file into rows of cells, one row at a time."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from .._checks import check_integer
from .._fitting import warn
from ._decoding import Decoded, read_bytes

File = str | os.PathLike[str]

# A quoted cell may hold tabs or line breaks but not both, so that a stray quotation
# mark cannot swallow the rows after it.
_CELL = re.compile(
    r' *"(?P<quoted>[^"\t]*(?:""[^"\t]*)*|[^"\n]*(?:""[^"\n]*)*)" *[\t\n]'
    r"|(?P<plain>[^\t\n]*)[\t\n]"
)
# A line from inside a quoted cell, and the line that ends the cell.
_INSIDE = re.compile(r'[^"\t]*(?:""[^"\t]*)*')
_CLOSING = re.compile(rf'{_INSIDE.pattern}" *[\t\n]')


class Row(NamedTuple):
    """A row's cells, unquoted and stripped, up to the last that is not empty."""

    line: int
    cells: list[str]
    #: The number of cells, with the empty ones at the end.
    width: int

    @property
    def is_comment(self) -> bool:
        return len(self.cells) == 1 and self.cells[0].startswith("#")


class Text:
    """A file being read, with the flaws to report once it has been read whole."""

    def __init__(self, path: Path, decoded: Decoded, size: int) -> None:
        self.path, self.size, self._decoded = path, size, decoded
        self._first_title: Row | None = None
        self._n_titles = 0

    def rows(self, blank: bool = False) -> Iterator[Row]:
        """Yield the rows; those without text too, if ``blank`` is set."""
        lines = _Lines(self._decoded.lines())
        for number, line in lines:
            if '"' in line:
                cells = _quoted_cells(line, lines)
                width = len(cells)
                while cells and not cells[-1]:
                    cells.pop()
            elif (body := line.rstrip()) or blank:
                cells = [*map(str.strip, body.split("\t"))] if body else []
                width = line.count("\t") + 1
            else:
                continue
            if cells or blank:
                yield Row(number, cells, width)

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
    path: File, kind: str, encoding: str | None, max_bytes: int
) -> Iterator[Text]:
    """Read a file, and put its name and ``kind`` on any error in parsing it."""
    check_integer("max_bytes", max_bytes)
    path = Path(path).expanduser()
    content = read_bytes(path, max_bytes)
    try:
        yield Text(path, Decoded(content, encoding), len(content))
    except ValueError as error:
        raise ValueError(f"Cannot read {path} as {kind}: {error}") from None


class _Lines:
    """An iterator over numbered lines that can look ahead."""

    def __init__(self, lines: Iterator[tuple[int, str]]) -> None:
        self._lines = lines
        self._returned: list[tuple[int, str]] = []

    def __iter__(self) -> Iterator[tuple[int, str]]:
        while True:
            while self._returned:
                yield self._returned.pop()
            for line in self._lines:
                yield line
                if self._returned:
                    break
            else:
                return

    def rest_of_cell(self) -> str:
        """Take the lines that close an open quotation; none, if it is a stray mark."""
        taken = []
        for number, line in self:
            taken.append((number, line))
            if _CLOSING.match(line):
                return "".join(text for _, text in taken)
            if not _INSIDE.fullmatch(line):
                break
        self._returned.extend(reversed(taken))
        return ""


def _quoted_cells(line: str, lines: _Lines) -> list[str]:
    """Split a line that has quotation marks, and any lines that continue it."""
    cells: list[str] = []
    while True:
        for cell in _CELL.finditer(line):
            quoted = cell["quoted"]
            cells.append(cell["plain"] if quoted is None else quoted.replace('""', '"'))
        last = (cell["plain"] or "").lstrip(" ")
        opens = last.startswith('"') and _INSIDE.fullmatch(last, 1)
        if not (opens and (rest := lines.rest_of_cell())):
            return [*map(str.strip, cells)]
        line = f"{cells.pop()}\n{rest}"
