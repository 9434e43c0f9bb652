"""GMX, GCT, CLS and tables, and what travels with the sets."""

import gzip
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from sklearn_ladmpsap import OverlapGroupLasso
from sklearn_ladmpsap.gene_sets import (
    GeneSets,
    filter_gene_sets,
    from_table,
    read_cls,
    read_gct,
    read_gmt,
    read_gmx,
)

GMX = "s1\ts2\ts3\ts4\nna\tna\tna\tna\nA\tC\tE\tA\nB\tD\tF\tF\n"
GCT = (
    "#1.2\n3\t2\nName\tDescription\té1\ts2\n"
    "NA\tna\t1\t2.5\n7157\t\t-3\t\nMYC\tx\tNA\t1e2\n"
)
TABLE = pd.DataFrame(
    [[1, -3, np.nan], [2.5, np.nan, 100]], ["é1", "s2"], ["NA", "7157", "MYC"]
)
CLS = "4 2 1\n# ALL AML\nALL AML AML ALL\n"
SAVED = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "mac": lambda text: text.replace("\n", "\r").rstrip("\r").encode("utf-8-sig"),
    "padded": lambda text: (text.replace("\n", "\t\t\n") + "\t\t\n").encode(),
    "spaced": lambda text: ("\n# note\n" + text.replace("\n", "\n\n")).encode(),
    "quoted": lambda text: "\n".join(
        '"' + line.replace("\t", '"\t"') + '"' for line in text.splitlines()
    ).encode(),
}


@pytest.fixture
def file(tmp_path):
    def write(content, name="file.txt"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_however_saved(file, save):
    sets = read_gmx(file(save("a\tb\nna\tabout\nNA\tC\n\tD\n")))
    assert sets == {"a": ["NA"], "b": ["C", "D"]}
    assert sets.descriptions == {"a": "na", "b": "about"}
    pd.testing.assert_frame_equal(read_gct(file(save(GCT))), TABLE)
    assert read_cls(file(save(CLS))).tolist() == ["ALL", "AML", "AML", "ALL"]


@pytest.mark.parametrize(
    ("read", "text"),
    [(read_gmt, "a\t\tA\n"), (read_gmx, GMX), (read_gct, GCT), (read_cls, CLS)],
)
@pytest.mark.parametrize("title", ["My study\n", "My study\t\t\n"])
def test_a_title_is_skipped_with_a_warning_and_size_is_limited(file, read, text, title):
    with pytest.warns(UserWarning, match="Line 1 .*'My study'.*skipped") as caught:
        titled = read(file(title + text))
    assert repr(titled) == repr(read(file(text))) and caught[0].filename == __file__
    with pytest.raises(ValueError, match="max_bytes"):
        read(file(text), max_bytes=3)


@pytest.mark.parametrize("name", ["sets.GMX", "sets.txt", "sets.gmt"])
def test_gmx_is_sent_to_its_reader(file, name):
    with pytest.raises(ValueError, match="read_gmx"):
        read_gmt(file(GMX, name))


def test_only_a_true_heading_is_skipped(file):
    text = "set\tdescription\tGENE1\tGENE2\n"
    with pytest.warns(UserWarning, match="skipped as a title"):
        sets = read_gmt(file("Name\tDescription\tGenes\n" + text))
    assert sets == read_gmt(file(text)) == {"set": ["GENE1", "GENE2"]}


def test_gmx_may_have_blank_descriptions_or_one_set(file):
    assert read_gmx(file("a\tb\n\t\nA\tB\n")) == {"a": ["A"], "b": ["B"]}
    assert read_gmx(file("a\n\nA\nB\n")) == {"a": ["A", "B"]}


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (read_gmt, "s1\tA\tB\tC\ns2\tC\tA\tE\n"),
        (read_gmx, "s1\ts2\nA\tC\nB\tA\nC\tE\n"),
    ],
)
def test_a_file_without_descriptions(file, read, text):
    with pytest.warns(UserWarning, match="2 of the 2 desc.*descriptions=False"):
        read(file(text))
    assert read(file(text), descriptions=False) == {"s1": [*"ABC"], "s2": [*"CAE"]}
    assert read(file(text), descriptions=True) == {"s1": [*"BC"], "s2": [*"AE"]}


def test_gct_1_3_with_annotations(file):
    path = file(
        "#1.3\n2\t2\t2\t1\nid\tsymbol\tchr\ta\tb\ndose\tna\tna\t1\t10\n"
        "e1\tATM\t11\t1\t2\ne2\tMYC\t8\t3\t4\n"
    )
    assert read_gct(path).columns.tolist() == ["e1", "e2"]
    X = read_gct(path, genes="symbol")
    assert X.to_dict("list") == {"ATM": [1, 2], "MYC": [3, 4]}
    assert X.attrs == {"dose": ["1", "10"]}
    bare = read_gct(file("#1.3\n1\t1\t0\t0\nid\ta\nATM\t5\n"))
    assert bare.to_dict() == {"ATM": {"a": 5}}


