"""What the four estimators share: groups, covariates, the search and their display."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import sem
from sklearn.base import clone
from sklearn.metrics import log_loss, make_scorer
from sklearn.model_selection import StratifiedKFold
from sklearn.utils import estimator_html_repr

from sklearn_ladmpsap import OverlapGroupLasso, OverlapGroupLassoCV
from sklearn_ladmpsap import OverlapGroupLogisticRegression as Single
from sklearn_ladmpsap import OverlapGroupLogisticRegressionCV as Searched
from sklearn_ladmpsap._matching import match_groups

SETS = {"s1": [*"ABC"], "s2": [*"CDE"], "s3": [*"EF"]}
PAIRS = [(name, gene) for name, genes in SETS.items() for gene in genes]
INCIDENCE = np.array([[gene in s for gene in "ABCDEF"] for s in SETS.values()], int)
rng = np.random.default_rng(0)
X = pd.DataFrame(rng.standard_normal((80, 6)), columns=[*"ABCDEF"])
y = (X.A + X.B + rng.logistic(size=80) / 2 > 0).to_numpy()


@pytest.mark.parametrize(
    "table",
    [
        PAIRS,
        np.array(PAIRS),
        np.array(PAIRS, dtype=object)[:, ::-1],
        np.array(PAIRS).T,
        [(*pair, 1.0) for pair in PAIRS],
        pd.DataFrame(PAIRS),
        pd.DataFrame(PAIRS).to_dict("list"),
        pd.DataFrame(PAIRS).set_index(0)[1],
    ],
)
def test_a_table_of_pairs_is_sent_to_from_table(table):
    with pytest.raises(ValueError, match="from_table"):
        Single(table).fit(X, y)


@pytest.mark.parametrize(
    "matrix",
    [
        INCIDENCE,
        INCIDENCE.T,
        INCIDENCE[:2].T,
        INCIDENCE.tolist(),
        INCIDENCE * 1.0,
        INCIDENCE > 0,
        pd.DataFrame(INCIDENCE),
        dict(zip(SETS, INCIDENCE, strict=True)),
    ],
)
def test_an_incidence_matrix_is_called_one(matrix):
    with pytest.raises(ValueError, match="incidence matrix"):
        Single(matrix).fit(X, y)


def test_true_pairs_of_genes_are_groups():
    model = Single([("A", "B"), ("A", "C"), ("?", "D"), (0, 1)]).fit(X, y)
    assert model.coverage_.tolist() == [1, 1, 0.5, 1]
    for absent in ["x", "y", "z"], ["x", "x", "x"]:
        sets = dict(zip("abc", zip("ABC", absent, strict=True), strict=True))
        assert Single(sets).fit(X, y).coverage_.tolist() == [0.5] * 3


def test_a_series_of_weights_is_read_by_name():
    model = Single({"a": [*"ABC"], "b": [*"DEF"]})
    expected = model.set_params(group_weights=[1, 100]).fit(X, y).coef_
    for weights in pd.Series({"b": 100, "a": 1}), pd.Series([1, 100]):
        model.set_params(group_weights=weights)
        assert_array_equal(model.fit(X, y).coef_, expected)
    for labels in ["b", "c"], ["a", "a"], [1, 0]:
        with pytest.raises(ValueError, match="group_weights"):
            model.set_params(group_weights=pd.Series([1, 2], labels)).fit(X, y)


def test_columns_of_several_genes_are_counted():
    joined = X.rename(columns={"E": "E /// Q", "F": "R /// S"})
    with pytest.warns(UserWarning, match="^1 column.*'E /// Q'.*first gene"):
        Single(SETS).fit(joined, y)
    cured = joined.T.groupby(lambda name: name.split("///")[0].strip()).mean().T
    assert Single(SETS).fit(cured, y).coverage_.tolist() == [1, 1, 0.5]


@pytest.mark.parametrize("cls", [Searched, OverlapGroupLassoCV])
def test_identical_sets_go_together_whatever_the_order(cls):
    sets = {f"twin {k}": [*"AB", f"absent {k}"] for k in range(4)} | SETS
    options = {"overlap": "latent", "group_weights": "sqrt_size", "alphas": 6}
    first, second = (
        cls(dict(order(sets.items())), **options).fit(X, y)
        for order in (list, reversed)
    )
    assert len(set(first.group_norms_[:4])) == 1 and first.group_norms_[0] > 0
    assert len(set(first.selection_frequency_[:4])) == 1
    assert_array_equal(first.coef_path_, second.coef_path_)
    assert_array_equal(first.group_norms_, second.group_norms_[::-1])
    assert_array_equal(first.selection_frequency_, second.selection_frequency_[::-1])


def test_identical_sets_share_one_part_among_the_lightest():
    model = Single([[0, 1]], overlap="latent", ungrouped="drop")
    (whole,) = model.fit(X, y).group_norms_
    model.set_params(groups=[[0, 1]] * 3, group_weights=[1, 2, 1])
    assert_allclose(model.fit(X, y).group_norms_, [whole / 2, 0, whole / 2])


def test_a_win_of_ungrouped_features_names_the_cure():
    model = Single({"s": [*"CDEF"]}, alpha=0.1, group_weights="sqrt_size")
    with pytest.warns(UserWarning, match='No group is selected.*ungrouped="drop"'):
        model.fit(X, y)
    assert not model.set_params(ungrouped="drop").fit(X, y).coef_.any()


@pytest.mark.parametrize("overlap", ["zero_groups", "latent"])
@pytest.mark.parametrize("columns", [["age"], "age", [6], np.arange(7) == 6])
def test_a_covariate_is_a_group_of_weight_zero(columns, overlap):
    table, shared = X.assign(age=X.F + X.A), {"overlap": overlap, "ungrouped": "drop"}
    ours = Single(SETS, group_weights="sqrt_size", unpenalized=columns, **shared)
    weights = np.sqrt([3, 3, 2, 0])
    by_hand = Single(SETS | {"c": ["age"]}, group_weights=weights, **shared)
    assert_allclose(ours.fit(table, y).coef_, by_hand.fit(table, y).coef_, atol=1e-7)
    ours.set_params(alpha=9.0).fit(table, y)
    assert ours.get_feature_names_out().tolist() == ["age"]


def test_a_covariate_does_not_select_the_groups_that_list_it():
    model = OverlapGroupLassoCV(SETS, unpenalized=["C"], alphas=3).fit(X, y)
    assert model.coef_path_[0].nonzero()[0].tolist() == [2]
    assert not model.group_norms_path_[0].any()


@pytest.mark.parametrize("columns", [["age"], [6], [-1], [1.0], [True], {"A": 1}, 2.5])
def test_a_wrong_covariate_is_named(columns):
    with pytest.raises(ValueError, match="unpenalized"):
        Single(SETS, unpenalized=columns).fit(X, y)


def test_one_standard_error_gives_the_sparsest_model_that_is_as_good():
    best = Searched(SETS, alphas=15, scoring="neg_log_loss").fit(X, y)
    means = best.scores_.mean(axis=0)
    good = means >= means.max() - sem(best.scores_[:, means.argmax()])
    model = clone(best).set_params(selection="one_se").fit(X, y)
    assert model.alpha_ == best.alphas_[good].max() > best.alpha_
    assert_allclose(model.coef_, best.coef_path_[good.argmax()], atol=1e-5)
    with pytest.raises(ValueError, match="selection"):
        model.set_params(selection="1se").fit(X, y)


@pytest.mark.filterwarnings("ignore:The least populated class")
@pytest.mark.parametrize(
    "scoring",
    [
        "neg_log_loss",
        make_scorer(log_loss, greater_is_better=False, response_method="predict_proba"),
    ],
)
def test_a_class_with_fewer_members_than_folds(scoring):
    labels, expected = np.r_[2, 2, 2, y[3:]], []
    for train, test in StratifiedKFold().split(X, labels):
        fold = Single(SETS, alpha=0.05).fit(X.iloc[train], labels[train])
        p = fold.predict_proba(X.iloc[test])
        expected.append([-log_loss(labels[test], p, labels=[0, 1, 2])])
    model = Searched(SETS, alphas=[0.05], scoring=scoring).fit(X, labels)
    assert_allclose(model.scores_, expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore:The least populated class")
def test_a_class_of_one_member_can_be_scored():
    model = Searched(SETS, alphas=3, scoring="neg_log_loss").fit(X, np.r_[2, y[1:]])
    assert np.isfinite(model.scores_).all()


@pytest.mark.parametrize(
    "scoring",
    [make_scorer(lambda t, p: (t == p).mean()), lambda m, X, y: m.score(X, y)],
)
def test_a_scorer_without_weights_warns_once(scoring):
    weights, (train, test) = 1 + np.arange(80) % 3, np.split(np.arange(80), [50])
    model = Searched(SETS, alphas=[0.05], cv=[(train, test)] * 2, scoring=scoring)
    with pytest.warns(UserWarning, match="does not support sample_weight") as caught:
        model.fit(X, y, weights)
    fold = Single(SETS, alpha=0.05).fit(X[:50], y[:50], weights[:50])
    assert len(caught) == 1 and model.scores_[0, 0] == fold.score(X[50:], y[50:])


def test_verbose_shows_the_fold_and_alpha(capsys):
    Searched(SETS, alphas=[0.2, 0.05], cv=2, verbose=1).fit(X, y)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 6 and lines[5].startswith("fold 2/2  alpha 0.05 (2/2)")


@pytest.mark.parametrize(("size", "error"), [(50, ValueError), (10**6, MemoryError)])
def test_a_class_for_each_sample_is_refused_first(size, error):
    with pytest.raises(error, match="classes.*OverlapGroupLasso"):
        Single().fit(np.ones((size, 3)), np.arange(size))


def test_thousands_of_groups_are_shown_without_reading_them():
    class Unread(str):
        def __repr__(self):
            raise AssertionError("a late member was formatted")

    sets = {f"set {g}": [Unread("A") if g > 10 else "A"] for g in range(6000)}
    model = OverlapGroupLasso(sets)
    assert "6,000 in all" in repr(model)
    assert "6,000 in all" in estimator_html_repr(model)
    assert model.groups is sets


def test_keys_past_32_bits_are_matched():
    groups = [[g, 39_999] for g in range(35_000)]
    matched = match_groups(groups, 40_000, None)
    assert_array_equal(matched.indices.reshape(-1, 2), groups)


def test_a_pickle_without_the_later_parameters_gets_their_defaults():
    model = Searched(SETS, alphas=2).fit(X, y)
    del model.unpenalized, model.selection
    assert pickle.loads(pickle.dumps(model)).get_params()["selection"] == "best"
