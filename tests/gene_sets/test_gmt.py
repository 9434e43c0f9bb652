import csv
import gzip
import io
import tracemalloc
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_ladmpsap.gene_sets import read_gmt

TEXT = "Sjögren's\tnaïve\tTP53\tMYC\nrRNA\t\t18S, 5.8S\t7157\tNA\n"
SETS = {"Sjögren's": ["TP53", "MYC"], "rRNA": ["18S, 5.8S", "7157", "NA"]}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gmt")

    def write_and_read(content, name="sets.gmt", **options):
        path = folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_gmt(path, **options)

    return write_and_read


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode_however_saved(read, encoding, line_end, pack):
    assert read(pack(TEXT.replace("\n", line_end).encode(encoding))) == SETS


@pytest.mark.parametrize(
    "text",
    [
        TEXT.rstrip(),
        TEXT.replace("ö", "o\u0308"),
        TEXT + "\x1a",
        "\n \n" + TEXT.replace("\n", "\n\t\t\n"),
        "# exported today\t\t\n" + TEXT,
        TEXT.replace("\n", "\t\t\n\ufeff"),
        TEXT.replace("\t", " \t\u00a0"),
        TEXT.replace("MYC", "MYC\t\tTP53"),
        TEXT.replace("TP53\tMYC", 'TP53,1.0\t"MYC,-2e-3"'),
        TEXT.replace("NA\n", "NA,\n"),
        TEXT.replace(" ", "\u00a0"),
        TEXT.replace("naïve", '"two\nlines"'),
        TEXT.replace("naïve", '"a\ttab"'),
        TEXT.replace("naïve", '"feeder" pathways'),
        TEXT.replace("naïve", '"open').replace("\t\t", '\tshut"\t'),
        TEXT.replace("naïve", "odd\x0c\x85\u2028breaks"),
    ],
)
def test_untidy_text(read, text):
    assert read(text) == SETS


WORDS = st.text("aZ'\"$;é ", min_size=1, max_size=6).map(lambda word: f"g{word}g")


@given(
    st.dictionaries(WORDS, st.lists(WORDS, min_size=2, unique=True), min_size=1),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_reads_what_a_spreadsheet_writes(read, gene_sets, quoting):
    text = io.StringIO()
    writer = csv.writer(text, "excel-tab", quoting=quoting)
    writer.writerows([name, "", *members] for name, members in gene_sets.items())
    assert read(text.getvalue()) == gene_sets


def test_a_code_page_is_never_guessed_silently(read):
    with pytest.warns(UserWarning, match="Windows-1252.*Sjögren.*line 1"):
        assert read(TEXT.encode("cp1252")) == SETS
    assert read("ω-3\t\tA\n".encode("cp1253"), encoding="cp1253") == {"ω-3": ["A"]}
    assert read(b"a\tonly the description: \xe9\x81\tA\n") == {"a": ["A"]}
    with pytest.raises(ValueError, match="line 2 is not utf-8"):
        read(b"a\t\tA\n\xe9\t\tB\n", encoding="utf-8")


def test_one_foreign_byte_does_not_spoil_the_other_names(read):
    with pytest.warns(UserWarning, match="a few bytes that are not UTF-8"):
        assert read(TEXT.encode() + b"caf\xe9\t\tA\n") == SETS | {"café": ["A"]}


def test_a_given_encoding(read):
    assert read(TEXT.encode("utf-16-le"), encoding="UTF16") == SETS
    with pytest.raises(ValueError, match="encoding must name"):
        read(TEXT, encoding="ansi?")


def test_one_damaged_name_is_no_table_of_measurements(read):
    with pytest.warns(UserWarning, match=r"1 member.*'2.31E\+19' on line 3"):
        assert read(TEXT + "c\t\t2.31E+19\n") == SETS | {"c": ["2.31E+19"]}


def test_a_repeated_name_loses_nothing(read):
    with pytest.warns(UserWarning, match=r"2 set.*'a \(3\)' on line 2"):
        gene_sets = read("a\t\tA\na\t\tB\na (2)\t\tC\na\t\tA\n")
    assert gene_sets == {"a": ["A"], "a (3)": ["B"], "a (2)": ["C"], "a (4)": ["A"]}


def test_an_empty_set_is_kept(read):
    assert read("a\tnone\nb\t\tB\n") == {"a": [], "b": ["B"]}


def zipped(text):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr(zipfile.ZipInfo("sets.gmt"), text)
    return archive.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no gene set"),
        (TEXT + "\na,b,C,D\n", "line 4 has no tab"),
        ('a\t"two\nlines"\tA\n<html>', "line 3 has no tab"),
        ("\ts1\ts2\nMYC\t1\t2\n", "line 1 has no name"),
        ("gene\ts1\ts2\nMYC\t0.5\t-1.25\n", "line 2 has the number '-1.25'"),
        ("a\t\t7,157\n", "line 1 has the number '7,157'"),
        ("a\tMYC\na\tTP53\n", "line 1 has no members"),
        ("a\t\tMYC\nb\t\tMYC,TP53,ATM\n", "line 2 has all its members in one cell"),
        (zipped(TEXT), "line 1 holds binary data"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "damaged gzip"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_not_gmt(read, content, message):
    with pytest.raises(ValueError, match=rf"sets\.gmt.*{message}"):
        read(content)


def test_gmx_is_not_read_sideways(read):
    with pytest.raises(ValueError, match="Transpose"):
        read("a\tb\tc\nna\tna\tna\nA\tB\tC\n", name="sets.gmx")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_size_limit(read, pack):
    content = b"a\t\tA" + b"\t" * 96
    assert read(pack(content), max_bytes=100) == {"a": ["A"]}
    with pytest.raises(ValueError, match="more than max_bytes=99"):
        read(pack(content), max_bytes=99)
    with pytest.raises(ValueError, match="max_bytes must be"):
        read(pack(content), max_bytes=None)


def test_a_huge_gzip_is_refused_without_unpacking_it(read):
    content = gzip.compress(b"\t" * 2**20) * 256
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="max_bytes"):
            read(content, max_bytes=2**20)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "n_sets"),
    [
        ("h.all.v7.0.symbols", 50),
        ("enrichr.GO_Biological_Process_2021", 6036),
        ("ReactomePathways", 2546),
        ("wikipathways-20201010-gmt-Homo_sapiens", 634),
        ("c2.curated.old", 522),
    ],
)
def test_published_files(data_dir, name, n_sets):
    path = data_dir / "gmt" / f"{name}.gmt"
    with path.open(encoding="utf-8", newline="") as file:
        rows = list(csv.reader(file, "excel-tab"))
    gene_sets = read_gmt(path)
    assert len(gene_sets) == n_sets
    assert gene_sets == {row[0]: row[2:] for row in rows}
