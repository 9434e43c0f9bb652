"""GMX, GCT, CLS and tables, and what travels with the sets."""

import gzip
import io
import pickle
import sys
import tarfile
import tracemalloc
from itertools import zip_longest

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from sklearn_ladmpsap import OverlapGroupLasso, _checks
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


def written(read, sets, description="na"):
    rows = [[name, description, *members] for name, members in sets.items()]
    if read is read_gmx:
        rows = zip_longest(*rows, fillvalue="")
    return "".join("\t".join(row) + "\n" for row in rows)


@pytest.mark.parametrize("read", [read_gmt, read_gmx])
@pytest.mark.parametrize(
    ("cells", "members"),
    [
        ([["ADE5,7", "ADE4"]], [["ADE5,7", "ADE4"]]),
        ([["ADE5,7", "ARG5,6"], ["ADE4"]], [["ADE5,7", "ARG5,6"], ["ADE4"]]),
        ([["ADE5,7,1.0", "ADE4,0.5"]], [["ADE5,7", "ADE4"]]),
        ([["TP53,1", "TP53,2"], ["MYC,1"]], [["TP53"], ["MYC"]]),
        ([["TP53,1", "MYC,1"], ["ADE5,7", "A"]], [["TP53", "MYC"], ["ADE5,7", "A"]]),
    ],
)
def test_a_suffix_is_a_weight_only_where_all_have_one(file, read, cells, members):
    text = written(read, dict(zip("pq", cells, strict=False)))
    assert list(read(file(text)).values()) == members


@pytest.mark.parametrize("suffix", ["own", "txt"])
@pytest.mark.parametrize("description", ["na", "from the atlas"])
@pytest.mark.parametrize("n_sets", [2, 3])
@pytest.mark.parametrize("read", [read_gmt, read_gmx])
def test_phrases_may_be_metabolites(file, read, n_sets, description, suffix):
    sets = {
        "glycolysis": ["glucose", "pyruvic acid"],
        "tca cycle": ["citric acid", "malic acid"],
        "urea": ["ornithine", "fumaric acid"],
    }
    sets = dict(list(sets.items())[:n_sets])
    name = f"sets.{read.__name__[-3:] if suffix == 'own' else suffix}"
    assert read(file(written(read, sets, description), name)) == sets


@pytest.mark.parametrize("description", ["na", "from the atlas", "http://a.example"])
@pytest.mark.parametrize(
    ("read", "other"), [(read_gmt, read_gmx), (read_gmx, read_gmt)]
)
def test_the_other_layout_is_known_by_its_content(file, read, other, description):
    sets = {"dna repair": [*"ABC"], "cell cycle": [*"DEF"], "p53 targets": [*"GHI"]}
    with pytest.raises(ValueError, match=other.__name__):
        read(file(written(other, sets, description)))


@pytest.mark.parametrize("stray", ["\x00", "\x1c", "\x7f", "\x1b[0m"])
@pytest.mark.parametrize(
    ("read", "text", "name"),
    [
        (read_gmt, "a\t\tMYC\tB\n", "MYC"),
        (read_gmx, GMX, "s2"),
        (read_gct, GCT, "MYC"),
        (read_cls, CLS, "# ALL"),
    ],
)
def test_a_stray_control_byte_is_left_out(file, read, text, name, stray):
    with pytest.warns(UserWarning, match=r"Line \d .*stray control character"):
        result = read(file(text.replace(name, name + stray)))
    assert repr(result) == repr(read(file(text)))


def archived(text):
    content, member = io.BytesIO(), tarfile.TarInfo("file")
    member.size = len(text)
    with tarfile.open(fileobj=content, mode="w") as archive:
        archive.addfile(member, io.BytesIO(text))
    return content.getvalue()


@pytest.mark.parametrize("read", [read_gmt, read_gmx, read_gct, read_cls])
@pytest.mark.parametrize(
    "content",
    [
        np.random.default_rng(0).bytes(500),
        pickle.dumps({"a": ["A", "B"]}),
        archived(b"a\t\tA\tB\n" * 100_000),
    ],
    ids=["random", "pickle", "tar"],
)
def test_binary_files_are_refused(file, read, content):
    with pytest.raises(ValueError, match="binary data"):
        read(file(content))


@pytest.mark.parametrize(
    ("read", "text"),
    [(read_gmt, "a\t\tA\n"), (read_gmx, GMX), (read_gct, GCT), (read_cls, CLS)],
)
def test_padding_takes_little_more_memory_than_the_file(file, read, text):
    clean = repr(read(file(text)))
    path = file("\n" * 5000 + text + ("\t" * 2000 + "\n") * 5000)
    tracemalloc.start()
    try:
        assert repr(read(path)) == clean
        assert tracemalloc.get_traced_memory()[1] < 1.3 * path.stat().st_size
    finally:
        tracemalloc.stop()


def test_a_million_blank_lines_are_passed_at_once(file):
    # At a cost per line that grows with the file, this would take minutes.
    assert read_gmx(file("\n" * 1_200_000 + "a\nna\nATM\nMYC\n")) == {
        "a": ["ATM", "MYC"]
    }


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


