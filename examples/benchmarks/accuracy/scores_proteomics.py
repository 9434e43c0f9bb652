"""The imputer on label-free protein intensities, whose gaps are of two kinds.

Errors are measured on the proteins that have no gap. "Low" gaps are each protein's
lowest values. On ``ups1``, which keeps its real gaps, 46 human proteins are spiked into
yeast at nine amounts, three times each. Two amounts are compared by Student's t-test on
the observed or filled logarithms, at a false discovery rate of 5%. Any yeast protein
found is false, and most of those come from differences between runs. The forest is that
of ``scores_completion.py``, on logarithms, with the samples as its columns.

The model was designed on these two tables.
"""

import warnings
from collections.abc import Iterator
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
from scipy import stats

from examples.benchmarks.accuracy.scores import Score
from examples.benchmarks.accuracy.scores_completion import RIVALS, rmse
from examples.benchmarks.harness import data_folder, load, timed
from sklearn_ladmpsap import NonnegativeMatrixCompleter

GAPS = {
    "10% low and 10% random": (0.1, 0.1),
    "20% low": (0.2, 0),
    "20% random": (0, 0.2),
}


def read_ups1():
    """The intensities, the marks of the spiked proteins, and each sample's amount."""
    path = data_folder("proteomics") / "ups1_proteinGroups.txt.gz"
    table = pd.read_csv(path, sep="\t", low_memory=False)
    table = table[table[["Reverse", "Potential contaminant"]].isna().all(axis=1)]
    table = table[table.filter(like="LFQ intensity").any(axis=1)]
    X = table.filter(like="LFQ intensity").T
    is_spiked = table["Fasta headers"].str.contains("ups", na=False).to_numpy(bool)
    amounts = X.index.str.extract(r"(\d+)amol")[0].to_numpy(int)
    return X.where(X > 0).to_numpy(float), is_spiked, amounts


def ours(X, n_draws=0, limit="auto"):
    """A list of filled tables in log2, and whether the fit converged."""
    model = NonnegativeMatrixCompleter(
        detection_limit=limit, sample_posterior=n_draws > 0
    )
    seeds = range(max(n_draws, 1))
    tables = [model.set_params(random_state=seed).fit_transform(X) for seed in seeds]
    return np.log2(tables), model.converged_


def forest(X):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Early stopping criterion not reached")
        return [RIVALS["Forest"]().fit_transform(np.log2(X).T).T], None


def error_scores(name, truth):
    methods = {
        'detection_limit="auto"': ours,
        # These two stand as rivals, since each is right for one kind of gap.
        '"min"': lambda X: (ours(X, limit="min")[0], None),
        "No limit": lambda X: (ours(X, limit=None)[0], None),
        "Forest": forest,
    }
    for gaps, (low, lost) in GAPS.items():
        hidden = truth < np.quantile(truth, low, axis=0)
        hidden |= np.random.default_rng(0).random(truth.shape) < lost
        for method, fill in methods.items():
            ((logs,), converged), seconds = timed(fill, np.where(hidden, np.nan, truth))
            error = rmse((logs - np.log2(truth))[hidden])
            task = "Imputing proteins", "RMSE of log2", False
            yield Score(*task, f"{name}, {gaps}", method, error, seconds, converged)


def findings(tables, first, second):
    """Mark the proteins that differ. Several tables are pooled by Rubin's rules."""
    a, b = (
        np.ma.masked_invalid(np.asarray(tables)[:, rows]) for rows in (first, second)
    )
    (m, n), changes = (a.count(axis=1), b.count(axis=1)), a.mean(1) - b.mean(1)
    dof = np.ma.masked_where((m < 2) | (n < 2), m + n - 2)
    variance = ((m * a.var(1) + n * b.var(1)) / dof * (m + n) / (m * n)).mean(0)
    if len(tables) > 1:
        variance += (1 + 1 / len(tables)) * changes.var(0, ddof=1)
    t = np.abs(changes.mean(0)) / np.ma.sqrt(variance)
    found, tested = np.zeros(t.size, bool), ~np.ma.getmaskarray(t)
    p = 2 * stats.t.sf(t.data[tested], dof.data[0, tested])
    found[tested] = stats.false_discovery_control(p) < 0.05
    return found


def spike_scores(name, X, is_spiked, amounts, n_draws):
    methods = {
        'detection_limit="auto"': ours,
        f"{n_draws} draws, pooled": lambda X: ours(X, n_draws),
        "Not filling": lambda X: ([np.log2(X)], None),
        "Forest": forest,
    }
    groups = [amounts == amount for amount in np.unique(amounts)]
    comparisons = {
        "all pairs of amounts": list(combinations(groups, 2)),
        "neighbouring amounts": list(pairwise(groups)),
    }
    for method, fill in methods.items():
        (tables, converged), seconds = timed(fill, X)
        for kind, pairs in comparisons.items():
            found = np.array([findings(tables, *pair) for pair in pairs])
            power = 100 * found[:, is_spiked].mean()
            false = 100 * found[:, ~is_spiked].sum() / max(found.sum(), 1)
            for task, value in (
                (("Spiked proteins: found", "First, percent found", True), power),
                (
                    (
                        "Spiked proteins: false",
                        "Then, percent of the findings false",
                        False,
                    ),
                    false,
                ),
            ):
                yield Score(*task, f"{name}, {kind}", method, value, seconds, converged)


def scores(quick: bool) -> Iterator[Score]:
    if quick:
        rng, amounts = np.random.default_rng(0), np.repeat([1, 4, 16], 3)
        is_spiked = np.arange(60) < 10
        X = rng.lognormal(8, 1, 60) * rng.lognormal(0, 0.1, (9, 60))
        X *= amounts[:, None] ** is_spiked
        X[(X < 0.9 * np.quantile(X, 0.1)) & (X < X.max(axis=0))] = np.nan
        yield from spike_scores("generated", X, is_spiked, amounts, 2)
        return
    ups1 = read_ups1()
    for name, X in ("ubilength", load("proteomics")["X"]), ("ups1", ups1[0]):
        yield from error_scores(name, X[:, (X > 0).all(axis=0)].astype(float))
    yield from spike_scores("ups1", *ups1, 10)
