"""Match the members of groups to the columns of a table."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from itertools import chain, count
from numbers import Integral
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ._diagnosis import examples
from ._forms import Groups, is_collection, read_groups, refuse_tables
from ._names import columns_by_name

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Matched:
    """Groups as column positions, with one row for every group given.

    Group ``names[g]`` lists ``n_listed[g]`` distinct members. Those that the table
    has are the ascending columns ``indices[indptr[g]:indptr[g + 1]]``. ``weights`` is
    parallel to ``indices``, with 1 for the members of a group without weights. It is
    None if no group has any.
    """

    names: NDArray[Any]
    indptr: Indices
    indices: Indices
    n_listed: Indices
    weights: np.ndarray | None = None


def match_groups(
    groups: Any,
    n_features: int,
    feature_names: Collection[str] | None,
    column_labels: Collection[Any] | None = None,
    *,
    argument: str = "groups",
) -> Matched:
    """Find each group's columns: integers are positions, strings are names.

    ``column_labels`` are a data frame's own labels, which scikit-learn keeps as
    ``feature_names`` only when they are strings. Messages call the groups
    ``argument``.
    """
    if groups is None:
        indptr = np.arange(n_features + 1, dtype=np.intp)
        return Matched(indptr[:-1].copy(), indptr, indptr[:-1].copy(), np.diff(indptr))

    given = read_groups(groups, argument)
    table = _describe(n_features, feature_names, column_labels)
    refuse_tables(given, n_features, table.names, named=hasattr(groups, "items"))
    codes = _encode(given, table)
    names, rows = given.names, given.rows
    sizes = np.fromiter(map(len, rows), np.intp, len(rows))

    # One key per (group, member) pair lets a single sort drop repeated members.
    n_bits = int(codes.max()).bit_length()
    keys = np.repeat(np.arange(len(rows), dtype=np.int64) << n_bits, sizes) | codes
    weights = given.weights
    if weights is not None:
        keys, first = np.unique(keys, return_index=True)
        weights = weights[first]
    elif (keys[1:] <= keys[:-1]).any():
        keys.sort()
        keys = keys[np.r_[True, keys[1:] != keys[:-1]]]
    first_keys = np.arange(len(rows) + 1, dtype=np.int64) << n_bits
    bounds = np.searchsorted(keys, first_keys)
    codes = keys & ((1 << n_bits) - 1)
    found = codes < n_features
    if found.all():
        return Matched(names, bounds, codes, np.diff(bounds), weights)
    indptr = np.searchsorted(keys[found], first_keys)
    weights = None if weights is None else weights[found]
    return Matched(names, indptr, codes[found], np.diff(bounds), weights)


def match_columns(
    columns: Any,
    n_features: int,
    feature_names: Collection[str] | None,
    column_labels: Collection[Any] | None = None,
    *,
    argument: str = "unpenalized",
) -> Indices:
    """Find the columns that ``argument`` lists, all of which the table must have."""
    if columns is None:
        return np.empty(0, np.intp)
    listed: Any = [columns] if isinstance(columns, str | Integral) else columns
    if not is_collection(type(listed)) or getattr(listed, "ndim", 1) != 1:
        raise ValueError(
            f"{argument} must be a list of column names or positions; got "
            f"{columns!r:.60}."
        )
    listed = list(listed)
    if len(listed) == n_features and all(
        isinstance(x, bool | np.bool_) for x in listed
    ):
        return np.flatnonzero(listed)
    table = _describe(n_features, feature_names, column_labels)
    position = {name: j for j, name in enumerate(table.names or ())}
    for column in listed:
        if isinstance(column, str) and column not in position:
            raise ValueError(
                f"{argument} names {column!r}, which is not a column of X. "
                + (
                    f"Its columns look like {examples(position)}."
                    if position
                    else "Pass a DataFrame, and in a Pipeline call "
                    'pipeline.set_output(transform="pandas").'
                )
            )
        if not isinstance(column, str) and not (
            _is_index(type(column))
            and 0 <= column < n_features
            and table.labels is None
        ):
            raise ValueError(
                f"{argument} has {column!r}. Give column names as strings, positions "
                f"from 0 to {n_features - 1} (unless X has numbers as column labels), "
                f"or a mask of {n_features} flags."
            )
    return np.array([position.get(x, x) for x in listed], dtype=np.intp)


@dataclass(frozen=True)
class _Table:
    """The columns' names as text, if they have any, and labels that are not text."""

    n_features: int
    names: list[str] | None = None
    labels: Collection[Any] | None = None


