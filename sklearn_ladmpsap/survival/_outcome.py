"""Read times to an event, some of them censored."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._checks import real_array
from .._groups._inputs import check_length

_FORMS = (
    'Give y as a table with the columns "event" and "time", such as '
    'pandas.DataFrame({"event": died, "time": years}), or as a structured array of the '
    "event and then the time, such as numpy.rec.fromarrays([died, years])."
)


def read_outcome(y: Any, n_samples: int) -> np.ndarray:
    """Return a structured array with the fields ``event`` and ``time``."""
    event, time = _columns(y)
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
    if time.min() < 0:
        raise ValueError(
            f"The time in y is negative for {np.sum(time < 0)} sample(s), first in row "
            f"{np.argmax(time < 0)}. Correct or drop them."
        )
    outcome = np.empty(time.size, [("event", bool), ("time", float)])
    outcome["event"], outcome["time"] = event, time
    return outcome


def _columns(y: Any) -> tuple[Any, Any]:
    if fields := getattr(getattr(y, "dtype", None), "names", None):
        if len(fields) != 2:
            raise ValueError(f"y has the fields {fields}, but needs two. {_FORMS}")
        # Times that are all 0 or 1 would pass for events.
        if fields[0] == "time" or (y.dtype[1].kind == "b" != y.dtype[0].kind):
            raise ValueError(
                f"The event and the time in y seem to be swapped. {_FORMS}"
            )
        return y[fields[0]], y[fields[1]]
    names = list(y) if isinstance(y, dict) else list(getattr(y, "columns", ()))
    if "event" in names and "time" in names:
        return y["event"], y["time"]
    found = f"has the columns {names[:5]}" if names else "has no column names"
    raise ValueError(f"y {found}, so its event and time cannot be told apart. {_FORMS}")


def _numbers(name: str, column: Any) -> np.ndarray:
    values = np.asarray(column)
    if values.dtype.kind in "mM":
        raise ValueError(
            f"The {name} in y must be a number, not {values.dtype}. Take the days "
            "since the start, as in (end - start).dt.days."
        )
    if hasattr(column, "isna"):  # pandas has several marks for a gap.
        values = np.where(column.isna(), np.nan, values.astype(object))
    if (gaps := np.flatnonzero(values != values)).size:
        first = column.index[gaps[0]] if hasattr(column, "iloc") else gaps[0]
        raise ValueError(
            f"The {name} in y contains NaN for {gaps.size} sample(s), first in row "
            f"{first}. Drop those samples from X and y."
        )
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
