"""Turn a file, however it was saved, into lines of text."""

import bz2
import codecs
import gzip
import io
import lzma
import math
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._checks import require_memory

# Files are examined in pieces of this size, so that no second copy of one is made.
_CHUNK = 2**16
# A file is binary if control characters exceed this share, or come in a run of
# _FEW_STRAYS. Binary data has a tenth or more; text may have a few by accident.
_STRAY_SHARE = 0.02
_FEW_STRAYS = 3
# What Python's objects for one row of a table take, with its name.
_BYTES_PER_ROW = 300

# UTF-32's little-endian mark begins with UTF-16's, so it must come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f\x7f]+")
_TEXT_BYTES = bytes(k for k in range(256) if not _CONTROL.match(chr(k)))
_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")  # as a terminal program, such as grep, adds
# Joined files have byte-order marks inside; DOS ends a file with Ctrl-Z.
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")
# Python's "surrogateescape" keeps an undecodable byte as one of these characters.
_ESCAPED = re.compile("[\udc80-\udcff]+")


class Decoded:
    """A file's content, which is decoded anew on each pass over its lines.

    ``guess`` begins a warning, if Windows-1252 had to be assumed for any bytes.
    ``stray`` is the line of the first stray control character, if there is one.
    """

    def __init__(self, content: bytes, encoding: str | None) -> None:
        self._content = content
        self._encoding = (
            _codec(encoding, content) if encoding else _wide_encoding(content)
        )
        self._errors, self.guess = "strict", ""
        if self._encoding is None:
            self._encoding, self._errors = "utf-8", "surrogateescape"
            n_letters, n_invalid = _tally_utf8(content)
            if n_invalid > n_letters and not content.startswith(codecs.BOM_UTF8):
                self._encoding, self._errors = "cp1252", "replace"
                self.guess = "is not Unicode, and was"
            elif n_invalid:
                self.guess = "has a few bytes that are not UTF-8, which were"
        # Bytes are much faster to search than text, and nearly every file is clean.
        suspect = self._errors == "strict" or any(
            chunk.translate(None, _TEXT_BYTES) for chunk in _chunks(content)
        )
        self.stray = self._first_stray() if suspect else None

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield each line's number, and its text with the line feed."""
        stream, number = self._stream(self._errors), 1
        while chunk := stream.read(_CHUNK) + stream.readline():
            if chunk.isspace():  # Collapse a long run of empty lines into one.
                yield number, "\t\n" if "\t" in chunk else "\n"
                number += chunk.count("\n")
            else:
                lines = self._clean(chunk).removesuffix("\n").split("\n")
                yield from enumerate((f"{line}\n" for line in lines), number)
                number += len(lines)

    def _clean(self, text: str) -> str:
        if self.stray:
            text = _CONTROL.sub("", _COLOUR.sub("", text))
        if text.isascii() and "\x1a" not in text:
            return text
        text = _INVISIBLE.sub("", _ESCAPED.sub(_as_windows, text))
        # macOS may store an accent apart from its letter.
        return unicodedata.normalize("NFC", text.replace("\u00a0", " "))

    def _stream(self, errors: str) -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(self._content), self._encoding, errors)

    def _first_stray(self) -> int | None:
        """Refuse binary data, and return the line of the first control character."""
        first, n_controls, n_characters, line = None, 0, 0, 1
        stream = self._stream(self._errors)
        try:
            while chunk := stream.read(_CHUNK):
                if not chunk.isspace() and (match := _CONTROL.search(chunk)):
                    first = first or line + chunk.count("\n", 0, match.start())
                    runs = [*map(len, _CONTROL.findall(chunk))]
                    n_controls += sum(runs)
                    if max(runs) >= _FEW_STRAYS:
                        raise _binary(first)
                n_characters += len(chunk)
                line += chunk.count("\n")
        except UnicodeDecodeError:
            lines = enumerate(self._stream("replace"), 1)
            line = next((k for k, text in lines if "\ufffd" in text), line)
            raise ValueError(
                f"line {line} is not {self._encoding} text. Pass the file's own "
                "encoding."
            ) from None
        if n_controls > max(_FEW_STRAYS, _STRAY_SHARE * n_characters):
            raise _binary(first)
        return first


