"""Counts as sequencing gives them: uneven in depth and composition, and unfiltered."""

import re
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from sklearn_ladmpsap import (
    NonnegativeMatrixCompleter,
    PathwayActivity,
    PathwayClassifier,
)
from sklearn_ladmpsap.pathways import pathway_report

DEPTH = "Sequencing depth follows the outcome"


def found(table, column="fdr"):
    return list(table["name"][table[column] <= 0.05])


def assert_only_the_first_set_is_up(table):
    assert found(table) == found(table, "association_fdr") == ["S0"]
    assert table["direction"][0] == "up in trt"
    assert table["signed_effect"][0] == pytest.approx(1, abs=0.15)


def test_one_gene_that_takes_most_reads_changes_nothing(toy_counts):
    X, y, sets = toy_counts()
    X["MILK"] = np.where(y == "trt", 3 * X.sum(axis=1), 100)
    assert_only_the_first_set_is_up(pathway_report(X, y, sets))


def test_cells_without_their_donors_get_a_warning():
    X = sparse.csr_array(np.random.default_rng(0).poisson(0.3, (1000, 100)))
    y, sets = np.arange(1000) % 2, {"a": range(20), "b": range(20, 40)}
    with pytest.warns(UserWarning, match="single cells.*groups="):
        table = pathway_report(X, y, sets)
    assert table.equals(pathway_report(X, y, sets, groups=np.arange(1000)))


@pytest.mark.parametrize("gap", [0, np.nan])
def test_the_advice_for_intensities_runs(gap):
    X = np.random.default_rng(0).lognormal(14, 1, (8, 40))
    X[X < 3e5] = gap
    with pytest.raises((ValueError, UserWarning)) as caught:
        pathway_report(X, np.arange(8) % 2, {"a": range(20)})
    advice = re.search(r"NonnegativeMatrixCompleter\(.*?\)", str(caught.value))[0]
    assert (eval(advice).fit_transform(X) > 0).all()
    with pytest.raises(ValueError, match="NaN, but missing_values=0"):
        NonnegativeMatrixCompleter(missing_values=0).fit([[1, np.nan], [0, 2]])


def test_other_genes_at_predict_are_pointed_to_adapted_to(toy_counts):
    X, y, sets = toy_counts()
    with pytest.raises(ValueError, match=r"(?s)should match.*model.adapted_to\(X\)"):
        PathwayClassifier(sets).fit(X, y).predict(X.iloc[:, 1:])


def test_estimated_counts_give_the_result_of_whole_numbers(toy_counts):
    X, y, sets = toy_counts()
    with pytest.warns(UserWarning, match=f"{DEPTH}: it differs 2.[456]-fold"):
        table = pathway_report(X.mul(np.where(y == "trt", 0.4, 1), axis=0), y, sets)
    assert table.attrs["counts"]
    assert_only_the_first_set_is_up(table)
    assert_allclose(table["effect"][0], pathway_report(X, y, sets)["effect"][0], 0.02)


def test_ambiguous_values_are_told_of_counts_before_logarithms(toy_counts):
    X, y, sets = toy_counts()
    X = X.assign(faint=0.001).div(X.sum(axis=1) / 1e6, axis=0)
    with pytest.warns(UserWarning, match="TPM or FPKM, set counts=True.*intensities"):
        assert not pathway_report(X, y, sets).attrs["counts"]
    table = pathway_report(X, y, sets, counts=True)
    assert_only_the_first_set_is_up(table)
    assert table.attrs["n_genes"] == 1000


@pytest.mark.parametrize("step", [1, 0.1])
def test_intensities_are_not_counts(toy_counts, step):
    X, y, sets = toy_counts()
    X = np.round(X * 12_345.678 / step) * step
    with pytest.warns(UserWarning, match="seems not to be logged.*MatrixCompleter"):
        assert not pathway_report(X, y, sets).attrs["counts"]
    with pytest.raises(ValueError, match="intensities.*NonnegativeMatrixCompleter"):
        pathway_report(X.where(X > 1e6, 0), y, sets)


def test_maxquants_own_intensities_are_sent_to_the_imputer(expression):
    X = expression("proteomics/ubilength")[0].T.groupby(level=0).sum().T
    with pytest.raises(ValueError, match="NonnegativeMatrixCompleter"):
        PathwayActivity().fit(X)


@pytest.mark.parametrize("prefix", ["", "__"])
def test_tallies_are_neither_genes_nor_depth(toy_counts, prefix):
    X, y, sets = toy_counts()
    tallies = {
        f"{prefix}{x}": 10**7 * (y == "trt") for x in ("no_feature", "ambiguous")
    }
    with pytest.warns(UserWarning, match="ambiguous', '_*no_feature'.*left out"):
        table = pathway_report(X.assign(**tallies), y, sets)
    pd.testing.assert_frame_equal(table, pathway_report(X, y, sets))


