"""The CLS format: a class, or a number, for each sample."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import chain
from os.path import commonprefix
from typing import Any

import numpy as np

from .._checks import check_option
from .._fitting import warn
from ._numbers import is_missing, numbers, to_float
from ._text import File, Row, Text, opened

_LAYOUT = (
    "A CLS file has the counts of samples and classes, then # and the classes' names, "
    "then a label per sample, all separated by spaces or tabs; or it begins #numeric."
)
# Matching abbreviations takes quadratic time, so skip it beyond this many classes.
_MOST_ABBREVIATED = 100


def read_cls(
    path: File,
    *,
    phenotype: str | None = None,
    numbering: str | None = None,
    encoding: str | None = None,
    max_bytes: int = 2**28,
) -> np.ndarray:
    """Read a CLS file into an array with a label for each sample.

    The file has no sample names: its order is that of the expression table. Read more
    in the :ref:`User Guide <gmt_files>`.

    Parameters
    ----------
    path : str or path-like
        The file, plain or compressed with gzip.
    phenotype : str, default=None
        Which profile to read, if a numeric file holds several.
    numbering : {"value", "appearance"}, default=None
        How labels that are not the classes' names find them. By value, the least number
        or ``FALSE`` is the first name, and an abbreviation is the name that begins as
        it does. By appearance, the first label is the first name. The default is
        ``"value"`` for such labels, with a warning where the two differ, and else
        ``"appearance"``.
    encoding : str, default=None
        The file's encoding; by default it is detected, as in :func:`read_gmt`.
    max_bytes : int, default=2**28
        The largest file to read, after unpacking.

    Returns
    -------
    y : ndarray of shape (n_samples,)
        The classes' names, or the floats of a numeric file.

    Raises
    ------
    ValueError
        If the file is not CLS, or contradicts its counts. The message gives the line.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from sklearn_ladmpsap.gene_sets import read_cls
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "phenotype.cls")
    ...     _ = path.write_text("3 2 1\\n# ALL AML\\n0 1 0\\n")
    ...     read_cls(path).tolist()
    ['ALL', 'AML', 'ALL']
    """
    check_option("numbering", numbering, (None, "value", "appearance"))
    with opened(path, "CLS", encoding, max_bytes) as text:
        rows = text.rows()
        first = _find_start(rows, text)
        if "".join(first.cells).startswith("#"):
            y = _profile(first, rows, phenotype)
            text.warn_of_flaws(())
            return y
        if phenotype is not None:
            raise ValueError("phenotype is for numeric files; this has classes.")
        return _classes(first, rows, text, numbering)


def _find_start(rows: Iterator[Row], text: Text) -> Row:
    """Pass any titles, and return the row of counts or the one that says #numeric."""
    top = None
    for row in rows:
        words = " ".join(row.cells).split()
        counts = len(words) in (2, 3) and all(map(str.isdecimal, words))
        if counts or "".join(words).lower() == "#numeric":
            return row
        text.skip_title(row)
        top = top or row
    line, cells, _ = top or Row(1, [], 1)
    raise ValueError(f"line {line} is {' '.join(cells).strip()!r:.60}. {_LAYOUT}")


def _profile(first: Row, rows: Iterator[Row], wanted: str | None) -> np.ndarray:
    profiles: dict[str, list[np.ndarray]] = {}
    values = None
    for line, cells, _ in rows:
        # An empty cell before others is a missing value, and keeps its place.
        words = [word for cell in cells for word in cell.split() or [""]]
        if words[0].startswith("#") and not is_missing(words[0]):
            if (name := " ".join(cells)[1:].strip()) in profiles:
                raise ValueError(f"line {line} repeats the profile {name!r:.60}.")
            values = profiles[name] = []
            continue
        if values is None:
            values = profiles[""] = []
        values.append(numbers(words, line))
    profiles = {name: values for name, values in profiles.items() if values}
    if not profiles:
        raise ValueError(f"no values follow line {first.line}.")
    if wanted is None and len(profiles) == 1:
        (wanted,) = profiles
    if wanted not in profiles:
        raise ValueError(f"phenotype must be one of its profiles, {list(profiles)}.")
    return np.concatenate(profiles[wanted])


