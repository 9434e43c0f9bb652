"""The table of pathways, and stability selection."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from matplotlib.colors import to_rgba
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import Lasso
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler, scale

from sklearn_ladmpsap import (
    OverlapGroupCoxCV,
    OverlapGroupLasso,
    OverlapGroupLassoCV,
    OverlapGroupLogisticRegression,
    OverlapGroupLogisticRegressionCV,
)
from sklearn_ladmpsap.gene_sets import (
    GeneSets,
    filter_gene_sets,
    read_cls,
    read_gct,
    read_gmt,
    stability_selection,
    summarize,
)
from sklearn_ladmpsap.plotting import (
    ConvergenceDisplay,
    GroupPathDisplay,
    GroupSelectionDisplay,
)

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.standard_normal((120, 121))).add_prefix("g")
SETS = GeneSets(
    {f"s{k}": [f"g{j}" for j in range(4 * k, 4 * k + 5)] for k in range(30)}
    | {"twin": ["g8", "g9", "g10", "g11", "g12", "absent"]},
    descriptions={"s2": "Repair", "s7": "http://example.org/s7"},
)
y = 3 * X.g9 + 2 * X.g10 - X.g11 - 2 * (X.g29 + X.g30) + rng.standard_normal(120)
LATENT = {"overlap": "latent", "group_weights": "sqrt_size", "ungrouped": "drop"}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def pipeline():
    model = OverlapGroupLassoCV(SETS, alphas=[1.0, 0.6], **LATENT)
    return (
        make_pipeline(StandardScaler(), model).set_output(transform="pandas").fit(X, y)
    )


@pytest.fixture(scope="module")
def stable(pipeline):
    return stability_selection(pipeline, X, y, n_pairs=5, random_state=0)


def test_the_table(pipeline, stable):
    table = summarize(pipeline, stability=stable, n_genes=3).set_index("name")
    assert sorted(table.index) == ["s2", "s7", "twin"]
    assert table.norm.is_monotonic_decreasing
    row, w = table.loc["s2"], pipeline[-1].coef_[8:13]
    assert row[["description", "size", "direction"]].tolist() == ["Repair", 5, "up"]
    assert row.leading_genes == "g9 (+), g10 (+), g11 (-)"
    assert row.agreement == pytest.approx(w[w > 0].sum() / abs(w).sum())
    assert (row.frequency, row.stability, row.identical_sets) == (1, 1, "twin")
    assert table.direction["s7"] == "down" and table.coverage["twin"] == 5 / 6


def test_the_direction_names_the_class():
    model = OverlapGroupLogisticRegression(SETS, alpha=0.04, **LATENT)
    table = summarize(model.fit(X, np.where(y > 0, "ill", "well"))).set_index("name")
    assert table.direction["s2"] == "down in well" and table.frequency.isna().all()
    labels = np.where(X.g9 + X.g10 > 0.5, "c", np.tile(["a", "b"], 60))
    assert summarize(model.fit(X, labels)).direction[0] == "up in c"


def test_a_stable_set_has_a_row_even_if_the_model_lacks_it(stable):
    empty = OverlapGroupLasso(SETS, alpha=99.0).fit(X, y)
    table = summarize(empty, stability=stable)
    assert table.name.tolist() == ["s2", "s7", "twin"] and not table.norm.any()
    assert table.stable.all() and table.direction.tolist() == ["up", "down", "up"]
    assert table.leading_genes[0].startswith("g9 (+), g10 (+), g11 (-)")


def test_the_table_and_the_plot_agree():
    labels = np.where(y > 0, "ill", "well")
    model = OverlapGroupLogisticRegression(SETS, alpha=0.015, **LATENT)
    result = stability_selection(model, X, labels, n_pairs=5, random_state=0)
    # The columns' order is the fit's own affair.
    table = summarize(model.fit(X.iloc[:, ::-1], labels), stability=result)
    assert table.stability.is_monotonic_decreasing and not table.stable.all()
    assert sorted(table.name[table.stable]) == sorted(result.selected)
    display = GroupSelectionDisplay.from_stability_selection(result)
    blue = [bar for bar in display.bars_ if bar.get_facecolor() == to_rgba("C0")]
    assert [bar.get_width() for bar in blue] == table.stability[table.stable].tolist()
    lacking = summarize(model.set_params(alpha=9.0).fit(X, labels), stability=result)
    assert lacking.set_index("name").direction["s2"] == "down in well"


@pytest.mark.parametrize("form", [pd.DataFrame, dict])
def test_survival(form):
    time = np.random.default_rng(2).exponential(np.exp(-y / 3))
    # One censored sample is no class, and need not be shared by the halves.
    outcome = form({"event": X.index > 0, "time": time})
    model = OverlapGroupCoxCV(SETS, alphas=[0.2, 0.1], cv=2, **LATENT)
    result = stability_selection(model, X, outcome, n_pairs=3, random_state=0)
    assert sorted(result.selected) == ["s2", "s7", "twin"]
    table = summarize(model.fit(X, outcome), stability=result).set_index("name")
    assert table.direction[["s2", "s7"]].tolist() == ["up with risk", "down with risk"]
    assert len(GroupSelectionDisplay.from_estimator(model).bars_) >= len(table)
    assert len(GroupPathDisplay.from_estimator(model).lines_) >= len(table)
    assert ConvergenceDisplay.from_estimator(model).tol == model.tol
    with pytest.raises(ValueError, match="one sample with an event"):
        stability_selection(model, X, form({"event": X.index == 0, "time": time}))


class OwnSelector(TransformerMixin, BaseEstimator):
    def __init__(self, score):
        self.score = score

    def fit(self, X, y=None):
        scores = np.abs(np.asarray(self.score(X, y)))
        self.kept_ = X.columns[np.sort(np.argsort(-scores)[:60])]
        return self

    def transform(self, X):
        return X[self.kept_]


@pytest.mark.parametrize("groups", [SETS, None], ids=["sets", "genes"])
@pytest.mark.parametrize(
    "score",
    [
        lambda X, y: X.to_numpy()[np.asarray(y)[:] > 0].mean(axis=0),
        lambda X, y: X[y.gt(0)].mean(),
        lambda X, y: X.std() if y is None else X[y > 0].mean(),
    ],
    ids=["IndexError", "a Series", "optional"],
)
def test_a_selector_of_the_users_own(score, groups):
    sizes = []

    def counted(X, y):
        scores = score(X, y)
        sizes.append(len(y))
        return scores

    steps = make_pipeline(OwnSelector(counted), OverlapGroupLasso(groups, **LATENT))
    result = stability_selection(steps, X, y, n_pairs=2, random_state=0)
    assert ("s7" if groups else "g9") in result.selected
    assert sizes[0] == 120 and set(sizes[1:]) == {60}


def test_a_step_that_ignores_y_is_fitted_once():
    sizes = []
    step = FunctionTransformer(lambda X: sizes.append(len(X)) or X)
    steps = make_pipeline(step, OverlapGroupLasso(SETS, **LATENT))
    stability_selection(steps, X, y, n_pairs=1, random_state=0)
    assert sizes == [120]


def test_a_set_that_enters_whatever_the_labels_breaks_the_bound():
    sets = SETS | {"large": X.columns[:60].tolist()}
    model = OverlapGroupLasso(sets, overlap="latent")
    noise = np.random.default_rng(3).standard_normal(120)
    with pytest.warns(UserWarning, match=r"bound .*'large' \(20 times.*sqrt_size"):
        result = stability_selection(model, X, noise, n_pairs=2, random_state=0)
    assert "large" in result.selected and not result.bound_holds
    assert "no bound" in GroupSelectionDisplay.from_estimator(result).ax_.get_title()
    model.set_params(group_weights="sqrt_size")
    assert stability_selection(model, X, noise, n_pairs=2, random_state=0).bound_holds


def test_single_genes_crowd_out_the_sets():
    sets = dict(list(SETS.items())[10:30])
    model = OverlapGroupLasso(sets, group_weights="sqrt_size")
    with pytest.warns(UserWarning, match='too few sets.*ungrouped="drop"'):
        stability_selection(model, X, X.g0 + X.g1, n_pairs=2, random_state=0)


def test_one_set_that_explains_everything_is_no_fault():
    model = OverlapGroupLasso(SETS, **LATENT)
    result = stability_selection(model, X, X.g1 + X.g2, n_pairs=2, random_state=0)
    assert result.selected.tolist() == ["s0"] and result.frequencies.sum() == 1


def test_it_says_how_many_samples_are_needed():
    model = OverlapGroupLogisticRegression(SETS, **LATENT)
    with pytest.raises(ValueError, match="at least 8 samples, 4 in each class.*got 6"):
        stability_selection(model, X[:6], [0, 1] * 3)
    with pytest.raises(ValueError, match="at least 8 samples, because"):
        stability_selection(OverlapGroupLasso(SETS), X[:6], y[:6])
    with pytest.warns(UserWarning, match="3 samples of the class True.*4 in each"):
        stability_selection(model, X[:20], np.arange(20) < 3, n_pairs=1, random_state=0)


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_labels_in_another_order_are_reported_once(output):
    model = OverlapGroupLasso([range(4 * k, 4 * k + 5) for k in range(30)])
    steps = make_pipeline(StandardScaler(), model).set_output(transform=output)
    with pytest.warns(UserWarning, match="another order") as caught:
        stability_selection(steps, X, y[::-1], n_pairs=1, random_state=0)
    assert len(caught) == 1


def test_a_step_that_needs_y_sees_only_its_half():
    sizes = []

    def score(X, y):
        sizes.append(len(y))
        return f_regression(X, y)

    steps = make_pipeline(SelectKBest(score, k=60), OverlapGroupLasso(SETS, **LATENT))
    result = stability_selection(
        steps.set_output(transform="pandas"), X, y, n_pairs=2, random_state=0
    )
    assert sizes[0] == 120 and set(sizes[1:]) == {60} and "s7" in result.selected


def test_unnamed_groups_and_an_empty_model():
    model = OverlapGroupLasso([[9, 10], [0, 1]], alpha=1.0, ungrouped="drop")
    table = summarize(model.fit(X.to_numpy(), y))
    assert table[["name", "leading_genes"]].values.tolist() == [[0, "9 (+), 10 (+)"]]
    empty = summarize(model.set_params(alpha=99.0).fit(X, y))
    assert empty.empty and empty.columns.equals(table.columns)


def test_planted_pathways_are_found_and_twins_count_once(stable):
    assert sorted(stable.selected) == ["s2", "s7", "twin"]
    assert (stable.n_candidates, stable.n_chosen) == (30, 3)
    assert stable.expected_false == pytest.approx(9 / 15)
    assert stable.frequencies[:-1].sum() == pytest.approx(3)


def test_the_choice_depends_on_the_seed_alone(stable):
    reverse = OverlapGroupLasso(dict(reversed(SETS.items())), alpha=99.0, **LATENT)
    steps = make_pipeline(StandardScaler(), reverse).set_output(transform="pandas")
    with parallel_config("threading"):
        again = stability_selection(steps, X, y, n_pairs=5, n_jobs=2, random_state=0)
    assert_array_equal(again.frequencies[::-1], stable.frequencies)
    assert not hasattr(reverse, "n_features_in_")


@pytest.mark.parametrize("overlap", ["latent", "zero_groups"])
def test_with_permuted_labels_the_count_stays_under_its_bound(overlap):
    groups = [range(4 * k, 4 * k + 5) for k in range(30)]
    model = OverlapGroupLogisticRegression(groups, overlap=overlap)
    table, rng = sparse.csr_array(X[:60]), np.random.default_rng(1)
    results = [
        stability_selection(
            model, table, rng.permutation(60) % 2, n_pairs=5, random_state=k
        )
        for k in range(4)
    ]
    assert np.mean([r.selected.size for r in results]) <= results[0].expected_false


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"threshold": 0.5}, "threshold"),
        ({"max_false": 0.01}, "too few for max_false"),
        ({"n_pairs": 0}, "n_pairs"),
        ({"estimator": Lasso()}, "estimator must be"),
        ({"y": np.arange(120) == 0}, "one sample of the class"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    call = {"estimator": OverlapGroupLogisticRegression(SETS), "X": X, "y": y > 0}
    with pytest.raises(ValueError, match=message):
        stability_selection(**call | change)


def test_the_displays_show_descriptions_and_the_bound(pipeline, stable):
    display = GroupSelectionDisplay.from_stability_selection(stable)
    labels = [text.get_text() for text in display.ax_.get_yticklabels()]
    assert sorted(labels[:3]) == ["s2: Repair", "s7", "twin"]
    widths = [bar.get_width() for bar in display.bars_]
    assert_allclose(widths, np.sort(stable.frequencies)[::-1][: len(widths)])
    assert "3 of 31" in display.ax_.get_title() and "0.6" in display.ax_.get_title()
    assert "s2: Repair" in GroupPathDisplay.from_estimator(pipeline).names


@pytest.mark.slow
def test_leukemia_from_its_three_files(data_dir):
    folder = data_dir / "gsea_leukemia"
    X = read_gct(folder / "Leukemia_collapsed_symbols.gct")
    y = read_cls(folder / "Leukemia.cls")
    assert X.shape == (48, 10056) and X.loc["ALL_1", "TACC2"] == 681.3
    assert y.tolist() == ["ALL"] * 24 + ["AML"] * 24
    X = X.loc[:, ~X.columns.str.contains("///")]
    X = (X - X.mean()) / X.std(ddof=0)
    sets = filter_gene_sets(read_gmt(folder / "c2.curated.old.gmt"), X.columns)
    model = OverlapGroupLogisticRegression(sets, alpha=0.1, **LATENT)
    assert len(summarize(model.fit(X, y))) > 0
    with pytest.warns(UserWarning, match='ungrouped="drop"'):
        model.set_params(ungrouped="singleton").fit(X, y)
    alone = OverlapGroupLogisticRegression(sets, group_weights="sqrt_size")
    with pytest.warns(UserWarning, match='too few sets: 0 .*ungrouped="drop"'):
        stability_selection(alone, X, y, n_pairs=1, random_state=0)

    searched = OverlapGroupLogisticRegressionCV(sets, scoring="neg_log_loss", **LATENT)
    with pytest.warns(UserWarning, match="last and smallest of the grid"):
        searched.fit(X, y)
    result = stability_selection(searched, X, y, n_pairs=20, random_state=0)
    table = summarize(searched, stability=result)
    assert table.stability[0] == result.frequencies.max() and table.stable[0]
    assert (table.direction != "").all() and (table.leading_genes != "").all()


@pytest.mark.slow
@pytest.mark.parametrize("group_weights", [None, "sqrt_size"])
@pytest.mark.parametrize("overlap", ["latent", "zero_groups"])
@pytest.mark.parametrize("name", ["p53", "vantveer2002_breast"])
def test_on_real_sets_the_bound_holds_or_the_call_warns(
    load, name, overlap, group_weights
):
    data = load(name)
    X = scale(np.log2(data["X"]) if name == "p53" else data["X"])
    groups = np.split(data["group_indices"], data["group_indptr"][1:-1])
    options = {"overlap": overlap, "group_weights": group_weights, "ungrouped": "drop"}
    model = OverlapGroupLogisticRegression(groups, **options)
    y = np.random.default_rng(0).permutation(data["y"])
    if options == LATENT:
        result = stability_selection(model, X, y, n_pairs=10, random_state=0)
        assert result.selected.size <= result.expected_false
    else:
        with pytest.warns(UserWarning, match="bound"):
            result = stability_selection(model, X, y, n_pairs=1, random_state=0)
        assert not result.bound_holds
