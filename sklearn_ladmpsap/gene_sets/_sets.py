"""Gene sets with their descriptions."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np

# A repr shows this many sets, and this many members of each.
_SHOWN = 10


class GeneSets(dict[Any, Any]):
    """A dict from a set's name to its members, which also carries descriptions.

    The readers return one. The descriptions survive :func:`filter_gene_sets`, ``copy``,
    ``|``, ``clone`` and pickling, and reach :func:`summarize` and the displays.

    Parameters
    ----------
    sets : dict, optional
        The members of each set: a list, or a dict from member to weight.
    descriptions : dict, optional
        A description for any of them; by default those of ``sets``.

    Attributes
    ----------
    descriptions : dict
        Each set's description, as in its file; empty if it has none.

    Examples
    --------
    >>> from sklearn_ladmpsap.gene_sets import GeneSets
    >>> sets = GeneSets({"R1": ["ATM", "TP53"]}, descriptions={"R1": "DNA repair"})
    >>> (sets | {"R2": ["MYC"]}).descriptions
    {'R1': 'DNA repair', 'R2': ''}
    """

    __module__ = "sklearn_ladmpsap.gene_sets"  # Pickles name it so, wherever it moves.

    def __init__(
        self,
        sets: Mapping[Any, Any] | Iterable[tuple[Any, Any]] = (),
        *,
        descriptions: Mapping[Any, str] | None = None,
    ) -> None:
        super().__init__(sets)
        known = (
            getattr(sets, "descriptions", {}) if descriptions is None else descriptions
        )
        self.descriptions = {name: known.get(name, "") for name in self}

    def copy(self) -> GeneSets:
        """Return a shallow copy."""
        return GeneSets(self)

    def update(self, other: Any = (), /, **more: Any) -> None:  # type: ignore[override]
        """Add or replace sets, with their descriptions."""
        added = GeneSets(
            other, descriptions=getattr(other, "descriptions", self.descriptions)
        )
        super().update(added, **more)
        self.descriptions.update(added.descriptions)

    def __ior__(self, other: Any) -> GeneSets:  # type: ignore[override]
        self.update(other)
        return self

    def __or__(self, other: Any) -> GeneSets:  # type: ignore[override]
        return self.copy().__ior__(other)

    def __ror__(self, other: Any) -> GeneSets:  # type: ignore[override]
        return GeneSets(other).__ior__(self)

    def __repr__(self) -> str:
        shown = [f"{name!r}: {_brief(x)}" for name, x in islice(self.items(), _SHOWN)]
        rest = [f"... {len(self):,} sets in all"] if len(self) > _SHOWN else []
        return "{" + ", ".join(shown + rest) + "}"


def _brief(members: Collection[Any]) -> str:
    if isinstance(members, Mapping):
        text = repr(dict(islice(members.items(), _SHOWN)))
    else:
        text = repr(list(islice(members, _SHOWN)))
    return f"{text[:-1]}, ...{text[-1]}" if len(members) > _SHOWN else text


def from_table(
    sets: Collection[Any],
    members: Collection[Any],
    *,
    descriptions: Collection[Any] | None = None,
    weights: Collection[float] | None = None,
) -> GeneSets:
    """Turn a table with a row per set and member into the dict that ``groups`` takes.

    That is the form which msigdbr (``gs_name``, ``gene_symbol``) and decoupler
    (``source``, ``target``, ``weight``) give.

    Parameters
    ----------
    sets : array-like of shape (n_rows,)
        The column of set names.
    members : array-like of shape (n_rows,)
        The column of genes. Whole numbers, such as Entrez ids, become strings, as in a
        file: they are names and not positions.
    descriptions : array-like of shape (n_rows,), optional
        A column of descriptions. Each set takes its first.
    weights : array-like of shape (n_rows,), optional
        A column of weights, such as PROGENy's. Each set is then a dict from member to
        weight.

    Returns
    -------
    gene_sets : GeneSets
        Each set's distinct members, in the table's order.

    Raises
    ------
    ValueError
        If the columns differ in length, a set, a member or a weight is missing, or a
        member has two weights in one set.

    Examples
    --------
    >>> from sklearn_ladmpsap.gene_sets import from_table
    >>> from_table(["repair", "growth", "repair"], ["ATM", "MYC", "TP53"])
    {'repair': ['ATM', 'TP53'], 'growth': ['MYC']}
    >>> from_table(["p53", "p53"], ["MDM2", "MYC"], weights=[2.5, -1])
    {'p53': {'MDM2': 2.5, 'MYC': -1.0}}
    """
    names, genes = _column("sets", sets), _column("members", members)
    n_rows = len(names)
    about = (
        [""] * n_rows if descriptions is None else _column("descriptions", descriptions)
    )
    numbers = [1.0] * n_rows if weights is None else _column("weights", weights)
    if not n_rows == len(genes) == len(about) == len(numbers):
        raise ValueError(
            "sets, members and any descriptions or weights must be columns of one "
            f"table; got {n_rows} sets and {len(genes)} members."
        )
    collected: dict[str, dict[str, float]] = {}
    described: dict[str, str] = {}
    rows = zip(names, genes, about, numbers, strict=True)
    for row, (name, gene, text, weight) in enumerate(rows):
        name, gene = _word("sets", name, row), _word("members", gene, row)
        if not (isinstance(weight, Real) and math.isfinite(weight)):
            raise ValueError(
                f"weights has {weight!r:.60} for {gene!r} in {name!r}, in row {row}, "
                "where a finite number should be."
            )
        if collected.setdefault(name, {}).setdefault(gene, float(weight)) != weight:
            raise ValueError(
                f"weights gives {gene!r} in {name!r} both {collected[name][gene]} and, "
                f"in row {row}, {weight}. Keep one row for each set and member."
            )
        if isinstance(text, str) and text:
            described.setdefault(name, text.strip())
    found = {name: list(x) if weights is None else x for name, x in collected.items()}
    return GeneSets(found, descriptions=described)


def _column(argument: str, values: Collection[Any]) -> list[Any]:
    column = np.asarray(values, dtype=object)
    if column.ndim != 1 or not column.size:
        raise ValueError(
            f"{argument} must be one column of the table, with at least one row, as in "
            f'from_table(table["gs_name"], table["gene_symbol"]); got {values!r:.60}.'
        )
    return column.tolist()


def _word(argument: str, value: object, row: int) -> str:
    if isinstance(value, str) and value.strip():
        return value.strip()
    if isinstance(value, Real) and not isinstance(value, bool):
        if isinstance(value, Integral) or float(value).is_integer():
            return str(int(float(value)))
    raise ValueError(
        f"{argument} has {value!r:.60} in row {row}, where a name should be. Drop rows "
        "that lack one. pandas reads the gene NA as missing, unless it is given "
        "keep_default_na=False."
    )