def _classes(
    first: Row, rows: Iterator[Row], text: Text, numbering: str | None
) -> np.ndarray:
    n_samples, n_classes = map(int, " ".join(first.cells).split()[:2])
    second, third = next(rows, None), next(rows, None)
    if not (second and third and second.cells[0].startswith("#")):
        raise ValueError(
            f"line {first.line} lacks the names and labels after it. {_LAYOUT}"
        )
    names = _words([second.cells[0][1:].strip(), *second.cells[1:]], n_classes)
    listed = (row for row in chain([third], rows) if not row.cells[0].startswith("#"))
    labels = _words([cell for row in listed for cell in row.cells], n_samples)
    if not len(set(names)) == len(names) == n_classes or len(labels) != n_samples:
        raise ValueError(
            f"line {first.line} promises {n_samples} samples in {n_classes} classes, "
            f"but line {second.line} has {len(set(names))} distinct names and "
            f"{len(labels)} labels follow from line {third.line}. {_LAYOUT}"
        )
    seen = list(dict.fromkeys(labels))
    meaning = _by_name(seen, names) or _by_code(
        seen, names, numbering, text, third.line
    )
    text.warn_of_flaws((second.line, name) for name in names)
    return np.array([meaning[label] for label in labels])


def _by_name(seen: list[str], names: list[str]) -> dict[str, str] | None:
    """Return each label's class, if the labels are the names in some spelling."""
    for spelling in str, str.lower, _number:
        name_of = {spelling(name): name for name in names}
        distinct = len(name_of) == len(names) and None not in name_of
        if distinct and all(spelling(label) in name_of for label in seen):
            return {label: name_of[spelling(label)] for label in seen}
    return None


def _by_code(
    seen: list[str], names: list[str], numbering: str | None, text: Text, line: int
) -> dict[str, str]:
    """Return each label's class, by the labels' values or their order of appearance."""

    def assign(order: list[Any]) -> dict[str, str] | None:
        if len(order) != len(names):
            return None
        name_of = dict(zip(order, names, strict=True))
        return {label: name_of[code] for label, code in zip(seen, codes, strict=True)}

    codes: list[Any] = [*map(_value, seen)]
    by_value = None
    if None not in codes:
        from_zero = 0 in codes and set(codes) <= set(range(len(names)))
        # With codes from zero, a class may be empty.
        by_value = assign([*range(len(names))] if from_zero else sorted(set(codes)))
    else:
        codes, known = seen, set(names)
        strays = [x for x in seen if x not in known] if known.intersection(seen) else []
        if strays := strays or [
            x for x in seen if is_missing(x) and x.lower() != "none"
        ]:
            raise ValueError(
                f"line {line} has {strays[0]!r:.60}, which is none of {names[:9]}."
            )
        by_value = _by_first_letters(seen, names)
    by_appearance = assign([*dict.fromkeys(codes)])
    choices = {"value": by_value, "appearance": by_appearance}
    meaning = choices[numbering] if numbering else by_value or by_appearance
    if meaning is None:
        raise ValueError(f"the labels {seen[:9]} from line {line} do not fit {names}.")
    if numbering is None and by_appearance not in (None, meaning):
        warn(
            f"The labels of {text.path} were read by value, as {meaning}. GSEA reads "
            f"them in order of appearance, as {by_appearance}. Pass numbering="
            '"value" or "appearance" to choose.',
            UserWarning,
        )
    return meaning


def _by_first_letters(seen: list[str], names: list[str]) -> dict[str, str] | None:
    """Return each label's class, taking the name with the longest common prefix."""
    if max(len(seen), len(names)) > _MOST_ABBREVIATED:
        return None
    meaning = {}
    for label in seen:
        shared = [len(commonprefix([label.lower(), name.lower()])) for name in names]
        if not max(shared, default=0) or shared.count(max(shared)) > 1:
            return None
        meaning[label] = names[np.argmax(shared)]
    return meaning if len(set(meaning.values())) == len(seen) else None


def _value(label: str) -> float | None:
    return {"false": 0.0, "true": 1.0}.get(label.lower(), _number(label))


def _number(label: str) -> float | None:
    """Return the number that a label stands for, however it is written, or None."""
    try:
        value = to_float(label.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) and "_" not in label else None


def _words(cells: list[str], count: int) -> list[str]:
    """Split at spaces too, unless tabs alone give the count that is wanted."""
    cells = [cell for cell in cells if cell]
    return cells if len(cells) == count else " ".join(cells).split()
