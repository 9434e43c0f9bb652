"""Detection limits: a gap in a column that has one lies below it, or may do so."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._checks import ParameterError, require_memory
from ..._fitting import warn
from ._columns import Columns
from ._limits import Limits
from ._observations import Observations
from ._options import listed, per_column

# An entry may fall short of its limit by this share, as single precision rounds it.
_ROUNDING = 1e-7


class Detection(NamedTuple):
    """The limits, in the units of X."""

    ceilings: np.ndarray  # infinite where a column has no limit
    names: np.ndarray | None  # of the columns, if entries must not be below the limits
    is_mixed: bool = False  # whether a gap may also have been lost at random

    @classmethod
    def read(
        cls, value: Any, columns: Columns, limits: Limits, names: np.ndarray
    ) -> Detection | None:
        """Check the parameter `detection_limit`, and give each column its own."""
        if value is None:
            return None
        if isinstance(value, str | bool):
            if value not in ("auto", "min"):
                raise ParameterError(
                    "detection_limit must be None, 'min', 'auto', a number or one "
                    f"number for each column; got {value!r}."
                )
            least = np.maximum(columns.extremes.lower, limits.lower)
            return cls(least, None, value == "auto")
        ceilings = per_column("detection_limit", value, names, np.inf, np.inf)
        if (empty := ceilings <= limits.lower).any():
            raise ValueError(
                "detection_limit must be above min_value, and is not in columns "
                f"{listed(map(repr, names[empty]))}. For logarithms, set "
                "min_value=-np.inf. For a column with no limit, give np.inf."
            )
        return cls(ceilings, names)

    def check(self, data: Observations) -> None:
        """Refuse entries that were observed below a limit that the user gave."""
        if self.names is None:
            return
        least = np.where(np.isfinite(self.ceilings), self.ceilings, -np.inf)
        least -= _ROUNDING * np.abs(least)
        (low,) = np.nonzero(data.values < least[data.pattern.indices])
        if low.size:
            at = data.pattern.indices[low]
            raise ValueError(
                f"Columns {listed(map(repr, self.names[np.unique(at)]))} of X have "
                f"entries below detection_limit, such as {data.values[low[0]]:g} "
                f"against {self.ceilings[at[0]]:g}. Mark them as missing (zeros with "
                "missing_values=0), lower the limit, or set detection_limit='min'."
            )

    def warn_of_zeros(self, columns: Columns, n_rows: int) -> None:
        """Warn if zeros, and not gaps, seem to stand for what was not detected."""
        limited, least = np.isfinite(self.ceilings), columns.extremes.lower
        n_zeros = columns.counts_at(least)[limited & (least == 0)].sum()
        if n_zeros > np.sum(n_rows - columns.counts[limited]):
            warn(
                f"X has {n_zeros} zeros, which count as observed, so detection_limit "
                "does not fill them. If they mean 'not detected', set "
                "missing_values=0.",
                UserWarning,
            )

    def gaps(self, data: Observations) -> Observations:
        """The entries that `data` lacks in columns with a limit, set to that limit."""
        require_memory(
            32 * math.prod(data.shape),
            f"detection_limit on shape {data.shape}",
            "Every gap counts as data then, so pass fewer rows or columns.",
        )
        table = np.tile(self.ceilings, (data.shape[0], 1))
        table.ravel()[data.pattern.flat()] = np.inf
        return Observations.from_dense(table, np.inf)
