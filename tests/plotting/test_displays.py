import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import sem
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_ladmpsap import (
    LatentLRR,
    LatentLRRClustering,
    NonnegativeMatrixCompleter,
    OverlapGroupLogisticRegression,
    OverlapGroupLogisticRegressionCV,
)
from sklearn_ladmpsap.datasets import make_overlapping_groups
from sklearn_ladmpsap.engine import Block, solve
from sklearn_ladmpsap.functions import L1Norm
from sklearn_ladmpsap.plotting import (
    ConvergenceDisplay,
    GroupPathDisplay,
    GroupSelectionDisplay,
)

DISPLAYS = [ConvergenceDisplay, GroupPathDisplay, GroupSelectionDisplay]
AWKWARD = [r"$\notmath$", "_hidden", "US$ 5 to US$ 6"]
X, y, GROUPS, _ = make_overlapping_groups(
    60, 6, 2, group_size=4, shift=0.15, random_state=0
)


@pytest.fixture(scope="module")
def pipeline():
    groups = {f"set {g}": members for g, members in enumerate(GROUPS)}
    model = OverlapGroupLogisticRegressionCV(groups, alphas=6, cv=3)
    return make_pipeline(StandardScaler(), model).fit(X, y)


def texts(artists):
    return [artist.get_text() for artist in artists]


def test_path_draws_the_fitted_norms_and_scores(pipeline):
    model = pipeline[-1]
    display = GroupPathDisplay.from_estimator(pipeline, max_names=2)
    assert len(display.lines_) == model.group_norms_path_.any(axis=0).sum()
    largest = np.argsort(-model.group_norms_)[:2]
    legend = texts(display.ax_.get_legend().get_texts())
    assert legend[:-2] == [f"set {g}" for g in largest]
    for line, g in zip(display.lines_, largest, strict=False):
        assert_array_equal(line.get_xdata(), model.alphas_)
        assert_array_equal(line.get_ydata(), model.group_norms_path_[:, g])
    mean = model.scores_.mean(axis=0)
    assert_allclose(display.score_line_.get_ydata(), mean)
    band = display.score_ax_.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx((mean + sem(model.scores_)).max())


@pytest.mark.parametrize("alphas", [[1.0, 0.1], [1.0, 0.0]])
def test_path_shows_awkward_names_and_every_alpha(alphas):
    display = GroupPathDisplay(
        alphas=alphas,
        group_norms=[[0, 0, 0], [3, 2, 1]],
        scores=[[0.5, 0.7]],
        alpha=alphas[1],
        names=AWKWARD,
    ).plot()
    display.figure_.canvas.draw()  # it would fail to parse the first name as math
    assert texts(display.ax_.get_legend().get_texts())[:3] == AWKWARD
    left, right = display.ax_.get_xlim()
    assert left >= alphas[0] > alphas[1] >= right


def test_selection_puts_the_final_model_first_and_counts_what_it_omits():
    display = GroupSelectionDisplay(
        names=["never", *AWKWARD[::-1], "rare"],
        group_norms=[0, 0, 2, 1, 0],
        frequency=[0, 0.8, 0, 1, 0.2],
        coverage=[0, 1, 0.5, 1, 1],
    ).plot(max_groups=3)
    display.figure_.canvas.draw()
    assert texts(display.ax_.get_yticklabels()) == AWKWARD
    assert [bar.get_width() for bar in display.bars_] == [1, 0, 0.8]
    notes = ["norm 1", "norm 2, 50% found", "in some folds only"]
    assert texts(display.ax_.texts) == notes
    assert display.ax_.get_title() == "2 of 5 groups selected (first 3 of 4 bars)"


def test_selection_draws_the_fitted_frequencies(pipeline):
    model = pipeline[-1]
    display = GroupSelectionDisplay.from_estimator(pipeline)
    names = texts(display.ax_.get_yticklabels())
    assert set(names[: len(model.selected_groups_)]) == set(model.selected_groups_)
    frequency = dict(zip(model.group_names_, model.selection_frequency_, strict=True))
    assert [bar.get_width() for bar in display.bars_] == [frequency[n] for n in names]


