"""Numbers in the cells of a file, and the ways to write that one is missing."""

import numpy as np

SPREADSHEET_ERRORS = {
    "#DIV/0!",
    "#N/A",
    "#NAME?",
    "#NULL!",
    "#NUM!",
    "#REF!",
    "#VALUE!",
}
_MISSING = {"", "NA", "N/A", "<NA>", "NAN", "NULL", "NONE", *SPREADSHEET_ERRORS}


def is_missing(cell: str) -> bool:
    return cell.upper() in _MISSING


def to_float(cell: str) -> float:
    """Read a number, whose minus sign may be a word processor's."""
    return float(cell.replace("\u2212", "-"))


def numbers(cells: list[str], line: int) -> np.ndarray:
    """Return a row's values, with NaN for the missing ones."""
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        return np.array([_number(cell, line) for cell in cells])


def _number(cell: str, line: int) -> float:
    try:
        return np.nan if is_missing(cell) else to_float(cell)
    except ValueError:
        raise ValueError(
            f"line {line} has {cell!r:.60} where a number should be. Write numbers "
            "with a decimal point and no separator of thousands, and a missing one as "
            "NA."
        ) from None
