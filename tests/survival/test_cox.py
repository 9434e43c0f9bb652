"""Cox regression against CVXPY and scikit-survival."""

import pickle
import tracemalloc
import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale

from sklearn_ladmpsap import OverlapGroupCox, OverlapGroupCoxCV
from sklearn_ladmpsap.gene_sets import filter_gene_sets, read_gmt
from sklearn_ladmpsap.pathways import stability_selection, summarize
from sklearn_ladmpsap.plotting import ConvergenceDisplay, GroupPathDisplay

GROUPS = [[3, 1, 0, 2], [2, 3, 4, 5], [5, 6, 7], [6, 7], [5, 6, 7]]
OPTIONS = {
    "overlap": "latent",
    "group_weights": [1, 0.5, 2, 0.7, 1.5],
    "ungrouped": "drop",
    "l1_ratio": 0.4,
    "unpenalized": [9],
}


def outcome(event, time):
    return np.array(
        [*zip(event, time, strict=True)], [("event", bool), ("time", float)]
    )


def make_data(seed=0, n=60):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, 10)) * rng.uniform(0.5, 2, 10) + rng.random(10)
    X[rng.random(X.shape) < 0.2] = 0
    time = np.ceil(3 * rng.exponential(np.exp(-X[:, :3].sum(axis=1) / 2)))
    return X, outcome(rng.random(n) < 0.7, time)


def oracle(model, X, y, s):
    """The optimum with Breslow's ties."""
    w, free = cp.Variable(10), model.unpenalized or []
    rest = [j for j in (8, 9) if j not in free]
    groups, weights = [*GROUPS], [*(model.group_weights or [1] * 5)]
    constraints = [w[rest] == 0] if model.ungrouped == "drop" else []
    groups, weights = groups + [[8], [9]], weights + [1, float(9 in rest)]
    parts = [w[g] for g in groups]
    if model.overlap == "latent":
        parts = [cp.Variable(len(g)) for g in groups]
        spread = [np.eye(10)[:, g] @ v for g, v in zip(groups, parts, strict=True)]
        constraints.append(sum(spread) == w)
    u, (event, time) = X @ w, (y["event"], y["time"])
    loss = -(s * event) @ u
    y = pd.DataFrame(y)
    entry, stratum = y.get("entry", 0 * y.time), y.get("stratum", 0 * y.time)
    for t, k in sorted({*zip(time[event], stratum[event], strict=True)}):
        at_risk = np.flatnonzero((entry < t) & (t <= time) & (stratum == k))
        mass = s @ (event & (time == t) & (stratum == k))
        loss += mass * cp.log_sum_exp((u + np.log(s))[at_risk])
    norms = sum(c * cp.norm(v) for c, v in zip(weights, parts, strict=True))
    l1 = cp.norm1(w[[j for j in range(10) if j not in free]])
    penalty = model.alpha * ((1 - model.l1_ratio) * norms + model.l1_ratio * l1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem = cp.Problem(cp.Minimize(loss / s.sum() + penalty), constraints)
        return problem.solve("CLARABEL", max_step_fraction=0.9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No group is selected")
@given(
    seed=st.integers(0, 10**6),
    chosen=st.sets(st.sampled_from(sorted(OPTIONS))),
    alpha=st.sampled_from([0.0, 0.003, 0.03, 0.2, 5.0]),
    form=st.sampled_from([np.asarray, sparse.csr_array, sparse.csc_matrix]),
    extras=st.sets(st.sampled_from(["entry", "stratum"])),
)
def test_combinations_agree_with_cvxpy(seed, chosen, alpha, form, extras):
    X, y = make_data(seed)
    more = {"entry": y["time"] * (np.arange(60) % 4) // 5, "stratum": np.arange(60) % 3}
    y = {"event": y["event"], "time": y["time"]} | {k: more[k] for k in sorted(extras)}
    s = np.random.default_rng(seed).uniform(0.3, 3, 60) if seed % 2 else np.ones(60)
    options = {name: OPTIONS[name] for name in chosen}
    model = OverlapGroupCox(GROUPS, alpha=alpha, ties="breslow", **options)
    optimum = oracle(model, X, y, s)
    model.fit(form(X), y, s)
    assert model.converged_ and model.dual_gap_ <= 1e-6 * model.objective_
    assert model.objective_ == pytest.approx(optimum, rel=1.5e-6)
    for solver, max_iter in ("auto", 999), ("auto", 2), ("paper", 3):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.set_params(solver=solver, max_iter=max_iter).fit(form(X), y, s)
        assert model.objective_ - model.dual_gap_ - 2e-7 <= optimum
        assert optimum <= model.objective_ + 2e-7


@pytest.mark.parametrize("overlap", ["zero_groups", "latent"])
def test_the_engine_alone_and_the_printed_recipe_reach_the_optimum(
    monkeypatch, overlap
):
    X, y = make_data()
    model = OverlapGroupCox(GROUPS, alpha=0.05, overlap=overlap, ties="breslow")
    optimum = oracle(model, X, y, np.ones(60))
    monkeypatch.setattr("sklearn_ladmpsap._groups.solver.Solver.accelerate", False)
    assert model.fit(X, y).objective_ == pytest.approx(optimum, rel=1.5e-6)
    model.set_params(solver="paper").fit(X, y)
    assert model.objective_ == pytest.approx(optimum, rel=5e-3)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_it_agrees_with_scikit_survival(ties):
    linear_model = pytest.importorskip("sksurv.linear_model")
    X, y = make_data(1, 150)
    theirs = linear_model.CoxPHSurvivalAnalysis(ties=ties, tol=1e-14).fit(X, y)
    ours = OverlapGroupCox(alpha=0, ties=ties).fit(X, y)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-5)
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y))
    curves = theirs.predict_survival_function(X, return_array=True)
    assert_allclose(ours.predict_survival(X, theirs.unique_times_), curves, atol=1e-5)
    assert_array_equal(ours.predict_survival(X, 0.5), np.ones((150, 1)))


