"""Expression tables, as pipelines write them and as spreadsheets save them again."""

import bz2
import gzip
import lzma
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sklearn_ladmpsap import _checks
from sklearn_ladmpsap.gene_sets import read_expression

COUNTS = pd.DataFrame(
    [[1283, 12, 0, 999, 1_250_000], [875, 2040, 3, 1000, 7]],
    ["S1", "S2"],
    ["TP53", "MYC", "NA", "ATM", "EGFR"],
    dtype=float,
)
ENSEMBL = [f"ENSG{k:011d}" for k in range(1, 6)]


def table(header="gene\tS1\tS2", label="{gene}", number="{:.0f}".format, X=COUNTS):
    """The text of X with a row per gene, whose first cells follow ``label``."""
    rows = [
        "\t".join([label.format(gene=gene, k=k + 1, id=id_), *map(number, X[gene])])
        for k, (gene, id_) in enumerate(zip(X, ENSEMBL, strict=False))
    ]
    return "\n".join([header, *rows, ""])


def check(X, expected=COUNTS):
    pd.testing.assert_frame_equal(X, expected)


def grouped(mark):
    return lambda x: f"{x:,.0f}".replace(",", mark)


PLAIN = table()
SAVED = {
    "tabs": PLAIN,
    "commas": PLAIN.replace("\t", ", "),
    "semicolons": "sep=;\n" + PLAIN.replace("\t", ";"),
    "r": table('"S1"\t"S2"', '"{gene}"').replace("\t", " "),
    "pandas": COUNTS.T.to_csv(),
    "quoted": COUNTS.T.to_csv(quoting=1, index_label="Gene Symbol"),
    "transposed": COUNTS.assign(arm=["a", "b"]).to_csv(index_label="sample"),
    "names last": COUNTS.T.assign(gene=list(COUNTS)).to_csv(index=False),
    "row numbers": COUNTS.T.reset_index(names="symbol").to_csv(),
    "padded": PLAIN.replace("\n", "\t\t\n\t\t\t\t\n").replace("\t", ","),
    "commented header": "# made today\n#" + PLAIN,
    "fenced": f"```\n{PLAIN}```\n",
    "total": PLAIN + "Summe\t1252294\t3925\n",
    "described": table("gene,about,S1,S2", '{gene},"a, b\nc\n"').replace("\t", ","),
    "thousands points": table(number=grouped(".")).replace("\t", ";"),
    "thousands commas": table(number=grouped(",")),
    "thousands spaces": table(number=grouped("\u00a0")).replace("\t", ";"),
    "decimal commas": table(number="{:.0f},0".format).replace("\t", ";"),
    "utf-16": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
    "gct": "#1.2\n5\t2\n" + table("Name\tDescription\tS1\tS2", "{gene}\tna"),
}
PIPELINES = {
    "featureCounts": '# Program:featureCounts v2.0.1; Command:"featureCounts" "-a"\n'
    + table(
        "Geneid\tChr\tStart\tEnd\tStrand\tLength\t/a/S1.sorted.bam\t/a/S2.sorted.bam",
        "{gene}\t1\t{k}00\t{k}900\t+\t{k}801",
    ),
    "featureCounts on STAR's folders": table(
        "Geneid\tChr\tStart\tLength\tout/S1/Aligned.out.bam\tout/S2/Aligned.out.bam",
        "{gene}\tchr1;chr1\t{k}00;{k}50\t{k}801",
    ),
    "nf-core": table("gene_id\tgene_name\tS1\tS2", "{id}.{k}\t{gene}", "{:.3f}".format),
    "cBioPortal": table("Hugo_Symbol\tEntrez_Gene_Id\tS1\tS2", "{gene}\t{k}07"),
    "GEO": '!Series_title\t"A study"\n\n!Sample_title\t"a"\t"b"\n'
    + "!series_matrix_table_begin\n"
    + table('"ID_REF"\t"S1"\t"S2"', '"{gene}"')
    + "!series_matrix_table_end\n",
    "HTSeq": PLAIN + "__no_feature\t9\t9\nalignment_not_unique\t8\t8\n",
    "STAR": table("\tS1\tS2\nN_unmapped\t9\t9\nN_noFeature\t8\t8"),
}


