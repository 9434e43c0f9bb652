"""Turn a tab-separated file, however it was saved, into rows of cells."""

import codecs
import gzip
import os
import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path

from .._fitting import warn

File = str | os.PathLike[str]
#: A line's number, and its cells.
Row = tuple[int, list[str]]

# UTF-32's little-endian mark begins with UTF-16's, so it must come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")
# A quoted cell may hold tabs or line breaks but not both, so that a stray quotation
# mark cannot swallow the rows after it.
_CELL = re.compile(
    r' *"(?P<quoted>[^"\t]*(?:""[^"\t]*)*|[^"\n]*(?:""[^"\n]*)*)" *[\t\n]'
    r"|(?P<plain>[^\t\n]*)[\t\n]"
)


class Text:
    """A decoded file, which knows whether its encoding was a guess."""

    def __init__(self, path: Path, text: str, guessed: bool) -> None:
        self.path, self._text, self._guessed = path, text, guessed

    def rows(self) -> Iterator[Row]:
        return split_rows(self._text)

    def has_suffix(self, suffix: str) -> bool:
        return suffix in map(str.lower, self.path.suffixes)

    def confirm(self, words: Iterable[tuple[int, str]]) -> None:
        """Warn if any of these words, each with its line, depends on a guess."""
        for line, word in words if self._guessed else ():
            if not word.isascii():
                return warn(
                    f"{self.path} is not Unicode, and was read as Windows-1252. If "
                    f"{word!r} on line {line} looks wrong, pass the file's encoding; "
                    'if not, encoding="cp1252" confirms it.',
                    UserWarning,
                )

    def warn_of_titles(self, titles: list[Row]) -> None:
        for line, cells in titles[:1]:
            more = f", as were {len(titles) - 1} more" if titles[1:] else ""
            warn(
                f"Line {line} of {self.path}, {' '.join(cells).strip()[:60]!r}, was "
                f"skipped as a title{more}. Begin it with # to make it a comment.",
                UserWarning,
            )


@contextmanager
def opened(
    path: File, kind: str, encoding: str | None, max_bytes: int
) -> Iterator[Text]:
    """Decode a file, and put its name and ``kind`` on any error in parsing it."""
    if not isinstance(max_bytes, Integral) or max_bytes < 1:
        raise ValueError(f"max_bytes must be a positive integer; got {max_bytes!r}.")
    path = Path(path).expanduser()
    content = read_bytes(path, max_bytes)
    encoding = encoding or detect_encoding(content)
    try:
        text = Text(path, decode(content, encoding), encoding is None)
        del content
        yield text
    except ValueError as error:
        raise ValueError(f"Cannot read {path} as {kind}: {error}") from None


def trimmed(cells: list[str]) -> list[str]:
    """Return a row without the empty cells that a spreadsheet pads it with."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Return the file's content, unpacked if it is gzip."""
    too_large = ValueError(
        f"{path} holds more than max_bytes={max_bytes:,} bytes. Check that it is the "
        "right file, and raise max_bytes if so."
    )
    if path.stat().st_size > max_bytes:
        raise too_large
    content = bytearray()
    with path.open("rb") as file:
        stream = gzip.open(file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        try:
            while chunk := stream.read(2**20):
                content += chunk
                if len(content) > max_bytes:
                    raise too_large
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ValueError(
                f"{path} is a damaged gzip file ({error}). Fetch it again."
            ) from error
    return bytes(content)


def detect_encoding(content: bytes) -> str | None:
    """Return the Unicode encoding of the content, or None if it is in a code page."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside most ASCII characters.
    even, odd = content[0:512:2], content[1:512:2]
    if 2 * odd.count(0) > len(odd) and 0 not in even:
        return "utf-16-le"
    if 2 * even.count(0) > len(even) and 0 not in odd:
        return "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def decode(content: bytes, encoding: str | None) -> str:
    """Return text whose every line ends in a line feed; None means Windows-1252."""
    try:
        text = (
            content.decode(encoding)
            if encoding
            else content.decode("cp1252", "replace")
        )
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise ValueError(
            f"line {line} is not {encoding} text. Pass the file's own encoding."
        ) from error
    text = text.replace("\r\n", "\n").replace("\r", "\n") + "\n"
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise ValueError(
            f"line {line} holds binary data. Unpack an archive first, and save a "
            "spreadsheet as tab-delimited text."
        )
    # Joined files have byte-order marks inside; DOS ends a file with Ctrl-Z.
    for invisible in "\ufeff\u200b\x1a":
        text = text.replace(invisible, "")
    # macOS may store an accent apart from its letter.
    return unicodedata.normalize("NFC", text.replace("\u00a0", " "))


def split_rows(text: str) -> Iterator[Row]:
    """Yield each row's line number and its cells, unquoted and stripped."""
    start, line = 0, 1
    while start < len(text):
        end = text.index("\n", start) + 1
        if text.find('"', start, end) < 0:
            cells = text[start:end].split("\t")
        else:
            cells, end = _quoted_row(text, start)
        yield line, list(map(str.strip, cells))
        line += text.count("\n", start, end)
        start = end


def _quoted_row(text: str, start: int) -> tuple[list[str], int]:
    """Return the cells of the row that begins at ``start``, and where it ends."""
    cells = []
    for cell in _CELL.finditer(text, start):
        quoted = cell["quoted"]
        cells.append(cell["plain"] if quoted is None else quoted.replace('""', '"'))
        if cell[0].endswith("\n"):
            break
    return cells, cell.end()
