import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgba
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from sklearn_ladmpsap import PathwayClassifier
from sklearn_ladmpsap.datasets import make_pathway_study
from sklearn_ladmpsap.plotting import PathwayDisplay, PathwayHeatmapDisplay

LONG = r"$\notmath$ " + "regulation of a process with a long name " * 9 + "(GO:1)"
TABLE = pd.DataFrame(
    {
        "name": ["a", LONG, "c", "d"],
        "description": ["", "", "about c", ""],
        "size": [5, 500, 20, 30],
        "direction": ["up in $KO^$", "up in $KO^$", "mixed", "up in _WT"],
        "fdr": [1e-4, 0.01, 0.2, 1.0],
        "covered_by": ["", "a", "", ""],
    }
)


def texts(artists):
    return [artist.get_text() for artist in artists]


def assert_fits(display, share=0.3):
    """The figure holds all that is drawn, and leaves the plot much of its width."""
    figure = display.figure_
    figure.canvas.draw()
    box = figure.get_tightbbox()
    assert (box.min >= 0).all() and (box.max <= figure.get_size_inches()).all()
    assert display.ax_.get_position().width > share


def test_dots_show_the_rows_of_a_report():
    display = PathwayDisplay.from_report(TABLE)
    assert_fits(display)
    assert display.ax_.get_title() == "2 of 4 sets stand out at an FDR of 5%"
    labels = texts(display.ax_.get_yticklabels())
    assert labels[1].endswith("(GO:1)") and labels[2] == "c: about c"
    dots = display.dots_["up in $KO^$"]
    assert_allclose(dots.get_offsets(), [[1e-4, 0], [0.01, 1]])
    assert dots.get_sizes()[0] < dots.get_sizes()[1]
    assert_allclose(dots.get_facecolors(), [*dots.get_edgecolors(), to_rgba("white")])
    assert set(texts(display.ax_.get_legend().get_texts())) > set(TABLE["direction"])


def test_dots_say_when_sets_are_associated_and_none_stands_out():
    table = TABLE.assign(association_fdr=[0.01, 0.01, 0.01, 0.3])
    display = PathwayDisplay.from_report(table.assign(fdr=0.9))
    assert_fits(display)
    assert display.ax_.get_title().endswith("relates 3 to the outcome")
    for other in table, table[3:]:
        assert "\n" not in PathwayDisplay.from_report(other).ax_.get_title()


def test_dots_take_a_saved_table_and_any_part_of_one():
    saved = pd.read_csv(io.StringIO(TABLE.to_csv()))
    ax = plt.subplots()[1]
    display = PathwayDisplay.from_report(saved, max_sets=1, ax=ax)
    assert display.ax_ is ax and texts(ax.get_yticklabels()) == ["a"]
    assert ax.get_title().endswith("(first 1 shown)")
    assert_array_equal(display.covered, [False, True, False, False])
    assert list(PathwayDisplay.from_report(TABLE[3:]).dots_) == ["up in _WT"]
    assert not PathwayDisplay.from_report(TABLE[:0]).dots_


SIGNED = TABLE.assign(signed_effect=[2.0, 0.5, -0.1, -1.0], fdr=[0.01, 0.01, 0.01, 1])
SIGNED.attrs["contrast"] = r"Positive means higher in $KO^$ than in _WT."


def test_bars_show_each_effect_where_fdrs_tie_or_genes_disagree():
    display = PathwayDisplay.from_report(SIGNED)
    assert_fits(display, 0.2)
    assert [bar.get_width() for bar in display.bars_] == [2, 0.5, -0.1, -1]
    assert [bar.get_center()[1] for bar in display.bars_] == pytest.approx(range(4))
    assert texts(display.effect_ax_.texts) == ["+2", "+0.5", "−0.1", "−1"]
    assert display.effect_ax_.get_ylim() == display.ax_.get_ylim()
    colors = [to_rgba("C3"), to_rgba("C3"), to_rgba("0.45"), to_rgba("C0", 0.4)]
    assert [bar.get_facecolor() for bar in display.bars_] == colors
    label = display.effect_ax_.get_xlabel().replace("\n", " ")
    assert label.endswith(SIGNED.attrs["contrast"])
    assert PathwayDisplay.from_report(TABLE).bars_ is None


def test_bars_of_a_saved_or_partial_table_keep_their_meaning():
    saved = pd.read_csv(io.StringIO(SIGNED.assign(fdr=[0, 0.01, 0.2, 1]).to_csv()))
    display = PathwayDisplay.from_report(saved)
    assert_fits(display, 0.2)
    assert display.effect_ax_.get_xlabel().endswith("Positive: up in $KO^$")
    assert display.dots_["up in $KO^$"].get_offsets()[0, 0] > display.ax_.get_xlim()[1]
    (bar,) = PathwayDisplay.from_report(SIGNED[3:]).bars_
    assert bar.get_facecolor() == to_rgba("C0", 0.4)
    assert not PathwayDisplay.from_report(SIGNED[:0]).bars_


