"""Say why members of groups are not among the columns of a table.

Members may be absent for good reason, as when the table is a small panel of genes. So a
cause is reported only if undoing it would make more names match.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from datetime import date, timedelta
from itertools import islice
from typing import Any, NamedTuple

# Report a cause that affects this share of all names. Published sets and tables differ
# by up to 1% in any case, as in C1orf112 and C1ORF112.
_SHARE = 0.05
# Only about 30 of 20,000 genes can turn into dates, so dates need a lower threshold.
# GSEA's own files contain a few, and stay under it.
_SHARE_OF_DATES = 0.001
# Also report a cause that affects half of one group, and at least this many members.
_FEWEST = 3
# The sets, or the table, do not use a kind of identifier that is rarer than this.
_TRACE = 0.01

_VERSION = re.compile(r"(.+)\.\d+(?:_PAR_Y)?")
# Only accessions have versions. Other suffixes tell genes apart: AL627309.1, AL627309.3
_ACCESSION = re.compile(r"ENS[A-Z]*\d+|[NX][MRP]_\d+")
_WEIGHT = re.compile(r"(.+),[-+.\deE]+")
_PUNCTUATION = re.compile(r"[-._ ]")
_JOINT = re.compile(r"[|_:;]| ?\(")
_SYMBOLS = "gene symbols"
_SAMPLES = "sample names"
_KINDS = {
    "Entrez ids": r"\d+",
    "human Ensembl gene ids": r"ENSG\d+",
    "mouse Ensembl gene ids": r"ENSMUSG\d+",
    "other Ensembl ids": r"ENS[A-Z]+\d{6,}",
    "RefSeq ids": r"[NX][MRP]_\d+",
    "probe ids": r"\S+_[as]t|ILMN_\d+|A_\d+_P\d+|cg\d{8}",
    _SAMPLES: r"(?:GSM|[SED]RR)\d{4,}.*|(?:TCGA|GTEX)[-.].+|[ACGT]{12,}.*"
    r"|(?i:sample|patient|cell|donor|subject)[-_. ]?\d+",
}
_KIND_NAMES = list(_KINDS)
_KIND = re.compile(rf"(?:({')|('.join(_KINDS.values())}))(?:\.\d+)?")

# The first letters of a month in English and German, or of a gene's newer symbol.
_MONTHS = {
    "feb": 2, "mar": 3, "mär": 3, "mrz": 3, "mta": 3, "apr": 4, "sep": 9, "oct": 10,
    "okt": 10, "nov": 11, "dec": 12, "dez": 12,
}  # fmt: skip
_GENE = re.compile(r"(SEPT?|SEPTIN|MARCH?|MARCHF|MTARC|DEC|OCT|FEB|APR|NOV)(\d\d?)")
# R puts an X before a leading digit, and dots in place of other marks.
_DAY_FIRST = re.compile(r"X?(\d\d?)[-./ ]+([^\W\d]{3,9})\.?(?:[-./ ]\d+)?")
_MONTH_FIRST = re.compile(r"([^\W\d]{3,9})\.?[-./ ]+(\d\d?)(?:[-, ]+\d+)?")
_NUMERIC_DATE = re.compile(
    r"X?(?:\d{4}[-./])?(\d\d?)[-./](\d\d?)(?:[-./]\d{2,4})?(?:[ T.][\d:.]+)?"
)
# Spreadsheets count days from this one. The pattern covers the years 1998 to 2036.
_EPOCH = date(1899, 12, 30)
_SERIAL = re.compile(r"3[6-9]\d{3}|4\d{4}")


class _Spelling(NamedTuple):
    """A way to spell a gene differently. ``pair`` finds the names that differ so."""

    pair: Callable[[list[str], list[str]], dict[str, str]]
    difference: str
    cure: str
    share: float = _SHARE


def diagnose(
    rows: list[Any], members: list[str], columns: list[str], found: Collection[str]
) -> list[str]:
    """Return a sentence or two on each cause that loses members; most often none.

    ``members`` are the distinct names in the groups ``rows``, and ``found`` those of
    them that are ``columns``.
    """
    lost = [name for name in members if name not in found]
    unused = [name for name in columns if name not in found]
    if not lost:
        return []
    causes = []
    for pair, difference, cure, share in _SPELLINGS:
        pairs = pair(lost, unused)
        if _matters(pairs, len(found) + len(pairs), rows, share):
            member, column = next(iter(pairs.items()))
            causes.append(
                f"{len(pairs)} member(s) differ from a column {difference}, such as "
                f"{member!r} and {column!r}. {cure}"
            )
            lost = [name for name in lost if name not in pairs]
    return causes or [*islice(_other_identifiers(rows, lost, members, columns), 1)]


def examples(labels: Iterable[Any]) -> str:
    first = islice(labels, 3)
    return ", ".join(repr(str(x)) if isinstance(x, str) else str(x) for x in first)


def _matters(
    affected: Collection[str], out_of: int, rows: list[Any], share: float = _SHARE
) -> bool:
    if not affected or len(affected) >= share * out_of:
        return bool(affected)
    names = set(affected)
    return any(
        len(names.intersection(row)) >= max(_FEWEST, len(row) / 2)
        for row in rows
        if len(row) <= 2 * len(names)
    )


def _equal_after(
    undo: Callable[[str], str],
) -> Callable[[list[str], list[str]], dict[str, str]]:
    """Return a way to pair the members and columns that ``undo`` makes equal."""

    def pair(lost: list[str], unused: list[str]) -> dict[str, str]:
        column = dict(zip(map(undo, unused), unused, strict=True))
        keys = zip(lost, map(undo, lost), strict=True)
        return {member: column[key] for member, key in keys if key in column}

    return pair


def _by_version(lost: list[str], unused: list[str]) -> dict[str, str]:
    def stems(names: list[str]) -> dict[str, str]:
        matches = (_VERSION.fullmatch(name) for name in names if "." in name)
        return {match[0]: match[1] for match in matches if match}

    columns = set(unused)
    versioned = {stem: column for column, stem in stems(unused).items()}
    pairs = {member: versioned[member] for member in lost if member in versioned}
    for member, stem in stems(lost).items():
        if stem in columns:
            pairs[member] = stem
        elif stem in versioned and _ACCESSION.fullmatch(stem):
            pairs[member] = versioned[stem]
    return pairs


def _by_part(lost: list[str], unused: list[str]) -> dict[str, str]:
    def parts(names: list[str]) -> dict[str, str]:
        # Do not split probes: the number in 1147_at is not an Entrez id.
        joined = (x for x in filter(_JOINT.search, names) if not x.endswith("_at"))
        return {part.rstrip(")"): x for x in joined for part in _JOINT.split(x)}

    whole_column, whole_member = parts(unused), parts(lost)
    pairs = {whole_member[x]: x for x in unused if x in whole_member}
    return pairs | {x: whole_column[x] for x in lost if x in whole_column}


def _by_date(members: list[str], columns: list[str]) -> dict[str, str]:
    """Pair symbols, such as SEPT1, with the dates that a spreadsheet makes of them."""
    pairs = {column: member for member, column in _dates_of(columns, members).items()}
    return _dates_of(members, columns) | pairs


def _dates_of(genes: list[str], others: list[str]) -> dict[str, str]:
    days = {
        gene: (_MONTHS[match[1][:3].lower()], int(match[2]))
        for gene in genes
        if (match := _GENE.fullmatch(gene.upper()))
    }
    if not days:
        return {}
    names = {day: x for x in others if not x.isalnum() for day in _days(x)}
    numbers = [*filter(str.isdigit, others)]
    if all(map(_SERIAL.fullmatch, numbers)):  # Otherwise they are Entrez ids.
        for number in numbers:
            day = _EPOCH + timedelta(int(number))
            names[day.month, day.day] = number
    return {gene: names[day] for gene, day in days.items() if day in names}


def _days(name: str) -> list[tuple[int, int]]:
    """Return each (month, day) that a name may stand for."""
    if match := _DAY_FIRST.fullmatch(name):
        return [(_MONTHS.get(match[2][:3].lower(), 0), int(match[1]))]
    if match := _MONTH_FIRST.fullmatch(name):
        return [(_MONTHS.get(match[1][:3].lower(), 0), int(match[2]))]
    if match := _NUMERIC_DATE.fullmatch(name):
        first, second = map(int, match.groups())
        return [(first, second), (second, first)]
    return []


def _without_weight(name: str) -> str:
    return match[1] if "," in name and (match := _WEIGHT.fullmatch(name)) else name


def _without_punctuation(name: str) -> str:
    if name[:1] == "X" and name[1:2].isdigit():
        name = name[1:]
    return name if name.isalnum() else _PUNCTUATION.sub(".", name)


_SPELLINGS = [
    _Spelling(
        _equal_after(str.lower),
        "in letter case",
        "Put both in one case, as with X.rename(columns=str.upper).",
    ),
    _Spelling(
        _equal_after(lambda name: name.strip().strip("\"'\ufeff")),
        "by spaces or quotes around the name",
        "Strip them.",
    ),
    _Spelling(
        _by_version,
        "by a version suffix",
        'Remove it, as with X.rename(columns=lambda name: name.split(".")[0]).',
    ),
    _Spelling(
        _by_date,
        "because some names look like dates",
        "A spreadsheet does that. Rename them, or export the names again as text.",
        _SHARE_OF_DATES,
    ),
    _Spelling(
        _equal_after(_without_weight),
        "by a weight after a comma",
        "Remove the weights.",
    ),
    _Spelling(
        _equal_after(_without_punctuation),
        "in punctuation or a leading X",
        "R changes names so, unless it reads the table with check.names=FALSE.",
    ),
    _Spelling(
        _equal_after(lambda name: name.rpartition("__")[2]),
        "by a ColumnTransformer's prefix",
        "Set its verbose_feature_names_out=False.",
    ),
    _Spelling(
        _by_part,
        "by another name joined to it",
        "Give each column of X, and each member, the name of one gene.",
    ),
]


def _other_identifiers(
    rows: list[Any], lost: list[str], members: list[str], columns: list[str]
) -> Iterator[str]:
    """Look for a kind of identifier that one side uses and the other does not."""
    member_kind = dict(zip(members, map(identifier_kind, members), strict=True))
    in_members, in_columns = (
        Counter(member_kind.values()),
        Counter(map(identifier_kind, columns)),
    )
    cure = "Use gene sets with the same kind of identifier as the table."
    usual = max(in_columns, key=in_columns.__getitem__)
    if usual == _SAMPLES and len(lost) > len(members) / 2:
        yield (
            "The columns look like sample names, so X seems to have its genes in rows. "
            "Transpose it: X.T."
        )
    for kind, _ in in_members.most_common():
        if in_columns[kind] >= _TRACE * len(columns):
            continue
        affected = [name for name in lost if member_kind[name] == kind]
        # One or two odd names do not show that the sets use other identifiers.
        enough = len(affected) >= min(_FEWEST, len(members))
        if enough and _matters(affected, len(members), rows):
            first, second = sorted([kind, usual], key=_SYMBOLS.__eq__)
            yield (
                f"One side seems to use {first} and the other {second}, which loses "
                f"{len(affected)} member(s), such as {examples(affected)}. {cure}"
            )
    # Tables often keep the ids of genes without a symbol, so require a majority.
    if (
        in_members[usual] < _TRACE * len(members)
        and min(in_columns[usual] / len(columns), len(lost) / len(members)) > 1 / 2
    ):
        foreign = (name for name in columns if identifier_kind(name) == usual)
        yield (
            f"{in_columns[usual]} of the {len(columns)} columns seem to be {usual}, "
            f"such as {examples(foreign)}, and the members are not. {cure}"
        )


def identifier_kind(name: str) -> str:
    match = _KIND.fullmatch(name)
    return _KIND_NAMES[match.lastindex - 1] if match and match.lastindex else _SYMBOLS
