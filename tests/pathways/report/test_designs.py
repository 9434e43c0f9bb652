"""Contrasts, weights and visits; effects in their units; nulls that mislead a test."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from sklearn_ladmpsap.pathways import pathway_report
from sklearn_ladmpsap.pathways.report import _significance
from sklearn_ladmpsap.pathways.report._moderation import moderated

SETS = dict(enumerate(np.arange(1000).reshape(50, 20)))


def found(table, column="fdr"):
    return list(table["name"][table[column] <= 0.05])


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal((n, 1000))


def test_a_raised_set_stands_out_although_every_gene_moves():
    X, y = noise(24) / 2, np.arange(24) % 2
    X += np.outer(y, np.r_[np.full(20, 3), noise(1, 1)[0, 20:]])
    assert found(pathway_report(X, y, SETS)) == [0]


@pytest.mark.parametrize("shift", [4, 8, 50])
@pytest.mark.parametrize("n", [4, 6])
def test_a_huge_effect_in_a_tiny_study_is_not_its_own_null(n, shift):
    X, y = noise(n), np.arange(n) % 2
    X[y == 1, :20] += shift
    table = pathway_report(X, y, SETS)
    assert found(table) == found(table, "association_fdr") == [0]


def test_a_contrast_is_the_weighted_sum_of_the_class_means():
    X, y = noise(16), np.array(["wt", "wt drug", "ko", "ko drug"] * 4)
    patient = np.arange(16) // 2
    X += 3 * noise(8, 1)[patient]
    X[y == "ko drug", :20] += 4
    X[np.char.endswith(y, "drug"), 20:40] -= 4
    means = pd.DataFrame(X[:, :40]).groupby(y).mean()

    both = {"ko drug": 1, "ko": -1, "wt drug": -1, "wt": 1}
    table = pathway_report(X, y, SETS, contrast=both, groups=patient)
    assert found(table) == [0] and table["direction"][0] == "up in contrast"
    assert_allclose(table["signed_effect"][0], (pd.Series(both) @ means)[:20].mean())
    assert "+1 × ko drug" in table.attrs["contrast"]

    table = pathway_report(X, y, SETS, contrast=("wt drug", "wt"), groups=patient)
    assert found(table) == [1] and table["direction"][0] == "up in wt"
    expected = (means.loc["wt drug"] - means.loc["wt"])[20:].mean()
    assert_allclose(
        table.loc[0, ["effect", "signed_effect"]].tolist(), [-expected, expected]
    )
    assert table.attrs["contrast"] == "positive: higher in wt drug than in wt"
    assert table["top_genes"][0].count("(-)") == 5


@pytest.mark.parametrize("contrast", [("ill before", "well before"), None])
def test_patients_are_compared_with_each_other_if_the_contrast_needs_it(contrast):
    patient = np.arange(40) // 2
    y = np.array(["ill before", "ill after", "well before", "well after"] * 10)
    X = noise(40) + noise(20, 1)[patient] / 2
    X[patient % 2 == 0, :20] += 2
    table = pathway_report(X, y, SETS, groups=patient, contrast=contrast)
    assert found(table) == [0] and abs(table["effect"][0]) > 1


def test_a_few_pairs_do_not_undo_the_weights_of_the_other_samples():
    y, groups, n_found = np.arange(60) >= 50, np.r_[:58, 0, 1], 0
    for seed in range(6):
        table = pathway_report(
            noise(60, seed) * (1 + y[:, None]), y, SETS, groups=groups
        )
        n_found += bool(found(table, "association_fdr"))
    assert n_found <= 1


@pytest.mark.parametrize("form", [np.asarray, list, pd.Series])
def test_one_covariate_may_be_a_vector(form):
    X, y, batch = noise(12), np.arange(12) % 2, np.arange(12) // 5
    expected = pathway_report(X, y, SETS, covariates={"batch": batch})
    table = pathway_report(X, y, SETS, covariates=form(batch))
    pd.testing.assert_frame_equal(table, expected)


@pytest.mark.parametrize("seed", range(3))
def test_an_extreme_covariate_does_not_change_the_hazard_ratios(seed):
    rng, X = np.random.default_rng(seed), noise(40, seed)[:, :20]
    time, age = (
        np.sort(rng.exponential(size=40)),
        rng.normal(size=40) - np.arange(40) / 40,
    )
    y = pd.DataFrame({"event": True, "time": time, "entry": 0.0, "stratum": 0})
    table = pathway_report(X, y, {0: range(5)}, covariates={"age": np.r_[999, age[1:]]})
    z, rest = (X - X.mean(axis=0)) / X.std(axis=0), y[1:].to_records(index=False)
    expected = np.mean([cox(np.c_[z[1:, j], age[1:]], rest)[0] for j in range(5)])
    assert table["effect"][0] == pytest.approx(expected, abs=0.02)


def test_a_contrast_is_adjusted_for_a_batch_and_borrows_the_other_classes_variance():
    X, y, batch = noise(10), np.array([*"abcccabccc"]), np.arange(10) // 5
    X[y == "a", :20] += 2
    X[batch == 1, :40] += 5
    table = pathway_report(X, y, SETS, contrast=("a", "b"), covariates={"batch": batch})
    assert found(table) == [0] and table.attrs["n_samples"] == 10


@pytest.mark.parametrize(
    ("contrast", "message"),
    [
        (("a", "z"), r"contrast names 'z', but y has \['a', 'b', 'c'\]"),
        (("a", "a"), "two different classes"),
        ("ab", "two different classes"),
        ({"a": 1, "b": 1}, "must sum to 0"),
        ({"a": 0, "b": 0}, "not all be 0"),
        ({"a": "up", "b": 1}, "contrast must be .* real numbers"),
    ],
)
def test_a_bad_contrast_is_named(contrast, message):
    with pytest.raises(ValueError, match=message):
        pathway_report(noise(9), [*"abc"] * 3, SETS, contrast=contrast)


def test_numbers_are_classes_only_if_they_are_two_or_are_declared():
    X, dose = noise(12), np.tile([0.5, 1, 2], 4)
    X[:, :20] += 4 * dose[:, None]
    for y, contrast, direction in [
        (dose, None, "up with y"),
        (pd.Series(dose, dtype=object), None, "up with y"),
        (pd.Categorical(dose), None, "up in 2.0"),
        (dose, (0.5, 1.0), "up in 1.0"),
        (dose.clip(1), None, "up in 2.0"),
    ]:
        assert (
            pathway_report(X, y, SETS, contrast=contrast)["direction"][0] == direction
        )


def test_weights_say_which_way_is_up():
    X, y = noise(20), np.arange(20) % 2
    weights = np.resize([2, -1], 20)
    X[y == 1, :20] += 0.3 * weights
    sets = SETS | {
        "weighted": dict(enumerate(weights)),
        "opposed": dict(enumerate(-1e-30 * weights)),
    }
    table = pathway_report(X, y, sets).set_index("name")
    assert list(table["direction"][["weighted", "opposed"]]) == ["up in 1", "up in 0"]
    changes = (X[y == 1] - X[y == 0]).mean(axis=0)[:20]
    assert_allclose(table["signed_effect"]["weighted"], changes @ weights / 30)
    assert_allclose(
        table["p_value"]["weighted"], table["p_value"]["opposed"], atol=1e-4
    )
    assert table["p_value"]["weighted"] < min(table["p_value"][0], 1e-3)


def test_the_leading_genes_are_all_that_carry_the_signal():
    X, y = noise(60), np.arange(60) % 2
    X[y == 1, :12] -= np.linspace(4, 2, 12)
    X[y == 1, 20:28] += 3 * np.resize([1, -1], 8)
    leading = pathway_report(X, y, SETS).set_index("name")["leading_genes"]
    assert sorted(map(int, leading[0].split(", "))) == [*range(12)]
    assert int(leading[0].split(", ")[0]) < 4
    assert sorted(map(int, leading[1].split(", "))) == [*range(20, 28)]


@pytest.mark.parametrize("between", [0, 4])
def test_a_number_may_vary_within_patients_or_between_them(between):
    rng, patient = np.random.default_rng(0), np.arange(100).repeat(3)
    y = between * rng.standard_normal(100)[patient] + rng.standard_normal(300)
    X = noise(300, 1) + noise(100, 2)[patient]
    X[:, :20] += 0.15 * y[:, None]
    table = pathway_report(X, 10 * y, SETS, groups=patient)
    assert found(table) == [0]
    assert table["effect"][0] == pytest.approx(0.015, rel=0.3)  # per unit of y


def cox(columns, y):
    at_risk = y["time"] >= y["time"][y["event"], None]
    at_risk &= y["entry"] < y["time"][y["event"], None]
    at_risk &= y["stratum"] == y["stratum"][y["event"], None]

    def loss(coef):
        scores = columns @ coef
        return np.log(at_risk @ np.exp(scores)).sum() - scores[y["event"]].sum()

    return optimize.minimize(loss, np.zeros(columns.shape[1])).x


@pytest.mark.parametrize("ratio", [0.1, 0.9, -2])
def test_the_effect_on_survival_is_each_genes_own_cox_fit(ratio):
    rng = np.random.default_rng(0)
    X, age = 3 * noise(200)[:, :40], rng.standard_normal(200)
    X[:, :5] = 3 * (X[:, :1] / 3 + 0.1 * noise(200, 1)[:, :5]) + age[:, None]
    z, stratum = (X - X.mean(axis=0)) / X.std(axis=0), np.arange(200) % 2
    time = rng.exponential(np.exp(-ratio * z[:, 0] - age - stratum))
    y = {"event": rng.random(200) < 0.8, "time": time, "stratum": stratum}
    y["entry"] = time * rng.uniform(0, 0.3, 200)
    table = pathway_report(X, y, {"set": range(5)}, covariates={"age": age})
    expected = np.mean([cox(np.c_[z[:, j], age], y)[0] for j in range(5)])
    assert table["effect"][0] == pytest.approx(expected, rel=0.03, abs=0.003)


def test_late_entry_removes_a_set_that_only_marks_who_entered_late():
    rng = np.random.default_rng(0)
    X, entry = noise(200), rng.uniform(0, 3, 200)
    X[:, :20] += entry[:, None]
    y = pd.DataFrame({"event": True, "time": entry + rng.exponential(size=200)})
    assert found(pathway_report(X, y, SETS)) == [0]
    assert not found(pathway_report(X, y.assign(entry=entry), SETS))
    with pytest.warns(UserWarning, match="'start'"):
        pathway_report(X, y.assign(start=entry), SETS)


def test_moderation_recovers_the_prior_that_made_the_variances():
    rng, along = np.random.default_rng(0), np.linspace(0, 1, 20_000)
    scale = np.exp(2 * along)
    variances = (
        scale * 6 / rng.chisquare(6, along.size) * rng.chisquare(3, along.size) / 3
    )
    posterior, degrees = moderated(variances, 3, along)
    assert degrees == pytest.approx(9, abs=0.6)
    assert_allclose(posterior, (3 * variances + 6 * scale) / 9, rtol=0.08)


def scattered(X, rises, rng):
    X[:, rng.choice(1000, 30, replace=False)] += np.outer(
        rises, rng.choice([-2, 2], 30)
    )


def unequal(X, rises, rng):
    X[rises > 0] *= 2


def heavy(X, rises, rng):
    X /= np.sqrt(rng.chisquare(3, X.shape) / 3)
    X /= 10  # Or the largest values would not pass for logarithms.


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(3, 3), (3, 6), (50, 10), (10,) * 5])
@pytest.mark.parametrize("fault", [scattered, unequal, heavy])
def test_few_reports_find_a_set_where_none_stands_out(fault, sizes, monkeypatch):
    monkeypatch.setattr(_significance, "_N_DRAWS", 250)
    rng, tables = np.random.default_rng(0), []
    y = pd.Categorical(np.arange(len(sizes)).repeat(sizes))
    for seed in range(100):
        X = rng.standard_normal((len(y), 1000))
        X += 0.4 * rng.standard_normal((len(y), 50)).repeat(20, axis=1)
        fault(X, y == 1, rng)
        tables.append(pathway_report(X, y, SETS, random_state=seed))
    for column in ["fdr"] if fault is scattered else ["fdr", "association_fdr"]:
        assert sum(bool(found(table, column)) for table in tables) <= 9


@pytest.mark.slow
def test_three_against_three_find_a_moderate_set():
    y, n_found = np.arange(6) % 2, 0
    for seed in range(20):
        X = noise(6, seed)
        X[y == 1, :20] += 1.5
        n_found += 0 in found(pathway_report(X, y, SETS))
    assert n_found >= 16
