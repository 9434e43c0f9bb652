"""Expression tables as biologists bring them."""

import types

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_ladmpsap import PathwayClassifier, PathwayRegressor, PathwaySurvival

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


@pytest.mark.parametrize("seed", range(3))
def test_raw_counts_give_the_true_set_alone(seed):
    X = raw_counts(seed)
    model = PathwayClassifier(SETS).fit(X, Y)
    table = model.report(X, Y)
    assert model.counts_ and list(model.selected_groups_) == ["S0"] == significant(
        table
    )
    assert table.direction[0] == "up in ctl"


def test_counts_are_logged_per_million():
    X = raw_counts()
    logged = np.log2(1 + 1e6 * X.div(X.sum(axis=1), axis=0))
    model, plain = (PathwayClassifier(SETS).fit(table, Y) for table in (X, logged))
    assert not plain.counts_
    assert_allclose(model.coef_, plain.coef_, atol=1e-6)
    assert_allclose(model.predict_proba(3 * X), plain.predict_proba(logged), atol=1e-6)
    with pytest.warns(UserWarning, match="logged already"):
        model.predict(logged)
    with pytest.raises(ValueError, match="takes counts, but X has values down to"):
        model.predict(toy())
    with pytest.warns(UserWarning, match="not to be logged"):
        plain.predict(X)


def test_unlogged_intensities_get_a_warning():
    with pytest.warns(UserWarning, match="seems not to be logged"):
        assert not PathwayClassifier(SETS).fit(100 * 2 ** toy(), Y).counts_


def test_a_sparse_matrix_with_names_is_never_made_dense():
    X = raw_counts() // 40
    expected = PathwayClassifier(SETS).fit(X, Y)
    S = sparse.csr_matrix(X.to_numpy())
    model = PathwayClassifier(SETS, feature_names=pd.Index(GENES)).fit(S, Y)
    assert sparse.issparse(model._read(S).genes.each(lambda chunk: chunk)[0])
    assert_allclose(model.transform(S), expected.transform(X), atol=1e-4)
    assert significant(model.report(S, Y)) == ["S0"]
    with pytest.raises(ValueError, match="feature_names, such as adata.var_names"):
        PathwayClassifier(SETS).fit(S, Y)
    with pytest.raises(ValueError, match="adata.X"):
        PathwayClassifier(SETS).fit(types.SimpleNamespace(var_names=GENES), Y)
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


@pytest.mark.parametrize(
    ("rename", "cause"),
    [
        (lambda j: f"G{j}.7" if j >= 20 else f"G{j}", "version"),
        (lambda j: f"g{j}" if j >= 20 else f"G{j}", "case"),
    ],
)
def test_lost_members_are_diagnosed(rename, cause):
    X = toy().set_axis([*map(rename, range(100))], axis=1)
    with pytest.warns(UserWarning, match=cause):
        PathwayClassifier(SETS).fit(X, Y)
