"""Encode covariates: a column for a number, and one for each level of a category."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from .._fitting import warn
from .._groups._folds import is_gap

#: The levels of a category; None for a number.
Levels = list[Any] | None

# Text that spells more distinct numbers than this is a number, and not a grade or
# stage.
_MOST_GRADES = 10


def learn_levels(column: Any, name: str) -> Levels:
    if np.asarray(column).dtype.kind in "mM":
        raise ValueError(
            f"The covariate {name!r} holds dates or durations. Make it a number, such "
            "as days, or text if each date is a batch."
        )
    values = [value for value in _cells(column) if value is not None]
    kind = str(getattr(column, "dtype", "")).lower()
    declared = kind.startswith(("categor", "enum"))
    if not declared and all(_is_number(value) for value in values):
        return None
    levels = sorted(set(values), key=str)
    _check_spelling(levels, name, declared)
    if len(levels) > max(2, len(values) / 2):
        raise ValueError(
            f"The covariate {name!r} is text or a category with {len(levels)} levels "
            f"in {len(values)} samples, too many to fit. If it should be a number, "
            'convert it with pandas.to_numeric(errors="coerce"). If it names patients, '
            "drop it and pass it as groups."
        )
    return levels


def encode(
    columns: list[Any], levels: list[Levels], names: np.ndarray, n_samples: int
) -> np.ndarray:
    """Return the covariates as numbers, with NaN for a gap or an unknown level."""
    encoded = [_encode(*one) for one in zip(columns, levels, names, strict=True)]
    return np.hstack([np.zeros((n_samples, 0)), *encoded])


def widths(levels: list[Levels]) -> np.ndarray:
    return np.array([1 if known is None else len(known) for known in levels], int)


def encoded_names(names: np.ndarray, levels: list[Levels]) -> list[tuple[str, Any]]:
    """Return each encoded column's covariate, and its level or None."""
    pairs = zip(names, levels, strict=True)
    return [
        (x, level) for x, own in pairs for level in ([None] if own is None else own)
    ]


def column_means(encoded: np.ndarray) -> np.ndarray:
    counts = np.count_nonzero(~np.isnan(encoded), axis=0)
    return np.asarray(np.nansum(encoded, axis=0) / np.maximum(counts, 1))


def _encode(column: Any, levels: Levels, name: str) -> np.ndarray:
    cells = _cells(column)
    if levels is None:
        if wrong := [x for x in cells if x is not None and not _is_number(x)]:
            raise ValueError(
                f"The covariate {name!r} was a number in fit; got {wrong[0]!r}."
            )
        numbers = np.array(cells, dtype=float)[:, None]
        if np.isinf(numbers).any():
            raise ValueError(f"The covariate {name!r} contains infinity; correct it.")
    else:
        code = {level: k for k, level in enumerate(levels)}
        codes = np.array([code.get(x, -1) for x in cells])[:, None]
        numbers = np.where(codes < 0, np.nan, codes == np.arange(len(levels)))
    if n_gaps := np.count_nonzero(np.isnan(numbers).any(axis=1)):
        unseen = "" if levels is None else ", or has a level not seen in fit,"
        warn(
            f"The covariate {name!r} is missing{unseen} in {n_gaps} sample(s). They "
            "count as average in it.",
            UserWarning,
        )
    return numbers


def _check_spelling(levels: list[Any], name: str, declared: bool) -> None:
    """Catch numbers that were read as text, often because of one cell."""
    words = [level for level in levels if not _spells_number(level)]
    if len(levels) - len(words) <= max(_MOST_GRADES, len(words)):
        return
    if declared and not words:  # Batches may be numbered.
        return
    cure = (
        'Convert it with pandas.to_numeric(errors="coerce"). If its values are labels, '
        "give them all a prefix."
    )
    if words:
        raise ValueError(
            f"The covariate {name!r} holds numbers, but is text because of "
            f"{', '.join(map(repr, words[:3]))}. {cure}"
        )
    warn(
        f"The covariate {name!r} holds numbers as text, such as {levels[0]!r}, so each "
        f"of its {len(levels)} values is a level. {cure}",
        UserWarning,
    )


def _spells_number(value: object) -> bool:
    try:
        return bool(np.isfinite(float(str(value).replace(",", "."))))
    except ValueError:
        return False


def _cells(column: Any) -> list[Any]:
    """Return plain values, with None for each gap. Text is never a gap."""
    values = np.asarray(column, dtype=object).tolist()
    return [None if is_gap(x) else x for x in values]


def _is_number(value: object) -> bool:
    return isinstance(value, Real | np.bool_)
