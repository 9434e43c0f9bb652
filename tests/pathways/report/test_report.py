import io
import pickle
import tracemalloc
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from sklearn_ladmpsap.gene_sets import GeneSets
from sklearn_ladmpsap.pathways import pathway_report
from sklearn_ladmpsap.pathways.report import _rotations, _significance

KINDS = ["two classes", "three classes", "number", "survival"]
TEN_SETS = {f"set {g}": np.arange(10 * g, 10 * g + 10) for g in range(10)}
COLUMNS = (
    "name description size coverage direction effect signed_effect p_value fdr "
    "association_fdr top_genes leading_genes covered_by"
).split()


def report(X, y, sets=TEN_SETS, covariates=None, form=np.asarray, **options):
    return pathway_report(
        form(X),
        y,
        GeneSets(sets, descriptions={name: f"about {name}" for name in sets}),
        covariates=None if covariates is None else np.c_[covariates],
        feature_names=[f"G{j}" for j in range(X.shape[1])],
        **{"counts": False, "min_size": 1, "max_size": None, **options},
    )


def outcome(kind, risk, rng):
    """An outcome of this kind that rises with the risk."""
    noise = rng.logistic(size=risk.size)
    if kind == "two classes":
        return np.where(risk + noise > 0, "trt", "ctrl")
    if kind == "three classes":
        return np.array(list("abc"))[np.digitize(risk + noise, [-2, 0.5])]
    if kind == "number":
        return risk + noise
    death, loss = rng.exponential(np.exp(-risk)), rng.exponential(2, risk.size)
    return np.rec.fromarrays(
        [death < loss, np.minimum(death, loss)], names="event,time"
    )


def toy(n=60, shift=1.0, seed=0):
    X = np.random.default_rng(seed).standard_normal((n, 100))
    y = np.tile(["ctrl", "trt"], n // 2)
    X[y == "trt", :10] += shift
    return X, y


def found(table, column="fdr"):
    return list(table["name"][table[column] <= 0.05])


@pytest.fixture
def few_draws(monkeypatch):
    monkeypatch.setattr(_significance, "_N_DRAWS", 250)


@pytest.mark.parametrize(
    "kind, up, down",
    [
        ("two classes", "up in trt", "up in ctrl"),
        ("three classes", "up in c", "down in c"),
        ("number", "up with y", "down with y"),
        ("survival", "up with risk", "down with risk"),
    ],
)
def test_planted_sets_are_found_with_their_directions(kind, up, down):
    rng = np.random.default_rng(0)
    X, risk = rng.standard_normal((200, 400)), rng.standard_normal(200)
    X[:, :30] += np.outer(risk, [1] * 10 + [-1] * 10 + [1, -1] * 5)
    table = report(X, outcome(kind, 2 * risk, rng))
    assert sorted(found(table)) == ["set 0", "set 1", "set 2"]
    assert list(table.columns) == COLUMNS
    assert table["p_value"].is_monotonic_increasing
    assert_allclose(table["fdr"], stats.false_discovery_control(table["p_value"]))
    table = table.set_index("name").sort_index()
    assert list(table["direction"][:3]) == [up, down, "mixed"]
    assert table["description"]["set 3"] == "about set 3"


def test_effect_and_top_genes_are_those_of_a_regression_on_each_gene():
    X, y = toy()
    age = np.random.default_rng(1).standard_normal(30)
    X, y = 3 * X[:30] + age[:, None], y[:30]
    model = np.c_[y == "trt", age, np.ones(30)]
    coef, squares = np.linalg.lstsq(model, X[:, :10], rcond=None)[:2]
    row = report(X, y, covariates=age).iloc[0]
    assert_allclose(row["effect"], coef[0].mean())
    strongest = np.argsort(-np.abs(coef[0]) / np.sqrt(squares))[:4]
    assert row["top_genes"].startswith(", ".join(f"G{j} (+)" for j in strongest))


def test_the_effect_on_survival_is_a_log_hazard_ratio():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3000, 100))
    y = outcome("survival", 0.15 * X[:, :10].sum(axis=1), rng)
    assert_allclose(report(X, y)["effect"][0], 0.15, rtol=0.2)


