"""Numbers in the cells of a file, in any notation, and the marks of a missing one."""

import re
from collections.abc import Iterable

import numpy as np

SPREADSHEET_ERRORS = {*"#DIV/0! #N/A #NAME? #NULL! #NUM! #REF! #VALUE!".split()}
_MISSING = {"", "NA", "N/A", "<NA>", "NAN", "NULL", "NONE", *SPREADSHEET_ERRORS}

#: Turns numbers with a decimal comma into numbers with a decimal point.
SWAP_MARKS = str.maketrans(",.", ".,")
_THOUSANDS = re.compile("[, '\u2019\u202f]")
_GROUPED = re.compile(
    rf"[-+\u2212]?[1-9]\d{{0,2}}({_THOUSANDS.pattern}\d{{3}})+(\.\d*)?"
)
_ANY_NUMBER = re.compile(
    r"[-+\u2212]?((\d+([.,' \u2019\u202f]\d+)*[.,]?|[.,]\d+)([eE][-+]?\d+)?|(?i:inf))"
)
# What shows that the point is the decimal mark: it is not followed by three digits, or
# not preceded by a group of thousands, or the comma is seen to separate thousands.
_DECIMAL_POINT = re.compile(
    r"\.(?!\d{3}(?![\deE]))\d|(?<![\d.])0?\.\d|\d{4}\.\d|,\d{3}[.,]\d"
)
_EITHER_WAY = re.compile(r"\d{1,3}([.,])\d{3}")
_WHOLE = re.compile(r"(?<![\d.,])[1-9]\d*(?![\d.,])")
# If this much text leaves the decimal mark open, the rest will too.
_ENOUGH_TEXT = 2**20
_TINY_TEXT = 1000


def is_missing(cell: str) -> bool:
    return cell.upper() in _MISSING


def is_number(cell: str) -> bool:
    """Say whether a cell is a number in some notation."""
    return _ANY_NUMBER.fullmatch(cell) is not None


def to_float(cell: str, decimal: str | None = None) -> float:
    """Read a number. Given its decimal mark, it may have separators of thousands."""
    if decimal == ",":
        cell = cell.translate(SWAP_MARKS)
    if decimal and _GROUPED.fullmatch(cell):
        cell = _THOUSANDS.sub("", cell)
    return float(cell.replace("\u2212", "-"))  # A word processor's minus sign.


def numbers(cells: list[str], line: int, decimal: str | None = None) -> np.ndarray:
    """Return a row's values, with NaN for the missing ones."""
    values = np.full(len(cells), np.nan)
    for j, cell in enumerate(map(str.strip, cells)):
        try:
            if not is_missing(cell):
                values[j] = to_float(cell, decimal)
        except ValueError:
            raise ValueError(
                f"line {line} has {cell!r:.60} where a number should be. Write all "
                "numbers with a decimal point and no separator of thousands, and a "
                "missing one as NA."
            ) from None
    return values


def find_decimal_mark(
    rows: Iterable[tuple[int, str]], separator: str
) -> tuple[str, str | None]:
    """Return the decimal mark of numbered rows of numbers, and any doubt about it.

    The doubt is a sentence, for a file in which every mark could be either, as in
    1.283. The mark is then the likelier one.
    """
    example, wholes, n_seen = None, set[int](), 0
    for line, text in rows:
        marked = "." in text or "," in text
        if marked and _DECIMAL_POINT.search(text):
            return ".", None
        if marked and _DECIMAL_POINT.search(text.translate(SWAP_MARKS)):
            return ",", None
        if marked and not example and (match := _EITHER_WAY.search(text)):
            example = line, match[0], match[1]
        if n_seen < _ENOUGH_TEXT:
            wholes.update(map(len, _WHOLE.findall(text)))  # Their numbers of digits.
        elif example:
            break
        n_seen += len(text)
    if example is None:
        return ".", None
    line, cell, mark = example
    # If marks separate thousands, the small numbers are bare and no large one is.
    # Only a tiny table could lack small ones, and a semicolon is then a warning sign.
    if not wholes and (n_seen > _TINY_TEXT or (mark == "." and separator != ";")):
        return mark, None
    if max(wholes, default=0) > 3:
        return mark, None
    decimal = mark.translate(SWAP_MARKS) if wholes or separator == "," else mark
    return decimal, (
        f"line {line} has {cell!r}, and no number in the file shows whether "
        f"{mark!r} is the decimal mark or a separator of thousands"
    )
