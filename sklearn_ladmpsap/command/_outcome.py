"""Choose the columns of the table of labels, and make the outcome from them."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING, Any

from .._matching._diagnosis import examples
from ..gene_sets._numbers import is_number
from ..gene_sets.tables._samples import misspelt_label
from ..pathways.model import PathwayClassifier, PathwayRegressor, PathwaySurvival

if TYPE_CHECKING:
    from pandas import DataFrame, Series

# A column with this many different numbers and a little text is meant to be numeric.
_MANY_NUMBERS = 6


def column(headings: list[str], name: str, option: str) -> str:
    """Return the heading that an option names, in any letter case."""
    alike = [heading for heading in headings if heading.lower() == name.lower()]
    if name not in headings and len(alike) != 1:
        raise ValueError(
            f"{option} must name one of the columns {headings[:60]}; got {name!r}."
        )
    return name if name in headings else alike[0]


def outcome_columns(
    args: Namespace, headings: list[str], taken: list[str]
) -> list[str] | dict[str, str]:
    """Return the outcome's columns; for survival, by their role."""
    roles = {"entry": args.entry, "stratum": args.stratum}
    survival = args.time or args.event or args.event_code or any(roles.values())
    others = [name for name in headings if name not in taken]
    if args.outcome and survival:
        raise ValueError("Give --outcome, or --time and --event, but not both.")
    if args.outcome:
        names = [args.outcome] if args.outcome in headings else args.outcome.split(",")
        return [column(headings, name.strip(), "--outcome") for name in names]
    if survival or {"event", "time"} <= set(others):
        roles = {"event": args.event or "event", "time": args.time or "time"} | roles
        return {k: column(headings, x, f"--{k}") for k, x in roles.items() if x}
    if len(others) != 1:
        raise ValueError(
            f"{args.labels} has the columns {headings[:60]}. Choose one with "
            "--outcome, or two with --time and --event."
        )
    return others


def check_numbers(
    args: Namespace,
    labels: DataFrame,
    columns: list[str] | dict[str, str],
    covariates: list[str],
) -> None:
    """Name any cell that turns a column of numbers into one of text."""
    fewest = dict.fromkeys(covariates, _MANY_NUMBERS)
    if isinstance(columns, dict):
        fewest |= {columns[role]: 0 for role in ("time", "entry") if role in columns}
    elif _may_be_number(args, columns):
        fewest[columns[0]] = _MANY_NUMBERS
    for name, n_numbers in fewest.items():
        values = labels[name].dropna()
        if values.dtype.kind in "iufb" or values.dtype == "category":
            continue
        cells = [*map(str, values.unique())]
        text = [cell for cell in cells if not is_number(cell)]
        if text and len(cells) - len(text) >= n_numbers:
            raise ValueError(
                f"The column {name!r} has {examples(text)} where a number should be. "
                "Write a missing number as NA. If they are classes, put a letter "
                "before each."
            )


def _may_be_number(args: Namespace, columns: list[str]) -> bool:
    return len(columns) == 1 and not (args.classes or args.contrast)


def make_outcome(
    args: Namespace, labels: DataFrame, columns: list[str] | dict[str, str]
) -> tuple[type, Any]:
    """Return the estimator for the kind of outcome, and y."""
    if isinstance(columns, dict):
        y = labels[[*columns.values()]].set_axis([*columns], axis="columns")
        return PathwaySurvival, y.assign(event=_events(y["event"], args.event_code))
    y = labels[columns[0]]
    if _may_be_number(args, columns) and y.dtype.kind in "iuf" and y.nunique() > 2:
        return PathwayRegressor, y
    words = [_as_words(labels[name]) for name in columns]
    for name, labels_of_column in zip(columns, words, strict=True):
        message = misspelt_label(labels_of_column)
        if message and not args.classes:
            raise ValueError(f"The column {name!r} {message} If not, pass --classes.")
    return PathwayClassifier, words[0].str.cat(words[1:], ".") if words[1:] else words[
        0
    ]


def read_contrast(words: list[str] | None, y: Any) -> Any:
    """Return two classes, or a weight for each of several."""
    if words is None or (
        len(words) == 2 and (set(words) <= set(y) or "=" not in words[0])
    ):
        return words and tuple(words)
    try:
        pairs = (word.rsplit("=", 1) for word in words)
        return {name: float(weight) for name, weight in pairs}
    except ValueError:
        raise ValueError(
            "--contrast takes two classes, as in 'treated control', or a weight for "
            f"each, as in 'a=1 b=-1 c=-1 d=1'; got {' '.join(words)!r}."
        ) from None


def _as_words(values: Series) -> Series:
    return values.convert_dtypes().astype(str).astype(object)


def _events(values: Series, code: str | None) -> Series:
    words = _as_words(values)
    if code is None and values.isin([0, 1]).all():
        return values.astype(bool)
    if code is None and words.str.match("[01]:").all():  # cBioPortal's 1:DECEASED.
        return words.str.startswith("1")
    if code not in set(words):
        raise ValueError(
            f"The events are {sorted(set(words))[:5]}. Say with --event-code which of "
            "them marks an event; the others count as censored."
        )
    return words == code
