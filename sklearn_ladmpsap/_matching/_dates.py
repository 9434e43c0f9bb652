"""Pair gene symbols, such as SEPT1, with the dates that a spreadsheet makes of them."""

import re
from datetime import date, timedelta

#: A month, and a day.
_Day = tuple[int, int]

# The first letters of a month in English and German, or of a gene's newer symbol.
_MONTHS = {
    "feb": 2, "mar": 3, "mär": 3, "mrz": 3, "mta": 3, "apr": 4, "sep": 9, "oct": 10,
    "okt": 10, "nov": 11, "dec": 12, "dez": 12,
}  # fmt: skip
_GENE = re.compile(r"(SEPT?|SEPTIN|MARCH?|MARCHF|MTARC|DEC|OCT|FEB|APR|NOV)(\d\d?)")
# R puts an X before a leading digit, and dots in place of other marks.
_DAY_FIRST = re.compile(r"X?(\d\d?)[-./ ]+([^\W\d]{3,9})\.?(?:[-./ ]\d+)?")
_MONTH_FIRST = re.compile(r"([^\W\d]{3,9})\.?[-./ ]+(\d\d?)(?:[-, ]+\d+)?")
_NUMERIC = re.compile(
    r"X?(?:\d{4}[-./])?(\d\d?)[-./](\d\d?)(?:[-./]\d{2,4})?(?:[ T.][\d:.]+)?"
)
_HAS_MARK = re.compile(r"[-./ ]")
# Spreadsheets count days from this one. The pattern covers the years 1998 to 2036.
_EPOCH = date(1899, 12, 30)
_SERIAL = re.compile(r"3[6-9]\d{3}|4\d{4}")


def pair_by_date(members: list[str], columns: list[str]) -> dict[str, str]:
    """Return the column for each member, where one of the two is the other's date."""
    pairs = {column: member for member, column in _pair(columns, members).items()}
    return _pair(members, columns) | pairs


def _pair(genes: list[str], others: list[str]) -> dict[str, str]:
    days = {
        gene: (_MONTHS[match[1][:3].lower()], int(match[2]))
        for gene in genes
        if (match := _GENE.fullmatch(gene.upper()))
    }
    if not days:
        return {}
    names = {day: x for x in filter(_HAS_MARK.search, others) for day in _readings(x)}
    numbers = [*filter(str.isdigit, others)]
    if all(map(_SERIAL.fullmatch, numbers)):  # and so are not Entrez ids
        for number in numbers:
            day = _EPOCH + timedelta(int(number))
            names[day.month, day.day] = number
    return {gene: names[day] for gene, day in days.items() if day in names}


def _readings(name: str) -> list[_Day]:
    """Return the days that a name may stand for."""
    if match := _DAY_FIRST.fullmatch(name):
        return [(_MONTHS.get(match[2][:3].lower(), 0), int(match[1]))]
    if match := _MONTH_FIRST.fullmatch(name):
        return [(_MONTHS.get(match[1][:3].lower(), 0), int(match[2]))]
    if match := _NUMERIC.fullmatch(name):
        first, second = map(int, match.groups())
        return [(first, second), (second, first)]
    return []
