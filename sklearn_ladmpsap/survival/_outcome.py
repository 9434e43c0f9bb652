"""Read times to an event, some of them censored."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from .._checks import real_array
from .._fitting import warn
from .._groups._inputs import check_length

_FORMS = (
    'Give y as a table with the columns "event" and "time", such as '
    'pandas.DataFrame({"event": died, "time": years}), or as a structured array of the '
    "event and then the time, such as numpy.rec.fromarrays([died, years])."
)
_OPTIONAL = {
    "entry": "the times at which the samples come under observation",
    "stratum": "groups of samples that each have their own baseline hazard",
}
# What other programs, and people, call those columns.
_OTHER_NAMES = {
    "entry": r"entr[yi]|(?<![a-z])enter|start|begin|enrol|trunc|delay|^t(ime)?_?0$",
    "stratum": r"strat[aiu]|strat$",
}


def read_outcome(y: Any, n_samples: int) -> np.ndarray:
    """Return a structured array of ``event``, ``time``, ``entry`` and ``stratum``.

    The last two fields are there only if ``y`` has them.
    """
    event, time, others = _columns(y)
    if np.ndim(event) != 1 or np.shape(event) != np.shape(time):
        raise ValueError(f"y must have one event and one time per sample. {_FORMS}")
    event, time = _numbers("event", event), _numbers("time", time)
    check_length(time, n_samples)
    if not _is_flag(event):
        if _is_flag(time):
            raise ValueError(
                f"The event and the time in y seem to be swapped. {_FORMS}"
            )
        raise ValueError(
            "The event in y must be True or 1 where it happened, and False or 0 where "
            f"the time is censored; got the values {np.unique(event)[:5].tolist()}. "
            "Compare it with the code of an event, as in status == 2."
        )
    _refuse(time < 0, "The time in y is negative", "Correct or drop them.")
    fields = {"event": event.astype(bool), "time": time.astype(float)}
    for name in _OPTIONAL:
        if name not in others:
            _warn_of_other_name(name, y, others, time)
        elif np.shape(y[name]) != time.shape:
            raise ValueError(f"y must have one {name} per sample.")
    if "entry" in others:
        fields["entry"] = entry = _numbers("entry", y["entry"]).astype(float)
        _refuse(entry < 0, "The entry in y is negative", "Correct or drop them.")
        _refuse(
            entry >= time,
            "The entry in y is not before the time",
            "Count both from the same origin, and drop those never under observation.",
        )
    if "stratum" in others:
        fields["stratum"] = read_strata("The stratum in y", y["stratum"])
    outcome = np.empty(time.size, [(name, x.dtype) for name, x in fields.items()])
    for name, values in fields.items():
        outcome[name] = values
    return outcome


def read_strata(name: str, column: Any) -> np.ndarray:
    """Return labels as an array of numbers or of text, none of them missing."""
    values = np.asarray(column, None if hasattr(column, "dtype") else object)
    _refuse(_gaps(column, values), f"{name} is missing", "Label or drop them.", column)
    if values.dtype.kind == "O":
        values = np.array(values.tolist())
    return values if values.dtype.kind in "biuf" else values.astype(str)


def stratum_codes(y: np.ndarray) -> np.ndarray:
    """Number the strata of a checked outcome from 0, in the order of their labels."""
    if "stratum" not in (y.dtype.names or ()):
        return np.zeros(y.size, int)
    return np.unique(y["stratum"], return_inverse=True)[1]


def _columns(y: Any) -> tuple[Any, Any, list[Any]]:
    """Return the events, the times, and the names of the other columns."""
    if fields := getattr(getattr(y, "dtype", None), "names", None):
        pair = [name for name in fields if name not in _OPTIONAL]
        if len(pair) != 2:
            raise ValueError(
                f'y has the fields {fields}, but needs two, besides "entry" and '
                f'"stratum" if it has those. {_FORMS}'
            )
        if len(fields) > 2 and pair == ["time", "event"]:  # R's order, with an entry
            pair.reverse()
        event, time = y[pair[0]], y[pair[1]]
        # Times that are all 0 or 1 would pass for events.
        if pair[0] == "time" or time.dtype.kind == "b" != event.dtype.kind:
            raise ValueError(
                f"The event and the time in y seem to be swapped. {_FORMS}"
            )
        return event, time, [name for name in fields if name in _OPTIONAL]
    names = list(y) if isinstance(y, dict) else list(getattr(y, "columns", ()))
    if "event" in names and "time" in names:
        return y["event"], y["time"], [n for n in names if n not in ("event", "time")]
    found = f"has the columns {names[:5]}" if names else "has no column names"
    raise ValueError(f"y {found}, so its event and time cannot be told apart. {_FORMS}")


def _warn_of_other_name(name: str, y: Any, others: list[Any], time: np.ndarray) -> None:
    """Warn of an unused column that looks like the optional column ``name``."""
    for other in others:
        alike = re.search(_OTHER_NAMES[name], str(other).lower())
        if other not in _OPTIONAL and (
            alike or (name == "entry" and _could_be_entry(np.asarray(y[other]), time))
        ):
            warn(
                f"The column {other!r} of y is not used. If it holds "
                f'{_OPTIONAL[name]}, rename it to "{name}"; otherwise, drop it.',
                UserWarning,
            )


def _could_be_entry(values: np.ndarray, time: np.ndarray) -> bool:
    if values.dtype.kind not in "iuf" or values.shape != time.shape or _is_flag(values):
        return False
    return bool(((0 <= values) & (values < time)).all())


def _refuse(bad: np.ndarray, fault: str, cure: str, column: Any = None) -> None:
    if (rows := np.flatnonzero(bad)).size:
        first = column.index[rows[0]] if hasattr(column, "iloc") else rows[0]
        raise ValueError(
            f"{fault} for {rows.size} sample(s), first in row {first}. {cure}"
        )


def _gaps(column: Any, values: np.ndarray) -> np.ndarray:
    if hasattr(column, "isna"):  # pandas has several marks for a gap.
        return np.asarray(column.isna())
    if values.dtype.kind == "O":
        return np.array([str(x) in ("None", "nan", "<NA>") for x in values.flat])
    return np.asarray(values != values)


def _numbers(name: str, column: Any) -> np.ndarray:
    values = np.asarray(column)
    if values.dtype.kind in "mM":
        raise ValueError(
            f"The {name} in y must be a number, not {values.dtype}. Take the days "
            "since the start, as in (end - start).dt.days."
        )
    cure = "Drop those samples from X and y."
    _refuse(_gaps(column, values), f"The {name} in y contains NaN", cure, column)
    if name == "event" and (words := [x for x in values.tolist() if _is_word(x)]):
        raise ValueError(
            f"The event in y must be True or False; got text such as {words[0]!r}. "
            "Compare it with the word for an event, as in status == 'Dead'."
        )
    return real_array(f"The {name} in y", values)


def _is_word(value: object) -> bool:
    return isinstance(value, str) and any(map(str.isalpha, value))


def _is_flag(values: np.ndarray) -> bool:
    return bool(((values == 0) | (values == 1)).all())
