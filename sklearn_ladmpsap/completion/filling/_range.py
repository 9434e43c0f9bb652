"""Where a fill may lie, given what was observed in its column."""

from __future__ import annotations

import numpy as np

from ..table import Limits, Table

# A column with fewer entries says little of its own range, and takes the table's.
_FEW_FOR_RANGE = 30
# Fills stay within the observed range, widened by this share of it on each side.
_BEYOND = 0.25
# An extreme that is met this often is the end of a scale, and is not passed.
_END_OF_SCALE = 3
# A model with less than this share of the column means' error may extrapolate further.
_TRUSTED = 0.2
# A positive column is filled with at least this share of its least entry, so that the
# user can take logarithms.
_LEAST_SHARE = 0.5
# For a trusted model the share falls with the error, down to this.
_TINY_SHARE = 1e-6
# Under a detection limit the gaps lie below the range. They get this many times its
# width,
_BELOW_LIMIT = 1.0
# and a positive column goes down to this share.
_SHARE_OF_LIMIT = 0.1


def plausible_range(table: Table, error: float) -> Limits:
    """The range of the fills of a model with this share of the column means' error."""
    columns, n_rows = table.columns, table.data.shape[0]
    is_own = columns.counts >= min(_FEW_FOR_RANGE, max(n_rows / 4, 2))
    further = _TRUSTED / error - 1 if error > 0 else np.inf
    ends, margins = [], []
    for own, pick in zip(columns.extremes, (np.min, np.max), strict=True):
        counts, overall = columns.counts_at(own), pick(own)
        repeats = np.where(is_own, counts, counts[own == overall].sum())
        ends.append(np.where(is_own, own, overall))
        margins.append(np.maximum(_BEYOND * (repeats < _END_OF_SCALE), further / 2))
    width = ends[1] - ends[0]
    below, above = (np.where(width > 0, m, 0) * width for m in margins)
    ceilings = table.ceilings
    is_limited = np.isfinite(ceilings)
    below = np.where(is_limited, np.maximum(below, _BELOW_LIMIT * width), below)
    lower = np.minimum(ends[0], ceilings) - below
    # A signed column can look positive if it has few entries, or lacks its lowest.
    positive = columns.is_positive & (is_own & ~is_limited | (table.limits.lower >= 0))
    if table.logs is not None:
        positive = positive & ~table.logs.columns
    if positive.any():
        least = columns.extremes.lower
        least = np.where(is_own, least, least[positive].min())
        least = np.minimum(least, ceilings)
        share = np.clip(_LEAST_SHARE * error / _TRUSTED, _TINY_SHARE, _LEAST_SHARE)
        share = np.where(is_limited, min(share, _SHARE_OF_LIMIT), share)
        lower = np.where(positive, np.maximum(lower, share * least), lower)
    return Limits(lower, ends[1] + above)
