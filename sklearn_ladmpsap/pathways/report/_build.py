"""From genes, sets and an outcome to the table."""

from __future__ import annotations

import warnings
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from joblib import effective_n_jobs, parallel_config
from numpy.typing import ArrayLike
from scipy.stats import false_discovery_control

from ..._groups.design import Design
from ..._linalg.threads import shared_blas_threads
from ..._parallel import run_all
from ...gene_sets._text import import_pandas
from ._columns import FDR, covering_sets, describe
from ._null import NullModel
from ._p_values import p_values
from ._statistics import SetStatistics
from ._units import BATCH_ENTRIES, Units

if TYPE_CHECKING:
    from pandas import DataFrame

# With the fewest permutations an FDR near 5% is known to about a seventh of itself.
_FEWEST_PERMUTATIONS = 1000
_MOST_PERMUTATIONS = 3000
# Between those, permutations stop at this many multiplications: about two seconds.
_WORK = 6e10
# The sums over one gene, or one member of a set, cost this many multiplications.
_SUM_COST = 200
# Enough permutations at a time for BLAS's full speed.
_BATCH = 250
# With fewer distinct permutations than this, even a strong set is seldom significant.
_FEW_ARRANGEMENTS = 80


class Sets(NamedTuple):
    """Gene sets; set g has the columns ``indices[indptr[g]:indptr[g + 1]]``."""

    names: np.ndarray
    descriptions: list[str]
    indptr: np.ndarray
    indices: np.ndarray
    coverage: np.ndarray


def build_report(
    genes: Design,
    *,
    deviations: np.ndarray,
    gene_names: np.ndarray,
    sets: Sets,
    y: np.ndarray,
    kind: str,
    covariates: np.ndarray,
    groups: ArrayLike | None,
    selected: np.ndarray,
    random_state: int,
    n_jobs: int | None,
    verbose: int,
) -> DataFrame:
    """Test every set, and return a row for each, the best first.

    ``genes`` is a design of standardised columns, whose deviations before scaling were
    ``deviations``. ``kind`` is ``"classes"``, ``"number"`` or ``"survival"``.
    """
    import_pandas("report")
    from ._table import COLUMNS, Report

    units = Units(genes, y, groups)
    n_sets = len(sets.names)
    if not n_sets:
        return Report(columns=COLUMNS)
    null = NullModel(units, y, kind, covariates)
    statistics = SetStatistics(sets.indptr, sets.indices, null.gene_lengths < np.inf)
    covered_by = np.full(n_sets, "", dtype=object)
    if null.observed.size:
        n_permutations = _count_permutations(units, null, statistics)
        batches = _batches(n_permutations, null.entries_per_draw)
        with (
            parallel_config(prefer="threads"),
            shared_blas_threads(effective_n_jobs(n_jobs)),
        ):
            tests = _test(null, statistics, batches, random_state, n_jobs, verbose)
        if tests.floor > 1 / _FEW_ARRANGEMENTS:
            warnings.warn(_too_few(tests.floor, groups), stacklevel=3)
    else:
        warnings.warn(
            "No set can be significant: the outcome does not vary, or there are too "
            "few samples or groups to tell it from the covariates. Every p-value is 1.",
            stacklevel=3,
        )
        ones = np.ones(n_sets)
        tests = _Tests(ones, ones, ones, np.zeros(genes.shape[1]), floor=1.0)

    fdr = false_discovery_control(tests.standing_out)
    order = np.lexsort((-tests.strength, tests.standing_out))
    significant = order[fdr[order] <= FDR]
    for covered, cover in covering_sets(statistics.members, significant, tests.signal):
        covered_by[covered] = sets.names[cover]
    classes = np.unique(y) if kind == "classes" else None
    direction, effect, top_genes = describe(
        null, statistics.members, deviations, gene_names, kind, classes
    )
    table = Report(
        {
            "name": sets.names,
            "description": sets.descriptions,
            "size": np.diff(sets.indptr).astype(int),
            "coverage": sets.coverage,
            "direction": direction,
            "effect": effect,
            "p_value": tests.standing_out,
            "fdr": fdr,
            "association_fdr": false_discovery_control(tests.association),
            "selected": np.asarray(selected, dtype=bool),
            "top_genes": top_genes,
            "covered_by": covered_by,
        }
    )
    return table.iloc[order].reset_index(drop=True)


