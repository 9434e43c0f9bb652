"""Test every set: score the real outcome, draw the nulls, and compare them."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from joblib import effective_n_jobs
from scipy import sparse

from ..._fitting import warn
from ..._groups.design import Design
from ..._linalg.threads import shared_blas_threads
from ..._parallel import run_all
from ._adjustment import BATCH_ENTRIES, Adjustment
from ._p_values import Draws, associated, standing_out
from ._rotations import Rotations, amplitudes, rotation_dimension
from ._statistics import Statistics

# The sets pool their draws, so these resolve an FDR of 5% to about a seventh of itself.
_N_DRAWS = 1000
# Enough draws at a time for BLAS's full speed.
_BATCH = 250
# With fewer degrees of freedom than two samples a class have, the test has no power.
_FEWEST_DEGREES = 2


class Significance(NamedTuple):
    standing_out: np.ndarray  # p-values
    association: np.ndarray  # p-values
    strength: np.ndarray  # orders equal p-values of standing out
    signal: np.ndarray  # by how much each gene stands out


def significance(
    genes: Design,
    levels: np.ndarray,
    weights: sparse.csr_array,
    adjustment: Adjustment,
    groups: np.ndarray,
    rng: np.random.Generator,
    n_jobs: int | None,
    verbose: int,
) -> Significance:
    """Test the sets of centred ``genes`` against the outcome in ``adjustment``.

    ``levels`` says how highly each gene is expressed.
    """
    squares, signal = adjustment.squares(genes), np.zeros(genes.shape[1])
    n_tested, ones = adjustment.observed.shape[1], np.ones(weights.shape[0])
    dimension = n_tested and rotation_dimension(adjustment, groups)
    if dimension <= n_tested or not squares.any():
        warn(
            "No set can be significant: the outcome or the genes do not vary, or there "
            "are too few samples or groups to tell the outcome from the covariates and "
            "from noise. Every p-value is 1.",
            UserWarning,
        )
        return Significance(ones, ones, ones, signal)
    if dimension - n_tested < _FEWEST_DEGREES:
        warn(_too_few(grouped=bool(groups.max() + 1 < groups.size)), UserWarning)

    products = adjustment.correlate(genes, adjustment.observed)
    statistics = Statistics(squares, products, adjustment.dimension, levels, weights)
    observed, association, variances = statistics.observed()
    scales, finished = amplitudes(adjustment, groups), []

    def draw(count: int, rng: np.random.Generator) -> Draws:
        outcomes = Rotations(adjustment, scales, groups, count, rng)
        products = genes.correlate_lazily(outcomes)
        rotated, *others = statistics.rotated(products, outcomes.cosines)
        dealt = statistics.dealt(observed, count, rng)
        finished.append(count)
        if verbose:
            print(f"report: {sum(finished)} of {_N_DRAWS} draws", flush=True)
        return Draws.of(statistics.of_sets(rotated), statistics.of_sets(dealt), *others)

    size = np.clip(BATCH_ENTRIES // (n_tested * genes.shape[1]), 1, _BATCH)
    counts = np.diff([*range(0, _N_DRAWS, size), _N_DRAWS]).tolist()
    # Each batch has its own stream, so the result does not depend on n_jobs.
    tasks = map(partial(partial, draw), counts, rng.spawn(len(counts)))
    with shared_blas_threads(effective_n_jobs(n_jobs)):
        draws = Draws(
            *map(np.hstack, zip(*run_all(tasks, n_jobs, threads=True), strict=True))
        )

    units = statistics.unit_variances
    p_values, strength = standing_out(
        statistics.of_sets(observed),
        variances[:, 0],
        draws,
        units,
        dimension,
    )
    signal[statistics.order] = observed.spread[:, 0].clip(0)
    return Significance(
        p_values, associated(association, draws, units, dimension), strength, signal
    )


def _too_few(grouped: bool) -> str:
    what = "groups (patients or donors)" if grouped else "samples"
    cure = " If the groups are batches, give them as covariates instead." * grouped
    return (
        f"There are too few {what} for the test to have power, so an empty report says "
        "little. It needs two samples in each class or three pairs, and one more for "
        f"each column of covariates.{cure}"
    )