@pytest.mark.parametrize("in_a_grid", [True, False])
def test_dots_and_bars_share_the_place_of_the_given_axes(in_a_grid):
    figure = plt.figure()
    ax = (
        figure.subplots(2, 2)[1, 0]
        if in_a_grid
        else figure.add_axes((0.3, 0.2, 0.4, 0.5))
    )
    before = ax.get_position().extents
    display = PathwayDisplay.from_report(SIGNED, ax=ax)
    assert_allclose(
        [*ax.get_position().min, *display.effect_ax_.get_position().max], before
    )


def test_dots_refuse_what_is_no_report():
    with pytest.raises(ValueError, match="DataFrame lacks the columns fdr"):
        PathwayDisplay.from_report(TABLE.drop(columns="fdr"))
    with pytest.raises(ValueError, match="report.*PathwayClassifier lacks"):
        PathwayDisplay.from_report(PathwayClassifier())
    with pytest.raises(ValueError, match="max_sets"):
        PathwayDisplay.from_report(TABLE, max_sets=0)


def heatmap(expression, y, kind, **options):
    names = [f"$G^{j}" for j in range(expression.shape[1])]
    return PathwayHeatmapDisplay(
        expression=expression, gene_names=names, y=y, kind=kind, name=LONG
    ).plot(**options)


@pytest.mark.parametrize("kind", ["classes", "number", "survival"])
def test_heatmap_orders_genes_by_association_and_samples_by_outcome(kind):
    rng = np.random.default_rng(0)
    risk = rng.permutation(200) / 100 - 1
    y = {
        "classes": np.where(risk >= 0, "trt", "ctrl"),
        "number": risk,
        "survival": np.rec.fromarrays([risk > -0.5, 2 - risk], names="event,time"),
    }[kind]
    z = stats.zscore(np.outer(risk, [-1, 0, 4, 1]) + rng.standard_normal((200, 4)))
    display = heatmap(z, y, kind, max_genes=3)
    assert texts(display.ax_.get_yticklabels()) == ["$G^2", "$G^3", "$G^0"]
    assert "3 of 4 genes" in display.ax_.get_title()
    order = np.argsort(y if kind == "classes" else risk, kind="stable")
    assert_allclose(display.image_.get_array(), z[order][:, [2, 3, 0]].T)


@pytest.mark.slow
def test_heatmap_copes_with_many_genes_samples_and_classes():
    y = np.array([f"{k} {LONG}" for k in range(4)]).repeat([2001, 3, 1000, 1996])
    marker = (y[:, None] == np.unique(y)[::-1]).repeat(125, axis=1)
    display = heatmap(1.0 * marker, y, "classes", max_genes=500)
    assert_fits(display)
    assert_array_equal(display.gene_order_ // 125, np.repeat([3, 2, 1, 0], 125))
    # No column mixes two classes.
    assert_array_equal(np.unique(display.image_.get_array()), [0, 1])
    assert len(display.ax_.get_yticklabels()) <= 80


@pytest.mark.parametrize("as_sparse", [False, True])
def test_both_displays_draw_a_fitted_model(as_sparse):
    X, y = np.random.default_rng(0).normal(size=(40, 50)), np.tile(["WT", "KO"], 20)
    X[y == "KO", :5] += 2
    genes = [f"G{j}" for j in range(50)]
    sets = {f"set {j}": genes[j : j + 5] for j in range(0, 50, 5)}
    given = sparse.csr_array(X) if as_sparse else X
    model = PathwayClassifier(sets, feature_names=genes).fit(given, y)
    dots = PathwayDisplay.from_report(model.report(given, y))
    assert (dots.names[0], dots.directions[0]) == ("set 0", "up in KO")

    display = PathwayHeatmapDisplay.from_estimator(model, given, y, "set 0")
    shown = [genes.index(name) for name in texts(display.ax_.get_yticklabels())]
    assert sorted(shown) == list(range(5))
    assert texts(display.ax_.get_xticklabels()) == ["KO", "WT"]
    expected = stats.zscore(X)[np.argsort(y, kind="stable")][:, shown]
    assert_allclose(display.image_.get_array(), expected.T, atol=1e-6)


@pytest.mark.parametrize("kind", ["classes", "number", "survival"])
def test_heatmap_needs_no_fit(kind):
    X, y, sets, (name, *_) = make_pathway_study(30, outcome=kind, random_state=0)
    display = PathwayHeatmapDisplay.from_expression(
        X.assign(site="a b c".split() * 10), y, sets, name, covariates=["site"]
    )
    assert display.kind == kind and set(display.gene_names) == set(sets[name])
    assert_allclose(display.expression, stats.zscore(X[display.gene_names]), atol=1e-6)
    with pytest.raises(ValueError, match=f"nearest are .'{name}'"):
        PathwayHeatmapDisplay.from_expression(X, y, sets, name + "x")


def test_heatmap_of_counts_does_not_show_the_depth():
    rng, y = np.random.default_rng(0), np.arange(20) // 10
    depths = np.tile([1, 5], 10)[:, None]
    means = rng.uniform(200, 900, 600) * depths * (1 + np.outer(y, np.arange(600) < 5))
    display = PathwayHeatmapDisplay.from_expression(
        sparse.csr_array(rng.poisson(means)), y, {"doubled": range(5)}, "doubled"
    )
    assert_allclose(display.expression.mean(axis=1), 2 * y - 1, atol=0.2)
