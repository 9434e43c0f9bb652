"""Check the sets that a file lists, and collect them in a dict."""

import re
from collections import Counter
from itertools import chain, count
from typing import NamedTuple

from .._fitting import warn
from ._sets import GeneSets
from ._text import Text

_WEIGHT = re.compile(r"(?<=\S),([-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?)?$")
# Yeast has genes called ADE5,7, ARG5,6 and DUR1,2.
_FUSED_GENE = re.compile(r"\d,\d$")
_MEASUREMENT = re.compile(r"[-+]?\d*\.\d+([eE][-+]?\d+)?|\d{1,3}(,\d{3})+")
# Placeholders and links are descriptions, never genes. A phrase is weaker evidence,
# because a metabolite's name may be one.
_PLACEHOLDER = re.compile(r"^(?i:na|n/a|null|none)$|://")
_PHRASE = re.compile(r"[a-z] [a-z]")
# If this share of the cells look wrong, the file has another layout.
_TELLING_SHARE = 0.2


class Listed(NamedTuple):
    """A set as its file lists it."""

    line: int
    name: str
    description: str
    members: list[str]


def is_placeholder(cell: str) -> bool:
    return _PLACEHOLDER.search(cell) is not None


def is_phrase(cell: str) -> bool:
    return _PHRASE.search(cell) is not None


def is_description(cell: str) -> bool:
    return is_placeholder(cell) or is_phrase(cell)


def collect(
    listed: list[Listed], text: Text, layout: str, descriptions: bool | None
) -> GeneSets:
    """Check that the cells are members, and return each set's distinct ones."""
    if not listed:
        raise ValueError(f"it has no gene set, from line 1 to its end. {layout}")
    cells = Counter(chain.from_iterable(s.members for s in listed))
    _check_numbers(listed, cells, text)
    listed = _without_weights(listed, cells)
    _check_sizes(listed, layout)
    text.warn_of_flaws((s.line, name) for s in listed for name in (s.name, *s.members))
    if descriptions is None:
        _check_descriptions(listed, text)
    return _by_unique_name(listed, text)


def _check_numbers(listed: list[Listed], cells: Counter[str], text: Text) -> None:
    """Refuse a table of measurements, and warn if a few members are numbers."""
    if not (numbers := set(filter(_MEASUREMENT.fullmatch, cells))):
        return
    line, cell = next((s.line, x) for s in listed for x in s.members if x in numbers)
    n_numbers = sum(cells[number] for number in numbers)
    if n_numbers > _TELLING_SHARE * cells.total():
        raise ValueError(
            f"line {line} has the number {cell!r:.60} where a gene should be. Is this "
            "a table of measurements? Write Entrez ids as plain digits."
        )
    warn(
        f"{n_numbers} member(s) in {text.path} are numbers, such as {cell!r:.60} on "
        f"line {line}. They were kept, but a spreadsheet may have changed them.",
        UserWarning,
    )


def _without_weights(listed: list[Listed], cells: Counter[str]) -> list[Listed]:
    """A suffix such as ``,1.0`` is a weight only where all members have one."""
    bare = {
        x: x[: end.start()] for x in cells if "," in x and (end := _WEIGHT.search(x))
    }

    def members(cells_of_set: list[str]) -> list[str]:
        weighted = len(bare) == len(cells) or (
            all(map(bare.__contains__, cells_of_set))
            and not all(map(_FUSED_GENE.search, cells_of_set))
        )
        # A trailing comma is always removed.
        return [
            bare.get(x, x) if weighted or x.endswith(",") else x for x in cells_of_set
        ]

    return [
        s._replace(members=[*dict.fromkeys(members(s.members) if bare else s.members)])
        for s in listed
    ]


def _check_sizes(listed: list[Listed], layout: str) -> None:
    """Refuse other tab-separated layouts, whose every line could pass for a set."""
    largest = max(len(gene_set.members) for gene_set in listed)
    if largest == 0:
        raise ValueError(
            f"line {listed[0].line} has no members, nor has any other. {layout} "
            "For a table with a row per set and member, use from_table."
        )
    if largest == 1:
        for line, _, _, members in listed:
            if members and len(re.split("[,; |]+", members[0], maxsplit=2)) > 2:
                raise ValueError(
                    f"line {line} has all its members in one cell: "
                    f"{members[0][:60]!r}. {layout}"
                )


def _check_descriptions(listed: list[Listed], text: Text) -> None:
    genes = set().union(*(s.members for s in listed))
    suspects = [
        s
        for s in listed
        if s.description in genes
        and s.description != s.name
        and not is_description(s.description)
    ]
    if len(suspects) >= _TELLING_SHARE * len(listed):
        warn(
            f"{len(suspects)} of the {len(listed)} descriptions in {text.path} are "
            f"members of other sets, such as {suspects[0].description!r} for "
            f"{suspects[0].name!r}. If the file has no descriptions, each set has lost "
            "its first member: pass descriptions=False. If it has, pass True.",
            UserWarning,
        )


def _by_unique_name(listed: list[Listed], text: Text) -> GeneSets:
    """Number the repeats of a name, passing over the names that the file uses."""
    uses = Counter(gene_set.name for gene_set in listed)
    numbers = {name: count(2) for name, n_uses in uses.items() if n_uses > 1}
    by_name, renamed = GeneSets(), []
    for line, name, description, members in listed:
        key = name
        if name in by_name:
            while key in uses:
                key = f"{name} ({next(numbers[name])})"
            renamed.append((line, key))
        by_name[key], by_name.descriptions[key] = members, description
    if renamed:
        line, key = renamed[0]
        warn(
            f"{len(renamed)} set(s) in {text.path} repeat an earlier name, and were "
            f"kept under a numbered one, such as {key!r} on line {line}.",
            UserWarning,
        )
    return by_name
