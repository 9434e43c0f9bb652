import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.calibration import calibration_curve
from sklearn.metrics import auc, r2_score, roc_auc_score
from sklearn.model_selection import ShuffleSplit
from sklearn.utils import Bunch

from sklearn_ladmpsap import PathwayClassifier, PathwayRegressor
from sklearn_ladmpsap.datasets import make_pathway_study
from sklearn_ladmpsap.pathways import cross_validate_pathways
from sklearn_ladmpsap.plotting import ValidationDisplay

rng = np.random.default_rng(0)
RISK, NOISE = rng.standard_normal((2, 90))
SETS = pd.DataFrame(
    {
        "name": [r"$\notmath$", "_hidden", "a process with a long name " * 9],
        "score": [0.8, 0.7, 0.6],
        "random_score": 0.55,
        "random_low": [0.5, 0.45, 0.4],
        "random_high": 0.65,
    }
)


def draw(metric, y, predictions, sets=SETS, **options):
    scores = pd.DataFrame(
        {"metric": metric, "score": [0.8, 0.7], "low": 0.6, "high": 0.9},
        index=["model", "without_sets"],
    )
    result = Bunch(y=y, predictions=predictions, scores=scores, pathways=sets)
    return ValidationDisplay.from_result(result, **options)


def texts(artists):
    return [artist.get_text() for artist in artists]


def test_two_classes_get_the_roc_curve_and_calibration_of_the_held_out():
    y, p = np.where(RISK + NOISE > 0, "b $^$", "a"), pd.Series(stats.norm.cdf(RISK))
    p[:10] = np.nan
    display = draw("AUC", y, p)
    display.figure_.canvas.draw()
    box = display.figure_.get_tightbbox()
    assert (box.min >= 0).all() and (box.max <= display.figure_.get_size_inches()).all()
    area = auc(*display.lines_["b $^$"].get_data())
    assert area == pytest.approx(roc_auc_score(y[10:], p[10:]))
    expected = calibration_curve(y[10:] != "a", p[10:], n_bins=4, strategy="quantile")
    assert_allclose(display.axes_[1].lines[0].get_data(), expected[::-1])
    assert display.ax_.get_title() == "Held-out AUC 0.80 (0.60 to 0.90)"


def test_each_of_several_classes_is_set_against_the_rest():
    y = np.array(["_a", "b", "c", "never held out"])[np.arange(90) % 4]
    p = pd.DataFrame(rng.dirichlet(np.ones(4), 90), columns=np.unique(y))
    p[y == y[3]] = np.nan
    display, seen = draw("AUC", y, p), y != y[3]
    assert list(display.lines_) == ["_a", "b", "c"]
    for label, line in display.lines_.items():
        expected = roc_auc_score(y[seen] == label, p[label][seen])
        assert auc(*line.get_data()) == pytest.approx(expected)
        assert f"{label} ({expected:.2f})" in texts(display.ax_.get_legend().texts)


def test_numbers_are_drawn_beside_the_sets_and_their_random_range():
    ax = plt.subplots()[1]
    display = draw("R²", RISK + NOISE, pd.Series(RISK), max_sets=2, ax=ax)
    assert display.ax_ is ax and len(plt.get_fignums()) == 1
    assert_allclose(display.lines_["samples"].get_data(), [RISK + NOISE, RISK])
    right = display.pathway_ax_
    names = ["The model", "Without sets", *SETS.name[:2]]
    assert texts(right.get_yticklabels()) == names
    assert right.get_title() == "The best 2 of 3 sets"
    ranges = [[[0.5, 2], [0.65, 2]], [[0.45, 3], [0.65, 3]]]
    assert_allclose(right.collections[1].get_segments(), ranges)
    assert [[0.8, 2], [0.7, 3]] in [line.get_xydata().tolist() for line in right.lines]


def test_kaplan_meier_curves_agree_with_scipy_within_each_stratum():
    time, event, site = (
        np.ceil(9 * np.exp(NOISE - RISK)),
        NOISE < 0.7,
        np.arange(90) % 2,
    )
    y = np.rec.fromarrays([event, time, site], names="event,time,stratum")
    display = draw("concordance", y, pd.Series(RISK + 100 * site))
    high = pd.Series(RISK).groupby(site).rank() > 30
    sample = stats.CensoredData.right_censored(time[high], ~event[high])
    times, curve = display.lines_["High risk"].get_data()
    assert_allclose(curve, stats.ecdf(sample).sf.evaluate(times))
    assert texts(display.ax_.texts)[0] == "30"


def test_late_entrants_are_not_at_risk_before_they_enter():
    # At risk of the three events are 2, 2 and 2 samples; without entry, 4, 3 and 2.
    columns = [[True, True, True, False], [2.0, 4, 6, 8], [0.0, 0, 2, 5]]
    y = np.rec.fromarrays(columns, names="event,time,entry")
    display = draw("concordance", y, pd.Series(np.zeros(4)), SETS[:0])
    times, curve = display.lines_["All"].get_data()
    assert_allclose([times, curve], [[0, 2, 4, 6, 8], [1, 1 / 2, 1 / 4, 1 / 8, 1 / 8]])


def test_one_early_event_in_a_tiny_risk_set_does_not_end_the_curve():
    columns = [np.ones(21, bool), np.r_[2.0, 6:26], np.r_[1.0, [5] * 20]]
    y = np.rec.fromarrays(columns, names="event,time,entry")
    display = draw("concordance", y, pd.Series(np.zeros(21)))
    assert display.ax_.get_ylabel() == "Survival, given no event by 5"
    assert_allclose(display.lines_["All"].get_xydata()[:2], [[5, 1], [6, 0.95]])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outcome", "model"),
    [("classes", PathwayClassifier), ("number", PathwayRegressor)],
)
def test_it_draws_what_cross_validate_pathways_returns(outcome, model):
    X, y, sets, _ = make_pathway_study(150, 200, 8, outcome=outcome, random_state=0)
    cv = ShuffleSplit(2, test_size=0.3, random_state=0)
    result = cross_validate_pathways(model(sets), X, y, cv=cv)
    display = ValidationDisplay.from_result(result)
    (line,) = display.lines_.values()
    score = (auc if outcome == "classes" else r2_score)(*line.get_data())
    assert score == pytest.approx(result.scores.loc["model", "score"])
    assert texts(display.pathway_ax_.get_yticklabels())[2:] == [*result.pathways.name]


def test_wrong_arguments_are_named():
    with pytest.raises(ValueError, match="cross_validate_pathways returned.*DataFrame"):
        ValidationDisplay.from_result(SETS)
    with pytest.raises(ValueError, match="max_sets"):
        draw("R²", RISK, RISK, max_sets=0)