class _Tests(NamedTuple):
    standing_out: np.ndarray  # P-values.
    association: np.ndarray  # P-values.
    strength: np.ndarray  # Orders equal p-values of standing out.
    signal: np.ndarray  # By how much each gene stands out.
    floor: float  # The share of the permutations that changed nothing.


def _test(
    null: NullModel,
    statistics: SetStatistics,
    batches: list[int],
    random_state: int,
    n_jobs: int | None,
    verbose: int,
) -> _Tests:
    """Compare both statistics of each set with those of permuted outcomes."""
    finished = []

    def run(count: int, rng: np.random.Generator) -> tuple[int, np.ndarray, np.ndarray]:
        correlations, n_unchanged = null.draw(count, rng)
        result = n_unchanged, *statistics(correlations)
        finished.append(count)
        if verbose:
            print(f"report: {sum(finished)} of {sum(batches)} permutations", flush=True)
        return result

    # Each batch has its own stream, so the result does not depend on n_jobs.
    streams = np.random.default_rng(random_state).spawn(len(batches))
    tasks = (partial(run, *batch) for batch in zip(batches, streams, strict=True))
    unchanged, *permuted = zip(*run_all(tasks, n_jobs), strict=True)

    correlations = null.correlations(null.observed)[:, :, None]
    dimension = null.degrees_of_freedom * null.observed.shape[1]
    (standing_out, strength), (association, _) = (
        p_values(observed, list(others), sum(unchanged), dimension, n_jobs)
        for observed, others in zip(
            statistics(correlations.copy()), permuted, strict=True
        )
    )
    z = statistics.standardize(correlations)[:, :, 0]
    signal = np.maximum(np.square(z).mean(axis=1) - 1, 0)
    floor = sum(unchanged) / sum(batches)
    # In a small study several sets beat every permutation. The fitted tails then favour
    # the weaker ones, since a strong set widens its own null. So these sets keep their
    # p-values between them, and the most signal for its size gets the least.
    (best,) = (standing_out <= floor).nonzero()
    members = statistics.members[best]
    sizes = np.diff(members.indptr).clip(1)
    by_signal = best[np.argsort(-(members @ signal) / np.sqrt(sizes))]
    standing_out[by_signal] = np.sort(standing_out[best])
    strength[by_signal] = np.sort(strength[best])[::-1]
    return _Tests(standing_out, association, strength, signal, floor)


def _count_permutations(
    units: Units, null: NullModel, statistics: SetStatistics
) -> int:
    entries = (units.shape[0] + _SUM_COST) * units.shape[1]
    entries += _SUM_COST * statistics.members.nnz
    count = _WORK / (entries * null.observed.shape[1])
    return int(np.clip(count, _FEWEST_PERMUTATIONS, _MOST_PERMUTATIONS))


def _batches(n_permutations: int, entries_each: int) -> list[int]:
    """Return the sizes of an even number of equal batches, which jobs share evenly."""
    largest = min(_BATCH, max(1, BATCH_ENTRIES // entries_each))
    n_batches = 2 * -(-n_permutations // (2 * largest))
    return [-(-n_permutations // n_batches)] * n_batches


def _too_few(floor: float, groups: ArrayLike | None) -> str:
    what = "samples" if groups is None else "groups (patients or donors)"
    reach = "any set" if floor > FDR else "any set but the very strongest"
    message = (
        f"There are too few {what} for {reach} to be significant: the outcome can be "
        f"permuted in only about {1 / floor:.0f} distinct ways, so no FDR can fall "
        f"much below {floor:.2g}. A strong effect needs about six in each class, or "
        "ten pairs, among tens of sets; and eight in each class among hundreds."
    )
    if groups is not None:
        message += " If the groups are batches, give them as covariates instead."
    return message