def test_single_features_give_the_lasso_of_scikit_survival():
    linear_model = pytest.importorskip("sksurv.linear_model")
    X, y = make_data(2, 150)
    theirs = linear_model.CoxnetSurvivalAnalysis(alphas=[0.05], l1_ratio=1, tol=1e-14)
    ours = OverlapGroupCox(alpha=0.05, ties="breslow").fit(X, y)
    assert_allclose(ours.coef_, theirs.fit(X, y).coef_[:, 0], atol=1e-5)
    assert 0 < np.count_nonzero(ours.coef_) < 10


def test_concordance_counts_tied_risks_and_weighted_pairs():
    X, y = make_data(3)
    model = OverlapGroupCox(alpha=0.2).fit(X, y)
    X, s = X.round(), 1 + np.arange(60) % 3
    risks, (event, time) = model.predict(X), (y["event"], y["time"])
    later = (time > time[:, None]) | ((time == time[:, None]) & ~event)
    pairs = np.outer(s * event, s) * later
    right = (1 + np.sign((risks[:, None] - risks).round(9))) / 2
    assert (pairs * (right == 0.5)).any()
    assert model.score(X, y, s) == pytest.approx((pairs * right).sum() / pairs.sum())


def test_whole_weights_are_repeats_with_breslows_ties():
    (X, y), s = make_data(), np.arange(60) % 3
    model, rows = OverlapGroupCox(GROUPS, ties="breslow"), np.arange(60).repeat(s)
    expected = model.fit(X[rows], y[rows]).predict_survival(X, [2, 5]), model.objective_
    assert_allclose(
        model.fit(X, y, s).predict_survival(X, [2, 5]), expected[0], atol=1e-7
    )
    assert model.objective_ == pytest.approx(expected[1])


def test_the_units_of_weights_and_the_origin_of_features_do_not_matter():
    (X, y), s = make_data(), 1 + np.arange(60) % 3
    model = OverlapGroupCox(GROUPS)
    expected = model.fit(X, y, s).predict_survival(X, [2, 5])
    model.fit(X + 1e6, y, s / 1e4)
    assert_allclose(model.predict_survival(X + 1e6, [2, 5]), expected, atol=1e-6)


def test_every_form_of_y_gives_one_model():
    X, y = make_data()
    event, time = y["event"], y["time"]
    expected = OverlapGroupCox().fit(X, y).coef_
    for form in (
        pd.DataFrame({"time": time, "id": "a", "event": event.astype(int)}),
        pd.DataFrame({"event": event, "time": time}).convert_dtypes(),
        np.rec.fromarrays([event, time.astype(int)], names="Status,days"),
    ):
        assert_array_equal(OverlapGroupCox().fit(X, form).coef_, expected)


EVENT, TIME = np.arange(60) % 3 > 0, np.arange(60.0)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (outcome(EVENT, TIME - 1), "negative for 1 sample"),
        (
            outcome(EVENT, np.r_[np.nan, TIME[1:]]),
            "time in y contains NaN.*row 0. Drop",
        ),
        (outcome(EVENT, np.r_[np.inf, TIME[1:]]), "time in y contains infinity"),
        (pd.DataFrame({"event": pd.array([None, *EVENT[1:]]), "time": TIME}), "NaN"),
        (outcome(0 * EVENT, TIME), "no event"),
        (np.rec.fromarrays([TIME, EVENT]), "swapped"),
        (pd.DataFrame({"event": TIME, "time": EVENT}), "swapped"),
        (pd.DataFrame({"event": 1 + EVENT, "time": TIME}), "status == 2"),
        (pd.DataFrame({"event": "dead", "time": TIME}), "'dead'. Compare it"),
        (pd.DataFrame({"event": EVENT, "time": pd.to_timedelta(TIME)}), "dt.days"),
        (np.column_stack([EVENT, TIME]), "told apart.*DataFrame.*structured"),
        (pd.DataFrame({"os": EVENT, "months": TIME}), "columns .'os', 'months'."),
        (TIME, "told apart"),
        (outcome(EVENT, TIME)[1:], "inconsistent numbers"),
    ],
)
def test_a_bad_outcome_is_named(y, message):
    with pytest.raises(ValueError, match=message):
        OverlapGroupCox().fit(make_data()[0], y)


