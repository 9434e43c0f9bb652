"""The script for a user's own files must give what the estimators give in memory."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_ladmpsap import PathwayClassifier, PathwayRegressor, PathwaySurvival
from sklearn_ladmpsap.datasets import make_pathway_study

SCRIPT = Path(__file__).parents[2] / "examples" / "analyse_pathways.py"
script = SimpleNamespace(**runpy.run_path(str(SCRIPT)))
# Names that pandas would take for numbers or for gaps.
X = pd.DataFrame(
    np.arange(12.0).reshape(4, 3) + 0.5,
    index=["007", "08", "NA", "1e3"],
    columns=["NA", "7157", "MYC"],
)
LABELS = "id,arm\n1e3,None\nNA,drug\n08,None\n007,drug\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.to_csv("x.csv")
    Path("y.csv").write_text(LABELS)
    Path("y.cls").write_text("4 2 1\n# drug None\n0 1 0 1\n")
    write_gmt({"set": list(X)})


def write_gmt(gene_sets):
    lines = ["\t".join([name, "", *genes]) for name, genes in gene_sets.items()]
    Path("sets.gmt").write_text("\n".join(lines))


def read(command):
    return script.read_study(script.make_parser().parse_args(command.split()))


LAYOUTS = {
    "rows.csv": X.to_csv,
    "columns.csv.gz": X.T.to_csv,
    "from_r.txt": lambda path: X.T.to_csv(path, sep="\t", index_label=False, quoting=2),
    "semicolons.csv": lambda path: X.to_csv(path, sep=";", encoding="utf-8-sig"),
    "described.csv": X.T.assign(description="a gene").to_csv,
    "repeated.csv": pd.concat([X, X - 1], axis=1).to_csv,
    "x.gct": lambda path: Path(path).write_text(
        "#1.2\n3\t4\n"
        + X.T.assign(Description="na")[["Description", *X.index]].to_csv(
            sep="\t", index_label="Name"
        )
    ),
}


@pytest.mark.parametrize("labels", ["y.csv", "y.cls"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_study(name, labels):
    LAYOUTS[name](name)
    study = read(f"{name} {labels} sets.gmt")
    pd.testing.assert_frame_equal(study.X, X, check_names=False)
    assert list(study.y) == ["drug", "None", "drug", "None"]


def test_options_choose_the_columns_and_the_estimator(capsys):
    X.T.reset_index(names="symbol").set_axis(["p1", "p2", "p3"]).to_csv("x.csv")
    Path("y.csv").write_text(
        "id,dose,donor,age\n007,1,a,50\n08,2,a,50\nNA,3,b,60\n1e3,,c,70\nlost,1,d,80\n"
    )
    command = "x.csv y.csv sets.gmt --genes symbol --groups donor --covariates age"
    study = read(f"{command} --log")
    assert isinstance(study.model, PathwayRegressor) and list(study.groups) == [*"aab"]
    assert_allclose(study.X, np.c_[np.log2(np.maximum(X[:3], 1)), [50, 50, 60]])
    printed = capsys.readouterr().out
    assert "no outcome, such as '1e3'" in printed and "such as 'lost'" in printed
    study = read(f"{command} --classes")
    assert isinstance(study.model, PathwayClassifier) and list(study.y) == [*"123"]


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        ("id,a,b\n007,1,2\n", "", r"columns \['a', 'b'\]. Choose one with --outcome"),
        (LABELS, "--outcome Arm", r"--outcome must name .*\['arm'\]; got 'Arm'"),
        (LABELS, "--time arm", "--event must name"),
        (LABELS, "--outcome arm --time arm", "not both"),
        (LABELS, "--covariates age", "--covariates must name"),
        (LABELS + "08,drug\n", "", "y.csv has the sample '08' twice"),
        ("id,arm\n7,drug\n", "", r"No sample is in both files: y.csv has \['7'\]"),
        ("", "", "Cannot read y.csv"),
    ],
)
def test_mistakes_end_with_a_message(labels, options, message):
    Path("y.csv").write_text(labels)
    with pytest.raises(SystemExit, match=message):
        script.main(f"x.csv y.csv sets.gmt {options}".split())


@pytest.mark.parametrize(("censored", "event"), [("Alive", "Dead"), ("1", "2")])
def test_events_may_have_any_code(censored, event):
    status = [event, censored, censored, event]
    pd.DataFrame({"event": status, "time": 1.5}, X.index).to_csv("y.csv")
    with pytest.raises(ValueError, match=f"{event}.*Say with --event-code"):
        read("x.csv y.csv sets.gmt")
    study = read(f"x.csv y.csv sets.gmt --event-code {event}")
    assert list(study.y["event"]) == [True, False, False, True]


@pytest.mark.slow
def test_counts_and_a_survival_table_reach_a_report_and_plots():
    logs, y, gene_sets, planted = make_pathway_study(
        100, 300, 12, n_planted=1, outcome="survival", random_state=0
    )
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(rng.poisson(2**logs), columns=logs.columns)
    labels = pd.DataFrame({"days": y["time"], "died": y["event"].astype(int)})
    labels["site"] = rng.choice(["north", "south"], len(y))
    counts.T.to_csv("x.csv")
    labels.sample(frac=1, random_state=0).to_csv("y.csv")
    write_gmt(gene_sets)
    options = "--time days --event died --covariates site --out results/first"
    script.main(f"x.csv y.csv sets.gmt {options}".split())

    table, data = pd.read_csv("results/first/report.csv"), counts.join(labels["site"])
    expected = PathwaySurvival(gene_sets, covariates=["site"]).fit(data, y)
    expected = expected.report(data, y)
    assert list(table["name"][table["fdr"] <= 0.05]) == planted
    assert_array_equal(table["name"], expected["name"])
    assert_allclose(table[["effect", "fdr"]], expected[["effect", "fdr"]])
    for name in "dot_plot", "heat_map_1", "heat_map_3":
        assert plt.imread(f"results/first/{name}.png").std() > 0.05
