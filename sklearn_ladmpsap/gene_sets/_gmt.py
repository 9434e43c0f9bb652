"""The GMT format: on each line a name, a description and the members."""

import os
import re
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import chain, count
from numbers import Integral
from pathlib import Path
from typing import NamedTuple

from ._text import decode, detect_encoding, read_bytes, split_rows

_WEIGHT = re.compile(r"(?<=\S),([-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?)?$")
_MEASUREMENT = re.compile(r"[-+]?\d*\.\d+([eE][-+]?\d+)?|\d{1,3}(,\d{3})+")
_LAYOUT = "A GMT line is a name, a description and the members, separated by tabs."


class _GeneSet(NamedTuple):
    line: int
    name: str
    members: list[str]


def read_gmt(
    path: str | os.PathLike[str], *, encoding: str | None = None, max_bytes: int = 2**28
) -> dict[str, list[str]]:
    """Read a GMT file into the dict that ``groups`` takes.

    Each line holds a set's name, a description and the members, separated by tabs.
    Read more in the :ref:`User Guide <gmt_files>`.

    Parameters
    ----------
    path : str or path-like
        The file, plain or compressed with gzip.
    encoding : str, default=None
        The file's encoding. By default UTF-8, UTF-16 and UTF-32 are recognised, and
        anything else is read as Windows-1252, with a warning if a name or a member
        depends on that guess.
    max_bytes : int, default=2**28
        The largest file to read, after unpacking: 256 MiB by default.

    Returns
    -------
    gene_sets : dict of str to list of str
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
    if not isinstance(max_bytes, Integral) or max_bytes < 1:
        raise ValueError(f"max_bytes must be a positive integer; got {max_bytes!r}.")
    path = Path(path).expanduser()
    content = read_bytes(path, max_bytes)
    encoding = encoding or detect_encoding(content)
    try:
        gene_sets = list(_parse(decode(content, encoding)))
        _check_layout(gene_sets, path)
    except ValueError as error:
        raise ValueError(f"Cannot read {path} as GMT: {error}") from None
    if encoding is None:
        _warn_of_guess(gene_sets, path)
    return _by_unique_name(gene_sets, path)


def _parse(text: str) -> Iterator[_GeneSet]:
    for line, cells in split_rows(text):
        name = cells[0]
        if not any(cells[1:]) and (not name or name.startswith("#")):
            continue
        if len(cells) < 2:
            raise ValueError(f"line {line} has no tab: {name[:60]!r}. {_LAYOUT}")
        if not name:
            raise ValueError(f"line {line} has no name before its first tab. {_LAYOUT}")
        members = [_member(cell, line) for cell in cells[2:] if cell]
        yield _GeneSet(line, name, list(dict.fromkeys(members)))


def _member(cell: str, line: int) -> str:
    if "." in cell or "," in cell:
        if _MEASUREMENT.fullmatch(cell):
            raise ValueError(
                f"line {line} has the number {cell!r} where a gene should be. Is this "
                "a table of measurements? Write Entrez ids as plain digits."
            )
        cell = _WEIGHT.sub("", cell)
    return sys.intern(cell)  # a gene is in many sets, and one copy will do


def _check_layout(gene_sets: list[_GeneSet], path: Path) -> None:
    """Refuse other tab-separated layouts, whose every line could pass for GMT."""
    if not gene_sets:
        raise ValueError(f"it has no gene set, from line 1 to its end. {_LAYOUT}")
    first = gene_sets[0].line
    if ".gmx" in path.suffixes:
        raise ValueError(
            f"line {first} of a GMX file lists names, as its sets are columns. "
            "Transpose it."
        )
    largest = max(len(gene_set.members) for gene_set in gene_sets)
    if largest == 0:
        raise ValueError(f"line {first} has no members, nor has any other. {_LAYOUT}")
    if largest == 1:
        for line, _, members in gene_sets:
            if members and len(re.split("[,; |]+", members[0])) > 2:
                raise ValueError(
                    f"line {line} has all its members in one cell: "
                    f"{members[0][:60]!r}. {_LAYOUT}"
                )


def _warn_of_guess(gene_sets: list[_GeneSet], path: Path) -> None:
    for line, name, members in gene_sets:
        for word in chain([name], members):
            if not word.isascii():
                warnings.warn(
                    f"{path} is not Unicode, and was read as Windows-1252. If {word!r} "
                    f"on line {line} looks wrong, pass the file's encoding; if not, "
                    'encoding="cp1252" confirms it.',
                    UserWarning,
                    stacklevel=3,
                )
                return


def _by_unique_name(gene_sets: list[_GeneSet], path: Path) -> dict[str, list[str]]:
    """Number the repeats of a name, passing over the names that the file uses."""
    uses = Counter(gene_set.name for gene_set in gene_sets)
    numbers = {name: count(2) for name, n_uses in uses.items() if n_uses > 1}
    by_name: dict[str, list[str]] = {}
    renamed = []
    for line, name, members in gene_sets:
        key = name
        if name in by_name:
            while key in uses:
                key = f"{name} ({next(numbers[name])})"
            renamed.append((line, key))
        by_name[key] = members
    if renamed:
        line, key = renamed[0]
        warnings.warn(
            f"{len(renamed)} set(s) in {path} repeat an earlier name, and were kept "
            f"under a numbered one, such as {key!r} on line {line}.",
            UserWarning,
            stacklevel=3,
        )
    return by_name
