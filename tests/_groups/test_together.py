"""Paths that go side by side, against the same paths by Newton's method."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import KFold, RepeatedKFold

import sklearn_ladmpsap as package
from sklearn_ladmpsap._groups import _search
from sklearn_ladmpsap._groups.paths import _together
from sklearn_ladmpsap._groups.solver import _splitting

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning:", "error::sklearn.exceptions.ConvergenceWarning"
)
SLOW = [pytest.param(kind, marks=pytest.mark.slow) for kind in (3, "survival")]
GROUPS = [range(j, j + 7) for j in range(0, 30, 4)]
OPTIONS = {
    "overlap": "latent",
    "group_weights": [1, 0.5, 2, 0, 1.5, 1, 1, 3],
    "ungrouped": "drop",
    "unpenalized": [1, 38],
    "l1_ratio": 0.4,
    "refit_selected": True,
}


def study(kind, seed=0, n=90, p=40):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) * rng.uniform(0.5, 2, p) + rng.random(p)
    X[rng.random(X.shape) < 0.2] = 0
    score = X[:, :6] @ rng.standard_normal(6) / 3 + rng.logistic(size=n)
    model = {"groups": GROUPS, "alphas": 7, "eps": 0.1, "cv": 3}
    if kind == "number":
        return package.OverlapGroupLassoCV(**model), X, 50 + score
    if kind == "survival":
        y = {"event": rng.random(n) < 0.7, "time": np.exp(-score / 2).round(1) + 1}
        y |= {"stratum": rng.integers(2, size=n)} if seed % 2 else {}
        return package.OverlapGroupCoxCV(**model), X, y
    y = score.argsort().argsort() * kind // n
    return (
        package.OverlapGroupLogisticRegressionCV(**model, scoring="neg_log_loss"),
        X,
        y,
    )


def side_by_side(model, *data, patches=()):
    """Fit with every point after the first in a joint run; count those runs' fits."""
    results, solve = [], _together.solve_side_by_side

    def counted(*args, **options):
        results.extend(found := solve(*args, **options))
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_search, "outgrows_newton", lambda *_: True)
        patch.setattr(_together, "solve_side_by_side", counted)
        for target in patches:
            patch.setattr(*target)
        return clone(model).fit(*data), results


def assert_same_path(model, X, y, weights=None, **options):
    joint, results = side_by_side(model, X, y, weights, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_search, "outgrows_newton", lambda *_: False)
        model.fit(X, y, weights)
    assert joint.converged_ and joint.folds_converged_.all()
    size = np.abs(model.coef_path_).max()
    assert_allclose(joint.coef_path_, model.coef_path_, atol=3e-3 * size)
    if not model.refit_selected:  # A refit jumps when a coefficient leaves zero.
        assert_allclose(joint.scores_.mean(0), model.scores_.mean(0), rtol=1e-3)
    if joint.alpha_ == model.alpha_:
        assert joint.objective_ == pytest.approx(model.objective_, rel=1e-6)
        assert joint.objective_ - joint.dual_gap_ <= model.objective_ * (1 + 1e-12)
    return results


@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from([2, 3, "number", "survival"]),
    chosen=st.sets(st.sampled_from(sorted(OPTIONS))),
    form=st.sampled_from([np.asarray, sparse.csr_matrix]),
)
@pytest.mark.slow
def test_every_loss_and_option_gives_the_same_path(seed, kind, chosen, form):
    model, X, y = study(kind, seed, n=200)
    weights = np.random.default_rng(seed).integers(4, size=200) if seed % 3 else None
    model.set_params(**{name: OPTIONS[name] for name in chosen})
    assert len(assert_same_path(model, form(X), y, weights)) >= 24


@pytest.mark.parametrize("overlap", ["zero_groups", "latent"])
@pytest.mark.parametrize("kind", [2, "number", *SLOW])
def test_the_joint_run_alone_reaches_every_optimum(kind, overlap):
    model, X, y = study(kind, p=120)
    results = assert_same_path(model.set_params(overlap=overlap), X, y)
    assert len(results) >= 24 and all(result.converged for result in results)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"tol": 1e-10}, {"l1_ratio": 1.0}, {"alphas": [0.2, 0.1, 0.1, 0.05, 0]},
     {"fit_intercept": False}, {"class_weight": "balanced"}, {"groups": None},
     {"cv": RepeatedKFold(n_splits=4, n_repeats=3, random_state=0)}],
    ids=str,
)  # fmt: skip
def test_more_options(options):
    model, X, y = study(2, n=300)
    assert_same_path(model.set_params(**options), X, y)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("x_unit", "y_unit"), [(1e-30, 1), (1e30, 1), (1, 1e-30), (1, 1e30)]
)
def test_units_beyond_single_precision(x_unit, y_unit):
    model, X, y = study("number")
    results = assert_same_path(model, x_unit * X, y_unit * y)
    assert all(result.converged for result in results)


@pytest.mark.slow
def test_folds_that_lack_a_class_or_repeat_rows_go_alone():
    model, X, y = study(3)
    y[:-3] %= 2
    y[-3:] = 2
    rows = np.arange(90)
    cv = [*KFold(3).split(X), (np.append(rows[30:], rows[40:50]), rows[:30])]
    assert_same_path(model.set_params(cv=cv, scoring=None), X, y)


def test_a_fit_that_the_joint_run_does_not_finish_is_finished_alone():
    limits = dict.fromkeys([np.float32, np.float64], 3)
    patches = [(_together, "_MOST_ITERATIONS", limits)]
    results = assert_same_path(*study(2), patches=patches)
    assert not all(result.converged for result in results)


def test_a_design_too_large_to_factor():
    assert_same_path(*study(2), patches=[(_splitting, "_MAX_SIDE", 0)])


def test_threads_do_not_change_the_result():
    (model, X, y), patches = study(2), [(_together, "_TWO_RUNS", 0)]
    one, _ = side_by_side(model, X, y, patches=patches)
    two, _ = side_by_side(model.set_params(n_jobs=2), X, y, patches=patches)
    assert_array_equal(one.scores_, two.scores_)
    assert_array_equal(one.coef_path_, two.coef_path_)
    assert one.history_["dual_gap"][-1] == one.dual_gap_
