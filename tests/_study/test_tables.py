"""Every kind of X and of covariates gives the result of a plain data frame."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.model_selection import cross_val_score

from sklearn_ladmpsap import PathwayActivity, PathwayClassifier
from sklearn_ladmpsap.pathways import cross_validate_pathways, pathway_report


@pytest.fixture(scope="module")
def study(toy_counts):
    X, y, sets = toy_counts()
    obs = {
        "age": 20.0 + np.arange(24) ** 2 % 59,
        "batch": [*"aabbcc"] * 4,
        "condition": y,
    }
    obs = pd.DataFrame(obs | {"donor": np.arange(24) // 2}, index=X.index)
    return X.iloc[:, :200], y, dict([*sets.items()][:10]), obs


def annotated(X, obs, form=np.asarray):
    anndata = pytest.importorskip("anndata")
    return anndata.AnnData(
        form(X.to_numpy()), obs.copy(), pd.DataFrame(index=X.columns)
    )


FORMS = {
    "polars": lambda X: pl.DataFrame(X.to_dict("list")),
    "pyarrow": lambda X: pytest.importorskip("pyarrow").table(X.to_dict("list")),
    "sparse columns": lambda X: X.astype(pd.SparseDtype(int, 0)),
    "sparse columns of NaN": lambda X: X.astype(pd.SparseDtype(float)),
    "nullable": lambda X: X.astype("Int64"),
    "AnnData": lambda X: annotated(X, X[[]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_table_is_read_as_a_data_frame_is(form, study):
    X, y, sets, _ = study
    other = FORMS[form](X)
    expected = pathway_report(X, y, sets)
    pd.testing.assert_frame_equal(pathway_report(other, y, sets), expected, rtol=1e-3)
    expected = PathwayActivity(sets).fit_transform(X)
    assert_allclose(PathwayActivity(sets).fit_transform(other), expected, atol=1e-10)


def test_masked_entries_are_missing(study):
    X, y, sets, _ = study
    model, mask = (
        PathwayActivity(sets, feature_names=X.columns),
        X.to_numpy() == X.iloc[0, 0],
    )
    with pytest.warns(UserWarning, match=f"{mask.sum()} missing value"):
        scores = model.fit_transform(np.ma.array(X, mask=mask))
        assert_allclose(scores, model.fit_transform(np.where(mask, np.nan, X)))


@pytest.mark.parametrize(
    "form", [np.asarray, sparse.csr_matrix, lambda X: da.from_array(X, chunks=(10, -1))]
)
def test_an_anndata_names_its_outcome_covariates_and_groups(form, study):
    X, y, sets, obs = study
    adata, covariates = annotated(X, obs, form), ["age", "batch"]
    joined = X.join(obs[covariates])
    expected = pathway_report(joined, y, sets, covariates=covariates, groups=obs.donor)
    for given in covariates, obs[covariates], obs[covariates].to_dict("list"):
        table = pathway_report(
            adata, "condition", sets, covariates=given, groups="donor"
        )
        pd.testing.assert_frame_equal(table, expected, rtol=1e-3)
    model = PathwayClassifier(sets, covariates=covariates, cv=2)
    expected = model.fit(joined, y).decision_function(joined)
    assert_allclose(model.fit(adata, y).decision_function(adata), expected, atol=0.02)
    assert list(model.feature_names_in_) == list(joined)


@pytest.mark.filterwarnings("ignore:.*(of each class|has no sample of the class)")
def test_an_anndata_can_be_cross_validated(study):
    X, y, sets, obs = study
    adata = annotated(X, obs, sparse.csr_matrix)
    model = PathwayClassifier(sets, covariates=["age"], cv=2)
    assert cross_val_score(model, adata, y, cv=2).mean() > 0.9
    result = cross_validate_pathways(model, adata, "condition", groups="donor", cv=2)
    assert list(result.predictions.index) == list(X.index)
    assert result.pathways["name"][0] == "S0"


def test_a_second_cohort_with_its_genes_in_another_order(study):
    X, y, sets, obs = study
    model = PathwayClassifier(sets, feature_names=X.columns).fit(X.to_numpy(), y)
    other = X.iloc[:, ::-1]
    assert (
        model.report(other.to_numpy(), y, feature_names=other.columns).name[0] == "S0"
    )
    assert model.report(annotated(other, obs), y).name[0] == "S0"
    with pytest.raises(ValueError, match="differ from feature_names"):
        model.predict(annotated(other, obs))


def test_an_anndata_on_disk_or_with_a_wrong_name_is_told_the_cure(study, tmp_path):
    X, y, sets, obs = study
    adata = annotated(X, obs)
    with pytest.raises(ValueError, match="covariates names 'sex'.*'age', 'batch'"):
        pathway_report(adata, y, sets, covariates=["sex"])
    with pytest.raises(ValueError, match="only an AnnData's columns"):
        pathway_report(X, "condition", sets)
    adata.write_h5ad(path := tmp_path / "study.h5ad")
    backed = pytest.importorskip("anndata").read_h5ad(path, backed="r")
    with pytest.raises(ValueError, match=r"adata.to_memory\(\)"):
        pathway_report(backed, y, sets)
    backed.file.close()


def test_a_table_of_covariates_must_fit_the_samples(study):
    X, y, sets, obs = study
    with pytest.raises(ValueError, match="a row for each of the 24 samples"):
        pathway_report(X, y, sets, covariates=obs[["age"]][1:])
    with pytest.warns(UserWarning, match="index of covariates .* another order"):
        pathway_report(X, y, sets, covariates=obs["age"][::-1])


def test_small_sets_are_dropped_quietly(study, capfd, caplog):
    X, y, sets, _ = study
    cross_val_score(PathwayClassifier(sets | {"small": ["G1"]}, cv=2), X, y, cv=2)
    assert capfd.readouterr() == ("", "") and not caplog.text
