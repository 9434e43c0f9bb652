"""Any valid file reads back the same, and any other ends in a result or a reason."""

import csv
import gzip
import io
import re
import warnings
from itertools import zip_longest

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_ladmpsap.gene_sets import (
    read_cls,
    read_expression,
    read_gct,
    read_gmt,
    read_gmx,
    read_samples,
)

# Names have inner spaces, commas and quotes, and none is a number or a placeholder.
NAMES = st.text("aZ7'\",.$é中 ", max_size=4).map("G{}x".format)
DESCRIPTIONS = st.sampled_from(["na", "about it", "two\nlines", "http://a.example"])
VALUES = st.floats(-600, 1e9) | st.just(np.nan)


def names(least, most):
    return st.lists(NAMES, min_size=least, max_size=most, unique=True)


@st.composite
def gene_sets(draw, as_columns):
    sets = {name: draw(names(2, 5)) for name in draw(names(1, 4))}
    about = {name: draw(DESCRIPTIONS) for name in sets}
    weight = draw(st.sampled_from(["", ",1.0", ",3"]))
    rows = [[k, about[k], *(x + weight for x in sets[k])] for k in sets]
    return [*zip_longest(*rows, fillvalue="")] if as_columns else rows, (sets, about)


@st.composite
def tables(draw):
    genes, samples = draw(names(1, 4)), draw(names(1, 3))
    values = [[draw(VALUES) for _ in samples] for _ in genes]
    sizes, marks = [len(genes), len(samples)], ["", "NA", "None", "#VALUE!"]
    rows, notes = [["#1.2"], sizes, ["Name", "Description", *samples]], {}
    if draw(st.booleans()):
        notes = {"batch": [draw(NAMES) for _ in samples]}
        rows = [["#1.3"], [*sizes, 1, 1], rows[2], ["batch", "na", *notes["batch"]]]
        marks.append("-666")
    mark = draw(st.sampled_from(marks))
    for gene, row in zip(genes, values, strict=True):
        rows.append([gene, draw(DESCRIPTIONS), *(x if x == x else mark for x in row)])
    return rows, (genes, samples, str(values), notes)


@st.composite
def phenotypes(draw):
    if draw(st.booleans()):
        values = draw(st.lists(VALUES, min_size=1, max_size=5))
        return [["#numeric"], ["#dose"], values], str(values)
    classes = draw(names(2, 3))
    codes = [*range(len(classes))]
    codes += draw(st.lists(st.sampled_from(codes), max_size=4))
    spell = draw(st.sampled_from([classes.__getitem__, int, float, (-1).__add__]))
    counts = [len(codes), len(classes), 1]
    labels = [classes[code] for code in codes]
    return [counts, ["#", *classes], [*map(spell, codes)]], str(labels)


@st.composite
def pipeline_tables(draw):
    genes, samples = draw(names(3, 6)), draw(names(2, 3))
    # Four decimals leave no doubt about the mark.
    values = [[draw(st.integers(0, 10**8)) / 16 for _ in samples] for _ in genes]
    spell = draw(st.sampled_from(["{:.4f}".format, "{:,.4f}".format, "{:.12e}".format]))
    marks = str.maketrans(",.", draw(st.sampled_from([",.", ".,"])))
    more = draw(st.sampled_from([{}, {"Length": 950}, {"about": "a; b, c", "End": 7}]))
    rows = [["gene", *more, *samples]]
    for gene, row in zip(genes, values, strict=True):
        rows.append([gene, *more.values(), *(spell(x).translate(marks) for x in row)])
    return rows, (genes, samples, str(values), {})


@st.composite
def sample_tables(draw):
    samples, labels = draw(names(2, 6)), draw(names(1, 1))
    cells = st.tuples(st.sampled_from([*labels, "None"]), st.integers(0, 99))
    rows = [[sample, *draw(cells)] for sample in samples]
    return [[draw(st.sampled_from(["id", "mouse", ""])), "arm", "age"], *rows], rows


def plain_sets(sets):
    return dict(sets), sets.descriptions


def plain_table(X):
    return list(X.columns), list(X.index), str(X.T.to_numpy().tolist()), X.attrs


FORMATS = {
    "gmt": (read_gmt, gene_sets(False), plain_sets),
    "gmx": (read_gmx, gene_sets(True), plain_sets),
    "gct": (read_gct, tables(), plain_table),
    "cls": (read_cls, phenotypes(), lambda y: str(y.tolist())),
    "expression": (read_expression, pipeline_tables(), plain_table),
    "samples": (
        read_samples,
        sample_tables(),
        lambda x: x.reset_index().values.tolist(),
    ),
}
ANY_SEPARATOR = ["expression", "samples"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-32"]


@st.composite
def saved(draw, kind, rows, encodings=ENCODINGS):
    """The bytes of a file of these rows, as some program may write them."""
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=draw(st.sampled_from("\t,;" if kind in ANY_SEPARATOR else "\t")),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        lineterminator="\n",
    )
    padding = [""] * draw(st.integers(0, 2))
    above = draw(st.sampled_from([[], [[]], [["# a note"], padding]]))
    writer.writerows([*above, *([*row, *padding] for row in rows), padding])
    line_end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    content = text.getvalue().replace("\n", line_end)
    return content.encode(draw(st.sampled_from(encodings)))


@st.composite
def edited(draw, content):
    """The content after a few cuts, insertions and repeats."""
    pieces = [
        b"",
        b"\t",
        b"\n",
        b'"',
        b"#",
        b",",
        b"0",
        b"9" * 30,
        b" ",
        b"-666",
        b";",
        b".",
    ]
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(content)))
        end = start + draw(st.sampled_from([0, 1, 2, 9, 999]))
        repeat = st.just(2 * content[start:end])
        new = draw(st.sampled_from(pieces) | st.binary(max_size=2) | repeat)
        content = content[:start] + new + content[end:]
    return content


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


def check_result_or_reason(read, path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            assert len(read(path)) > 0
        except ValueError as error:
            # Python's own ValueErrors, as from unpacking, would name none of these.
            assert path.name in str(error)
            assert re.search(r"line \d|no line has|gzip|phenotype", str(error)), error


@pytest.mark.parametrize("kind", FORMATS)
@given(data=st.data(), pack=st.sampled_from([bytes, gzip.compress]))
def test_a_valid_file_reads_back_the_same(folder, kind, data, pack):
    read, contents, plain = FORMATS[kind]
    rows, expected = data.draw(contents)
    path = folder / f"valid.{kind}"
    path.write_bytes(pack(data.draw(saved(kind, rows))))
    assert plain(read(path)) == expected


@pytest.mark.slow
@pytest.mark.parametrize("kind", FORMATS)
@settings(max_examples=150)
@given(data=st.data())
def test_an_edited_file_gives_a_result_or_a_reason(folder, kind, data):
    rows, _ = data.draw(FORMATS[kind][1])
    path = folder / "edited.txt"
    path.write_bytes(data.draw(saved(kind, rows, ["utf-8", "utf-16"]).flatmap(edited)))
    for read, _, _ in FORMATS.values():
        check_result_or_reason(read, path)


@settings(max_examples=100)
@given(
    st.sampled_from([b"", b"\x1f\x8b", b"\xff\xfe", b"#1.3\n", b"#numeric\n"]),
    st.binary() | st.text('\t\n"#a1 ,;.').map(str.encode),
)
def test_arbitrary_bytes_give_a_result_or_a_reason(folder, start, content):
    path = folder / "arbitrary.txt"
    path.write_bytes(start + content)
    for read, _, _ in FORMATS.values():
        check_result_or_reason(read, path)
