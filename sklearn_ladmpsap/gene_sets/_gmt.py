"""Gene sets as rows (GMT) or columns (GMX): a name, a description and the members."""

import re
import sys
from collections.abc import Iterator
from itertools import chain, islice, repeat

from .._checks import check_flag
from ._members import Listed, collect, is_description, is_phrase, is_placeholder
from ._sets import GeneSets
from ._text import File, Row, Text, opened

_LAYOUT = "A GMT line is a name, a description and the members, separated by tabs."
_GMX_LAYOUT = (
    "A GMX column is a name, a description and the members, with tabs between columns."
)
_HEADING = re.compile(
    r"(?i)(name|id|term|pathway|(gene[ _]?)?set([ _]name)?)\tdescription\t"
    r"(genes?|members)"
)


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
        A dict of each set's distinct members, in the file's order, with
        ``descriptions``. Weights, such as the ``,1.0`` that Enrichr appends, are
        removed where all members have one. A name that comes again is kept as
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
    ...     _ = path.write_text("repair\\tDNA repair\\tATM\\tTP53\\tATM\\n")
    ...     read_gmt(path)
    {'repair': ['ATM', 'TP53']}
    """
    if descriptions is not None:
        check_flag("descriptions", descriptions)
    with opened(path, "GMT", encoding, max_bytes) as text:
        _refuse_gmx(text)
        listed = _gmt_rows(text, descriptions in (None, True))
        return collect(listed, text, _LAYOUT, descriptions)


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
        _refuse_gmt(text)
        listed = _gmx_columns(text, descriptions in (None, True))
        return collect(listed, text, _GMX_LAYOUT, descriptions)


def _no_tab(row: Row, layout: str) -> ValueError:
    return ValueError(f"line {row.line} has no tab: {row.cells[0][:60]!r}. {layout}")


def _gmt_rows(text: Text, described: bool) -> list[Listed]:
    listed: list[Listed] = []
    first = None
    for row in text.rows():
        if row.is_comment:
            continue
        line, cells, width = row
        first = first or row
        if not listed and (len(cells) == 1 or _HEADING.fullmatch("\t".join(cells[:3]))):
            text.skip_title(row)
            continue
        if width == 1:
            raise _no_tab(row, _LAYOUT)
        if not cells[0]:
            raise ValueError(
                f"line {line} has no name before its first tab. {_LAYOUT} If the sets "
                "are columns, use read_gmx."
            )
        description = cells[1] if described and len(cells) > 1 else ""
        # A gene is in many sets, so interning its name saves memory.
        members = [*map(sys.intern, filter(None, cells[1 + described :]))]
        listed.append(Listed(line, cells[0], description, members))
    if first and not listed and first.width == 1:
        raise _no_tab(first, _LAYOUT)
    return listed


def _gmx_columns(text: Text, described: bool) -> list[Listed]:
    wide = any(_wide_rows(text))
    rows = text.rows(blank=True)
    for head in rows:
        if len(head.cells) > wide and not head.is_comment:
            break
        if head.cells:
            text.skip_title(head)
    else:
        return []
    names = head.cells
    about, rows = _gmx_descriptions(rows, wide) if described else ([], rows)
    columns: list[list[str]] = [[] for _ in names]
    for row in rows:
        for j, cell in enumerate(() if row.is_comment else row.cells):
            if not cell:
                continue
            if j >= len(names) or not names[j]:
                raise ValueError(
                    f"line {row.line} has {cell!r:.60} in column {j + 1}, which has no "
                    f"name on line {head.line}. {_GMX_LAYOUT} If the sets are rows, "
                    "use read_gmt."
                )
            columns[j].append(sys.intern(cell))
    return [
        Listed(head.line, name, description, members)
        for name, description, members in zip(
            names, chain(about, repeat("")), columns, strict=False
        )
        if name
    ]


def _gmx_descriptions(
    rows: Iterator[Row], wide: bool
) -> tuple[list[str], Iterator[Row]]:
    """Take the descriptions from the rows that follow the names; return the rest too.

    An empty row stands for empty descriptions, unless the row after it holds only
    placeholders such as ``na``. With several sets, the empty row must have tabs.
    """
    blank = False
    for row in rows:
        if not row.cells:
            blank = blank or row.width > 1 or not wide
            continue
        # NA may be a gene: it is influenza's neuraminidase.
        plainly = all(map(is_placeholder, row.cells)) and row.cells != ["NA"]
        return (row.cells, rows) if plainly or not blank else ([], chain([row], rows))
    return [], rows


def _wide_rows(text: Text) -> Iterator[Row]:
    return (row for row in text.rows() if len(row.cells) > 1)


def _refuse_gmx(text: Text) -> None:
    """Refuse a file named .gmx, or one whose second row is all descriptions."""
    first = next(_wide_rows(text), None)
    if first and (text.has_suffix(".gmx") or _second_row_describes(text)):
        raise ValueError(
            f"line {first.line} lists the names of a GMX file, whose sets are columns. "
            "Transpose it, or use read_gmx."
        )


def _second_row_describes(text: Text) -> bool:
    rows = (row.cells for row in _wide_rows(text))
    names, second = next(rows), next(rows, [])
    if len(second) != len(names) or not all(map(is_description, second)):
        return False
    if is_placeholder(second[0]):
        return True
    # The phrases could be the members of a GMT set of metabolites. In a GMX file, the
    # later rows have no phrases and are no wider than the first.
    n_rows = 0
    for cells in rows:
        if len(cells) > len(names):
            return False
        if is_placeholder(cells[1]) or any(map(is_phrase, cells)):
            return False
        n_rows += 1
    return n_rows > 0


def _refuse_gmt(text: Text) -> None:
    """Refuse a file without tabs, or whose second column is all descriptions."""
    if (first := next(_wide_rows(text), None)) is None:
        top = [*islice((row for row in text.rows() if not row.is_comment), 3)]
        if len(top) > 1 and _are_separated([row.cells[0] for row in top]):
            raise _no_tab(top[0], _GMX_LAYOUT)
        first = top[0] if top else None
    if first and (text.has_suffix(".gmt") or _second_column_describes(text)):
        raise ValueError(
            f"line {first.line} is a set of a GMT file, not names. Use read_gmt."
        )


def _are_separated(lines: list[str]) -> bool:
    """Say whether a file's first lines are separated by something other than tabs."""
    if any(all(mark in line for line in lines) for mark in ",;|"):
        return True
    # Several words a line mean spaces as separators, unless they are varied phrases.
    n_words = {len(line.split()) for line in lines}
    return min(n_words) > 1 and (len(n_words) == 1 or not all(map(is_phrase, lines)))


def _second_column_describes(text: Text) -> bool:
    seconds = []
    for row in text.rows():
        if len(row.cells) > 2:
            if row.cells[1] and not is_description(row.cells[1]):
                return False
            seconds.append(row.cells[1])
    if len(seconds) < 2 or not any(seconds):
        return False
    if is_placeholder(seconds[0]):
        return True
    # The phrases could be the members of a GMX set of metabolites.
    _, second = islice(_wide_rows(text), 2)
    return not (text.has_suffix(".gmx") or all(map(is_description, second.cells)))