def test_repeated_genes_become_one(file):
    path = file(GCT.replace("MYC", "NA"))
    with pytest.warns(UserWarning, match="1 row.*'NA' on line 6.*mean"):
        assert read_gct(path)["NA"].tolist() == [1, 51.25]
    assert read_gct(path, duplicates="max")["NA"].tolist() == [1, 100]
    assert read_gct(path, duplicates="first").columns.tolist() == ["NA", "7157"]


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("3 2 1\n#a b\n0 1 0", "aba"),
        ("3 2 1\n# a b\n1 1 2", "aab"),
        ("3 2 1\n# a b\nb a\nb", "bab"),
        ("3 2 1\n# a b\nB A B", "bab"),
        ("3 2 1\n# a b\ny x y", "aba"),
        ("3 3 1\n# a b c\n2 0 2", "cac"),
        ("2 2 1\n# 1 0\n0 1", "01"),
        ("2\t2\t1\n#\tno tumour\ttumour\n0\t1", ["no tumour", "tumour"]),
        ("#numeric\n#dose\n1 2.5\t-3", [1, 2.5, -3]),
    ],
)
def test_cls_labels(file, text, labels):
    assert read_cls(file(text)).tolist() == list(labels)


def test_cls_says_when_the_two_conventions_differ(file):
    path = file("3 2 1\n# a b\n1 0 0")
    with pytest.warns(UserWarning, match="by value.*order of appearance"):
        assert read_cls(path).tolist() == [*"baa"]
    assert read_cls(path, numbering="appearance").tolist() == [*"abb"]


def test_one_of_several_profiles(file):
    path = file("#numeric\n#dose\n1 2\n#time\n3 NA\n")
    assert_array_equal(read_cls(path, phenotype="time"), [3, np.nan])
    with pytest.raises(ValueError, match="phenotype.*'dose', 'time'"):
        read_cls(path)


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_gmx, "a\tna\tA\tB\nb\tna\tC\tD\n", "read_gmt"),
        (read_gmx, "a\tb\nna\tna\nA\tB\tC\n", "line 3 has 'C' in column 3"),
        (read_gmx, GMX.replace("\t", ","), "line 1 has no tab"),
        (read_gmt, "a,na,A\nb,na,B\n", "line 1 has no tab"),
        (read_gct, GCT[5:], "line 2 begins 'Name'"),
        (read_gct, GCT.replace("\t", ";"), "line 2 must hold 2 whole"),
        (read_gct, GCT.replace("3\t2", "4\t2"), "line 2 promises 4 genes, but 3"),
        (read_gct, GCT.replace("3\t2", "3\t3"), "line 3 has 4 headings"),
        (read_gct, GCT.replace("2.5", "2,5"), "line 4 has '2,5'"),
        (read_gct, GCT.replace("2.5", "2\t5"), "line 4 has 5 cells"),
        (read_gct, GCT.replace("MYC", ""), "line 6 has no gene name"),
        (read_gct, "", "no line has the version"),
        (read_cls, CLS.replace("4", "5"), "line 1 promises 5 samples"),
        (read_cls, CLS.replace("AML ALL", "AML CML"), "line 3 has 'CML'"),
        (read_cls, "3 2 1\n# a b\n0 1 2", "line 3 do not fit"),
        (read_cls, CLS.replace(" ", ","), "line 1 is '4,2,1'"),
        (read_cls, "#numeric\n#dose\n1,5 2", "line 3 has '1,5'"),
    ],
)
def test_a_wrong_file_gives_the_line(file, read, text, message):
    with pytest.raises(ValueError, match=rf"file\.txt.*{message}"):
        read(file(text))


def test_only_the_table_needs_pandas(file, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert len(read_gmx(file(GMX))) == len(read_cls(file(CLS))) == 4
    with pytest.raises(ImportError, match="read_gct needs pandas"):
        read_gct(file(GCT))


def test_a_table_gives_what_a_file_gives(file):
    table = pd.DataFrame({"s": [*"abaa"], "g": [7157, 1, 2, 7157], "d": [*"xyxx"]})
    sets = from_table(table.s, table.g, descriptions=table.d)
    expected = read_gmt(file("a\tx\t7157\t2\nb\ty\t1\n"))
    assert sets == expected and sets.descriptions == expected.descriptions


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (["A", np.nan], "row 1.*keep_default_na"),
        (["A"], "2 sets and 1"),
        ("g", "column"),
    ],
)
def test_a_wrong_table(members, message):
    with pytest.raises(ValueError, match=message):
        from_table(["a", "b"], members)


def test_descriptions_travel():
    sets = GeneSets({"a": ["A", "B"], "b": ["B"]}, descriptions={"a": "x", "b": "y"})
    kept = filter_gene_sets(sets, ["A", "B"], min_size=2)
    model = pickle.loads(pickle.dumps(clone(OverlapGroupLasso(kept))))
    assert model.groups == {"a": ["A", "B"]}
    assert model.groups.descriptions == {"a": "x"}
    assert ({"c": []} | sets.copy()).descriptions == {"c": "", "a": "x", "b": "y"}
    assert b"gene_sets._" not in pickle.dumps(sets)