def test_empty_and_shallow_samples_are_named(toy_counts):
    X, y, sets = toy_counts()
    model = PathwayActivity(sets).fit(X)
    X.loc["p5"] //= 30
    with pytest.warns(UserWarning, match="1 very shallow sample.*'p5'"):
        assert found(pathway_report(X, y, sets)) == ["S0"]
    X.loc["p5"] = 0
    for call in model.transform, model.fit, lambda X: pathway_report(X, y, sets):
        with pytest.raises(ValueError, match="no counts.*the sample 'p5'"):
            call(X)
    with pytest.raises(ValueError, match="the sample in row 5"):
        PathwayClassifier().fit(X.to_numpy(), y)


def test_a_new_sample_is_normalised_alone_from_the_genes_that_it_has(toy_counts):
    X, y, sets = toy_counts(fold=1.4, n_samples=260)
    model = PathwayClassifier(sets).fit(X[:60], y[:60])
    X, y = X[60:], y[60:]
    whole = model.score(X, y)
    absent = X.drop(columns=X.columns[3::7]).reindex(columns=X.columns)
    with pytest.warns(UserWarning, match="missing value"):
        assert model.score(absent, y) > whole - 0.04 > 0.85
        scores = model.decision_function(absent)
        assert_allclose(model.decision_function(absent.iloc[7]), scores[7])
        assert_allclose(model.decision_function(5 * absent), scores)


def test_faint_genes_are_left_out_but_a_small_class_keeps_its_markers(toy_counts):
    X, y, sets = toy_counts(n_samples=60)
    y = np.where(np.arange(60) < 2, "rare", "usual")
    X = X.assign(faint=np.arange(60) % 4, marker=100 * (y == "rare"))
    table = pathway_report(X, y, sets | {"new": ["faint", "marker"]}, min_size=1)
    row = table.set_index("name").loc["new"]
    assert row[["size", "coverage", "top_genes"]].tolist() == [1, 0.5, "marker (-)"]