@pytest.mark.parametrize("name", SAVED | PIPELINES)
def test_every_form_gives_the_same_table(file, name):
    check(read_expression(file((SAVED | PIPELINES)[name])))


def test_a_zip_of_one_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "counts.zip", "w") as archive:
        archive.writestr("counts.tsv", PLAIN)
    check(read_expression(tmp_path / "counts.zip"))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("My study, raw\n\n" + PLAIN, "Line 1 .* skipped as a title"),
        ("Exported\ttoday\nRows\t5\n" + PLAIN, "skipped as a title, as were 1 more"),
        ("\tcontrol\ttreated\n" + PLAIN, "Line 1 .* skipped as a title"),
        (table("gene\tS1\tS2\n\treads\treads"), "Line 2 .* skipped as a title"),
        (table("gene\tLänge\tTyp\tS1\tS2", "{gene}\t{k}00\tx"), "such as 'Länge'"),
        (table("gene\tS0\tS1\tS2", "{gene}\t"), "no values, such as 'S0'"),
        (
            COUNTS.T.assign(Total=9).to_csv(index_label="gene"),
            "such as 'Total', were not taken",
        ),
        (table("gene\tS0\tS1\tS2", "{gene}\t{k}-Mar"), "'S0' .* holds mostly text"),
        (PLAIN + "\t1\t2\n", "1 row.* missing gene name .* line 7"),
    ],
)
def test_what_is_left_out_is_named(file, text, warning):
    with pytest.warns(UserWarning, match=warning):
        check(read_expression(file(text)))


def test_a_mark_that_may_be_decimal_or_thousands_is_never_guessed_silently(file):
    small = COUNTS.drop(columns="EGFR")
    text = table(number=grouped("."), X=small)
    with pytest.warns(UserWarning, match="line 2 has '1.283'.*thousands"):
        check(read_expression(file(text.replace("\t", ";"))), small)
    with pytest.raises(ValueError, match="line 2 has '1.283'.*thousands"):
        read_expression(file(text))
    logs = np.log2(small + 2).round(3)
    check(read_expression(file(table(number="{:.3f}".format, X=logs))), logs)


@pytest.mark.slow
def test_the_notation_is_found_from_the_whole_file(file):
    rows = "".join(f"G{k};{k % 900};7\n" for k in range(40_000))
    X = read_expression(file(f"gene;a;b\nfirst;1.283;2\n{rows}last;0,5;1\n"))
    assert X.loc["a", ["first", "last"]].tolist() == [1283, 0.5]


@pytest.mark.parametrize("mark", ["", "NA", "null", "NaN", "#N/A", "n/a"])
def test_missing_values(file, mark):
    X = read_expression(file(PLAIN.replace("\t12\t2040", f"\t{mark}\t{mark}")))
    check(X, COUNTS.assign(MYC=np.nan))


@pytest.mark.parametrize("corner", ["", "gene", "Mouse"])
def test_samples_may_be_numbered(file, corner):
    rows = "".join(f"{gene},5,0,7\n" for gene in ENSEMBL)
    assert list(read_expression(file(f"{corner},1,2,3\n{rows}")).index) == [*"123"]


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize(
    ("genes", "samples"),
    [
        (ENSEMBL, [f"m{k}" for k in range(50)]),
        (["END", "GC", "ID1"], [f"GSM1000{k}" for k in range(50)]),
        ([f"G{k}" for k in range(200)], ["C1", "C2", "C3"]),
        ([f"{a}{b}1" for a in "ABCDE" for b in "KLMN"], [f"P{k}" for k in range(60)]),
    ],
)
def test_the_orientation_is_found(file, genes, samples, transpose):
    X = pd.DataFrame(1.5, samples, genes)
    check(read_expression(file((X.T if transpose else X).to_csv())), X)


