"""Match the members of groups to the columns of a table."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import chain, count, islice
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._fitting import warn

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Matched:
    """Groups as column positions, with one row for every group given.

    Group ``names[g]`` lists ``n_listed[g]`` distinct members. Those that the table
    has are the ascending columns ``indices[indptr[g]:indptr[g + 1]]``.
    """

    names: NDArray[Any]
    indptr: Indices
    indices: Indices
    n_listed: Indices


def match_groups(
    groups: Any,
    n_features: int,
    feature_names: Collection[str] | None,
    column_labels: Collection[Any] | None = None,
) -> Matched:
    """Find each group's columns: integers are positions, strings are names.

    ``column_labels`` are a data frame's own labels, which scikit-learn keeps as
    ``feature_names`` only when they are strings.
    """
    if groups is None:
        indptr = np.arange(n_features + 1, dtype=np.intp)
        return Matched(indptr[:-1].copy(), indptr, indptr[:-1].copy(), np.diff(indptr))

    names, rows = _named_rows(groups)
    labels = _other_labels(column_labels) if feature_names is None else None
    sizes = np.fromiter(map(len, rows), np.intp, len(rows))
    if not sizes.any():
        raise ValueError(
            "groups lists no member. Pass groups=None to make each feature a group."
        )
    table = _Table(n_features, feature_names, labels)
    _refuse_tables(rows, sizes, table, named=hasattr(groups, "items"))
    codes = _encode(names, rows, table)

    # One key per (group, member) pair lets a single sort drop repeated members.
    n_bits = int(codes.max()).bit_length()
    keys = np.repeat(np.arange(len(rows), dtype=np.int64) << n_bits, sizes) | codes
    if (keys[1:] <= keys[:-1]).any():
        keys.sort()
        keys = keys[np.r_[True, keys[1:] != keys[:-1]]]
    first_keys = np.arange(len(rows) + 1, dtype=np.int64) << n_bits
    bounds = np.searchsorted(keys, first_keys)
    codes = keys & ((1 << n_bits) - 1)
    found = codes < n_features
    if found.all():
        return Matched(names, bounds, codes, np.diff(bounds))
    indptr = np.searchsorted(keys[found], first_keys)
    return Matched(names, indptr, codes[found], np.diff(bounds))


def match_columns(
    columns: Any,
    n_features: int,
    feature_names: Collection[str] | None,
    column_labels: Collection[Any] | None = None,
) -> Indices:
    """Find the ``unpenalized`` columns, all of which the table must have."""
    if columns is None:
        return np.empty(0, np.intp)
    listed: Any = [columns] if isinstance(columns, str | Integral) else columns
    if not _is_collection(type(listed)) or getattr(listed, "ndim", 1) != 1:
        raise ValueError(
            "unpenalized must be a list of column names or positions; got "
            f"{columns!r:.60}."
        )
    listed = list(listed)
    if len(listed) == n_features and all(
        isinstance(x, bool | np.bool_) for x in listed
    ):
        return np.flatnonzero(listed)
    labels = _other_labels(column_labels) if feature_names is None else None
    known = feature_names if labels is None else labels
    position = {} if known is None else {str(x): j for j, x in enumerate(known)}
    for column in listed:
        if isinstance(column, str) and column not in position:
            raise ValueError(
                f"unpenalized names {column!r}, which is not a column of X. "
                + (
                    f"Its columns look like {_examples(position)}."
                    if position
                    else "Pass a DataFrame, and in a Pipeline call "
                    'pipeline.set_output(transform="pandas").'
                )
            )
        if not isinstance(column, str) and not (
            _is_index(type(column)) and 0 <= column < n_features and labels is None
        ):
            raise ValueError(
                f"unpenalized has {column!r}. Give column names as strings, positions "
                f"from 0 to {n_features - 1} (unless X has numbers as column labels), "
                f"or a mask of {n_features} flags."
            )
    return np.array([position.get(x, x) for x in listed], dtype=np.intp)


@dataclass(frozen=True)
class _Table:
    """What is known of the columns: string names, other labels, or neither."""

    n_features: int
    names: Collection[str] | None
    labels: Collection[Any] | None


def _other_labels(labels: Collection[Any] | None) -> Collection[Any] | None:
    """Return the labels, unless they only number the columns from zero."""
    if labels is None or np.array_equal(np.asarray(labels), np.arange(len(labels))):
        return None
    return labels


def _named_rows(groups: Any) -> tuple[NDArray[Any], list[Any]]:
    """Split ``groups`` into the groups' names and their collections of members."""
    n_dims = getattr(groups, "ndim", 1)
    names: NDArray[Any]
    if hasattr(groups, "items") and n_dims == 1:  # a dict or a pandas Series
        names = np.fromiter(groups.keys(), object, len(groups))
        rows = [members for _, members in groups.items()]
    elif (isinstance(groups, np.ndarray) and n_dims > 0) or (
        _is_collection(type(groups)) and n_dims == 1 and not isinstance(groups, Set)
    ):
        names, rows = np.arange(len(groups)), list(groups)
    else:
        raise ValueError(
            "groups must be None, a list of lists of members, or a dict from name to "
            f"members; got {groups!r:.60}. For a GMT file, pass "
            "sklearn_ladmpsap.gene_sets.read_gmt(path); for a table with a row per set "
            "and member, from_table(sets, members); for an incidence matrix, "
            "[numpy.flatnonzero(row) for row in matrix]."
        )
    wrong_types = {kind for kind in set(map(type, rows)) if not _is_collection(kind)}
    for g, row in enumerate(rows):
        if type(row) in wrong_types or getattr(row, "ndim", 1) != 1:
            raise ValueError(
                f"groups[{names.item(g)!r}] must be a flat list of column indices or "
                f"names; got {row!r:.60}. groups holds one list per group, such as "
                "[[0, 1], [1, 2]], and not one label per feature. "
                "gene_sets.from_table(labels, X.columns) converts those."
            )
    return names, rows