def read_bytes(path: Path, max_bytes: float) -> bytes:
    """Return the file's content, unpacked if it is compressed."""

    def check_size(size: int) -> None:
        if max_bytes == math.inf:
            require_memory(size * growth, f"Reading {path}", "Split it by samples.")
        elif size > max_bytes:
            raise ValueError(
                f"{path} holds more than max_bytes={max_bytes:,} bytes. Check that it "
                "is the right file, and raise max_bytes if so."
            )

    checked, growth = path.stat().st_size, 2.0
    check_size(checked)
    content = io.BytesIO()
    with path.open("rb") as file:
        kind = "zip"
        try:
            kind, stream = _unpacked(file, path)
            while chunk := stream.read(_CHUNK):
                if not content.tell():
                    growth = _bytes_per_byte(chunk)
                    check_size(checked)
                content.write(chunk)
                # Asking for the free memory is too slow to do for every chunk.
                if content.tell() > min(1.25 * checked, max_bytes):
                    check_size(checked := content.tell())
        except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.error) as error:
            raise ValueError(
                f"{path} is a damaged {kind} file ({error}). Fetch it again."
            ) from error
    return content.getvalue()


def _bytes_per_byte(start: bytes) -> float:
    """Estimate a table's memory: two copies of the text, its values, and its rows."""
    n_values = len(re.findall(rb"[^\s,;]+", start))
    n_rows = sum(bool(line.strip(b"\t ,;")) for line in start.splitlines())
    return 2 + (8 * n_values + _BYTES_PER_ROW * n_rows) / len(start)


def _unpacked(file: io.BufferedReader, path: Path) -> tuple[str, Any]:
    """Return the kind of compression, and a stream of the content."""
    start = file.peek(8)
    if start.startswith(b"\x1f\x8b"):
        return "gzip", gzip.open(file)
    if re.match(b"BZh[1-9]1AY", start):
        return "bzip2", bz2.open(file)
    if start.startswith(b"\xfd7zXZ"):
        return "xz", lzma.open(file)
    if path.suffix.lower() == ".zip":
        archive = zipfile.ZipFile(file)
        if len(members := archive.infolist()) == 1 and not members[0].flag_bits & 1:
            return "zip", archive.open(members[0])  # One file, with no password.
        file.seek(0)
    return "text", file


def _chunks(content: bytes) -> Iterator[bytes]:
    return (content[k : k + _CHUNK] for k in range(0, len(content), _CHUNK))


def _codec(encoding: str, content: bytes) -> str:
    """Check the name of an encoding, and give it a byte order if the file has none."""
    try:
        "".encode(encoding)
    except (LookupError, TypeError):
        raise ValueError(
            f"encoding must name a text encoding, such as 'cp1252'; got {encoding!r}."
        ) from None
    name = codecs.lookup(encoding).name
    unmarked = name in _MARKS.values() and not content.startswith(tuple(_MARKS))
    return f"{name}-le" if unmarked else encoding


def _wide_encoding(content: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside most ASCII characters.
    even, odd = content[0:512:2], content[1:512:2]
    if 2 * odd.count(0) > len(odd) and 0 not in even:
        return "utf-16-le"
    if 2 * even.count(0) > len(even) and 0 not in odd:
        return "utf-16-be"
    return None


def _tally_utf8(content: bytes) -> tuple[int, int]:
    """Count the characters beyond ASCII that are valid UTF-8, and the invalid bytes."""
    if content.isascii():
        return 0, 0
    n_letters, n_invalid = 0, len(content)
    for text in codecs.iterdecode(_chunks(content), "utf-8", "ignore"):
        n_letters += len(text) - len(text.encode("ascii", "ignore"))
        n_invalid -= len(text.encode())
    return n_letters, n_invalid


def _as_windows(escaped: re.Match[str]) -> str:
    return escaped[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _binary(line: int | None) -> ValueError:
    return ValueError(
        f"line {line} holds binary data. Unpack an archive first, and save a "
        "spreadsheet as tab-delimited text."
    )