def test_an_orientation_in_doubt_gets_a_warning(file):
    with pytest.warns(UserWarning, match="its rows or its columns"):
        read_expression(file(",a,b\nc,1,2\nd,3,4\n"))


def test_maxquant(file):
    text = """\
Protein IDs|Gene names|Peptides a|Intensity a|LFQ intensity a|LFQ intensity b|Reverse|id
P1;P2|ATM;ATR|3|9|1500000|0||0
P3||3|9|7|7||1
REV__P4|MYC|3|9|7|7|+|2
P5|EGFR|3|9|0|2500000||3
""".replace("|", "\t")
    with pytest.warns(UserWarning, match="1 row.* missing gene name"):
        X = read_expression(file(text))
    values = [[1.5e6, np.nan], [np.nan, 2.5e6]]
    check(X, pd.DataFrame(values, ["a", "b"], ["ATM", "EGFR"]))
    text = text.replace("Gene names", "Fasta headers").replace("ATM", "sp|P1 GN=ATM")
    with pytest.warns(UserWarning, match="2 row.* missing gene name"):
        assert list(read_expression(file(text))) == ["ATM"]


@pytest.mark.parametrize(
    ("name", "header", "row"),
    [
        ("{}.htseq.counts.txt", "", "{gene}\t{x}"),
        ("{}_ReadsPerGene.out.tab", "N_unmapped\t9\t9\t9\n", "{gene}\t{y}\t1\t{x}"),
        ("{}ReadsPerGene.out.tab", "N_unmapped\t9\t9\t9\n", "{gene}\t{x}\t40\t50"),
        ("{}.sf", "Name\tLength\tTPM\tNumReads\n", "{gene}\t900\t1.5\t{x}"),
    ],
)
def test_a_folder_with_a_file_per_sample(file, name, header, row):
    for sample, counts in COUNTS.astype(int).iterrows():
        rows = [row.format(gene=gene, x=x, y=x + 1) for gene, x in counts.items()]
        path = file(header + "\n".join(rows), f"counts/{name.format(sample)}")
    check(read_expression(path.parent))
    check(read_expression(path), COUNTS[1:])
    file(header + "\n".join(rows[::-1]), f"counts/{name.format('S3')}")
    with pytest.raises(ValueError, match="S3.* does not list the genes"):
        read_expression(path.parent)


PAIRS = [*zip(ENSEMBL, ["A", "B", "A", "", "C /// D"], strict=True)]
MAPS = {
    "map.tsv": "".join(f"{id_}.1\t{symbol}\n" for id_, symbol in PAIRS),
    "map.csv": pd.DataFrame(PAIRS, columns=["gene", "name"]).to_csv(),
    "map.chip": "Probe Set ID\tGene Symbol\tGene Title\n"
    + "".join(f"{id_}\t{symbol or '---'}\ta gene, say\n" for id_, symbol in PAIRS),
    "reversed.tsv": "symbol\tid\n" + "".join(f"{b}\t{a}\n" for a, b in PAIRS),
}


@pytest.mark.parametrize("form", [dict, pd.Series, *MAPS])
def test_ids_are_mapped_and_counts_are_summed(file, form):
    genes = file(MAPS[form], form) if form in MAPS else form(dict(PAIRS))
    with (
        pytest.warns(UserWarning, match="1 of the 5 ids .* could not be mapped"),
        pytest.warns(UserWarning, match="1 row.* the sum of its rows"),
    ):
        X = read_expression(file(PIPELINES["nf-core"]), genes=genes)
    assert X.to_dict("list") == {"A": [1283, 878], "B": [12, 2040], "C": [1250000, 7]}