def _refuse_tables(rows: list[Any], sizes: Indices, table: _Table, named: bool) -> None:
    """Refuse the rectangular layouts that would pass for lists of members."""
    n_rows, width, n_features = len(rows), int(sizes[0]), table.n_features
    if (sizes != width).any():
        return
    # Lists of members that are all 0 or 1 would have to repeat them.
    wide = min(width, n_features) > 2 and (n_rows > 1 or width == n_features)
    if (wide or (width == 2 and n_rows == n_features > 2)) and all(
        isinstance(x, Real | np.bool_) and x in (0, 1) for row in rows for x in row
    ):
        raise ValueError(
            f"groups looks like a {n_rows} x {width} incidence matrix of 0 and 1, but "
            "it must list each group's members. With a row per group, pass "
            "[numpy.flatnonzero(row) for row in matrix]."
        )
    known = table.labels if table.names is None else table.names
    if min(n_rows, width) < 2 or not any(
        isinstance(x, str) for row in rows[:2] for x in row
    ):
        return
    columns = set() if known is None else set(map(str, known))

    def is_table(fields: list[Any]) -> bool:
        """Say whether one field holds the members, and another repeats other names."""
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
            "groups looks like a table that pairs a set's name with one member, but it "
            "must list each group's members. Pass its two columns to "
            "sklearn_ladmpsap.gene_sets.from_table(sets, members)."
        )


def _is_collection(kind: type) -> bool:
    return issubclass(kind, Collection) and not issubclass(kind, (str, bytes, Mapping))


def _is_index(kind: type) -> bool:
    return issubclass(kind, Integral) and kind is not bool


def _encode(names: NDArray[Any], rows: list[Any], table: _Table) -> Indices:
    """Return each member's column; absent names get distinct codes past the last."""
    if set(map(type, rows)) == {np.ndarray} and all(
        dtype.kind in "iu" for dtype in {row.dtype for row in rows}
    ):
        codes = np.concatenate(rows, dtype=np.intp)
        _check_indices(int(codes.min()), int(codes.max()), names, rows, table)
        return codes

    members = list(chain.from_iterable(rows))
    kinds = set(map(type, members))
    if not all(_is_index(kind) or issubclass(kind, str) for kind in kinds):
        _refuse_member(names, rows, table.n_features)
    if all(map(_is_index, kinds)):
        try:
            codes = np.fromiter(members, np.intp, len(members))
        except OverflowError:
            _refuse_member(names, rows, table.n_features)
        _check_indices(int(codes.min()), int(codes.max()), names, rows, table)
        return codes

    distinct = dict.fromkeys(members)
    columns = _columns_by_name([m for m in distinct if isinstance(m, str)], table)
    if indices := [m for m in distinct if not isinstance(m, str)]:
        _check_indices(min(indices), max(indices), names, rows, table)
    code_of: dict[Any, int] = defaultdict(count(table.n_features).__next__, columns)
    code_of.update(zip(indices, indices, strict=True))
    return np.fromiter(map(code_of.__getitem__, members), np.intp, len(members))


def _check_indices(
    lowest: int, highest: int, names: NDArray[Any], rows: list[Any], table: _Table
) -> None:
    if table.labels is not None and not any(isinstance(x, tuple) for x in table.labels):
        raise ValueError(
            "groups has integer members, and the columns of X have numbers or other "
            f"non-strings as labels ({_examples(table.labels)}), so a member could be "
            "a label or a position. For labels, use strings on both sides: "
            "X.rename(columns=str) and str(member). For positions, pass X.to_numpy()."
        )
    if lowest < 0 or highest >= table.n_features:
        _refuse_member(names, rows, table.n_features)


