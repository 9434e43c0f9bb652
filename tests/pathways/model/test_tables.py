"""Expression tables as biologists bring them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.preprocessing import StandardScaler

from sklearn_ladmpsap import PathwayClassifier, PathwayRegressor, PathwaySurvival
from sklearn_ladmpsap.pathways import stability_selection, summarize

pytestmark = pytest.mark.filterwarnings("ignore:Sequencing depth follows")

GENES = [f"G{j}" for j in range(100)]
SETS = {f"S{g}": GENES[10 * g : 10 * g + 10] for g in range(10)}
Y = np.array(["ctl", "trt"] * 30)


def toy(seed=0):
    X = np.random.default_rng(seed).standard_normal((60, 100))
    X[Y == "trt", :10] += 1
    return pd.DataFrame(X, columns=GENES, index=[f"p{i}" for i in range(60)])


def raw_counts(seed=0):
    """One class is sequenced twice as deep, and has the first set halved."""
    rng = np.random.default_rng(seed)
    means = rng.lognormal(4, 1, 100) * rng.lognormal(0, 0.3, (60, 100))
    means[Y == "trt"] *= np.where(np.arange(100) < 10, 1, 2)
    return pd.DataFrame(rng.poisson(means), columns=GENES)


def significant(table):
    return list(table.name[table.fdr < 0.05])


@pytest.fixture(params=[PathwayClassifier, PathwayRegressor, PathwaySurvival])
def case(request):
    """An estimator, and an outcome that is higher, or comes sooner, in trt."""
    dose = (Y == "trt") + np.random.default_rng(5).uniform(0, 0.5, 60)
    outcomes = {
        PathwayClassifier: Y,
        PathwayRegressor: dose,
        PathwaySurvival: pd.DataFrame({"event": True, "time": 2 - dose}),
    }
    return request.param(SETS), outcomes[request.param]


@pytest.mark.parametrize("seed", range(3))
def test_raw_counts_give_the_true_set_alone(case, seed):
    X, (model, y) = raw_counts(seed), case
    table = model.fit(X, y).report(X, y)
    assert model.counts_ and significant(table) == ["S0"]
    assert "S0" in model.selected_groups_
    if y is Y:
        assert len(model.selected_groups_) == 1 and table.direction[0] == "up in ctl"
    else:
        assert table.direction[0].startswith("down")


def test_the_tallies_of_a_counting_program_are_no_genes():
    X = raw_counts().assign(__no_feature=900, N_unmapped=50)
    with pytest.warns(UserWarning, match="'N_unmapped', '__no_feature'.*Drop them"):
        PathwayClassifier(SETS).fit(X, Y)


def test_a_scaled_sparse_matrix_with_named_sets(case):
    (model, y), X = case, toy().clip(lower=0)
    S = StandardScaler(with_mean=False).fit_transform(sparse.csr_array(X))
    expected = model.fit(pd.DataFrame(S.toarray(), columns=GENES), y).coef_
    model.set_params(feature_names=GENES).fit(S, y)
    assert_allclose(model.coef_, expected, atol=1e-4)
    assert "S0" in model.selected_groups_


@pytest.mark.parametrize(
    ("dtype", "gap"), [(float, np.nan), ("Float64", pd.NA), (object, pd.NA)]
)
def test_one_gap_however_it_is_marked(case, dtype, gap):
    (model, y), X, full = case, toy().astype(dtype), toy()
    X.iloc[3, 2], full.iloc[3, 2] = gap, full.G2.drop("p3").mean()
    with pytest.warns(UserWarning, match=r"1 missing value\(s\) in 1 gene.*'G2'"):
        coef = model.fit(X, y).coef_
    assert_allclose(coef, model.fit(full, y).coef_, atol=1e-6)


def test_a_gene_in_two_columns():
    X = toy().rename(columns={"G99": "G0"})
    with pytest.raises(ValueError, match=r"such as 'G0'.*groupby\(level=0\)"):
        PathwayClassifier(SETS).fit(X, Y)
    model = PathwayClassifier(SETS).fit(X.T.groupby(level=0).mean().T, Y)
    assert "S0" in model.selected_groups_


def test_entrez_ids_in_another_order():
    X = toy().set_axis(range(7000, 7100), axis=1)
    sets = {name: [f"{7000 + int(x[1:])}" for x in SETS[name]] for name in SETS}
    model = PathwayClassifier(sets).fit(X, Y)
    assert significant(model.report(X, Y)) == ["S0"]
    assert significant(model.report(X.iloc[:, ::-1], Y)) == ["S0"]
    with pytest.warns(UserWarning, match="column 0 is 7099, and was 7000"):
        model.score(X.iloc[:, ::-1], Y)


def test_the_tools_of_the_group_models_point_to_cross_validation():
    model = PathwayClassifier(SETS).fit(toy(), Y)
    with pytest.raises(ValueError, match=r"cross_validate_pathways.*report\(X, y\)"):
        summarize(model)
    with pytest.raises(ValueError, match=r"cross_validate_pathways.*report\(X, y\)"):
        stability_selection(model, toy(), Y)


def test_counts_are_divided_by_their_median_ratio_and_logged():
    X = raw_counts()
    reference = np.expm1(np.log1p(X).mean())
    factors = (X / reference).loc[:, reference >= 10].median(axis=1)
    logged = np.log2(1 + X.div(factors / factors.median(), axis=0) / 2)
    model, plain = (PathwayClassifier(SETS).fit(table, Y) for table in (X, logged))
    assert not plain.counts_
    assert_allclose(model.coef_, plain.coef_, atol=1e-6)
    assert_allclose(model.predict_proba(3 * X), plain.predict_proba(logged), atol=1e-6)
    with pytest.warns(UserWarning, match="logged already|very shallow"):
        model.predict(logged)
    with pytest.raises(ValueError, match="takes counts, but X has values down to"):
        model.predict(toy())
    with pytest.warns(UserWarning, match="not to be logged|lies outside"):
        plain.predict(X)


def test_unlogged_intensities_get_a_warning():
    with pytest.warns(UserWarning, match="seems not to be logged"):
        assert not PathwayClassifier(SETS).fit(100 * 2 ** toy(), Y).counts_


def test_a_sparse_matrix_with_names_is_never_made_dense():
    X = raw_counts() // 40
    expected = PathwayClassifier(SETS).fit(X, Y)
    S = sparse.csr_matrix(X.to_numpy())
    model = PathwayClassifier(SETS, feature_names=pd.Index(GENES)).fit(S, Y)
    assert sparse.issparse(model._read(S)[0].each(lambda chunk: chunk)[0])
    assert_allclose(model.transform(S), expected.transform(X), atol=1e-4)
    assert significant(model.report(S, Y)) == ["S0"]
    with pytest.raises(ValueError, match="feature_names, such as adata.var_names"):
        PathwayClassifier(SETS).fit(S, Y)
    with pytest.raises(ValueError, match="differ from feature_names"):
        with pytest.warns(UserWarning, match="fitted without feature names"):
            model.predict(X[GENES[::-1]])


def test_gaps_take_the_training_mean():
    X = toy()
    X.iloc[[3, 8], 2] = np.nan
    with pytest.warns(UserWarning, match=r"2 missing value\(s\) in 1 gene.*'G2'"):
        model = PathwayClassifier(SETS).fit(X, Y)
    full = X.fillna(X.mean())
    assert_allclose(model.coef_, PathwayClassifier(SETS).fit(full, Y).coef_, atol=1e-7)
    with pytest.warns(UserWarning, match="1 missing"):
        assert_allclose(model.predict_proba(X[3:4]), model.predict_proba(full[3:4]))
    X.iloc[0, 7] = -np.inf
    with pytest.raises(ValueError, match="infinity, first for the gene 'G7'"):
        model.predict(X)


def test_genes_in_rows_get_a_warning():
    for X in toy().T, toy().T.to_numpy():
        with pytest.warns(UserWarning, match="genes in rows"):
            with pytest.raises(ValueError):
                PathwayClassifier(SETS).fit(X, Y)


@pytest.mark.parametrize("kind", [PathwayClassifier, PathwayRegressor, PathwaySurvival])
def test_labels_in_another_order_get_a_warning(kind):
    X = toy()
    y = pd.Series(Y == "trt", X.index)
    if kind is PathwaySurvival:
        y = pd.DataFrame({"event": True, "time": 2 - y + np.arange(60) / 1e3})
    with pytest.warns(UserWarning, match="in another order"):
        model = kind(SETS).fit(X, y[::-1])
    with pytest.warns(UserWarning, match="in another order"):
        model.report(X, y[::-1])


def test_few_samples_are_told_how_many_are_needed():
    with pytest.warns(UserWarning) as caught:
        PathwayClassifier(SETS).fit(toy()[:6], Y[:6])
    assert "only 3 samples. At least 5 samples of each class" in str(caught[0].message)
    with pytest.raises(ValueError, match="too few samples.*5 or more"):
        PathwayClassifier(SETS).fit(toy()[:2], Y[:2])


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_covariates_are_encoded_and_not_penalised(frame):
    rng, X = np.random.default_rng(1), toy()
    site, age = rng.choice(["a", "b", "c"], 60), rng.normal(50, 10, 60)
    y = X[SETS["S0"]].mean(axis=1).to_numpy() + 0.3 * age + 5 * (site == "b")
    columns = {"site": site.tolist(), **X.to_dict("list"), "age": age.tolist()}
    table = frame(columns)
    model = PathwayRegressor(SETS, covariates=["site", "age"]).fit(table, y)
    by_site = model.category_coef_["site"]
    assert by_site["b"] - by_site["a"] == pytest.approx(5, abs=0.05)
    assert model.coef_[-1] == pytest.approx(0.3, abs=0.005) and model.coef_[0] == 0
    by_hand = np.column_stack([X, age]) @ model.coef_[1:] + [by_site[s] for s in site]
    assert_allclose(model.predict(table), by_hand + model.intercept_)
    assert significant(model.report(table, y)) == ["S0"]
    with pytest.warns(UserWarning, match="'site' is missing, or has a level not seen"):
        assert np.isfinite(model.predict(frame(columns | {"site": ["z"] * 60}))).all()
    with pytest.raises(ValueError, match="Column 'site' of X is no gene.*covariates"):
        PathwayRegressor(SETS).fit(table, y)


def test_a_category_of_numbers_has_levels_and_an_identifier_is_refused():
    X = toy().assign(batch=pd.Categorical([10, 20, 90] * 20))
    model = PathwayClassifier(SETS, covariates="batch").fit(X, Y)
    assert list(model.category_coef_["batch"]) == [10, 20, 90]
    with pytest.raises(ValueError, match="60 levels.*groups"):
        model.fit(X.assign(batch=X.index), Y)


def test_a_second_cohort_may_have_other_genes():
    model, other = PathwayClassifier(SETS).fit(toy(), Y), toy(1)
    other = other.drop(columns=["G0", *SETS["S9"][:7]]).assign(new=np.arange(60.0))
    table = model.report(other[other.columns[::-1]], Y).set_index("name")
    assert table.index[0] == "S0" and "S9" not in table.index
    assert table.loc["S0", ["size", "coverage"]].tolist() == [9, pytest.approx(0.9)]


@pytest.mark.parametrize("suffix", [".gmt", ".GMX"])
def test_sets_are_read_from_a_path(suffix, tmp_path):
    rows = [[name, f"about {name}", *genes] for name, genes in SETS.items()]
    rows = rows if suffix == ".gmt" else zip(*rows, strict=True)
    (path := tmp_path / f"sets{suffix}").write_text("\n".join(map("\t".join, rows)))
    model = PathwayClassifier(path).fit(toy(), Y)
    path.unlink()
    assert_array_equal(model.coef_, PathwayClassifier(SETS).fit(toy(), Y).coef_)
    assert model.report(toy(), Y).description[0] == "about S0"


SEPTINS = {f"G{90 + k}": f"SEPT{k + 1}" for k in range(10)}
LOSSES = {
    "version": {gene: f"{gene}.7" for gene in GENES[20:90]},
    "letter case": {gene: gene.lower() for gene in GENES[20:90]},
    "look like dates": {gene: f"{gene[4:]}-Sep" for gene in SEPTINS.values()},
}


@pytest.mark.parametrize("cause", LOSSES)
def test_lost_members_are_diagnosed_in_either_cohort(case, cause):
    (model, y), X = case, toy().rename(columns=SEPTINS)
    model.set_params(gene_sets=SETS | {"S9": [*SEPTINS.values()]})
    renamed = X.rename(columns=LOSSES[cause])
    with pytest.warns(UserWarning, match=cause):
        model.fit(renamed, y)
    model.fit(X, y)
    with pytest.warns(UserWarning, match=cause):
        table = model.report(renamed, y)
    assert len(table) == 10 - len(LOSSES[cause]) // 10


def test_a_second_cohort_with_none_of_the_genes_is_refused():
    model = PathwayClassifier(SETS).fit(toy(), Y)
    with pytest.raises(ValueError, match="No member .*letter case"):
        model.report(toy(1).rename(columns=str.lower), Y)


def test_a_report_that_forgets_the_donors_gets_a_warning():
    X, donor = toy(), np.arange(60) // 2
    model = PathwayClassifier(SETS).fit(X, Y, groups=donor)
    with pytest.warns(UserWarning, match="fit was given groups, but report was not"):
        forgetful = model.report(X, Y)
    assert_allclose(model.report(X, Y, groups=range(60)).effect, forgetful.effect)


def test_a_table_of_covariates_is_joined_to_sparse_counts_as_the_error_says():
    counts = raw_counts()
    obs = pd.DataFrame({"age": np.linspace(20.5, 80, 60), "batch": [*"abc"] * 20})
    with pytest.raises(ValueError, match="get_dummies.*hstack"):
        PathwayClassifier(SETS, covariates=obs).fit(counts, Y)
    extra = pd.get_dummies(obs, dtype=float)
    X = sparse.hstack([sparse.csr_array(counts.to_numpy()), extra], format="csr")
    model = PathwayClassifier(SETS, feature_names=[*GENES, *extra], covariates=[*extra])
    frame = counts.join(obs)
    expected = PathwayClassifier(SETS, covariates=[*obs]).fit(frame, Y)
    assert model.fit(X, Y).counts_
    assert_allclose(model.predict_proba(X), expected.predict_proba(frame), atol=1e-3)
    assert significant(model.report(X, Y)) == ["S0"]
