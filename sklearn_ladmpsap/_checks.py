"""Checks of arguments, and of the memory that a job needs."""

from __future__ import annotations

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._memory import available_memory

# Up to this many bytes, asking for the free memory would cost more than it guards.
_ALWAYS_FITS = 2**26


class ParameterError(ValueError, TypeError):
    """A parameter of the wrong type or out of range; both, as in scikit-learn."""


def check_real(
    name: str,
    value: Any,
    low: float = 0.0,
    high: float = math.inf,
    *,
    strict: bool = False,
    also: Collection[str | None] = (),
) -> None:
    """Require a finite number in ``[low, high]``, or one of ``also``.

    ``strict`` leaves out ``low`` itself.
    """
    if _is_one_of(value, also):
        return
    number: Any = value
    if isinstance(value, Real) and not isinstance(value, bool):
        above = number > low if strict else number >= low
        if math.isfinite(number) and above and number <= high:
            return
    wanted = f"a finite number {'>' if strict else '>='} {low:g}"
    if math.isfinite(high):
        wanted += f" and <= {high:g}"
    raise _refusal(name, value, [wanted, *map(repr, also)])


def check_integer(
    name: str, value: Any, low: int = 1, *, also: Collection[str | None] = ()
) -> None:
    """Require an integer of at least ``low``, or one of ``also``."""
    if _is_one_of(value, also):
        return
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < low:
        raise _refusal(name, value, [f"an integer >= {low}", *map(repr, also)])


def check_option(name: str, value: Any, options: Collection[str | None]) -> None:
    """Require one of a few strings."""
    if not _is_one_of(value, options):
        raise _refusal(name, value, [repr(option) for option in options])


def check_flag(name: str, value: Any) -> None:
    """Require ``True`` or ``False``."""
    if not isinstance(value, bool | np.bool_):
        raise _refusal(name, value, ["True", "False"])


def check_verbose(value: Any) -> None:
    """Require a level of verbosity, or a flag."""
    if not isinstance(value, bool | np.bool_):
        check_integer("verbose", value, 0)


def check_methods(name: str, value: Any, methods: Collection[str]) -> None:
    """Require an instance that has all of ``methods``."""
    if isinstance(value, type):
        raise TypeError(f"{name} must be an instance: write {value.__name__}(...).")
    if missing := [m for m in methods if not callable(getattr(value, m, None))]:
        raise TypeError(
            f"{name} must have the methods {', '.join(methods)}; "
            f"{type(value).__name__} lacks {', '.join(missing)}."
        )


def real_array(name: str, value: Any, *, allow_infinite: bool = False) -> np.ndarray:
    """Return ``value`` as a float64 array that is not empty and holds no NaN."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; remove or fill them.")
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its dtype is {array.dtype}")
        array = array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise ParameterError(
            f"{name} must be a dense array of real numbers, but {error}."
        ) from error
    if array.size == 0:
        raise ValueError(f"{name} is empty (shape {array.shape}); give it entries.")
    # The extremes show NaN and infinity without an array of flags.
    extremes = np.array([array.min(), array.max()])
    if np.isnan(extremes).any():
        raise ValueError(f"{name} contains NaN; remove or replace those entries.")
    if not allow_infinite and np.isinf(extremes).any():
        raise ValueError(f"{name} contains infinity; remove or replace those entries.")
    return array


def fits_in_memory(n_bytes: float) -> bool:
    return n_bytes <= _ALWAYS_FITS or n_bytes <= available_memory()


def require_memory(n_bytes: float, what: str, cure: str) -> None:
    """Refuse, before it allocates, a job that is larger than the free memory."""
    if not fits_in_memory(n_bytes):
        raise MemoryError(
            f"{what} needs about {n_bytes / 2**30:.3g} GiB of memory, and "
            f"{available_memory() / 2**30:.3g} GiB is available. {cure}"
        )


def _is_one_of(value: Any, options: Collection[str | None]) -> bool:
    return (value is None or isinstance(value, str)) and value in options


def _refusal(name: str, value: Any, wanted: list[str]) -> ParameterError:
    return ParameterError(f"{name} must be {' or '.join(wanted)}; got {value!r}.")
