"""Gene sets as rows (GMT) or columns (GMX): a name, a description and the members."""

import re
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import count, islice, zip_longest
from typing import NamedTuple

from .._checks import check_flag
from .._fitting import warn
from ._sets import GeneSets
from ._text import File, Row, Text, opened, trimmed

_WEIGHT = re.compile(r"(?<=\S),([-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?)?$")
_MEASUREMENT = re.compile(r"[-+]?\d*\.\d+([eE][-+]?\d+)?|\d{1,3}(,\d{3})+")
_LAYOUT = "A GMT line is a name, a description and the members, separated by tabs."
_GMX_LAYOUT = (
    "A GMX column is a name, a description and the members, with tabs between columns."
)
# What GSEA's files hold as a description, and no gene is called: a blank word, a link
# or a phrase.
_PROSE = re.compile(r"(?i:na|n/a|null|none)|.*://.*|.*[a-z] [a-z].*")
_HEADING = re.compile(
    r"(?i)(name|id|term|pathway|(gene[ _]?)?set([ _]name)?)\tdescription$"
)
# If this share of the descriptions are genes of some set, they are probably all genes.
_SUSPECT_SHARE = 0.2


class _GeneSet(NamedTuple):
    line: int
    name: str
    description: str
    members: list[str]


def read_gmt(
    path: File,
    *,
    descriptions: bool | None = None,
    encoding: str | None = None,
    max_bytes: int = 2**28,
) -> GeneSets:
    """Read a GMT file into the dict that ``groups`` takes.

    Each line holds a set's name, a description and the members, separated by tabs.
    Read more in the :ref:`User Guide <gmt_files>`.

    Parameters
    ----------
    path : str or path-like
        The file, plain or compressed with gzip.
    descriptions : bool, default=None
        Whether the second cell is a description; if False, it is the first member. By
        default it is one, with a warning if many are members of other sets.
    encoding : str, default=None
        The file's encoding. By default UTF-8, UTF-16 and UTF-32 are recognised, and
        anything else is read as Windows-1252, with a warning if a name or a member
        depends on that guess.
    max_bytes : int, default=2**28
        The largest file to read, after unpacking: 256 MiB by default.

    Returns
    -------
    gene_sets : GeneSets
        A dict with ``descriptions``.
        Each set's distinct members, in the file's order, without weights such as
        the ``,1.0`` that Enrichr appends. A name that comes again is kept as
        ``"name (2)"``, with a warning.

    Raises
    ------
    ValueError
        If the file is too large, or is not GMT. The message gives the line.

    See Also
    --------
    filter_gene_sets : Keep the sets of a useful size for a table.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from sklearn_ladmpsap.gene_sets import read_gmt
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "sets.gmt")
    ...     _ = path.write_text("repair\\tDNA repair\\tATM\\tTP53,1.0\\tATM\\n")
    ...     read_gmt(path)
    {'repair': ['ATM', 'TP53']}
    """
    if descriptions is not None:
        check_flag("descriptions", descriptions)
    with opened(path, "GMT", encoding, max_bytes) as text:
        _refuse_gmx(text)
        titles: list[Row] = []
        gene_sets = list(_gmt_rows(text, descriptions in (None, True), titles))
        if not gene_sets and titles and len(titles[0][1]) < 2:
            raise _no_tab(*titles[0])
        _check_members(gene_sets, _LAYOUT)
    return _finish(gene_sets, text, titles, descriptions)


def read_gmx(
    path: File,
    *,
    descriptions: bool | None = None,
    encoding: str | None = None,
    max_bytes: int = 2**28,
) -> GeneSets:
    """Read a GMX file, whose sets are columns, into the dict that ``groups`` takes.

    The first row holds the names, the second the descriptions, and the rest the
    members. All else is as for :func:`read_gmt`.

    Parameters
    ----------
    path : str or path-like
        The file, plain or compressed with gzip.
    descriptions : bool, default=None
        Whether the second row holds descriptions; if False, the first members. By
        default it does, with a warning if many are members of other sets.
    encoding : str, default=None
        The file's encoding; by default it is detected.
    max_bytes : int, default=2**28
        The largest file to read, after unpacking.

    Returns
    -------
    gene_sets : GeneSets
        A dict from name to members, with ``descriptions``.

    Raises
    ------
    ValueError
        If the file is too large, or is not GMX. The message gives the line.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from sklearn_ladmpsap.gene_sets import read_gmx
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "sets.gmx")
    ...     _ = path.write_text("repair\\tgrowth\\nna\\tna\\nATM\\tMYC\\nTP53\\n")
    ...     read_gmx(path)
    {'repair': ['ATM', 'TP53'], 'growth': ['MYC']}
    """
    if descriptions is not None:
        check_flag("descriptions", descriptions)
    with opened(path, "GMX", encoding, max_bytes) as text:
        titles: list[Row] = []
        gene_sets = _gmx_columns(text, descriptions in (None, True), titles)
        _check_members(gene_sets, _GMX_LAYOUT)
    return _finish(gene_sets, text, titles, descriptions)


def _is_blank(cells: list[str]) -> bool:
    return not any(cells[1:]) and (not cells[0] or cells[0].startswith("#"))


def _no_tab(line: int, cells: list[str]) -> ValueError:
    return ValueError(f"line {line} has no tab: {cells[0][:60]!r}. {_LAYOUT}")


