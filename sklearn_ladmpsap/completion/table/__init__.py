"""Stage 1: read the table. `read_table` turns X and its bounds into a `Table`.

- ``_input``: the forms of X and its marks of missing entries.
- ``_options``: the user's `Choices`, and the values given for each column.
- ``_screening``: the warnings, and the gross errors that are left out.
- ``_logs``: the logarithms of the positive columns.
- ``_detection``: the limits below which the gaps lie.
- ``_observations``, ``_limits``, ``_columns``: the entries, bounds and statistics that
  the later stages work with.
"""

from ._columns import FEW_ENTRIES, Columns
from ._detection import Detection
from ._input import (
    canonical,
    is_nan,
    marker_of,
    numeric,
    observe,
    unstored_is_zero,
    warn_of_categories,
)
from ._limits import Limits
from ._logs import Logs, Skew, skew_of
from ._observations import BATCH, Observations, batches, is_missing
from ._options import Choices
from ._screening import warn_of_outliers
from ._table import Table, read_table

__all__ = [
    "BATCH",
    "Choices",
    "Columns",
    "Detection",
    "FEW_ENTRIES",
    "Limits",
    "Logs",
    "Observations",
    "Skew",
    "Table",
    "batches",
    "canonical",
    "is_missing",
    "is_nan",
    "marker_of",
    "numeric",
    "observe",
    "read_table",
    "skew_of",
    "unstored_is_zero",
    "warn_of_categories",
    "warn_of_outliers",
]
