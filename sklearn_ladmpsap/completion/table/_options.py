"""What the user asks of the model, and the values given for each column."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from ..._checks import ParameterError, check_real, real_array
from ._limits import Limits

# A message names at most this many columns or entries.
_MOST_LISTED = 8


class Choices(NamedTuple):
    """The parameters that shape the model. None leaves one to the held-out entries."""

    alpha: float | None
    center: bool | Literal["both"] | None
    scale: bool | None
    refit: bool | None
    log: bool | None
    draws: bool = False  # sample_posterior

    @classmethod
    def read(cls, alpha: Any, **options: Any) -> Choices:
        """Check the parameters. Beside a number for `alpha`, "auto" means False."""
        check_real("alpha", alpha, strict=True, also=["auto"])
        is_free, values = isinstance(alpha, str), dict[str, Any]()
        for name, value in options.items():
            words = ["both", "auto"] if name == "center" else ["auto"]
            if isinstance(value, bool | np.bool_):
                values[name] = bool(value)
            elif not (isinstance(value, str) and value in words):
                wanted = " or ".join(map(repr, [True, False, *words]))
                raise ParameterError(f"{name} must be {wanted}; got {value!r}.")
            elif value == "auto":
                values[name] = None if is_free else False
            else:
                values[name] = value
        return cls(None if is_free else float(alpha), **values)


def limits_of(min_value: Any, max_value: Any, names: np.ndarray) -> Limits:
    """Check the bounds, and give each column its own. None is no bound."""
    lower = per_column("min_value", min_value, names, default=0.0, if_none=-np.inf)
    upper = per_column("max_value", max_value, names, default=np.inf, if_none=np.inf)
    if (empty := lower >= upper).any():
        raise ValueError(
            f"min_value must be below max_value, and is not in columns "
            f"{listed(map(repr, names[empty]))}."
        )
    return Limits(lower, upper)


def per_column(
    name: str, value: Any, names: np.ndarray, default: float, if_none: float
) -> np.ndarray:
    """One number for each column. Those that a dict leaves out get `default`."""
    value = if_none if value is None else _by_column(name, value, names, default)
    values = real_array(name, value, allow_infinite=True)
    if values.shape not in ((), names.shape):
        raise ValueError(
            f"{name} must be a number or have shape {names.shape}, one for each "
            f"feature; got shape {values.shape}."
        )
    return np.full(names.shape, values)


def _by_column(name: str, value: Any, names: np.ndarray, default: float) -> Any:
    """Put the entries of a dict, or of a Series with names, in the columns' order."""
    if hasattr(value, "iloc") and all(
        isinstance(a, str) for a in (*value.index, *names)
    ):
        value = value.to_dict()
    if not isinstance(value, Mapping):
        return value
    if unknown := value.keys() - set(names):
        raise ValueError(
            f"{name} names {listed(sorted(map(repr, unknown)))}, which X lacks. Its "
            f"columns are {listed(map(repr, names))}."
        )
    return [value.get(column, default) for column in names]


def listed(items: Iterable[object], separator: str = ", ") -> str:
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - _MOST_LISTED} more" if len(texts) > _MOST_LISTED else ""
    return separator.join(texts[:_MOST_LISTED]) + rest
