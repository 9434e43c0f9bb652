"""Expression tables as they are brought, in every group estimator."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import make_pipeline

from sklearn_ladmpsap import (
    NonnegativeMatrixCompleter,
    OverlapGroupCox,
    OverlapGroupCoxCV,
    OverlapGroupLasso,
    OverlapGroupLassoCV,
    OverlapGroupLogisticRegression,
    OverlapGroupLogisticRegressionCV,
)

rng = np.random.default_rng(0)
GENES = [f"ENSG{j:011}" for j in range(100)]
SETS = {f"set{k}": GENES[10 * k : 10 * k + 10] for k in range(10)}
X = pd.DataFrame(rng.standard_normal((60, 100)), [f"s{i}" for i in range(60)], GENES)
X.iloc[30:, :10] += 1
LABELS = pd.Series(np.repeat(["ctl", "trt"], 30), X.index)
DOSE = (LABELS == "trt") + rng.normal(0, 0.1, 60)
OUTCOME = pd.DataFrame({"event": True, "time": np.exp(-DOSE)})
SINGLE = [
    (OverlapGroupLogisticRegression, LABELS),
    (OverlapGroupLasso, DOSE),
    (OverlapGroupCox, OUTCOME),
]
SEARCHED = [
    (OverlapGroupLogisticRegressionCV, LABELS),
    (OverlapGroupLassoCV, DOSE),
    (OverlapGroupCoxCV, OUTCOME),
]


@pytest.fixture(params=SINGLE + SEARCHED, ids=lambda pair: pair[0].__name__)
def case(request):
    kind, y = request.param
    weight = {"alphas": [0.3]} if hasattr(kind(), "cv") else {"alpha": 0.3}
    return kind(SETS, **weight), y


def test_labels_in_another_order(case):
    model, y = case
    message = r"index of y .* row 0 is 's0' in X and 's59' in y.*y\.loc\[X\.index\]"
    with pytest.warns(UserWarning, match=message) as caught:
        model.fit(X, y[::-1])
    assert len(caught) == 1 and caught[0].filename == __file__
    assert "set0" in model.fit(X, y[::-1].loc[X.index]).selected_groups_


def test_labels_in_another_order_for_samples_that_only_overlap():
    # Each fold of an outer cross-validation is such a case.
    with pytest.warns(UserWarning, match="row 10 is 's10' in X and 's49' in y"):
        OverlapGroupLasso(SETS).fit(X[:50], DOSE[::-1][:50])


def test_entrez_ids_in_another_order(case):
    model, y = case
    table = X.set_axis(range(7000, 7100), axis=1)
    model.set_params(groups=None).fit(table, y)
    for method in model.predict, model.transform:
        assert method(table).shape == method(pd.DataFrame(X.to_numpy())).shape
        with pytest.warns(UserWarning, match="column 0 is 7099, and was 7000"):
            method(table.iloc[:, ::-1])


def test_anything_else_per_sample_in_another_order():
    donors = pd.Series(np.arange(60) % 6 + 1, X.index)[::-1]
    model = OverlapGroupLassoCV(SETS, alphas=[0.3], cv=GroupKFold(2))
    with pytest.warns(UserWarning, match="index of groups"):
        model.fit(X, DOSE, groups=donors)
    with pytest.warns(UserWarning, match="index of sample_weight"):
        OverlapGroupLasso(SETS).fit(X, DOSE, donors)
    with pytest.warns(UserWarning, match="index of y"):
        OverlapGroupCox(SETS, alpha=0.3).fit(X, dict(OUTCOME[::-1]))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(60),
        pd.Index(np.arange(60) // 2),
        pd.Index([*range(30), *map(str, range(30))]),
        pd.MultiIndex.from_product([range(6), range(10)]),
    ],
    ids=["numbers", "repeats", "mixed", "two levels"],
)
def test_any_kind_of_index(index):
    model, table = OverlapGroupLasso(SETS, alpha=0.3), X.set_axis(index)
    with pytest.warns(UserWarning, match="another order"):
        model.fit(table, DOSE.set_axis(index[::-1]))
    # Other labels, the same ones, and none say nothing of the order.
    for y in DOSE, DOSE.set_axis(index), DOSE.tolist():
        assert "set0" in model.fit(table, y).selected_groups_


def test_one_gap(case):
    model, y = case
    holed = X.copy()
    holed.iloc[3, 17] = np.nan
    message = f"NaN .*1 column.*'{GENES[17]}'.*NonnegativeMatrixCompleter"
    with pytest.raises(ValueError, match=message):
        model.fit(holed, y)
    with pytest.raises(ValueError, match=message):
        model.fit(X, y).predict(holed)
    with pytest.raises(ValueError, match=message):
        model.transform(holed)
    imputer = NonnegativeMatrixCompleter(alpha=10.0, min_value=-np.inf)
    make_pipeline(imputer, model).set_output(transform="pandas").fit(holed, y)
    assert "set0" in model.selected_groups_


@pytest.mark.parametrize(
    ("form", "column"),
    [
        (np.asarray, 17),
        (sparse.csr_array, 17),
        (lambda X: pd.DataFrame(X, columns=np.arange(7140, 7240)), 7157),
    ],
)
def test_the_logarithm_of_zero_is_no_gap(form, column):
    values = X.to_numpy(copy=True)
    values[3, 17] = -np.inf
    with pytest.raises(ValueError, match=rf"infinity in 1 .* {column}\. .*log1p"):
        OverlapGroupLasso().fit(form(values), DOSE)


def test_lost_members(case):
    model, y = case
    with pytest.warns(UserWarning, match="80 member.*version"):
        model.fit(X.rename(columns={gene: f"{gene}.7" for gene in GENES[20:]}), y)
    model.set_params(groups=SETS | {"set9": [f"SEPT{k}" for k in range(1, 11)]})
    dates = {gene: f"{k}-Sep" for k, gene in enumerate(GENES[90:], 1)}
    with pytest.warns(UserWarning, match="look like dates"):
        model.fit(X.rename(columns=dates), y)


def test_three_samples_in_each_class():
    model = OverlapGroupLogisticRegressionCV(SETS, alphas=2)
    message = "at least 5 samples in each class.* 3, 3. Pass cv=3"
    with pytest.raises(ValueError, match=message):
        model.fit(X[27:33], LABELS[27:33])
    assert model.set_params(cv=3).fit(X[27:33], LABELS[27:33]).scores_.shape == (3, 2)


@pytest.mark.parametrize(("kind", "y"), SEARCHED[1:])
def test_fewer_samples_than_folds(kind, y):
    with pytest.raises(ValueError, match="at least 5 samples, and X has 4.*Pass cv=4"):
        kind(SETS).fit(X[:4], y[:4])
