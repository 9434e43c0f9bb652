"""Check the form in which a user gives groups."""

import math
from collections.abc import Collection, Mapping, Set
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Groups:
    """The groups' names and members. ``argument`` is their name in messages."""

    argument: str
    names: NDArray[Any]
    rows: list[Any]
    #: A weight for each member of each row in turn; None if no group has weights.
    weights: NDArray[np.float64] | None


def read_groups(groups: Any, argument: str) -> Groups:
    """Split ``groups`` into the groups' names and their collections of members."""
    n_dims = getattr(groups, "ndim", 1)
    names: NDArray[Any]
    if hasattr(groups, "items") and n_dims == 1:  # a dict or a pandas Series
        names = np.fromiter(groups.keys(), object, len(groups))
        rows = [members for _, members in groups.items()]
    elif (isinstance(groups, np.ndarray) and n_dims > 0) or (
        is_collection(type(groups)) and n_dims == 1 and not isinstance(groups, Set)
    ):
        names, rows = np.arange(len(groups)), list(groups)
    else:
        raise ValueError(
            f"{argument} must be None, a list of lists of members, or a dict from name "
            f"to members; got {groups!r:.60}. For a GMT file, pass "
            "sklearn_ladmpsap.gene_sets.read_gmt(path); for a table with a row per set "
            "and member, from_table(sets, members); for an incidence matrix, "
            "[numpy.flatnonzero(row) for row in matrix]."
        )
    weights = _weights(argument, names, rows)
    rows = [list(row) if isinstance(row, Mapping) else row for row in rows]
    wrong_types = {kind for kind in set(map(type, rows)) if not is_collection(kind)}
    for g, row in enumerate(rows):
        if type(row) in wrong_types or getattr(row, "ndim", 1) != 1:
            raise ValueError(
                f"{argument}[{names.item(g)!r}] must be a flat list of column indices "
                f"or names; got {row!r:.60}. {argument} holds one list per group, such "
                "as [[0, 1], [1, 2]], and not one label per feature. "
                "gene_sets.from_table(labels, X.columns) converts those."
            )
    if not any(map(len, rows)):
        raise ValueError(
            f"{argument} lists no member. Pass {argument}=None to make each feature a "
            "group."
        )
    if weights:
        parts = [weights.get(g, np.ones(len(row))) for g, row in enumerate(rows)]
        return Groups(argument, names, rows, np.concatenate(parts, dtype=float))
    return Groups(argument, names, rows, None)


def _weights(argument: str, names: NDArray[Any], rows: list[Any]) -> dict[int, Any]:
    """Return the weights of each row that is a dict, by the row's position."""
    weighted = {g: row for g, row in enumerate(rows) if isinstance(row, Mapping)}
    for g, row in weighted.items():
        for member, weight in row.items():
            if not (isinstance(weight, Real) and math.isfinite(weight)):
                raise ValueError(
                    f"{argument}[{names.item(g)!r}] gives {member!r:.60} the weight "
                    f"{weight!r:.60}. A set is a list of members, or a dict from each "
                    "member to a finite number."
                )
    return {g: np.fromiter(row.values(), float) for g, row in weighted.items()}


def refuse_tables(
    groups: Groups, n_features: int, column_names: list[str] | None, named: bool
) -> None:
    """Refuse an incidence matrix or a long table given in place of lists of members."""
    rows = groups.rows
    n_rows, width = len(rows), len(rows[0])
    if any(len(row) != width for row in rows):
        return
    # A true list of three or more members cannot consist of 0 and 1 alone.
    wide = min(width, n_features) > 2 and (n_rows > 1 or width == n_features)
    if (wide or (width == 2 and n_rows == n_features > 2)) and all(
        isinstance(x, Real | np.bool_) and x in (0, 1) for row in rows for x in row
    ):
        raise ValueError(
            f"{groups.argument} looks like a {n_rows} x {width} incidence matrix of 0 "
            "and 1, but it must list each group's members. With a row per group, pass "
            "[numpy.flatnonzero(row) for row in matrix]."
        )
    if min(n_rows, width) < 2 or not any(
        isinstance(x, str) for row in rows[:2] for x in row
    ):
        return
    columns = set(column_names or ())

    def is_table(fields: list[Any]) -> bool:
        """Say whether one field holds members, and another repeated set names."""
        matching = [any(str(x) in columns for x in cells) for cells in fields]
        return sum(matching) == 1 and any(
            not matches
            and all(isinstance(x, str) for x in cells)
            and len(set(cells)) < len(cells)
            for cells, matches in zip(fields, matching, strict=True)
        )

    if (n_rows == 2 and is_table(rows)) or (
        not named and is_table(list(zip(*rows, strict=True)))
    ):
        raise ValueError(
            f"{groups.argument} looks like a table that pairs a set's name with one "
            "member, but it must list each group's members. Pass its two columns to "
            "sklearn_ladmpsap.gene_sets.from_table(sets, members)."
        )


def is_collection(kind: type) -> bool:
    return issubclass(kind, Collection) and not issubclass(kind, (str, bytes, Mapping))