def test_a_perfect_order_warns_and_an_eventless_level_does_not_stop_the_fit():
    X, y = make_data()
    with pytest.warns(ConvergenceWarning, match="order the events"):
        model = OverlapGroupCox(alpha=0).fit(-TIME[:, None], outcome(EVENT, TIME))
    assert np.isfinite(model.coef_).all() and model.coef_[0] > 0
    X[:, 9] = spared = ~y["event"] & (np.arange(60) < 30)
    model = OverlapGroupCox(GROUPS, alpha=0.05, unpenalized=[9]).fit(X, y)
    model_of_others = OverlapGroupCox(GROUPS, alpha=0.05 * 60 / (~spared).sum())
    model_of_others.fit(X[~spared], y[~spared])
    assert_allclose(model.coef_[:9], model_of_others.coef_[:9], atol=1e-4)


def log_likelihood(risks, y):
    at_risk = y["time"] >= y["time"][:, None]
    return (risks - np.log(at_risk @ np.exp(risks))) @ y["event"]


def test_folds_are_stratified_and_scored_by_the_partial_likelihood():
    X, y = make_data()
    model = OverlapGroupCoxCV(GROUPS, alphas=[0.1], cv=3, ties="breslow").fit(X, y)
    for k, (train, test) in enumerate(StratifiedKFold(3).split(X, y["event"])):
        fold = OverlapGroupCox(GROUPS, alpha=0.1, ties="breslow").fit(
            X[train], y[train]
        )
        risks = fold.predict(X)
        gain = log_likelihood(risks, y) - log_likelihood(risks[train], y[train])
        assert model.scores_[k, 0] == pytest.approx(gain / test.size, abs=1e-6)


def test_one_censored_sample_is_no_obstacle_to_folds():
    X, y = make_data()
    y["event"] = np.arange(60) > 0
    assert np.isfinite(OverlapGroupCoxCV(alphas=[0.1, 0.05]).fit(X, y).scores_).all()


def test_it_serves_in_pipelines_searches_tables_and_displays():
    X, y = make_data(n=120)
    pipeline = make_pipeline(StandardScaler(), OverlapGroupCox(GROUPS))
    search = GridSearchCV(pipeline, {"overlapgroupcox__alpha": [0.05, 9]}, cv=3)
    assert search.fit(X, pd.DataFrame(y)).best_score_ > 0.65
    assert pickle.loads(pickle.dumps(search)).score(X, y) == search.score(X, y)
    model = OverlapGroupCoxCV(GROUPS, alphas=4, eps=0.2, overlap="latent", cv=3)
    model.set_params(scoring=lambda m, X, y: m.score(X, y), refit_selected=True)
    assert summarize(model.fit(X, y)).name[0] == 0
    assert model.coef_path_.shape == (4, 10)
    stable = stability_selection(model, X, y, n_pairs=3, random_state=0)
    assert stable.selected.tolist() == [0]
    for display in GroupPathDisplay, ConvergenceDisplay:
        figure = display.from_estimator(model).figure_
        pytest.importorskip("matplotlib.pyplot").close(figure)


@pytest.mark.slow
def test_memory_is_linear_in_the_samples():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((50_000, 200))
    y = outcome(
        rng.random(50_000) < 0.6, rng.exponential(np.exp(X[:, :15].mean(axis=1)))
    )
    groups = [range(j, j + 10) for j in range(0, 195, 5)]
    tracemalloc.start()
    model = OverlapGroupCox(groups, alpha=0.002, overlap="latent").fit(X, y)
    assert model.score(X, y) > 0.55
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * X.nbytes


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    "breast_chemo_drfs breast_gse3143 dlbcl_chop dlbcl_rchop ovarian_gse51088 "
    "tcga_glioma_os tcga_lihc_os".split(),
)
def test_the_path_converges_on_real_cohorts(data_dir, name):
    data = np.load(data_dir / "cohorts" / f"{name}.npz")
    X = pd.DataFrame(scale(data["X"].astype(float)), columns=data["genes"])
    sets = filter_gene_sets(
        read_gmt(data_dir / "gmt/h.all.v7.0.symbols.gmt"), X.columns
    )
    options = {"overlap": "latent", "group_weights": "sqrt_size", "ungrouped": "drop"}
    model = OverlapGroupCoxCV(sets, **options).fit(
        X, outcome(data["event"], data["time"])
    )
    assert model.converged_ and model.folds_converged_.all()
