"""The CLS format: a class, or a number, for each sample."""

from __future__ import annotations

import numpy as np

from .._checks import check_option
from .._fitting import warn
from ._gct import numbers
from ._text import File, Row, Text, opened

_LAYOUT = (
    "A CLS file has the counts of samples and classes, then # and the classes' names, "
    "then a label per sample, all separated by spaces or tabs; or it begins #numeric."
)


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
        How labels that are not the classes' names find them: the least number is the
        first name, or the first label to appear is. The default is ``"value"`` for
        numbers, with a warning where the two differ, and else ``"appearance"``.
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
        rows = [row for row in text.rows() if any(row[1])]
        for k, (_, cells) in enumerate(rows):
            words = " ".join(cells).split()
            numeric = "".join(words).lower() == "#numeric"
            if numeric or (len(words) in (2, 3) and all(map(str.isdecimal, words))):
                text.warn_of_titles(
                    [r for r in rows[:k] if not r[1][0].startswith("#")]
                )
                if numeric:
                    return _profile(rows[k:], phenotype)
                if phenotype is not None:
                    raise ValueError(
                        "phenotype is for numeric files; this has classes."
                    )
                return _classes(rows[k:], text, numbering)
        line, cells = rows[0] if rows else (1, [""])
        raise ValueError(f"line {line} is {' '.join(cells).strip()!r:.60}. {_LAYOUT}")


def _profile(rows: list[Row], wanted: str | None) -> np.ndarray:
    profiles: dict[str, list[float]] = {}
    values = None
    for line, cells in rows[1:]:
        if cells[0].startswith("#"):
            if (name := " ".join(cells)[1:].strip()) in profiles:
                raise ValueError(f"line {line} repeats the profile {name!r}.")
            values = profiles[name] = []
            continue
        if values is None:
            values = profiles[""] = []
        while not cells[-1]:
            cells.pop()
        # An empty cell between others is a missing value, and keeps its place.
        words = [word for cell in cells for word in cell.split() or [""]]
        values.extend(numbers(words, line))
    profiles = {name: values for name, values in profiles.items() if values}
    if not profiles:
        raise ValueError(f"no values follow line {rows[0][0]}.")
    if wanted is None and len(profiles) == 1:
        (wanted,) = profiles
    if wanted not in profiles:
        raise ValueError(f"phenotype must be one of its profiles, {list(profiles)}.")
    return np.array(profiles[wanted])


def _classes(rows: list[Row], text: Text, numbering: str | None) -> np.ndarray:
    (first, counts), *rows = rows
    n_samples, n_classes = map(int, " ".join(counts).split()[:2])
    if len(rows) < 2 or not rows[0][1][0].startswith("#"):
        raise ValueError(f"line {first} lacks the names and labels after it. {_LAYOUT}")
    (second, cells), third = rows[0], rows[1][0]
    names = _words([cells[0][1:].strip(), *cells[1:]], n_classes)
    labels = [x for _, cells in rows[1:] if not cells[0].startswith("#") for x in cells]
    labels = _words(labels, n_samples)
    if not len(set(names)) == len(names) == n_classes or len(labels) != n_samples:
        raise ValueError(
            f"line {first} promises {n_samples} samples in {n_classes} classes, but "
            f"line {second} has {len(set(names))} distinct names and {len(labels)} "
            f"labels follow from line {third}. {_LAYOUT}"
        )
    text.confirm((second, name) for name in names)
    seen = list(dict.fromkeys(labels))
    if set(seen) <= set(names):
        return np.array(labels)
    caseless = {name.lower(): name for name in names}
    if len(caseless) == n_classes and all(x.lower() in caseless for x in seen):
        return np.array([caseless[label.lower()] for label in labels])

    by_value = None
    if all(map(str.isdecimal, seen)):
        values = sorted(set(map(int, seen)))
        if values[-1] < n_classes and values[0] == 0:
            values = list(range(n_classes))  # A class may be empty.
        if len(values) == n_classes:
            by_value = {label: names[values.index(int(label))] for label in seen}
    elif stray := set(seen) & set(names) and [x for x in seen if x not in names]:
        raise ValueError(f"line {third} has {stray[0]!r}, which is none of {names}.")
    by_appearance = (
        dict(zip(seen, names, strict=False)) if len(seen) == n_classes else None
    )
    choices = {"value": by_value, "appearance": by_appearance}
    if (
        meaning := choices[numbering] if numbering else by_value or by_appearance
    ) is None:
        raise ValueError(f"the labels {seen[:9]} from line {third} do not fit {names}.")
    if numbering is None and by_appearance not in (None, meaning):
        warn(
            f"The labels of {text.path} were read by value, as {meaning}. GSEA reads "
            f"them in order of appearance, as {by_appearance}. Pass numbering="
            '"value" or "appearance" to choose.',
            UserWarning,
        )
    return np.array([meaning[label] for label in labels])


def _words(cells: list[str], count: int) -> list[str]:
    """Split at spaces too, unless tabs alone give the count that is wanted."""
    cells = [cell for cell in cells if cell]
    return cells if len(cells) == count else " ".join(cells).split()
