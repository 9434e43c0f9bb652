"""Late entry, strata and extreme scores, against R's coxph and explicit risk sets."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax
from sklearn.exceptions import ConvergenceWarning

from sklearn_ladmpsap import OverlapGroupCox, OverlapGroupCoxCV
from sklearn_ladmpsap._groups.design import as_design
from sklearn_ladmpsap.survival import _loss
from sklearn_ladmpsap.survival._concordance import concordance

ROW = np.arange(40)
X = np.column_stack([np.sin(ROW), np.cos(3 * ROW) + ROW % 2])
Y = pd.DataFrame({"event": ROW % 4 != 3, "time": 1.0 + 3 * ROW % 7 + 3 * (X[:, 0] < 0)})
Y["entry"], Y["stratum"] = np.floor(Y.time * (ROW % 5) / 5), ROW // 14
EXTRAS = [[], ["entry"], ["stratum"], ["entry", "stratum"]]


# The coefficients and the log likelihood of R's survival 3.5, from
#   coxph(Surv(entry, time, event) ~ X + strata(stratum), ties = ties)
@pytest.mark.parametrize(
    ("ties", "extras", "coef", "log_likelihood"),
    [
        ("efron", EXTRAS[1], [0.895445515, -0.184314454], -69.2065024),
        ("efron", EXTRAS[2], [1.16609412, -0.320634476], -45.945982),
        ("efron", EXTRAS[3], [1.1022898, -0.236761454], -38.6297839),
        ("breslow", EXTRAS[1], [0.795026357, -0.155083858], -73.8686045),
        ("breslow", EXTRAS[2], [1.1401317, -0.331583931], -48.3875817),
        ("breslow", EXTRAS[3], [1.08426344, -0.252076856], -41.3450728),
    ],
)
def test_entry_and_strata_agree_with_coxph(ties, extras, coef, log_likelihood):
    model = OverlapGroupCox(alpha=0, ties=ties).fit(X, Y[["event", "time", *extras]])
    assert_allclose(model.coef_, coef, atol=1e-6)
    assert -40 * model.objective_ == pytest.approx(log_likelihood)


def test_weights_concordance_and_curves_agree_with_coxph():
    model = OverlapGroupCox(alpha=0)
    # coxph(..., weights = 1 + row %% 3 / 2)
    model.fit(X, Y, 1 + ROW % 3 / 2)
    assert_allclose(model.coef_, [1.06157474, -0.244028439], atol=1e-6)
    # coxph(..., ties = "breslow")$concordance
    model.set_params(ties="breslow").fit(X, Y)
    assert model.score(X, Y) == pytest.approx(0.682692308)
    # summary(survfit(fit, data.frame(a = 0.5, b = 1, stratum = 0:2)), times = c(3, 6))
    curves = [[0.7987056, 0.2300551], [0.6996125, 0.3027927], [0.3405993, 0.2338873]]
    ours = model.predict_survival([[0.5, 1]] * 3, [3, 6], stratum=[0, 1, 2])
    assert_allclose(ours, curves, atol=1e-6)


@pytest.mark.parametrize("code", [999, 99_999])
@pytest.mark.parametrize(
    ("extras", "coef"),
    [([], [1.073894574, -0.292735285]), (EXTRAS[3], [1.172567576, -0.278526479])],
)
def test_a_huge_covariate_in_the_first_to_die_leaves_the_fit_of_the_rest(
    code, extras, coef
):
    # The numbers are those of coxph(..., subset = row > 0).
    wild, y = X.copy(), Y[["event", "time", *extras]].copy()
    wild[0, 0], y.loc[0, "time"] = code, 0.5
    model = OverlapGroupCox(alpha=0, max_iter=100).fit(wild, y)
    assert_allclose(model.coef_, coef, atol=1e-5)
    penalised = OverlapGroupCox(alpha=0.02, max_iter=100).fit(wild, y)
    rest = OverlapGroupCox(alpha=0.02 * 40 / 39).fit(X[1:], y[1:])
    assert_allclose(penalised.coef_, rest.coef_, atol=1e-4)


def test_a_huge_covariate_that_enters_late_does_not_spoil_earlier_risk_sets():
    wild, y = X.copy(), Y.copy()
    wild[0, 0], y.loc[0, ["entry", "time"]] = 999, [5.25, 5.5]
    model = OverlapGroupCox(alpha=0, max_iter=100).fit(wild, y)
    assert_allclose(model.coef_, [1.172567576, -0.278526479], atol=1e-5)


def at_risk(y):
    """Row i marks the samples that are at risk at the time of sample i."""
    entry = y["entry"] if "entry" in y.dtype.names else -1
    stratum = y["stratum"] if "stratum" in y.dtype.names else 0 * y["time"]
    time = y["time"][:, None]
    return (entry < time) & (time <= y["time"]) & (stratum == stratum[:, None])


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 70),
    extras=st.sampled_from(EXTRAS),
    ties=st.sampled_from(["efron", "breslow"]),
    spread=st.sampled_from([1, 30, 3000]),
)
def test_the_sums_are_those_over_explicit_risk_sets(seed, n, extras, ties, spread):
    rng = np.random.default_rng(seed)
    time, w = rng.integers(1, 25, n), rng.uniform(1, 3, n)
    y = {"event": rng.random(n) < 0.7, "time": time}
    more = {"entry": rng.integers(0, time), "stratum": rng.choice([*"abc"], n)}
    assume(y["event"].any())
    loss = _loss.read_survival(y | {name: more[name] for name in extras}, w, ties)
    u, event, risk = spread * rng.standard_normal(n), y["event"], at_risk(loss.y)
    tied = risk & (time == time[:, None]) & event
    value, gradient, hessian = -(w * event) @ u, -w * event, np.zeros((n, n))
    for i in np.flatnonzero(event):
        removed = (ties == "efron") * tied[i, :i].sum() / tied[i].sum()
        logs = (u + np.log(w * (1 - removed * tied[i])))[risk[i]]
        p, mass = np.zeros(n), w[tied[i]].mean()
        p[risk[i]] = softmax(logs)
        value, gradient = value + mass * logsumexp(logs), gradient + mass * p
        hessian += mass * (np.diag(p) - np.outer(p, p))
    u = u[:, None]
    assert loss.value(u) * w.sum() == pytest.approx(value, abs=1e-8)
    assert_allclose(loss.gradient(u)[:, 0] * w.sum(), gradient, atol=1e-9)
    assert_allclose(loss.hessian(u).times(np.eye(n)) * w.sum(), hessian, atol=1e-9)
    pairs = np.outer(w * event, w) * (risk & ~tied)
    if pairs.any():
        risks = rng.integers(0, 9, n)
        right = (1 + np.sign(risks[:, None] - risks)) / 2
        expected = (pairs * right).sum() / pairs.sum()
        assert concordance(loss.y, risks, w) == pytest.approx(expected)
    else:
        with pytest.raises(ValueError, match="no comparable pair"):
            concordance(loss.y, u[:, 0], w)


def test_the_gram_matrix_of_a_large_design_is_exact_with_strata(monkeypatch):
    design = as_design(np.random.default_rng(0).standard_normal((40, 20)))
    hessian = _loss.read_survival(Y, np.ones(40), "efron").hessian(X[:, :1])
    expected = hessian.gram(design)
    monkeypatch.setattr(_loss, "_EXACT_ENTRIES", 300)
    assert_allclose(hessian.gram(design), expected, atol=1e-14)


def test_a_perfect_order_within_each_stratum_warns():
    y = Y.assign(time=1.0 + ROW, entry=0.0)
    with pytest.warns(ConvergenceWarning, match="order the events"):
        OverlapGroupCox(alpha=0).fit(-(ROW[:, None] % 14), y)


@pytest.mark.parametrize("alpha", [0, 0.02])
def test_a_free_column_that_is_constant_in_each_stratum_changes_no_curve(alpha):
    wider = np.column_stack([X, 0.3 * Y.stratum**2])
    model = OverlapGroupCox(alpha=alpha, unpenalized=[2]).fit(wider, Y)
    expected = OverlapGroupCox(alpha=alpha).fit(X, Y)
    assert_allclose(
        model.predict_survival(wider, [3, 6], stratum=Y.stratum),
        expected.predict_survival(X, [3, 6], stratum=Y.stratum),
        atol=1e-5,
    )


def test_every_form_of_entry_and_strata_gives_one_model():
    expected = OverlapGroupCox().fit(X, Y)
    sites = np.array(["Oslo", "Rome", "Bern"])[Y.stratum]
    records = Y.assign(stratum=sites).to_records(index=False)
    for form in (
        Y.assign(stratum=pd.Categorical(sites)),
        Y.assign(stratum=sites).convert_dtypes(),
        Y.assign(stratum=sites).to_dict("list"),
        records[["entry", "time", "event", "stratum"]],
        np.rec.array(records.tolist(), names="Status,days,entry,stratum"),
    ):
        model = OverlapGroupCox().fit(X, form)
        assert_array_equal(model.strata_, ["Bern", "Oslo", "Rome"])
        assert_allclose(
            model.predict_survival(X, [3, 6], stratum=form["stratum"]),
            expected.predict_survival(X, [3, 6], stratum=Y.stratum),
            atol=1e-6,
        )


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("entry", "start"),
        ("entry", "Entry_Time"),
        ("entry", "age_at_diagnosis"),
        ("stratum", "strata"),
        ("stratum", "Stratum"),
    ],
)
def test_a_likely_other_name_warns(name, other):
    with pytest.warns(UserWarning, match=f"'{other}' of y is not used.*\"{name}\""):
        OverlapGroupCox().fit(X, Y.rename(columns={name: other}))


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (Y.assign(entry=Y.time), "entry in y is not before the time for 40"),
        (Y.assign(entry=-1), "entry in y is negative"),
        (Y.assign(entry=Y.entry.mask(ROW == 3)), "entry in y contains NaN.*row 3"),
        (Y.assign(stratum=Y.stratum.mask(ROW == 3)), "stratum in y is missing.*row 3"),
        (Y.to_dict("list") | {"stratum": [None, *"a" * 39]}, "stratum in y is missing"),
        (Y.to_dict("list") | {"stratum": [1, 2]}, "one stratum per sample"),
        (Y.assign(stratum=ROW), "nobody else is at risk"),
        (Y.rename(columns={"entry": "start"}).to_records(False), 'besides "entry"'),
    ],
)
def test_a_bad_entry_or_stratum_is_named(y, message):
    with pytest.raises(ValueError, match=message):
        OverlapGroupCox().fit(X, y)


def test_folds_are_scored_within_the_risk_sets():
    train, test = ROW[ROW % 3 > 0], ROW[ROW % 3 == 0]
    model = OverlapGroupCoxCV(alphas=[0.02], cv=[(train, test)], ties="breslow")
    u = OverlapGroupCox(alpha=0.02, ties="breslow").fit(X[train], Y.loc[train])
    u, y = u.predict(X), Y.to_records(index=False)
    whole, part = (
        (u[rows] - np.log(at_risk(y[rows]) @ np.exp(u[rows]))) @ y["event"][rows]
        for rows in (ROW, train)
    )
    assert model.fit(X, Y).scores_[0, 0] == pytest.approx((whole - part) / 14, abs=1e-6)