def test_p_values_are_those_of_a_plain_permutation_test():
    X, y = toy(20, shift=0.2, seed=1)
    z = stats.zscore(X)[:, :10]

    def global_test(labels, axis):
        return np.square(stats.zscore(labels, axis=-1) @ z).sum(axis=-1)

    plain = stats.permutation_test(
        [1.0 * (y == "trt")],
        global_test,
        permutation_type="pairings",
        alternative="greater",
        random_state=0,
    )
    table = report(X, y, {"only": np.arange(10)})
    assert 0.02 < plain.pvalue < 0.9
    assert_allclose(table["association_fdr"], plain.pvalue, atol=0.04)


def test_one_set_in_thousands_survives_the_correction():
    rng = np.random.default_rng(0)
    X, y = toy()
    X = np.c_[X, rng.standard_normal((60, 400))]
    sets = {g: 10 + rng.choice(490, 10, replace=False) for g in range(1, 2000)}
    table = report(X, y, {0: np.arange(10), **sets})
    assert found(table) == [0]
    assert table["p_value"][0] < 2e-6


@pytest.mark.parametrize(("n", "n_sets"), [(12, 30), (16, 300)])
def test_a_strong_set_is_found_in_a_small_study(n, n_sets):
    X, y = np.random.default_rng(0).standard_normal((n, 10 * n_sets)), np.arange(n) % 2
    X[y == 1, :10] += 3
    sets = dict(enumerate(np.arange(10 * n_sets).reshape(-1, 10)))
    assert found(report(X, y, sets)) == [0]


def test_a_strong_phenotype_is_associated_with_every_set_and_none_stands_out():
    X, y = toy(shift=0)
    X += np.outer(y == "trt", np.random.default_rng(1).normal(0, 2, 100))
    table = report(X, y)
    assert len(found(table, "association_fdr")) == 10
    assert not found(table)


def test_one_gene_makes_no_pathway():
    X = np.random.default_rng(0).standard_normal((200, 2000))
    sets = {g: np.arange(50 * g, 50 * g + 50) for g in range(40)}
    table = report(X, X[:, 0], sets)
    assert not found(table)
    assert 0 in found(table, "association_fdr")


def test_a_set_is_covered_by_the_stronger_one_that_holds_its_signal():
    X, y = toy(200)
    X = np.c_[X, toy(200, seed=1)[0]]
    sets = {**TEN_SETS, "part": np.r_[:7, 50:55], "apart": np.r_[:2, 100:110]}
    table = report(X, y, sets).set_index("name")
    assert sorted(table.index[table["fdr"] <= 0.05]) == ["apart", "part", "set 0"]
    assert table["covered_by"][table["covered_by"] != ""].to_dict() == {"part": "set 0"}


def confounded(kind, rng):
    age, batch = rng.standard_normal(80), rng.random(80) < 0.4
    X = rng.standard_normal((80, 100))
    X[:, :10] += 2 * age[:, None]
    X[batch, 10:20] = 3 * X[batch, 10:20] + 2
    return X, outcome(kind, age + 2 * batch - 2, rng), {"covariates": np.c_[age, batch]}


def cells(kind, rng):
    donor = np.arange(12).repeat(10)
    X = rng.standard_normal((12, 10)).repeat(10, axis=1)[donor]
    X += rng.standard_normal(X.shape)
    return X, outcome(kind, np.zeros(12), rng)[donor], {"groups": donor}


def mostly_zero(kind, rng):
    X = rng.poisson(0.05 * rng.lognormal(0, 1, (80, 10)).repeat(10, axis=1))
    return X, outcome(kind, np.full(80, -2.0), rng), {}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:There are too few")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("study", [confounded, cells, mostly_zero])
