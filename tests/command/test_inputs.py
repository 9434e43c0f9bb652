"""The command reads its files into the study that a user would make in memory."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_ladmpsap import PathwayClassifier, PathwayRegressor
from sklearn_ladmpsap.command import main
from sklearn_ladmpsap.command._arguments import make_parser
from sklearn_ladmpsap.command._inputs import read_inputs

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
    return read_inputs(make_parser().parse_intermixed_args(command.split()))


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


@pytest.mark.filterwarnings("ignore:.*the max of its rows")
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
        (LABELS, "--outcome leg", r"--outcome must name .*\['arm'\]; got 'leg'"),
        (LABELS, "--time arm", "--event must name"),
        (LABELS, "--outcome arm --time arm", "not both"),
        (LABELS, "--covariates age", "--covariates must name"),
        (LABELS + "08,drug\n", "", "y.csv has the sample '08' twice"),
        ("id,arm\n7,drug\n", "", r"No sample is in both files: y.csv has \['7'\]"),
        ("", "", "Cannot read y.csv"),
        ("id,arm\n007,\n08,NA\n", "", "No sample is left"),
        (LABELS.replace("007,drug", "007,Drug"), "", "both 'Drug' and 'drug'"),
        (LABELS, "--contrast drug", "--contrast takes two classes"),
        (LABELS, "--counts --log", "Counts are logged anyway"),
        (LABELS, "--layer counts", "--layer is for .h5ad"),
        (LABELS, "--genes missing.tsv", "genes must be .* got 'missing.tsv'"),
        ("id,event,time\n007,1,5\n08,0,>9\n", "", "'time' has '>9'"),
    ],
)
def test_mistakes_end_with_a_message(labels, options, message):
    Path("y.csv").write_text(labels)
    with pytest.raises(SystemExit, match=message):
        main(f"x.csv y.csv sets.gmt {options}".split())
    assert not Path("pathways").exists()


@pytest.mark.parametrize(("censored", "event"), [("Alive", "Dead"), ("1", "2")])
def test_events_may_have_any_code(censored, event):
    status = [event, censored, censored, event]
    pd.DataFrame({"event": status, "time": 1.5}, X.index).to_csv("y.csv")
    with pytest.raises(ValueError, match=f"{event}.*Say with --event-code"):
        read("x.csv y.csv sets.gmt")
    study = read(f"x.csv y.csv sets.gmt --event-code {event}")
    assert list(study.y["event"]) == [True, False, False, True]


def test_classes_may_join_two_columns_and_be_contrasted():
    Path("y.csv").write_text("id,Cell,dose\n007,a,0\n08,a,1\nNA,b,0\n1e3,b,1\n")
    study = read("x.csv --outcome cell,dose y.csv sets.gmt --contrast a.1 a.0")
    assert list(study.y) == ["a.0", "a.1", "b.0", "b.1"]
    assert study.contrast == ("a.1", "a.0")
    study = read("x.csv y.csv sets.gmt --outcome dose --contrast 1=1 0=-1")
    assert study.contrast == {"1": 1, "0": -1} and list(study.y) == [*"0101"]


@pytest.mark.parametrize("options", ["--outcome age", "--covariates age"])
def test_one_word_among_numbers_does_not_make_them_classes(options):
    pd.concat([X, X]).set_axis([*"abcdefgh"]).to_csv("x.csv")
    ages = [*range(50, 58), "years"]
    pd.DataFrame({"age": ages, "arm": "a"}, [*"abcdefgh", "unit"]).to_csv("y.csv")
    with pytest.raises(ValueError, match="'age' has 'years' where a number"):
        read(f"x.csv y.csv sets.gmt {options}")


@pytest.mark.parametrize(
    ("heading", "id_"),
    [
        ("/data/run1/{}.sorted.bam", "{}"),
        ("/data/{}/Aligned.sortedByCoord.out.bam", "{}"),
        ("bam/{}_S7_L001.bam", "{}"),
        ("bam/{}.bam", "bam/{}.bam"),
        ("/data/bam/{}.bam", "{}.bam"),
        ("X5.{}", "5-{}"),
    ],
)
def test_an_id_matches_its_path_or_its_name_in_r(heading, id_, capsys):
    names = ["wt_1", "wt_11", "ko_1", "ko_2"]
    X.set_axis([*map(heading.format, names)]).T.to_csv("x.csv", index_label="Geneid")
    labels = pd.DataFrame({"arm": [*"abcc"]}, [*map(id_.format, names)])
    labels[::-1].to_csv("y.csv")
    study = read("x.csv y.csv sets.gmt")
    assert list(study.y) == [*"abcc"]
    assert_array_equal(study.X, X)
    assert ("Matched ids that differ" in capsys.readouterr().out) == (heading != id_)


def test_the_ids_may_be_in_another_column(capsys):
    pd.DataFrame({"name": [*"pqrs"], "arm": [*"abab"], "gsm": X.index}).to_csv("y.csv")
    assert list(read("x.csv y.csv sets.gmt --outcome arm").y) == [*"abab"]
    assert "ids are in the column 'gsm'" in capsys.readouterr().out


def test_the_genes_are_named_by_the_column_that_matches_the_sets():
    ids = [f"ENSG0000000000{k}" for k in range(3)]
    table = X.T.reset_index(names="gene_name").set_axis([f"{x}.7" for x in ids])
    table.to_csv("x.csv", index_label="gene_id")
    assert list(read("x.csv y.csv sets.gmt").X) == list(X)
    write_gmt({"set": ids})
    assert list(read("x.csv y.csv sets.gmt").X) == ids


@pytest.mark.parametrize(
    "name", ["{}|99", "{}_ENSG00000000003", "ENSG00000000003.1_{}"]
)
def test_a_joined_name_is_cut_to_the_part_that_the_sets_have(name):
    X.rename(columns=name.format).T.to_csv("x.csv", index_label="gene_id")
    assert list(read("x.csv y.csv sets.gmt").X) == list(X)


def test_letter_case_may_be_ignored():
    X.rename(columns=str.title).to_csv("x.csv", index_label="sample")
    write_gmt({"set": ["NA", "MYC", "ATM"]})
    with pytest.raises(SystemExit, match="letter case.*--ignore-case"):
        main("x.csv y.csv sets.gmt".split())
    study = read("x.csv y.csv sets.gmt --ignore-case")
    assert study.model.gene_sets == {"set": ["Na", "Myc", "ATM"]}


def test_cbioportal_needs_leave_to_match_patients_to_samples():
    samples = ["TCGA-A1-01-01", "TCGA-A1-02-01", "TCGA-A1-02-06", "TCGA-A1-03-01"]
    table = X.set_axis(samples).T
    table.insert(0, "Entrez_Gene_Id", [11, 12, 13])
    table.to_csv("x.txt", sep="\t", index_label="Hugo_Symbol")
    rows = ["#Patient|Status|Months", "#a|b|c", "#STRING|STRING|NUMBER", "#1|1|1"]
    rows += ["PATIENT_ID|OS_STATUS|OS_MONTHS", "TCGA-A1-01|1:DECEASED|3.5"]
    rows += ["TCGA-A1-02|0:LIVING|9", "TCGA-A1-03|0:LIVING|[Not Available]"]
    Path("y.txt").write_text("\n".join(rows).replace("|", "\t"))
    command = "x.txt y.txt sets.gmt --event OS_STATUS --time OS_MONTHS"
    with pytest.raises(ValueError, match="adds '-01' to the id 'TCGA-A1-01'.*partial"):
        read(command)
    study = read(f"{command} --partial-ids")
    assert study.y.to_numpy().tolist() == [[True, 3.5], [False, 9], [False, 9]]
    assert list(study.groups) == ["TCGA-A1-01", "TCGA-A1-02", "TCGA-A1-02"]


def test_a_series_matrix_has_its_own_labels():
    notes = "!Sample_geo_accession\t" + "\t".join(X.index) + "\n"
    notes += "!Sample_characteristics_ch1" + "\tstate: a\tstate: b" * 2 + "\n"
    table = X.set_axis(["1_at", "2_at", "3_at"], axis=1).T
    text = notes + table.to_csv(sep="\t", index_label="ID_REF")
    Path("GSE1_series_matrix.txt").write_text(text)
    pd.Series(["A", "7157", "MYC"], table.index, name="Gene Symbol").to_csv("chip.csv")
    study = read("GSE1_series_matrix.txt sets.gmt --genes chip.csv")
    pd.testing.assert_frame_equal(study.X, X.rename(columns={"NA": "A"}))
    assert list(study.y) == [*"abab"]
    with pytest.raises(ValueError, match="Give three files"):
        read("x.csv sets.gmt")


@pytest.mark.parametrize("labels", ["", "y.csv"])
def test_an_h5ad_file_stays_sparse_and_its_repeated_genes_are_summed(labels):
    anndata = pytest.importorskip("anndata")
    counts = np.arange(12).reshape(4, 3)
    obs = pd.DataFrame({"arm": ["drug", "None"] * 2}, X.index)
    var = pd.DataFrame({"symbol": ["MYC", "NA", "MYC"]}, ["e1", "e2", "e3"])
    layers = {"counts": sparse.csr_matrix(counts)}
    anndata.AnnData(X.to_numpy(), obs, var, layers=layers).write_h5ad("x.h5ad")
    study = read(f"x.h5ad {labels} sets.gmt --layer counts")
    assert sparse.issparse(study.X.X) and list(study.y) == list(obs["arm"])
    assert study.X.to_df().to_dict("list") == {
        "MYC": [2, 8, 14, 20],
        "NA": [1, 4, 7, 10],
    }
    Path("x.h5ad").write_text("not HDF5")
    with pytest.raises(ValueError, match="Cannot read x.h5ad as AnnData"):
        read("x.h5ad sets.gmt")
