import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sklearn_ladmpsap import PathwayActivity
from sklearn_ladmpsap.datasets import make_pathway_study


@given(
    form=st.sampled_from([np.asarray, sparse.csr_matrix, sparse.csc_array, da.asarray]),
    weighted=st.booleans(),
    min_size=st.integers(1, 20),
    max_size=st.sampled_from([None, 30]),
    counts=st.sampled_from(["auto", False]),
    seed=st.integers(0, 99),
)
def test_a_score_is_the_weighted_mean_of_standardised_genes(
    form, weighted, min_size, max_size, counts, seed
):
    X, _, sets, _ = make_pathway_study(30, 60, 12, random_state=seed)
    rng = np.random.default_rng(seed)
    weights = {
        name: pd.Series(rng.standard_normal(len(genes)) if weighted else 1, genes)
        for name, genes in sets.items()
        if min_size <= len(genes) <= (max_size or 60)
    }
    if weighted:
        sets |= {name: own.to_dict() | {"absent": 9} for name, own in weights.items()}
    options = {"min_size": min_size, "max_size": max_size, "counts": counts}
    model = PathwayActivity(sets, feature_names=X.columns, **options)
    model.fit(form(X[:20].to_numpy()))
    z = (X - X[:20].mean()) / X[:20].std(ddof=0)
    expected = [z[own.index] @ own / own.abs().sum() for own in weights.values()]
    assert list(model.get_feature_names_out()) == list(weights)
    assert_allclose(model.transform(form(X.to_numpy())).T, expected, atol=1e-10)


def test_a_sparse_matrix_is_never_made_dense(monkeypatch):
    X = sparse.random(
        400, 300, 0.05, "csr", random_state=0, data_rvs=stats.poisson(2, 1).rvs
    )
    sets = {g: range(10 * g, 10 * g + 10) for g in range(30)}
    expected, made = PathwayActivity(sets).fit_transform(X.toarray()), []
    toarray = sparse.csr_array.toarray
    monkeypatch.setattr(
        sparse.csr_array, "toarray", lambda X: made.append(X.shape) or toarray(X)
    )
    model = PathwayActivity(sets)
    assert_allclose(model.fit_transform(X), expected, atol=1e-10)
    assert model.counts_ and max(map(np.prod, made)) == expected.size


def test_it_gives_a_frame_and_can_be_searched(toy_counts):
    X, y, sets = toy_counts()
    pipeline = make_pipeline(PathwayActivity(sets), LogisticRegression())
    pipeline.set_output(transform="pandas")
    grid = {"pathwayactivity__counts": [True, "auto"], "logisticregression__C": [1, 10]}
    search = GridSearchCV(pipeline, grid, cv=3).fit(X, y)
    assert search.best_score_ == 1
    scores = search.best_estimator_[0].transform(X)
    assert list(scores) == list(sets) and list(scores.index) == list(X.index)
    assert_allclose(search.best_estimator_[0].transform(X[3:4]), scores[3:4])


def test_oestrogen_scores_separate_the_receptor_classes(expression, hallmark):
    X, data = expression("cohorts/tcga_brca_er")
    scores = PathwayActivity(hallmark).set_output(transform="pandas").fit_transform(X)
    areas = scores.apply(lambda column: roc_auc_score(data["y"] == 0, column))
    assert all("ESTROGEN" in name for name in areas.nlargest(2).index)
    assert areas.max() > 0.9


def test_bad_sets_are_named():
    with pytest.raises(ValueError, match="gene_sets must be the path"):
        PathwayActivity([[0, 1]]).fit(np.eye(3))