@settings(max_examples=10)
@given(
    depth=st.floats(0.2, 5),
    hog=st.floats(0, 4),
    n_faint=st.integers(0, 3000),
    seed=st.integers(0, 999),
)
def test_depth_composition_and_faint_genes_change_no_finding(
    toy_counts, depth, hog, n_faint, seed
):
    X, y, sets = toy_counts(seed)
    rng, trt = np.random.default_rng(seed), (y == "trt")[:, None]
    faint = rng.poisson(rng.exponential(2, n_faint), (24, n_faint))
    hogs = (X.sum(axis=1).to_numpy()[:, None] * trt * hog * [0.5, 0.3, 0.2]).astype(int)
    values = np.hstack([X, faint, hogs])
    values = rng.binomial(values, np.where(trt, min(depth, 1), min(1 / depth, 1)))
    names = [*X, *(f"other {j}" for j in range(n_faint + 3))]
    sets = {
        x: [*genes, *names[1000 + g : -3 : 50]]
        for g, (x, genes) in enumerate(sets.items())
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", DEPTH)
        table = pathway_report(values, y, sets, feature_names=names)
    assert table.loc[0, ["name", "direction"]].tolist() == ["S0", "up in trt"]
    # Beside one true set, each other has a chance of 0.002.
    assert len(found(table, "association_fdr")) <= 3
    assert abs(table["signed_effect"].median()) < 0.06


def cells(rng, n_donors=16, n_cells=40):
    donor = np.arange(n_donors).repeat(n_cells)
    means = rng.lognormal(0, 1.2, 500) * rng.lognormal(0, 0.1, (n_donors, 500))
    return rng.poisson(means[donor] * (1 + donor % 2)[:, None]), donor


CELL_SETS = dict(enumerate(np.arange(500).reshape(25, 20)))


@pytest.mark.parametrize(
    "form",
    [
        sparse.csr_array,
        sparse.csc_matrix,
        lambda X: da.from_array(X, chunks=(150, -1)).map_blocks(sparse.csr_matrix),
    ],
)
def test_the_cells_of_a_donor_are_summed_before_they_are_logged(form):
    X, donor = cells(np.random.default_rng(0))
    sums = pd.DataFrame(X).groupby(donor).sum()
    with pytest.warns(UserWarning, match=DEPTH):
        expected = pathway_report(sums, np.arange(16) % 2, CELL_SETS)
    with pytest.warns(UserWarning, match=DEPTH):
        table = pathway_report(form(X), donor % 2, CELL_SETS, groups=donor)
    assert not found(table) and not found(table, "association_fdr")
    pd.testing.assert_frame_equal(table, expected, rtol=1e-3)


def test_a_donors_types_of_cell_are_summed_apart():
    rng, donor = np.random.default_rng(0), np.arange(8).repeat(300)
    kind = rng.random(donor.size) < 0.3 + 0.4 * (donor % 2)
    means = np.tile(rng.lognormal(0, 0.5, 500), (donor.size, 1))
    means[kind, :20] *= 3
    means[donor % 2 == 1, 20:40] *= 1.5
    X, options = rng.poisson(means), {"groups": donor}
    assert sorted(found(pathway_report(X, donor % 2, CELL_SETS, **options))) == [0, 1]
    table = pathway_report(
        X, donor % 2, CELL_SETS, covariates={"type": kind}, **options
    )
    assert found(table) == [1] and table.attrs["n_samples"] == 16


def test_uneven_depth_gives_no_set_among_many_well_covered_samples():
    rng, y = np.random.default_rng(0), np.arange(480) % 2
    X = rng.poisson(np.sort(rng.lognormal(1, 1.5, 500)) * (1 + y[:, None]))
    with pytest.warns(UserWarning, match=DEPTH):
        table = pathway_report(X, y, CELL_SETS)
    assert not found(table) and not found(table, "association_fdr")


def test_high_counts_with_some_zeros_are_no_intensities():
    X, y = np.random.default_rng(0).poisson(180, (24, 500)), np.arange(24) % 2
    X[:, -1] = 270_000 * y
    assert pathway_report(X, y, CELL_SETS).attrs["counts"]
    X[3] = 0
    with pytest.raises(ValueError, match="the sample in row 3"):
        pathway_report(X, y, CELL_SETS)


def test_single_cells_are_divided_by_their_totals():
    X = cells(np.random.default_rng(0))[0]
    logged = np.log2(1 + X * (X.sum(axis=1).mean() / X.sum(axis=1) / 2)[:, None])
    scores = PathwayActivity(CELL_SETS).fit_transform(sparse.csr_array(X))
    assert_allclose(scores, PathwayActivity(CELL_SETS).fit_transform(logged), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("unequal", ["reads", "cells"])
def test_real_cells_dealt_to_random_donors_give_nothing(unequal, data_dir, hallmark):
    with np.load(data_dir / "rnaseq" / "cells_control.npz") as data:
        X = sparse.csr_array((data["data"], data["indices"], data["indptr"]))
        genes = data["genes"][: X.shape[1]]
    rng, tables = np.random.default_rng(0), []
    for _ in range(15):
        sizes = np.resize([200, 200] if unequal == "reads" else [60, 5], 16)
        donor = np.arange(16).repeat(sizes)
        own = X[rng.choice(X.shape[0], donor.size, replace=False)]
        if unequal == "reads":
            shares = np.where(donor % 2, 0.5, 1).repeat(np.diff(own.indptr))
            own.data = rng.binomial(own.data.astype(int), shares)
        with pytest.warns(UserWarning, match=f"{DEPTH}|very shallow"):
            options = {"groups": donor, "feature_names": genes}
            tables.append(pathway_report(own, donor % 2, hallmark, **options))
    for column in "fdr", "association_fdr":
        assert sum(bool(found(table, column)) for table in tables) <= 2


# d <- DGEList(x, group = y); d <- calcNormFactors(d[filterByExpr(d), , keep.lib.sizes =
# FALSE]); the difference of the classes' means of cpm(d, log = TRUE), in edgeR 3.40.
EDGER = {
    "airway": {"ACTB": 0.88, "FKBP5": 4.02, "VCAM1": -3.71},
    "mammary": {"ACTB": 1.04, "FASN": -2.46, "KRT8": 1.76},
    "tcga_blca_pairs": {"ACTB": -0.77, "TOP2A": 3.64, "DCN": -2.61},
    "tcga_kich_pairs": {"ACTB": 0.41, "TOP2A": 1.86, "DCN": -6.16},
    "tcga_ucec_pairs": {"ACTB": -0.2, "TOP2A": 4.89, "DCN": -5.1},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", EDGER)
def test_log_fold_changes_are_those_of_edger(name, published, expression):
    if name == "airway":
        X, samples = published(name)
        y = samples["dex"]
    elif name == "mammary":
        X, samples = published(name)
        rows = (samples["cell"] == "luminal") & (samples["status"] != "virgin")
        X, y = X[rows], samples["status"][rows]
    else:
        X, data = expression(f"rnaseq/{name}")
        y = data["y"]
    sets = {gene: [gene] for gene in EDGER[name]}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", DEPTH)
        effects = pathway_report(X, y, sets, min_size=1).set_index("name")
    expected = pd.Series(EDGER[name])
    assert_allclose(effects["signed_effect"][expected.index], expected, atol=0.06)