def test_genes_chooses_a_column_and_entrez_ids_may_be_numbers(file):
    path = file(PIPELINES["cBioPortal"])
    assert read_expression(path, genes="Entrez_Gene_Id").columns[0] == "107"
    genes = pd.Series([*"ABCDE"], [107.0, 207, 307, 407, 507])
    assert list(read_expression(path, genes=genes)) == [*"ABCDE"]


def test_a_name_that_r_wrote_as_na_many_times_is_missing(file):
    with pytest.warns(UserWarning, match="2 row.* missing gene name"):
        X = read_expression(file(PIPELINES["nf-core"].replace("MYC", "NA")))
    assert list(X) == ["TP53", "ATM", "EGFR"]


def test_salmon_s_folders(file, tmp_path):
    for sample in "ab":
        file("Name\tTPM\tNumReads\nT1\t1\t2.5\nT2\t1\t0\n", f"{sample}/quant.sf")
        file("{}", f"{sample}/cmd_info.json")
    assert read_expression(tmp_path)["T1"].to_dict() == {"a": 2.5, "b": 2.5}


def test_repeated_logarithms_take_their_maximum(file):
    with pytest.warns(UserWarning, match="the max of its rows"):
        X = read_expression(file("gene,a,b\nA,7.5,NA\nB,1,1\nA,8.25,3\n"))
    assert X.to_dict("list") == {"A": [8.25, 3], "B": [1, 1]}


@pytest.mark.parametrize(
    ("text", "genes", "message"),
    [
        ("", None, "no line has any data"),
        ("gene,a,b\n", None, "no row follows the header on line 1"),
        ("TP53\nMYC\n", None, "line 1 .* one column"),
        (PLAIN.partition("\n")[2], None, "line 1 .* no header"),
        (PLAIN.replace("2040", "about 2040"), None, "line 3 has 'about 2040'"),
        (PLAIN.replace("\t2040", ""), None, "line 3 has 2 cells"),
        (PLAIN.replace("2040", "2\t040"), None, "line 3 has 4 cells"),
        (PLAIN.replace("\tS1", ""), None, "line 2 has 3 cells"),
        (PLAIN.replace("S1", ""), None, "no heading above .* column 2"),
        ("S1,S2\n" + "0,2\n" * 9, None, "no column of names"),
        ("id,arm\ns1,a\ns2,b\ns3,b\n", None, "Is this the table of samples"),
        (PLAIN, "symbol", r"genes must be one of .*\['gene'\]"),
        (PLAIN, {"7157": "TP53"}, "ids look like 'TP53'.* like '7157'"),
        (PLAIN, ["TP53"], "genes must be a column's heading, or a map"),
    ],
)
def test_a_wrong_file_names_the_cause(file, text, genes, message):
    with pytest.raises(ValueError, match=message):
        read_expression(file(text), genes=genes)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_that_cannot_fit_is_refused_before_it_is_read(file, monkeypatch, pack):
    path = file(pack(b"gene,a\n" + b"A,1\n" * 1_000_000))
    monkeypatch.setattr(_checks, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(_checks, "available_memory", lambda: 10**7)
    tracemalloc.start()
    try:
        with pytest.raises(MemoryError, match="Reading .* needs"):
            read_expression(path)
        assert tracemalloc.get_traced_memory()[1] < 2 * 10**6
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "separator"), [("airway_counts.csv", ","), ("mammary_counts.txt", "\t")]
)
def test_published_counts_agree_with_pandas(data_dir, name, separator):
    path = data_dir / "rnaseq" / f"{name}.gz"
    expected = pd.read_csv(path, sep=separator, index_col=0)
    expected = expected.drop(columns="Length", errors="ignore").T
    X = read_expression(path)
    assert_array_equal(X, expected)
    assert list(X.index) == list(expected.index)
    assert list(X) == list(map(str, expected))
