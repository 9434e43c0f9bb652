"""The command's files hold what the library gives in memory."""

import json
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_ladmpsap import PathwayActivity
from sklearn_ladmpsap.command import _results, main
from sklearn_ladmpsap.datasets import make_pathway_study
from sklearn_ladmpsap.pathways import pathway_report

SCRIPT = Path(__file__).parents[2] / "examples" / "analyse_pathways.py"
GENES = [f"G{k}" for k in range(400)]
SETS = {f"set{k}": GENES[20 * k : 20 * k + 20] for k in range(20)}
ARM = pd.Series(["ctl", "trt"] * 6, [f"S{k}" for k in range(12)], name="arm")


@pytest.fixture(autouse=True)
def counts(tmp_path, monkeypatch):
    """Counts on either side of 1,000, with the first set tripled in trt."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    means = rng.lognormal(6, 1, len(GENES)) * rng.lognormal(0, 0.2, (12, len(GENES)))
    means[1::2, :20] *= 3
    counts = pd.DataFrame(rng.poisson(means), ARM.index, GENES)
    counts.T.to_csv("x.csv")
    ARM.to_csv("y.csv")
    Path("sets.json").write_text(json.dumps(SETS))
    return counts


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(_results, "_draw", lambda *args, **options: None)


def run(command):
    main([*map(str, command.split())])
    return pd.read_csv("pathways/report.csv")


def test_the_report_the_activities_and_the_record(counts, no_figures, capsys):
    table = run("x.csv y.csv sets.json --contrast ctl trt --activities")
    expected = pathway_report(counts, ARM, SETS, contrast=("ctl", "trt"))
    assert_array_equal(table["name"], expected["name"])
    assert_allclose(table[["signed_effect", "fdr"]], expected[["signed_effect", "fdr"]])
    assert table["name"][0] == "set0" and table["signed_effect"][0] < -1
    activities = pd.read_csv("pathways/activities.csv", index_col="sample")
    assert_allclose(
        activities.loc[ARM.index], PathwayActivity(SETS).fit_transform(counts)
    )

    record, printed = (
        json.loads(Path("pathways/settings.json").read_text()),
        capsys.readouterr().out,
    )
    assert record["versions"]["numpy"] == np.__version__
    assert record["settings"]["contrast"] == ["ctl", "trt"]
    assert all(decision in printed for decision in record["decisions"])
    assert "The values are counts" in printed and "6 'ctl', 6 'trt'" in printed


def test_thousands_points_do_not_reverse_a_direction(counts, no_figures):
    clean = run("x.csv y.csv sets.json")
    counts.T.map(lambda x: f"{x:,}".replace(",", ".")).to_csv("x.csv", sep=";")
    pd.testing.assert_frame_equal(run("x.csv y.csv sets.json"), clean)
    assert "thousands" in Path("pathways/settings.json").read_text()


def test_estimated_counts_are_counts(counts, no_figures, capsys):
    estimated = counts.T.astype(float)
    estimated[::2] += 0.375
    estimated.reset_index(names="gene_name").to_csv(
        "x.tsv", sep="\t", index_label="gene_id"
    )
    table = run("x.tsv y.csv sets.json")
    assert table["name"][0] == "set0" and abs(table["signed_effect"][0] - 1.58) < 0.2
    assert "The values are counts" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("maxquant", [True, False])
def test_intensities_with_gaps_are_imputed_and_logged(
    counts, no_figures, capsys, maxquant
):
    table = (counts * 10_000).where(counts > 150, 0).T
    if maxquant:
        table = table.add_prefix("LFQ intensity ")
    table.to_csv("x.txt", sep="\t", index_label="Gene names")
    if not maxquant:
        with pytest.raises(SystemExit, match="--impute"):
            run("x.txt y.csv sets.json")
    table = run("x.txt y.csv sets.json" + " --impute" * (not maxquant))
    assert table["name"][0] == "set0" and table["fdr"][0] < 0.05
    assert abs(table["signed_effect"][0] - np.log2(3)) < 0.3
    printed = capsys.readouterr().out
    assert "Imputing" in printed and "Took log2" in printed


@pytest.mark.slow
@pytest.mark.parametrize("shift", [0, -9])
def test_logged_values_are_imputed_and_not_logged_again(counts, no_figures, shift):
    (np.log2(counts.where(counts > 150)) + shift).T.to_csv("x.csv")
    table = run("x.csv y.csv sets.json --impute")
    assert table["name"][0] == "set0"
    assert abs(table["signed_effect"][0] - np.log2(3)) < 0.3


def test_covered_sets_do_not_crowd_out_the_others(monkeypatch, capsys):
    drawn = {}
    monkeypatch.setattr(
        _results,
        "_draw",
        lambda path, _, *args, **options: drawn.update({path.stem: args}),
    )
    copies = {f"copy{k}": GENES[:k] + GENES[k + 1 : 20] for k in range(12)}
    Path("sets.json").write_text(json.dumps(SETS | copies))
    assert len(run("x.csv y.csv sets.json")) == 32
    assert "cover 12 of them" in capsys.readouterr().out
    assert len(drawn["dot_plot_not_covered"][0]) == 20
    assert drawn["heat_map_2"][3] in SETS.keys() - {"set0"}


def test_an_error_leaves_earlier_results_as_they_were(monkeypatch):
    def fail(path, *args, **options):
        path.write_bytes(b"half a figure")
        raise OSError("No space left on device")

    monkeypatch.setattr(_results, "_draw", fail)
    Path("pathways").mkdir()
    Path("pathways/report.csv").write_text("earlier")
    for out in "pathways", "new":
        with pytest.raises(SystemExit, match="Error: No space left"):
            run(f"x.csv y.csv sets.json --out {out}")
    assert [x.read_text() for x in Path("pathways").iterdir()] == ["earlier"]
    assert not Path("new").exists()


@pytest.mark.slow
def test_the_script_exits_with_a_status_and_no_traceback(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(SCRIPT.parents[1]))
    command = [sys.executable, SCRIPT, "absent.csv", "y.csv", "sets.json"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr.startswith("Error:") and "absent.csv" in result.stderr


@pytest.mark.slow
def test_survival_with_a_covariate_reaches_every_table_and_figure():
    logs, y, gene_sets, planted = make_pathway_study(
        100, 300, 12, n_planted=1, outcome="survival", random_state=0
    )
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(rng.poisson(2**logs), columns=logs.columns)
    labels = pd.DataFrame({"days": y["time"], "died": y["event"].astype(int)})
    labels["site"] = rng.choice(["north", "south"], len(y))
    counts.T.to_csv("x.csv")
    labels.sample(frac=1, random_state=0).to_csv("y.csv")
    Path("sets.json").write_text(json.dumps(gene_sets))
    options = "--time days --event died --covariates site --activities --cross-validate"
    table = run(f"x.csv y.csv sets.json {options}")

    expected = pathway_report(counts, y, gene_sets, covariates=labels[["site"]])
    assert list(table["name"][table["fdr"] <= 0.05]) == planted
    assert_array_equal(table["name"], expected["name"])
    assert_allclose(table[["effect", "fdr"]], expected[["effect", "fdr"]])
    assert list(pd.read_csv("pathways/validation_pathways.csv")["name"][:1]) == planted
    assert list(pd.read_csv("pathways/predictions.csv")["sample"]) == [*range(100)]
    for name in "dot_plot", "heat_map_1", "heat_map_3", "validation":
        assert plt.imread(f"pathways/{name}.png").std() > 0.05


@pytest.fixture
def published(data_dir, no_figures):
    def report(study, counts, options):
        start = data_dir / "rnaseq" / study
        files = [f"{start}_{counts}.gz", f"{start}_samples.csv"]
        files += [str(data_dir / "gmt" / "h.all.v7.0.symbols.gmt")]
        main([*files, "--genes", f"{start}_symbols.tsv.gz", *options.split()])
        table = pd.read_csv("pathways/report.csv", index_col="name")
        return table[table["fdr"] <= 0.05].rename(lambda x: x.removeprefix("HALLMARK_"))

    return report


@pytest.mark.slow
def test_airway_as_published(published):
    found = published("airway", "counts.csv", "--outcome dex --covariates celltype")
    assert len(found) >= 5 and "TNFA_SIGNALING_VIA_NFKB" in found.index


@pytest.mark.slow
def test_mammary_as_published(published):
    found = published("mammary", "counts.txt", "--outcome cell --covariates status")
    assert found.index[0] == "EPITHELIAL_MESENCHYMAL_TRANSITION"
    options = "--outcome cell,status --contrast luminal.lactate luminal.pregnant"
    found = published("mammary", "counts.txt", options)
    assert found["signed_effect"]["CHOLESTEROL_HOMEOSTASIS"] > 0