def test_gct_1_3_marks_what_is_missing_with_minus_666(file):
    path = file(
        "#1.3\n3\t2\t1\t1\nid\tsymbol\ta\tb\ndose\t-666\t-666\t10\n"
        "e1\tATM\t-666\t2\ne2\t-666\t3\t4\ne3\tMYC\t5\t-666.0\n"
    )
    assert_array_equal(read_gct(path), [[np.nan, 3, 5], [2, 4, np.nan]])
    with pytest.warns(UserWarning, match="1 row.*missing gene name.*'-666' on line 6"):
        X = read_gct(path, genes="symbol")
    assert X.columns.tolist() == ["ATM", "MYC"] and X.attrs == {"dose": [None, "10"]}
    assert read_gct(file(GCT.replace("-3", "-666"))).iloc[0, 1] == -666


@pytest.mark.parametrize("mark", ["#VALUE!", "#DIV/0!", "None", "<NA>", "null"])
def test_other_marks_of_a_missing_value(file, mark):
    X = read_gct(file(GCT.replace("\tNA\t", f"\t{mark}\t")))
    pd.testing.assert_frame_equal(X, TABLE)
    assert_array_equal(read_cls(file(f"#numeric\n#dose\n{mark} 1")), [np.nan, 1])


@pytest.mark.parametrize("name", ["", "#N/A", "---"])
def test_one_gene_without_a_name_does_not_refuse_the_table(file, name):
    rows = "".join(f"{gene}\tna\t1\n" for gene in [name, *"ABCDEFGHIJK"])
    with pytest.warns(UserWarning, match="1 row.*on line 4, and were dropped"):
        X = read_gct(file(f"#1.2\n12\t1\nName\tDescription\ta\n{rows}"))
    assert X.columns.tolist() == [*"ABCDEFGHIJK"]


def test_two_samples_with_one_name(file):
    with pytest.warns(UserWarning, match="1 sample name.* repeated, such as 's2'"):
        assert_array_equal(read_gct(file(GCT.replace("é1", "s2"))), TABLE)


def test_only_a_table_that_cannot_fit_is_refused(file, monkeypatch):
    monkeypatch.setattr(_checks, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(_checks, "available_memory", lambda: 8 * TABLE.size)
    assert read_gct(file(GCT)).shape == TABLE.shape
    monkeypatch.setattr(_checks, "available_memory", lambda: 8 * TABLE.size - 1)
    with pytest.raises(MemoryError, match="The table needs"):
        read_gct(file(GCT))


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
        ("2 2 1\n# ALL AML\nB A", ["ALL", "AML"]),
        ("2 2 1\n# treated control\ncase ctrl", ["treated", "control"]),
        ("3 3 1\n# a b c\n2 0 2", "cac"),
        ("2 2 1\n# 1 0\n0 1", "01"),
        ("2 2 1\n# 1 0\n0.0 1.0", "01"),
        ("3 2 1\n# a b\n0 1.0 1", "abb"),
        ("2\t2\t1\n#\tno tumour\ttumour\n0\t1", ["no tumour", "tumour"]),
        ("#numeric\n#dose\n1 2.5\t-3", [1, 2.5, -3]),
    ],
)
def test_cls_labels(file, text, labels):
    assert read_cls(file(text)).tolist() == list(labels)


@pytest.mark.parametrize(
    "labels", ["1 0 0", "1.0 0.0 0.0", "1 -1 -1", "1,0 0,0 0,0", "TRUE FALSE FALSE"]
)
def test_cls_says_when_the_two_conventions_differ(file, labels):
    path = file(f"3 2 1\n# a b\n{labels}")
    with pytest.warns(UserWarning, match="by value.*order of appearance"):
        assert read_cls(path).tolist() == [*"baa"]
    assert read_cls(path, numbering="appearance").tolist() == [*"abb"]


@pytest.mark.parametrize("labels", ["T N N", "Tumor Normal Normal", "tum nrm nrm"])
def test_cls_abbreviations_find_their_names(file, labels):
    expected = ["tumour", "normal", "normal"]
    assert read_cls(file(f"3 2 1\n# tumour normal\n{labels}")).tolist() == expected
    path = file(f"3 2 1\n# normal tumour\n{labels}")
    with pytest.warns(UserWarning, match="by value.*order of appearance"):
        assert read_cls(path).tolist() == expected
    assert read_cls(path, numbering="value").tolist() == expected
    assert read_cls(path, numbering="appearance")[0] == "normal"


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
        (read_gmt, "a\t\tA" + "\n" * 200_000 + "b", "line 200001 has no tab"),
        (read_gct, "", "no line has the version"),
        (read_cls, CLS.replace("4", "5"), "line 1 promises 5 samples"),
        (read_cls, CLS.replace("AML ALL", "AML CML"), "line 3 has 'CML'"),
        (read_cls, "3 2 1\n# a b\n0 1 2", "line 3 do not fit"),
        (read_cls, "3 2 1\n# a b\n0 NA 0", "line 3 has 'NA'"),
        (read_gct, GCT.replace("3\t2", f"{10**15}\t2"), "line 2 promises 1000"),
        (read_cls, CLS.replace(" ", ","), "line 1 is '4,2,1'"),
        (read_cls, "#numeric\n#dose\n1,5 2", "line 3 has '1,5'"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else None,
)
def test_a_wrong_file_gives_the_line(file, read, text, message):
    with pytest.raises(ValueError, match=rf"file\.txt.*{message}"):
        read(file(text))


@pytest.mark.parametrize("mark", ",;")
def test_a_gct_saved_as_csv_is_told_of_tabs(file, mark):
    with pytest.raises(ValueError, match="line 2 .*tab-separated"):
        read_gct(file(GCT.replace("\t", mark)))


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