def _refuse_member(names: NDArray[Any], rows: list[Any], n_features: int) -> NoReturn:
    """Raise for the first member that is neither a name nor an index in range."""
    name, member = next(
        (name, member)
        for name, row in zip(names.tolist(), rows, strict=True)
        for member in row
        if not isinstance(member, str)
        and not (_is_index(type(member)) and 0 <= member < n_features)
    )
    if _is_index(type(member)):
        raise ValueError(
            f"groups[{name!r}] has the index {member}, out of range for X with "
            f"{n_features} features (0 to {n_features - 1}). Integers are column "
            "positions: give ids as strings, and use names if an earlier step drops "
            "columns."
        )
    raise ValueError(
        f"groups[{name!r}] has the member {member!r:.60} of type "
        f"{type(member).__name__}. Members must be integer column indices or string "
        "column names; turn a mask into indices with numpy.flatnonzero."
    )


def _columns_by_name(members: Sequence[str], table: _Table) -> dict[str, int]:
    """Return the column of each of the distinct ``members`` that the table has."""
    if table.names is not None:
        columns = np.asarray(table.names, dtype=object).tolist()
    elif table.labels is not None:
        columns = [str(label) for label in table.labels]
    else:
        raise ValueError(
            f"groups gives members by name ({_examples(members)}), but X has no "
            "column names. Pass a DataFrame whose columns are these names. In a "
            "Pipeline, earlier steps drop the names unless you call "
            'pipeline.set_output(transform="pandas").'
        )
    position = {name: j for j, name in enumerate(columns)}
    found = {member: position[member] for member in members if member in position}
    listed = set(members)
    if joined := [
        name
        for name in columns
        if "///" in name
        and name not in listed
        and not listed.isdisjoint(map(str.strip, name.split("///")))
    ]:
        message = (
            f"{len(joined)} column(s) of X join several genes, such as "
            f"{_examples(joined)}, and so match none of the groups that list those "
            "genes. Drop them, or give each to its first gene: "
            'X.T.groupby(lambda name: name.split("///")[0].strip()).mean().T'
        )
        if not found:
            raise ValueError(message)
        warn(message, UserWarning)
    if not found:
        raise ValueError(
            "No member of groups matches a column name of X. Members look like "
            f"{_examples(members)}; columns look like {_examples(columns)}. "
            + _likely_cause(members, columns)
        )
    if len(position) < len(columns):
        repeated = [x for x, n in Counter(columns).items() if n > 1 and x in found]
        if repeated:
            raise ValueError(
                f"X has duplicate column names that groups lists: "
                f"{_examples(repeated)}. Keep or average one column for each name."
            )
    # A few symbols, such as C3, are spelled alike in mouse and human.
    if 10 * len(found) < min(len(members), len(columns)):
        n_caseless = _n_shared(map(str.lower, members), map(str.lower, columns))
        if n_caseless > 2 * len(found):
            warn(
                f"Only {len(found)} of the {len(members)} names in groups are columns "
                f"of X, but {n_caseless} would be if letter case were ignored. Put "
                "both in one case, as with X.rename(columns=str.upper).",
                UserWarning,
            )
    return found


def _likely_cause(members: Sequence[str], columns: Sequence[str]) -> str:
    if _n_shared(map(str.lower, members), map(str.lower, columns)):
        return (
            "They differ in letter case: put both in one case, as with "
            "X.rename(columns=str.upper)."
        )
    if _n_shared(map(str.strip, members), map(str.strip, columns)):
        return "They differ by spaces around the names: strip them."
    if all(name[:1] == "x" and name[1:].isdigit() for name in columns):
        return (
            "The names were lost on the way: give the Pipeline a DataFrame with "
            'string column names, and call pipeline.set_output(transform="pandas").'
        )
    if _n_shared(members, (name.rpartition("__")[2] for name in columns)):
        return (
            "A ColumnTransformer has put a prefix on the columns: set its "
            "verbose_feature_names_out=False."
        )
    if _mostly_numbers(members) != _mostly_numbers(columns):
        return (
            "One side seems to use Entrez ids and the other gene symbols: use gene "
            "sets with the same kind of identifier as the table."
        )
    return (
        "Check that both use the same kind of identifier (symbols, Entrez, Ensembl "
        "or probe ids) and species, and that X has samples as rows."
    )


def _n_shared(first: Iterable[str], second: Iterable[str]) -> int:
    return len(set(first).intersection(second))


def _mostly_numbers(names: Sequence[str]) -> bool:
    return 2 * sum(map(str.isdigit, names)) > len(names)


def _examples(labels: Iterable[Any]) -> str:
    first = islice(labels, 3)
    return ", ".join(repr(str(x)) if isinstance(x, str) else str(x) for x in first)