def test_selector_inside_a_search_shows_norms_under_column_names():
    frame = pd.DataFrame(X).add_prefix("gene ")
    steps = make_pipeline(OverlapGroupLogisticRegression(), LogisticRegression())
    grid = {"overlapgrouplogisticregression__alpha": [0.02]}
    search = GridSearchCV(steps, grid, cv=2).fit(frame, y)
    display = GroupSelectionDisplay.from_estimator(search)
    sizes = np.abs(search.best_estimator_[0].coef_[0])
    assert display.bars_[0].get_width() == pytest.approx(sizes.max())
    assert texts(display.ax_.get_yticklabels())[0] == f"gene {sizes.argmax()}"


@pytest.mark.parametrize("display_class", DISPLAYS)
def test_a_model_that_selects_nothing_is_drawn_on_the_given_axes(display_class):
    model = OverlapGroupLogisticRegressionCV(GROUPS, alphas=[9.0, 8.0], cv=2).fit(X, y)
    figure, ax = plt.subplots()
    display = display_class.from_estimator(model, ax=ax)
    figure.canvas.draw()
    assert (display.ax_, display.figure_) == (ax, figure)
    assert len(plt.get_fignums()) == 1


@pytest.mark.parametrize(
    "model",
    [
        LatentLRR(error_weight=0.1),
        LatentLRRClustering(2, error_weight=0.1, random_state=0),
        NonnegativeMatrixCompleter(alpha=0.5),
        OverlapGroupLogisticRegression(GROUPS, alpha=0.01),
    ],
    ids=lambda model: type(model).__name__,
)
def test_convergence_ends_at_the_reported_gap(model):
    imputes = isinstance(model, NonnegativeMatrixCompleter)
    model.fit(np.where(X < 0, np.nan, X) if imputes else X, y)
    display = ConvergenceDisplay.from_estimator(model)
    iterations, shares = display.lines_["duality gap / objective"].get_data()
    assert iterations[-1] <= model.n_iter_
    final = shares[-1] if iterations[-1] == model.n_iter_ else 0  # zero is not drawn
    assert final == pytest.approx(model.dual_gap_ / model.objective_, abs=1e-9)
    assert display.tol == model.tol


def test_convergence_of_the_engine_against_time():
    history = solve([Block(L1Norm(), X[:5])], X[:5, 0]).history
    lines = ConvergenceDisplay(history).plot(against="time").lines_
    assert set(lines) == {"residual", "feasibility", "stationarity"}
    assert_array_equal(lines["residual"].get_xdata(), history["time"])


@pytest.mark.parametrize("values", [[], [0.0], [np.inf, np.nan]])
def test_a_history_with_nothing_to_draw_says_so(values):
    keys = ["time", "residual", "objective", "dual_gap"]
    display = ConvergenceDisplay(dict.fromkeys(keys, np.array(values)), tol=1e-3).plot()
    display.figure_.canvas.draw()
    assert texts(display.ax_.texts) == ["No gap or residual to show"]


@pytest.mark.parametrize("display_class", DISPLAYS)
def test_wrong_estimators(display_class):
    with pytest.raises(NotFittedError):
        display_class.from_estimator(OverlapGroupLogisticRegressionCV())
    with pytest.raises(ValueError, match="this LogisticRegression has no"):
        display_class.from_estimator(LogisticRegression().fit(X, y))


@pytest.mark.parametrize(
    ("display_class", "option"),
    list(zip(DISPLAYS, ["against", "max_names", "max_groups"], strict=True)),
)
def test_wrong_options(pipeline, display_class, option):
    with pytest.raises(ValueError, match=option):
        display_class.from_estimator(pipeline, **{option: -1})


def test_without_matplotlib_the_error_says_what_to_install(pipeline, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        ConvergenceDisplay.from_estimator(pipeline)