def test_few_reports_find_anything_without_a_signal(study, kind, few_draws):
    rng, tables = np.random.default_rng(0), []
    for seed in range(200):
        X, y, options = study(kind, rng)
        tables.append(report(X, y, random_state=seed, **options))
    for column in "fdr", "association_fdr":
        assert sum(bool(found(table, column)) for table in tables) <= 16
    assert 0.015 < (pd.concat(tables)["p_value"] <= 0.05).mean() < 0.07


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("study", [confounded, cells])
def test_those_studies_mislead_a_test_that_is_not_told(study, kind):
    X, y, _ = study(kind, np.random.default_rng(1))
    assert found(report(X, y), "association_fdr")


@pytest.mark.parametrize("kind", KINDS)
def test_a_signal_is_found_beside_a_confounder(kind):
    rng = np.random.default_rng(0)
    X, (age, risk) = rng.standard_normal((150, 100)), rng.standard_normal((2, 150))
    X[:, :10] += risk[:, None]
    X[:, 10:20] += 2 * age[:, None]
    y = outcome(kind, 1.5 * (age + risk), rng)
    collinear = np.c_[age, 1e9 * age + 5, np.full(150, 0.1)]
    assert found(report(X, y, covariates=collinear)) == ["set 0"]


def test_the_cells_of_a_donor_count_as_their_mean(monkeypatch):
    means, y = toy(12, shift=3)
    donor = np.arange(12).repeat(np.arange(1, 13))
    noise = pd.DataFrame(np.random.default_rng(1).standard_normal((donor.size, 100)))
    X = means[donor] + (noise - noise.groupby(donor).transform("mean")).to_numpy()
    expected = report(means, y)
    assert found(expected) == ["set 0"]
    names = [f"donor {d}" for d in donor]
    pd.testing.assert_frame_equal(report(X, y[donor], groups=names), expected)
    # Without room to pool the cells, the donors are still the units.
    monkeypatch.setattr(
        "sklearn_ladmpsap._study._study.fits_in_memory", lambda _: False
    )
    assert found(report(X, y[donor], groups=names)) == ["set 0"]
    assert not found(report(X, donor % 4 // 2 == 1, groups=names), "association_fdr")


@pytest.mark.parametrize("n_unpaired", [0, 4])
def test_pairs_are_compared_within_each_patient(n_unpaired):
    X, y = toy(40)
    patient = np.arange(40) // 2
    X[n_unpaired:] += np.random.default_rng(1).normal(0, 10, (20, 100))[
        patient[n_unpaired:]
    ]
    patient[:n_unpaired] = 100 + np.arange(n_unpaired)
    assert not found(report(X, y), "association_fdr")
    table = report(X, y, groups=patient)
    assert found(table) == found(table, "association_fdr") == ["set 0"]
    assert_allclose(table["effect"][0], (X[1::2] - X[::2])[:, :10].mean())
    if not n_unpaired:
        assert found(report(X, y, covariates=np.eye(20)[patient])) == ["set 0"]


def test_a_tissue_with_many_cells_is_still_one_sample():
    X, y = toy(8, shift=0)
    X[1::2, :10] += np.array([[5], [5], [-5], [-1]])
    tissue = np.arange(8).repeat(30)
    X = X[tissue] + np.random.default_rng(1).standard_normal((240, 100))
    assert found(report(X, y[tissue]), "association_fdr")
    table = report(X, y[tissue], groups=tissue // 2)
    assert not found(table) and table.attrs["n_samples"] == 8


@pytest.mark.parametrize("n", [4, 6, 8])
def test_two_to_four_replicates_are_enough(n):
    X, y = np.random.default_rng(0).standard_normal((n, 1000)), np.arange(n) % 2
    X[y == 1, :20] += 3
    assert found(report(X, y, dict(enumerate(np.arange(1000).reshape(50, 20))))) == [0]


def test_too_few_samples_get_a_warning():
    X, y = toy(4, shift=10)
    with pytest.warns(UserWarning, match="too few samples for the test to have power"):
        assert report(X[:3], y[:3])["name"][0] == "set 0"
    with pytest.warns(UserWarning, match="too few groups .* batches"):
        report(X, y, groups=[0, 0, 1, 1])
    with pytest.warns(UserWarning, match="No set can be significant"):
        assert (report(X[:2], y[:2])["p_value"] == 1).all()


@pytest.mark.parametrize("kind", KINDS)
def test_an_outcome_that_cannot_be_tested_gets_a_warning(kind):
    rng = np.random.default_rng(0)
    X, y = toy(20)[0], outcome(kind, np.zeros(20), rng)
    for genes, covariates in (0 * X + 1, None), (X, rng.random((20, 19))):
        with pytest.warns(UserWarning, match="No set can be significant"):
            table = report(genes, y, covariates=covariates)
        assert (table[["p_value", "fdr", "association_fdr"]] == 1).all(axis=None)


def test_constant_genes_are_ignored():
    X, y = toy()
    sets = {**TEN_SETS, "silent": np.arange(100, 110), "all": np.arange(900)}
    table = report(np.c_[X, np.zeros((60, 800))], y, sets).set_index("name")
    assert list(table.index[table["fdr"] <= 0.05]) == ["set 0"]
    assert table.loc["silent", ["p_value", "effect", "top_genes"]].tolist() == [
        1,
        0,
        "",
    ]
    assert table["p_value"]["all"] > 0.9


@pytest.mark.parametrize(
    "groups, message",
    [
        (np.arange(59), "each of the 60 samples"),
        ("donor", "each of the 60 samples"),
        ([1.0] * 58 + [np.nan] * 2, "missing for 2 .* row 58"),
        (["a", None] * 30, "missing for 30"),
    ],
)
def test_bad_groups_are_refused(groups, message):
    with pytest.raises(ValueError, match=f"groups.*{message}"):
        report(*toy(), groups=groups)


def test_jobs_do_not_change_the_report(capsys):
    X, y = toy()
    table = report(X, y)
    assert not capsys.readouterr().out
    pd.testing.assert_frame_equal(
        report(X, y, n_jobs=2, verbose=1), table, check_exact=True
    )
    assert "1000 of 1000 draws" in capsys.readouterr().out


def in_chunks(X):
    return da.from_array(X, chunks=(len(X) // 3 + 1, -1))


def in_sparse_chunks(X):
    return in_chunks(X).map_blocks(sparse.csr_matrix)


@pytest.mark.parametrize("numbers", [1000, 2**20])
@pytest.mark.parametrize("study", [confounded, cells])
@pytest.mark.parametrize("form", [sparse.csc_array, in_chunks, in_sparse_chunks])
def test_storage_does_not_change_the_report(
    form, study, numbers, monkeypatch, few_draws
):
    monkeypatch.setattr(_rotations, "_MOST_NUMBERS", numbers)
    X, y, options = study("number", np.random.default_rng(0))
    table = report(X.clip(0), y, form=form, **options)
    pd.testing.assert_frame_equal(table, report(X.clip(0), y, **options), rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_overlapping_draws_give_the_p_values_of_independent_ones(kind, monkeypatch):
    rng = np.random.default_rng(0)
    X, age = rng.standard_normal((2000, 100)), np.linspace(-2, 2, 2000)
    X += age[:, None] * rng.standard_normal(100)
    y = outcome(kind, age + 0.2 * X[:, :10].sum(axis=1), rng)
    expected = report(X, y, covariates=age).sort_values("name")
    monkeypatch.setattr(_rotations, "_MOST_NUMBERS", 0)
    table = report(X, y, covariates=age).sort_values("name")
    assert found(table) == ["set 0"]
    assert_allclose(table["p_value"], expected["p_value"], atol=0.04)


@pytest.mark.slow
def test_the_draws_of_many_samples_are_never_held(few_draws):
    X, y = toy(100_000, shift=0.05)
    X, sets = X[:, :30].copy(), {"first": np.arange(10)}
    tracemalloc.start()
    table = report(X, y, sets)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found(table) == ["first"]
    # Beside the scaled copy of X, not even one batch of 100 draws would fit.
    assert peak - X.nbytes < 100 * 4 * len(X)


@given(
    kind=st.sampled_from(KINDS),
    n=st.integers(2, 45),
    n_covariates=st.integers(0, 3),
    n_groups=st.none() | st.integers(1, 30),
    seed=st.integers(0, 99),
)
@pytest.mark.slow
def test_any_study_gives_a_whole_table(kind, n, n_covariates, n_groups, seed):
    rng = np.random.default_rng(seed)
    X, y = rng.poisson(0.3, (n, 100)), outcome(kind, np.zeros(n), rng)
    covariates = rng.integers(0, [2, 3, 100][:n_covariates], (n, n_covariates))
    groups = n_groups and rng.integers(n_groups, size=n)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "There are too few|No set can be")
        warnings.filterwarnings("ignore", "The covariate .* determines the outcome")
        table = report(X, y, covariates=1.0 * covariates, groups=groups)
    assert sorted(table["name"]) == list(TEN_SETS)
    assert np.isfinite(table["effect"]).all()
    tests = table[["p_value", "fdr", "association_fdr"]]
    assert ((tests > 0) & (tests <= 1)).all(axis=None)


def test_the_table_prints_within_a_terminal_and_stays_a_data_frame():
    X, y = toy()
    sets = {
        f"=regulation\tof {'a long process ' * (g % 12)}(GO:{g:07})": TEN_SETS[name]
        for g, name in enumerate(list(TEN_SETS) * 10)
    }
    table = report(X, np.char.add(y, " with a very long label"), sets)
    for part in table, table.head(), table[table["fdr"] < 0.05], table[3:], table[:0]:
        assert max(map(len, str(part).splitlines())) <= 80
    text = str(table)
    assert text.split()[:6] == "name size direction effect fdr covered".split()
    assert "(GO:0000010)" in text and "row 0" in text
    assert "First 20 of 100 sets; 10 with fdr <= 0.05" in text

    long = table[:1].assign(name="HALLMARK_" + "OXYGEN_" * 8 + "PATHWAY")
    assert "\n     OXYGEN_" in str(long) and str(long).count("OXYGEN_") == 8

    plain = pd.DataFrame(table)
    assert str(table[["name", "p_value"]]) == str(plain[["name", "p_value"]])
    assert str(table.isna()) == str(plain.isna())
    assert str(pickle.loads(pickle.dumps(table))) == text
    saved = pd.read_csv(io.StringIO(table.to_csv(index=False)))
    assert list(saved.columns) == COLUMNS
    assert_array_equal(saved["name"], table["name"])


def test_p53_has_the_four_sets_that_gsea_finds(load):
    data = load("p53")
    members = np.split(data["group_indices"], data["group_indptr"][1:-1])
    sets = dict(zip(data["group_names"], members, strict=True))
    table = report(np.log2(data["X"]), data["y"], sets)
    four = {"hsp27Pathway", "p53hypoxiaPathway", "p53Pathway", "P53_UP"}
    assert four <= set(found(table))
    assert len(found(table)) < 12


@pytest.mark.parametrize("seed", range(4))
def test_in_a_small_study_the_true_set_leads_those_that_share_its_genes(seed):
    X, y = np.random.default_rng(seed).standard_normal((12, 1000)), np.arange(12) % 2
    X[y == 1, :30] += 4
    sets = {f"other {g}": np.arange(40 * g, 40 * g + 40) for g in range(1, 25)}
    for g in range(3):
        sets[f"other {g + 1}"][:9] = np.arange(9 * g, 9 * g + 9)
    table = report(X, y, sets | {"true": np.arange(30)})
    assert table["name"][0] == "true" and table["fdr"][0] < 0.05
    assert table["p_value"].is_monotonic_increasing
