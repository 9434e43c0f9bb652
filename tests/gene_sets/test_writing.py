import csv
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_ladmpsap.gene_sets import write_table


@pytest.fixture(scope="module", params=[".csv", ".TSV"])
def written(tmp_path_factory, request):
    path = tmp_path_factory.mktemp("tables") / f"table{request.param}"

    def write_and_read(table):
        write_table(table, path)
        dialect = "excel" if request.param == ".csv" else "excel-tab"
        with path.open(encoding="utf-8-sig", newline="") as file:
            return list(csv.reader(file, dialect))

    return write_and_read


@pytest.mark.parametrize(
    "text",
    [
        *(
            "=1+1",
            "+A1",
            "-A1",
            "@SUM(A1)",
            "  =1+1",
            "\t1",
            "\r1",
            "\uff1d1",
            "-1+1",
        ),
        *("SEPT1", "March2", "1-Sep", "1/2", "2310009E13", "007", "123456789012"),
    ],
)
def test_text_that_a_spreadsheet_would_change_is_guarded_everywhere(written, text):
    table = pd.DataFrame({text: [text], "c": pd.Categorical([text]), "l": [[text]]})
    table.index = pd.Index([text], name=text)
    guarded = f"'{text}"
    assert written(table) == [[guarded, guarded, "c", "l"], [guarded] * 4]


@pytest.mark.parametrize(
    "text", ["TP53", "SEPTIN1", "7157", "-1.5", "TOP2B (-), CASP7 (+)", 'a "b"\nc', "ω"]
)
def test_other_text_is_unchanged(written, text):
    assert written(pd.DataFrame({"name": [text]})) == [["name"], [text]]


@given(st.text("=+-@ \t\r\n,;\"'aé1"))
def test_no_text_is_lost_or_left_as_a_formula(written, text):
    (_, (cell, _)) = written(pd.DataFrame({"name": [text], "n": 1}, dtype=object))
    assert cell.replace("'", "") == text.replace("'", "")
    assert not cell.lstrip().startswith(("=", "+", "@"))


@pytest.mark.parametrize("suffix", [".csv", ".tsv"])
@pytest.mark.parametrize(
    "text", ["x;=1+1;y", "x,+A1", "x\t@A1", 'x; "=1";y', "x\n=1", "x;\0=1", "\0=1+1"]
)
def test_no_formula_appears_wherever_a_spreadsheet_splits(tmp_path, suffix, text):
    path = tmp_path / f"table{suffix}"
    write_table(pd.DataFrame({"n": [1], "name": [text]}), path)
    cells = re.split("[,;\t\n]", path.read_text().replace("\0", ""))
    assert not any(cell.lstrip('" ').startswith(tuple("=+@")) for cell in cells)


def test_numbers_and_gaps_read_back_exactly(tmp_path):
    table = pd.DataFrame(
        {
            "name": ["Sjögren", None, "a;=1"],
            "effect": [-1 / 3, np.nan, -1e-300],
            "size": [-1, 2, 3],
            "selected": [True, False, True],
        }
    )
    path = tmp_path / "table.csv"
    write_table(table.set_axis([7, 3, 5]), path)
    read = pd.read_csv(path, converters={"effect": lambda cell: float(cell or "nan")})
    assert read.drop(columns="name").equals(table.drop(columns="name"))
    assert read["name"].fillna("").tolist() == ["Sjögren", "", "a;'=1"]
    # Excel needs the mark to see UTF-8, and may split an unquoted cell at a semicolon.
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    assert b'"a;\'=1"' in path.read_bytes()


def test_bad_arguments_write_nothing(tmp_path):
    with pytest.raises(ValueError, match=r"path must end in \.csv"):
        write_table(pd.DataFrame({"a": [1]}), tmp_path / "table.xlsx")
    with pytest.raises(ValueError, match="table must be a pandas DataFrame"):
        write_table({"a": [1]}, tmp_path / "table.csv")
    assert not list(tmp_path.iterdir())
