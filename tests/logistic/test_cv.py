import numpy as np
import pytest
from sklearn import config_context
from sklearn.datasets import make_blobs
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_ladmpsap import OverlapGroupLogisticRegression as Single
from sklearn_ladmpsap import OverlapGroupLogisticRegressionCV as Searched

GROUPS = {f"set {j}": list(range(3 * j, 3 * j + 5)) for j in range(5)}
SUBJECTS = np.arange(90) // 9


def make_data(n_classes=2):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((90, 18))
    scores = X[:, :6] @ rng.standard_normal((6, n_classes))
    return X, (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"overlap": "latent"},
        {"l1_ratio": 0.5},
        {"l1_ratio": 1e-12},
        {"l1_ratio": 1.0, "fit_intercept": False},
        {"ungrouped": "unpenalized", "class_weight": "balanced", "l1_ratio": 0.1},
    ],
    ids=str,
)
def test_the_path_starts_just_where_everything_is_zero(n_classes, options):
    model = Searched(GROUPS, alphas=2, eps=0.995, cv=2, **options)
    model.fit(*make_data(n_classes))
    assert not model.group_norms_path_[0].any()
    assert np.count_nonzero(model.coef_path_[1]) > np.count_nonzero(model.coef_path_[0])


@pytest.mark.parametrize("scoring", [None, "neg_log_loss"])
@pytest.mark.parametrize("options", [{}, {"overlap": "latent", "refit_selected": True}])
@pytest.mark.slow
def test_it_agrees_with_a_grid_search(scoring, options):
    X, y = make_data()
    X, y = np.vstack([X, X]), np.r_[y, np.roll(y, 1)]
    alphas = [0.01, 0.2, 0.05, 0.1]
    model = Searched(GROUPS, alphas=alphas, cv=3, scoring=scoring, n_jobs=2, **options)
    model.fit(X, y)
    grid = {"alpha": sorted(alphas, reverse=True)}
    search = GridSearchCV(Single(GROUPS, **options), grid, cv=3, scoring=scoring).fit(
        X, y
    )
    means = search.cv_results_["mean_test_score"]
    np.testing.assert_allclose(model.scores_.mean(axis=0), means, atol=1e-6)
    assert model.alpha_ == search.best_params_["alpha"]
    np.testing.assert_allclose(model.coef_, search.best_estimator_.coef_, atol=1e-6)
    folds = cross_validate(search.best_estimator_, X, y, cv=3, return_estimator=True)
    selected = [fold.group_norms_ > 0 for fold in folds["estimator"]]
    np.testing.assert_allclose(model.selection_frequency_, np.mean(selected, axis=0))


def test_a_tie_never_goes_to_the_empty_model():
    X, y = make_blobs(
        30, centers=[[0, 0, 0], [1, 1, 1]], cluster_std=0.1, random_state=0
    )
    X = StandardScaler().fit_transform(X)
    assert Searched(alphas=5).fit(X, y).score(X, y) == 1


def test_each_point_of_the_path_is_the_single_fit():
    X, y = make_data(3)
    model = Searched(GROUPS, alphas=8, cv=2).fit(X, y)
    for alpha, coef in zip(model.alphas_, model.coef_path_, strict=True):
        single = Single(GROUPS, alpha=alpha).fit(X, y)
        np.testing.assert_allclose(coef, single.coef_, atol=1e-4)


def test_the_splitters_groups_are_kept_apart_from_ours():
    X, y = make_data()
    splits = list(GroupKFold(3).split(X, y, SUBJECTS))
    expected = Searched(GROUPS, alphas=4, cv=splits).fit(X, y).scores_
    model = Searched(GROUPS, alphas=4, cv=GroupKFold(3))
    np.testing.assert_array_equal(model.fit(X, y, groups=SUBJECTS).scores_, expected)
    with config_context(enable_metadata_routing=True):
        unchanged = StandardScaler(with_mean=False, with_std=False)
        make_pipeline(unchanged, model).fit(X, y, groups=SUBJECTS)
    np.testing.assert_array_equal(model.scores_, expected)


@pytest.mark.parametrize("routing", [False, True])
def test_weights_reach_the_scorer(routing):
    X, y = make_data()
    weights, (train, test) = 1.0 + SUBJECTS, np.split(np.arange(90), [60])
    single = Single(GROUPS, alpha=0.05).fit(X[train], y[train], weights[train])
    scorer = get_scorer("neg_log_loss")
    expected = scorer(single, X[test], y[test], sample_weight=weights[test])
    with config_context(enable_metadata_routing=routing):
        if routing:
            scorer.set_score_request(sample_weight=True)
        model = Searched(GROUPS, alphas=[0.05], cv=[(train, test)], scoring=scorer)
        assert model.fit(X, y, weights).scores_[0, 0] == pytest.approx(expected)


def test_folds_that_fail_are_reported_in_one_warning():
    model = Searched(GROUPS, alphas=[9.0, 1e-3], cv=2, max_iter=1, n_jobs=2)
    with pytest.warns(ConvergenceWarning, match="Fold 0 did not.*Fold 1") as caught:
        model.fit(*make_data())
    assert len(caught) == 1 and not model.converged_
    assert model.folds_converged_.tolist() == [[True, False]] * 2


@pytest.mark.parametrize(
    ("name", "value"),
    [("alphas", 0), ("alphas", 0.1), ("alphas", []), ("alphas", [-1.0]), ("eps", 0),
     ("scoring", ["accuracy"]), ("cv", iter([]))],
)  # fmt: skip
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        Searched(**{name: value}).fit(*make_data())
