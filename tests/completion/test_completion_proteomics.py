"""Real protein tables, and gaps of both kinds."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import false_discovery_control, ttest_ind_from_stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_ladmpsap.completion import NonnegativeMatrixCompleter as Completer
from sklearn_ladmpsap.pathways import pathway_report


@pytest.fixture
def ubilength(data_dir):
    return np.load(data_dir / "proteomics" / "ubilength.npz")["X"].astype(float)


@pytest.fixture
def ups1(data_dir):
    """The intensities with zeros for gaps, the spiked proteins, and their amounts."""
    file = data_dir / "proteomics" / "ups1_proteinGroups.txt.gz"
    table = pd.read_csv(file, sep="\t", low_memory=False, index_col="Protein IDs")
    table = table[table[["Reverse", "Potential contaminant"]].isna().all(axis=1)]
    table = table[table.filter(like="LFQ intensity").any(axis=1)]
    X = table.filter(like="LFQ intensity").T
    is_spiked = table["Fasta headers"].str.contains("ups", na=False).to_numpy(bool)
    return X, is_spiked, X.index.str.extract(r"(\d+)amol")[0].to_numpy(int)


@pytest.fixture(params=["ubilength", "ups1"])
def complete(request):
    X = request.getfixturevalue(request.param)
    X = np.asarray(X[0] if request.param == "ups1" else X, float)
    return X[:, X.all(axis=0)]


def hide(truth, low, lost, seed=0):
    """Hide each column's lowest share, and a share at random."""
    hidden = truth < np.quantile(truth, low, axis=0)
    hidden |= np.random.default_rng(seed).random(truth.shape) < lost
    return np.where(hidden, np.nan, truth), hidden


def log_error(filled, truth, hidden):
    return np.sqrt(np.mean(np.log2(filled / truth)[hidden] ** 2))


@pytest.mark.parametrize(("low", "lost"), [(0, 0.2), (0.1, 0.1), (0.2, 0)])
def test_the_share_of_random_gaps_is_learned_and_serves_new_rows(low, lost):
    rng = np.random.default_rng(0)
    logs = rng.normal(size=(240, 2)) @ rng.normal(size=(2, 12))
    truth = np.exp(logs + 0.4 * rng.normal(size=logs.shape))
    X, hidden = hide(truth, low, lost)
    model = Completer(detection_limit="auto").fit(X[:160])
    is_low = truth < np.quantile(truth, low, axis=0)
    assert model.random_share_ == pytest.approx(1 - is_low[hidden].mean(), abs=0.08)
    filled = model.transform(X[160:])
    # The noise alone is an error of 0.58.
    assert log_error(filled, truth[160:], hidden[160:]) < 0.7
    assert_allclose(np.vstack([model.transform([x]) for x in X[-5:]]), filled[-5:])


def test_the_certificate_of_auto_is_that_of_the_observed_entries():
    X, _ = hide(np.random.default_rng(0).lognormal(size=(20, 6)), 0.1, 0.1)
    plain = Completer(alpha=1.0).fit(X)
    mixed = Completer(alpha=1.0, detection_limit="auto").fit(X)
    assert mixed.objective_ == plain.objective_ and mixed.dual_gap_ == plain.dual_gap_
    assert mixed.refit_ and plain.random_share_ is None


@pytest.mark.parametrize("limit", ["min", "auto", 5])
def test_zeros_that_were_meant_as_gaps_get_a_message(limit):
    X = np.random.default_rng(0).lognormal(3, 1, (12, 5))
    X[X < 10] = 0
    model = Completer(detection_limit=limit)
    expected = pytest.raises(ValueError, match="missing_values=0")
    with expected if limit == 5 else pytest.warns(match="missing_values=0"):
        model.fit(X)
    with np.errstate(divide="ignore"), pytest.raises(ValueError, match="_values=0"):
        model.fit(np.log2(X))