def _describe(
    n_features: int, names: Collection[str] | None, labels: Collection[Any] | None
) -> _Table:
    if names is not None:
        return _Table(n_features, [*map(str, names)])
    # pandas' default labels, 0, 1, 2 and so on, do not count as names.
    if labels is None or np.array_equal(np.asarray(labels), np.arange(len(labels))):
        return _Table(n_features)
    return _Table(n_features, [*map(str, labels)], labels)


def _is_index(kind: type) -> bool:
    return issubclass(kind, Integral) and kind is not bool


def _encode(groups: Groups, table: _Table) -> Indices:
    """Return each member's column; absent names get distinct codes past the last."""
    rows = groups.rows
    if all(type(row) is np.ndarray and row.dtype.kind in "iu" for row in rows):
        codes = np.concatenate(rows, dtype=np.intp)
        _check_indices(int(codes.min()), int(codes.max()), groups, table)
        return codes

    members = list(chain.from_iterable(rows))
    kinds = set(map(type, members))
    if not all(_is_index(kind) or issubclass(kind, str) for kind in kinds):
        _refuse_member(groups, table.n_features)
    if all(map(_is_index, kinds)):
        try:
            codes = np.fromiter(members, np.intp, len(members))
        except OverflowError:
            _refuse_member(groups, table.n_features)
        _check_indices(int(codes.min()), int(codes.max()), groups, table)
        return codes

    distinct = dict.fromkeys(members)
    names = [str(m) for m in distinct if isinstance(m, str)]
    columns = columns_by_name(groups, names, table.names)
    if indices := [m for m in distinct if not isinstance(m, str)]:
        _check_indices(min(indices), max(indices), groups, table)
    code_of: dict[Any, int] = defaultdict(count(table.n_features).__next__, columns)
    code_of.update(zip(indices, indices, strict=True))
    return np.fromiter(map(code_of.__getitem__, members), np.intp, len(members))


def _check_indices(lowest: int, highest: int, groups: Groups, table: _Table) -> None:
    if table.labels is not None and not any(isinstance(x, tuple) for x in table.labels):
        raise ValueError(
            f"{groups.argument} has integer members, and the columns of X have numbers "
            f"or other non-strings as labels ({examples(table.labels)}), so a member "
            "could be a label or a position. For labels, use strings on both sides: "
            "X.rename(columns=str) and str(member). For positions, pass X.to_numpy()."
        )
    if lowest < 0 or highest >= table.n_features:
        _refuse_member(groups, table.n_features)


def _refuse_member(groups: Groups, n_features: int) -> NoReturn:
    """Raise for the first member that is neither a name nor an index in range."""
    name, member = next(
        (name, member)
        for name, row in zip(groups.names.tolist(), groups.rows, strict=True)
        for member in row
        if not isinstance(member, str)
        and not (_is_index(type(member)) and 0 <= member < n_features)
    )
    group = f"{groups.argument}[{name!r}]"
    if _is_index(type(member)):
        raise ValueError(
            f"{group} has the index {member}, out of range for X with "
            f"{n_features} features (0 to {n_features - 1}). Integers are column "
            "positions: give ids as strings, and use names if an earlier step drops "
            "columns."
        )
    raise ValueError(
        f"{group} has the member {member!r:.60} of type "
        f"{type(member).__name__}. Members must be integer column indices or string "
        "column names; turn a mask into indices with numpy.flatnonzero."
    )
