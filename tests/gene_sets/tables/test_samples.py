import numpy as np
import pandas as pd
import pytest

from sklearn_ladmpsap.gene_sets import read_samples

TEXT = "id,arm,dose,age\n007,None,0,50\n08,drug,2.5,61\nNA,drug,NA,47\n1e3,,1,70\n"
TABLE = pd.DataFrame(
    {
        "arm": ["None", "drug", "drug", np.nan],
        "dose": [0, 2.5, np.nan, 1],
        "age": [50, 61, 47, 70],
    },
    pd.Index(["007", "08", "NA", "1e3"], name="id"),
)
SAVED = {
    "plain": TEXT,
    "german": "sep=;\n" + TEXT.replace(",", ";").replace(".", ","),
    "utf-16": TEXT.replace(",", "\t").encode("utf-16"),
    "padded": TEXT.replace("\n", ",,\n,,,,,\n"),
    "r": TABLE.to_csv(index_label=False, quoting=2),
    "row numbers": TABLE.reset_index().to_csv(),
    "ids last": TABLE.assign(id=TABLE.index).to_csv(index=False),
    "commented header": "#" + TEXT,
}


@pytest.mark.parametrize("name", SAVED)
def test_every_form_gives_the_same_table(file, name):
    table = read_samples(file(SAVED[name]))
    pd.testing.assert_frame_equal(table, TABLE, check_names=False)


@pytest.mark.parametrize(
    "above", ["My study\n", "My study,,,\n,,,\n", "By,me\nRows,4\n", ",Design,,Donor\n"]
)
@pytest.mark.parametrize("ids", ["id", "mouse"])
def test_titles_are_skipped_with_a_warning(file, above, ids):
    with pytest.warns(UserWarning, match="Line 1 .* skipped as a title"):
        table = read_samples(file(above + TEXT.replace("id", ids)))
    pd.testing.assert_frame_equal(table, TABLE.rename_axis(ids))


@pytest.mark.parametrize("header", ["id,arm", ",arm", "arm", "mouse,arm"])
def test_a_table_of_one_column(file, header):
    table = read_samples(file(f"{header}\na,x\nb,y\nc,x\n"))
    assert table.to_dict() == {"arm": {"a": "x", "b": "y", "c": "x"}}


def test_labels_in_windows_1252(file):
    path = file("id;arm\na;traité\nb;témoin\n".encode("cp1252"))
    with pytest.warns(UserWarning, match="Windows-1252.*'traité'"):
        assert list(read_samples(path)["arm"]) == ["traité", "témoin"]
    assert list(read_samples(path, encoding="cp1252")["arm"]) == ["traité", "témoin"]


def test_cbioportal(file):
    text = """\
#Patient Identifier|Sample Identifier|Age|Status
#The patient, by barcode|The sample|In years|Overall
#STRING|STRING|NUMBER|STRING
#1|1|1|1
PATIENT_ID|SAMPLE_ID|AGE|OS_STATUS
TCGA-A1-0001|TCGA-A1-0001-01|[Not Available]|0:LIVING
TCGA-A1-0002|TCGA-A1-0002-01|61|[Not Available]
""".replace("|", "\t")
    table = read_samples(file(text)).astype(object).replace({np.nan: None})
    assert list(table.index) == ["TCGA-A1-0001-01", "TCGA-A1-0002-01"]
    assert list(table["AGE"]) == [None, 61]
    assert list(table["OS_STATUS"]) == ["0:LIVING", None]


def test_a_geo_series_matrix(file):
    text = """\
!Series_title|"A study"

!Sample_title|"first"|"second"
!Sample_geo_accession|"GSM1"|"GSM2"
!Sample_characteristics_ch1|"disease state: tumour"|"age: 61"
!Sample_characteristics_ch1|"age: 50"|"disease state: normal"
!series_matrix_table_begin
"ID_REF"|"GSM1"|"GSM2"
""".replace("|", "\t")
    assert read_samples(file(text)).to_dict("index") == {
        "GSM1": {"title": "first", "disease state": "tumour", "age": 50},
        "GSM2": {"title": "second", "disease state": "normal", "age": 61},
    }


def test_codes_dates_and_flags(file):
    text = "id,code,day,died\na,01,1.2.2024,TRUE\nb,1,3.2.2024,FALSE\n"
    assert read_samples(file(text)).to_dict("list") == {
        "code": ["01", "1"],
        "day": ["1.2.2024", "3.2.2024"],
        "died": [True, False],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("08,drug", "08,Drug"), "both 'Drug' and 'drug'"),
        (TEXT.replace("08,drug", "08,drug."), "both 'drug.' and 'drug'"),
        (TEXT.replace(",61", ""), "fewer cells than the header, such as line 3"),
        ("arm,age,\na,x,50\nb,x,61\n", "Column 3 .* has no heading"),
        ("id;days\na;1.283\nb;975\n", "'1.283'.*thousands.*taken to be ','"),
    ],
)
def test_doubts_get_a_warning(file, text, message):
    with pytest.warns(UserWarning, match=message):
        read_samples(file(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("1e3", "08"), "line 5 repeats the sample '08'"),
        (TEXT.replace("1e3", ""), "line 5 has no sample"),
        (TEXT.replace("2.5", "2,5"), "line 3 has 5 cells"),
        ("a,x\nb,y\nc,x\n", "line 1 .* no header"),
    ],
)
def test_a_wrong_file_names_the_cause(file, text, message):
    with pytest.raises(ValueError, match=rf"file\.txt.*{message}"):
        read_samples(file(text))
