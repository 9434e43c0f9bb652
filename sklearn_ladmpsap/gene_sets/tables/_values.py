"""Parse the rows of a table into their labels and a matrix of numbers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice, repeat

import numpy as np

from ..._checks import require_memory
from ..._fitting import warn
from .._numbers import SWAP_MARKS, find_decimal_mark, numbers
from .._text import Line, Row, Text, split, split_first

# NumPy parses blocks of about this many cells. One odd cell slows only its own block.
_BLOCK = 2**16


@dataclass(frozen=True)
class Table:
    """An expression table with a row per gene."""

    #: The line of the header, and of each gene.
    header_line: int
    lines: np.ndarray
    #: The columns that name or describe the genes: their headings, and their text.
    headings: list[str]
    labels: np.ndarray
    samples: list[str]
    values: np.ndarray

    def take(self, kept: np.ndarray) -> Table:
        """Return the table with only the genes that a mask keeps."""
        if kept.all():
            return self
        lines, labels, values = self.lines[kept], self.labels[kept], self.values[kept]
        return replace(self, lines=lines, labels=labels, values=values)

    def warn_of_flaws(self, text: Text, names: Iterable[str]) -> None:
        samples = zip(repeat(self.header_line), self.samples)
        text.warn_of_flaws(chain(samples, zip(self.lines, names, strict=True)))


def read_rows(
    header: Row,
    lines: list[Line],
    separator: str,
    labels: list[int],
    samples: list[int],
    find_notation: bool = True,
) -> Table:
    """Read the columns ``labels`` as text, and the columns ``samples`` as numbers.

    Without ``find_notation``, numbers must have a decimal point and nothing else.
    """
    # A value takes a byte of the file at least, so a wrong header asks for no more.
    n_values = min(len(lines) * len(samples), sum(len(text) for _, text in lines))
    require_memory(8 * n_values, "The table", "Split it by samples.")
    width = len(header.cells)

    def cut() -> Iterator[tuple[int, list[str], str]]:
        return _cut(lines, separator, width, labels, samples)

    if n_values < len(lines) * len(samples):
        for line in lines:
            split(line, separator).padded(width)  # Raises at the first short row.
    decimal = "." if find_notation else None
    values = np.empty((len(lines), len(samples)))
    names = np.empty((len(lines), len(labels)), dtype=object)
    rows, step = cut(), max(_BLOCK // len(samples), 1)
    for start in range(0, len(lines), step):
        block = [*islice(rows, step)]
        # Up to the first mark, the notation makes no difference.
        if find_notation and any("." in x or "," in x for _, _, x in block):
            decimal, find_notation = _decimal_mark(cut(), separator), False
        names[start : start + step] = [cells for _, cells, _ in block]
        values[start : start + step] = _parse(block, decimal)
    return Table(
        header.line,
        np.array([number for number, _ in lines]),
        [header.cells[j] for j in labels],
        names,
        [header.cells[j] for j in samples],
        values,
    )


def _cut(
    lines: list[Line], separator: str, width: int, labels: list[int], samples: list[int]
) -> Iterator[tuple[int, list[str], str]]:
    """Yield each row's line number, its labels, and its numbers joined by tabs."""
    first, n = samples[0], len(samples)
    # Most tables end with their numbers, which then need not be split.
    numbers_last = first + n == width
    for line in lines:
        if numbers_last:
            cells, rest = split_first(line[1], separator, first)
            n_extra = rest.count(separator) + 1 - n
            if rest and n_extra >= 0 and rest.endswith(separator * n_extra + "\n"):
                rest = rest[: -1 - n_extra]
                if '"' in rest and rest.count('"') == 2 * n:
                    rest = rest.replace('"', "")
                if '"' not in rest and (separator == "\t" or "\t" not in rest):
                    rest = rest.replace(separator, "\t")
                    yield line[0], [cells[j] for j in labels], rest
                    continue
        cells = split(line, separator).padded(width)
        found = [cells[j] for j in samples]
        if (rest := "\t".join(found)).count("\t") >= n:
            rest = "\t".join(cell.replace("\t", "?") for cell in found)
        yield line[0], [cells[j] for j in labels], rest


def _decimal_mark(rows: Iterator[tuple[int, list[str], str]], separator: str) -> str:
    decimal, doubt = find_decimal_mark(((k, text) for k, _, text in rows), separator)
    if doubt is None:
        return decimal
    # Spreadsheets separate cells by semicolons where the comma is the decimal mark.
    if (separator, decimal) not in [(";", ","), (",", ".")]:
        raise ValueError(
            f"{doubt}. Save the table without separators of thousands, or with four "
            "decimals."
        )
    warn(
        f"In the table, {doubt}. As its cells are separated by {separator!r}, the "
        f"decimal mark was taken to be {decimal!r}.",
        UserWarning,
    )
    return decimal


def _parse(block: list[tuple[int, list[str], str]], decimal: str | None) -> np.ndarray:
    """Parse rows with NumPy if it can, and else cell by cell."""
    # With a leading zero, every value follows a tab and no row is empty.
    texts = [f"0\t{text}" for _, _, text in block]
    if decimal == ",":
        texts = [text.translate(SWAP_MARKS) for text in texts]
    # Each replacement costs a pass over the text, so R's NA is tried on its own first.
    from_r = (text.replace("\tNA", "\tnan") for text in texts)
    for attempt in texts, from_r, map(_spell_gaps, texts):
        try:
            return np.loadtxt(attempt, delimiter="\t", comments=None, ndmin=2)[:, 1:]
        except ValueError:
            pass
    return np.array([numbers(text.split("\t"), k, decimal) for k, _, text in block])


def _spell_gaps(text: str) -> str:
    """Write the commonest marks of a missing value as NumPy reads them."""
    text = f"{text}\t".replace("\tNA", "\tnan").replace("\tnull", "\tnan")
    return text.replace("\t\t", "\tnan\t").replace("\t\t", "\tnan\t")[:-1]