def _gmt_rows(text: Text, described: bool, titles: list[Row]) -> Iterator[_GeneSet]:
    begun = False
    for line, cells in text.rows():
        if _is_blank(cells):
            continue
        heading = (
            _HEADING.match("\t".join(cells[:2]))
            and cells[2:3]
            and cells[2].lower() in ("gene", "genes", "members")
        )
        if not begun and (heading or not any(cells[1:])):
            titles.append((line, cells))
            continue
        if len(cells) < 2:
            raise _no_tab(line, cells)
        if not cells[0]:
            raise ValueError(
                f"line {line} has no name before its first tab. {_LAYOUT} If the sets "
                "are columns, use read_gmx."
            )
        members = [_member(cell, line) for cell in cells[1 + described :] if cell]
        description, begun = cells[1] if described else "", True
        yield _GeneSet(line, cells[0], description, list(dict.fromkeys(members)))


def _refuse_gmx(text: Text) -> None:
    """A GMX file shows by its name, or by a second row that is all descriptions."""
    rows = list(islice((row for row in text.rows() if any(row[1][1:])), 2))
    second = trimmed(rows[1][1]) if rows[1:] else []
    described = second and len(second) == len(trimmed(rows[0][1]))
    if rows and (
        text.has_suffix(".gmx") or (described and all(map(_PROSE.fullmatch, second)))
    ):
        raise ValueError(
            f"line {rows[0][0]} lists the names of a GMX file, whose sets are columns. "
            "Transpose it, or use read_gmx."
        )


def _gmx_columns(text: Text, described: bool, titles: list[Row]) -> list[_GeneSet]:
    rows = list(text.rows())
    wide = any(any(cells[1:]) for _, cells in rows)
    # A row of tabs alone may be the descriptions; an empty line, only for a single set.
    rows = [row for row in rows if row[1] != [""] or not wide]
    while rows and (_is_blank(rows[0][1]) or (wide and not any(rows[0][1][1:]))):
        if not _is_blank((row := rows.pop(0))[1]):
            titles.append(row)
    if not rows:
        return []
    first, names = rows[0][0], rows[0][1]
    if (
        not wide
        and len(rows) > 1
        and all(re.search("[,;| ]", cells[0]) for _, cells in rows[:3])
    ):
        raise ValueError(f"line {first} has no tab: {names[0][:60]!r}. {_GMX_LAYOUT}")
    seconds = [cells[1] for _, cells in rows if any(cells[2:])]
    if text.has_suffix(".gmt") or (
        seconds[1:]
        and all(not x or _PROSE.fullmatch(x) for x in seconds)
        and any(seconds)
    ):
        raise ValueError(
            f"line {first} is a set of a GMT file, not names. Use read_gmt."
        )
    about = rows[1][1] if described and rows[1:] else []
    columns: list[list[str]] = [[] for _ in names]
    for line, cells in rows[1 + described :]:
        if _is_blank(cells):
            continue
        for j, cell in enumerate(cells):
            if cell and not (j < len(names) and names[j]):
                raise ValueError(
                    f"line {line} has {cell!r:.60} in column {j + 1}, which has no "
                    f"name on line {first}. {_GMX_LAYOUT} If the sets are rows, use "
                    "read_gmt."
                )
            if cell:
                columns[j].append(_member(cell, line))
    return [
        _GeneSet(first, name, description, list(dict.fromkeys(members)))
        for name, description, members in zip_longest(
            names, about, columns, fillvalue=""
        )
        if name
    ]


def _member(cell: str, line: int) -> str:
    if "." in cell or "," in cell:
        if _MEASUREMENT.fullmatch(cell):
            raise ValueError(
                f"line {line} has the number {cell!r} where a gene should be. Is this "
                "a table of measurements? Write Entrez ids as plain digits."
            )
        cell = _WEIGHT.sub("", cell)
    return sys.intern(cell)  # a gene is in many sets, and one copy will do


def _check_members(gene_sets: list[_GeneSet], layout: str) -> None:
    """Refuse other tab-separated layouts, whose every line could pass for sets."""
    if not gene_sets:
        raise ValueError(f"it has no gene set, from line 1 to its end. {layout}")
    first = gene_sets[0].line
    largest = max(len(gene_set.members) for gene_set in gene_sets)
    if largest == 0:
        raise ValueError(
            f"line {first} has no members, nor has any other. {layout} "
            "For a table with a row per set and member, use from_table."
        )
    if largest == 1:
        for line, _, _, members in gene_sets:
            if members and len(re.split("[,; |]+", members[0])) > 2:
                raise ValueError(
                    f"line {line} has all its members in one cell: "
                    f"{members[0][:60]!r}. {layout}"
                )


def _finish(
    gene_sets: list[_GeneSet], text: Text, titles: list[Row], descriptions: bool | None
) -> GeneSets:
    text.warn_of_titles(titles)
    text.confirm((s.line, word) for s in gene_sets for word in (s.name, *s.members))
    genes = set().union(*(s.members for s in gene_sets)) if descriptions is None else ()
    suspects = [
        s
        for s in gene_sets
        if s.description in genes
        and s.description != s.name
        and not _PROSE.fullmatch(s.description)
    ]
    if len(suspects) >= _SUSPECT_SHARE * len(gene_sets):
        warn(
            f"{len(suspects)} of the {len(gene_sets)} descriptions in {text.path} are "
            f"members of other sets, such as {suspects[0].description!r} for "
            f"{suspects[0].name!r}. If the file has no descriptions, each set has lost "
            "its first member: pass descriptions=False. If it has, pass True.",
            UserWarning,
        )
    return _by_unique_name(gene_sets, text)


def _by_unique_name(gene_sets: list[_GeneSet], text: Text) -> GeneSets:
    """Number the repeats of a name, passing over the names that the file uses."""
    uses = Counter(gene_set.name for gene_set in gene_sets)
    numbers = {name: count(2) for name, n_uses in uses.items() if n_uses > 1}
    by_name, renamed = GeneSets(), []
    for line, name, description, members in gene_sets:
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
