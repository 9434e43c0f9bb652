"""Find each sample's row in the table of labels."""

from __future__ import annotations

import re
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from difflib import get_close_matches

import numpy as np

from ..gene_sets.tables._pipelines import samples_of_paths
from ..gene_sets.tables._samples import Samples


def match_ids(
    args: Namespace,
    samples: list[str],
    written: list[str],
    labels: Samples,
    say: Callable[[str], None],
) -> tuple[str, np.ndarray]:
    """Return the heading of the ids, and each sample's row; -1 if it has none.

    ``written`` are the samples as their file has them, which may be paths.
    """
    _refuse_repeats(args.expression, samples)
    # A file's name often has more in it than its sample's id.
    partial = args.partial_ids or samples != written or args.expression.is_dir()
    headings = [labels.ids, *(name for name in labels.text if name != labels.ids)]
    rules = [_by_spelling, _by_part] if partial else [_by_spelling]
    for rule, heading in ((rule, name) for rule in rules for name in headings):
        ids = labels.text[heading].tolist()
        if heading != labels.ids and len(set(ids)) < len(ids):
            continue
        rows = max(rule(samples, ids), rule(written, ids), key=lambda x: sum(x >= 0))
        if (found := np.flatnonzero(rows >= 0)).size:
            matched = {ids[row] for row in rows[found]}
            _refuse_repeats(args.labels, [x for x in ids if x in matched])
            if heading != labels.ids:
                say(f"The samples' ids are in the column {heading!r}.")
            pairs = ((written[k], ids[rows[k]]) for k in found)
            if pair := next((pair for pair in pairs if pair[0] != pair[1]), None):
                say("Matched ids that differ, such as {!r} and {!r}.".format(*pair))
            return heading, rows
    raise ValueError(_mismatch(args, samples, labels.text[labels.ids].tolist()))


def _refuse_repeats(path: object, ids: list[str]) -> None:
    if repeated := [name for name, n in Counter(ids).items() if n > 1]:
        raise ValueError(
            f"{path} has the sample {repeated[0]!r} twice. Give each sample an id of "
            "its own, and name its patient with --groups."
        )


def _words(name: str) -> tuple[str, ...]:
    """Ignore letter case, and the punctuation and leading X that R changes."""
    return tuple(re.findall(r"[^\W_]+", re.sub(r"^X(?=\d)", "", name).casefold()))


def _by_spelling(samples: list[str], ids: list[str]) -> np.ndarray:
    exact = {name: row for row, name in enumerate(ids) if name}
    rows = np.array([exact.get(name, -1) for name in samples])
    if (rows >= 0).all():
        return rows
    ours, theirs = [*map(_words, samples)], [*map(_words, samples_of_paths(ids))]
    # Ids that only their punctuation tells apart must match exactly.
    if len(set(ours)) < len(ours) or len(set(theirs)) < len(set(ids)):
        return rows
    loose = {words: row for row, words in enumerate(theirs) if words}
    return np.where(rows >= 0, rows, [loose.get(words, -1) for words in ours])


def _by_part(samples: list[str], ids: list[str]) -> np.ndarray:
    """Give each sample the longest id whose words come in its own, if only one does."""
    row_of = {words: row for row, words in enumerate(map(_words, ids)) if words}

    def find(words: tuple[str, ...]) -> int:
        for length in range(len(words), 0, -1):
            parts = (words[k : k + length] for k in range(len(words) - length + 1))
            if rows := {row_of[part] for part in parts if part in row_of}:
                return rows.pop() if len(rows) == 1 else -1
        return -1

    return np.array([find(_words(name)) for name in samples])


def _mismatch(args: Namespace, samples: list[str], ids: list[str]) -> str:
    message = (
        f"No sample is in both files: {args.labels} has {ids[:3]}, and "
        f"{args.expression} has {samples[:3]}."
    )
    rows = _by_part(samples, ids)
    if (found := np.flatnonzero(rows >= 0)).size:
        sample, part = samples[found[0]], ids[rows[found[0]]]
        extra = sample.replace(part, "", 1)
        difference = f"adds {extra!r} to" if extra != sample else "contains"
        return (
            f"{message} The sample {sample!r} {difference} the id {part!r}, as do "
            f"{found.size - 1} more. If each such sample has that row's labels, pass "
            "--partial-ids."
        )
    for close in get_close_matches(samples[0], ids, n=1):
        message += f" The id nearest to {samples[0]!r} is {close!r}."
    return f"{message} Make the ids the same."