@pytest.mark.slow
@pytest.mark.parametrize("is_logged", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"refit": False}, {"detection_limit": "auto"}], ids=str
)
def test_rare_proteins_are_filled_a_little_below_the_limit(
    ubilength, options, is_logged
):
    X, counts = ubilength.copy(), np.count_nonzero(ubilength, axis=0)
    X[X > 0] = np.log2(X[X > 0]) if is_logged else X[X > 0]
    model = Completer(missing_values=0, detection_limit="min", keep_empty_features=True)
    filled = model.set_params(**options).fit_transform(X)
    filled = filled if is_logged else np.log2(filled)
    limits = np.log2(np.where(ubilength > 0, ubilength, np.inf).min(axis=0))
    depths = np.where(counts, limits, limits.min()) - filled
    assert filled.min() > limits.min() - 5
    for count in 0, 1, 2:
        assert 0 <= np.median(depths[(X == 0) & (counts == count)]) < 2


@pytest.mark.slow
def test_raw_intensities_always_get_logarithms(complete):
    for seed in range(5):
        assert Completer().fit(hide(complete, 0.1 * (seed % 2), 0.2, seed)[0]).log_


@pytest.mark.slow
@pytest.mark.parametrize(
    ("low", "lost", "most"), [(0.1, 0.1, 0.9), (0, 0.2, 1.15), (0.2, 0, 1.15)]
)
def test_auto_against_the_better_pure_model(complete, low, lost, most):
    X, hidden = hide(complete, low, lost)
    auto, *others = (
        log_error(Completer(detection_limit=limit).fit_transform(X), complete, hidden)
        for limit in ("auto", "min", None)
    )
    assert auto < most * min(others)


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "low"), [("auto", 0.1), (None, 0)])
def test_intervals_hold_real_proteins(complete, limit, low):
    truth = complete[:, :400]
    X, hidden = hide(truth, low, 0.1)
    model = Completer(detection_limit=limit, sample_posterior=True)
    draws = [model.set_params(random_state=k).fit_transform(X) for k in range(9)]
    # The range of nine draws is an 80% interval.
    is_inside = (np.min(draws, axis=0) < truth) & (truth < np.max(draws, axis=0))
    assert 0.74 < is_inside[hidden].mean() < 0.86


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # Some proteins have no t-test.
def test_filling_finds_more_spiked_proteins(ups1):
    X, is_spiked, amounts = ups1
    filled = Completer(missing_values=0, detection_limit="auto").fit_transform(X)
    counts = []
    for table in filled, X.where(X > 0).to_numpy(float):
        groups = [np.log2(table[amounts == amount]) for amount in set(amounts)]
        moments = [
            (np.nanmean(g, 0), np.nanstd(g, 0, ddof=1), np.sum(g > 0, 0))
            for g in groups
        ]
        p = [ttest_ind_from_stats(*a, *b).pvalue for a, b in combinations(moments, 2)]
        n_found = np.sum(
            false_discovery_control(np.nan_to_num(p, nan=1), axis=1) < 0.05, 0
        )
        counts.append(
            (n_found[is_spiked].sum(), n_found[~is_spiked].sum() / n_found.sum())
        )
    assert counts[0][0] > counts[1][0] and counts[0][1] <= counts[1][1]


@pytest.mark.slow
def test_maxquants_intensities_reach_a_pathway_report(ups1):
    X, is_spiked, amounts = ups1
    steps = (
        Completer(missing_values=0, detection_limit="auto"),
        FunctionTransformer(np.log2),
    )
    logs = make_pipeline(*steps).set_output(transform="pandas").fit_transform(X)
    yeast = X.columns[~is_spiked]
    sets = {f"yeast {k}": list(yeast[k::25]) for k in range(25)}
    table = pathway_report(
        logs, amounts > 1000, {"UPS1": list(X.columns[is_spiked]), **sets}
    )
    assert table.name[table.fdr < 0.05].tolist() == ["UPS1"]
