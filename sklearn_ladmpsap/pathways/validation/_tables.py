"""Score the folds' pooled predictions: the models with intervals, and then each set."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from scipy import stats

from ..._groups._folds import Split, group_codes
from ..._study import Outcome
from ._fold import Fold
from ._single_sets import N_RANDOM

# The jackknife leaves out this many blocks of groups in turn, or else each group.
_MOST_BLOCKS = 100
# Every sample also trains the other folds' models, which the jackknife does not see. It
# widens the error by this factor (benchmarks/accuracy/validation.py).
_SHARED_TRAINING = 1.3
# The percentiles that bound the range of the random sets.
_RANGE = 5, 95


def pooled(parts: list[np.ndarray], splits: list[Split], n_samples: int) -> np.ndarray:
    """Return each sample's mean prediction; NaN if no fold holds it out."""
    totals = np.zeros((n_samples, *parts[0].shape[1:]), parts[0].dtype)
    counts = np.zeros(n_samples)
    for part, (_, test) in zip(parts, splits, strict=True):
        totals[test] += part
        counts[test] += 1
    totals.T[...] /= np.where(counts > 0, counts, np.nan)
    return totals


def model_scores(
    predictions: np.ndarray,
    outcome: Outcome,
    groups: np.ndarray,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """Return the columns of ``scores``. The first column of predictions is the model.

    The errors come from a jackknife over the independent groups.
    """
    (rows,) = np.nonzero(~np.isnan(predictions[:, 0, 0]))
    scores = outcome.performance(predictions, rows)
    if np.isnan(scores).any():
        raise ValueError(
            f"The held-out samples of cv do not define the {outcome.metric}: their "
            "outcomes do not differ. Hold out more samples."
        )
    units = group_codes(groups[rows], rows.size)
    n_units = units.max() + 1
    blocks = rng.permutation(n_units)[units] % _MOST_BLOCKS
    values = np.array(
        [outcome.performance(predictions, rows[blocks != b]) for b in np.unique(blocks)]
    )
    values = values[~np.isnan(values).any(axis=1)]
    degrees = len(values) - 1
    width = _SHARED_TRAINING * stats.t.ppf(0.975, degrees) if degrees > 0 else np.nan

    def margins(replicates: np.ndarray) -> np.ndarray:
        return np.asarray(width * np.sqrt(degrees * replicates.var(axis=0)))

    low, high = outcome.interval(scores, margins(values), n_units)
    gains, margin = scores[0] - scores, margins(values[:, :1] - values)
    gains[0] = np.nan
    return {
        "metric": outcome.metric,
        "score": scores,
        "low": low,
        "high": high,
        "gain": gains,
        "gain_low": gains - margin,
        "gain_high": gains + margin,
    }


def set_table(
    folds: list[Fold], splits: list[Split], outcome: Outcome
) -> dict[str, Any]:
    """Return the columns of ``pathways``, in the order of the sets."""
    names = list(dict.fromkeys(name for fold in folds for name in fold.sizes))
    grid = sorted(set.intersection(*(set(fold.random_sizes) for fold in folds)))
    parts = [_aligned(fold, names, grid) for fold in folds]
    predictions = pooled(parts, splits, len(outcome.y))
    rows = np.unique(np.concatenate([test for _, test in splits]))
    scores, random = np.split(outcome.performance(predictions, rows), [len(names)])
    sizes = np.array([max(fold.sizes.get(x, 0) for fold in folds) for x in names], int)

    # The random sets of all sizes are standardised and pooled, to resolve the tail.
    centre = spread = np.full(len(names), np.nan)
    pool = np.zeros(1)
    if grid:
        random = random.reshape(len(grid), N_RANDOM)
        centres, spreads = np.median(random, axis=1), random.std(axis=1) + 1e-12
        pool = np.sort((random.T - centres) / spreads, axis=None)
        centre, spread = (
            np.interp(np.log(sizes), np.log(grid), x) for x in (centres, spreads)
        )
    places = pool.searchsorted((scores - centre) / spread) / pool.size
    low, high = (centre + np.outer(np.percentile(pool, _RANGE), spread)).clip(max=1)
    selections = Counter(name for fold in folds for name in fold.selected)
    return {
        "name": names,
        "size": sizes,
        "score": scores,
        "random_score": centre,
        "random_low": low,
        "random_high": high,
        "percentile": 100 * places + 0 * centre,
        "selection_frequency": [selections[name] / len(folds) for name in names],
    }


def _aligned(fold: Fold, names: list[Any], grid: list[int]) -> np.ndarray:
    """Return the fold's predictions by these sets, then by random ones of each size."""
    place = {name: g for g, name in enumerate(fold.sizes)}
    columns = [place.get(name, -1) for name in names]
    for size in grid:
        first = len(place) + N_RANDOM * fold.random_sizes.index(size)
        columns += range(first, first + N_RANDOM)
    both = [fold.singles, fold.null[:, None]]
    return np.asarray(np.concatenate(both, axis=1, dtype=np.float32)[:, columns])
