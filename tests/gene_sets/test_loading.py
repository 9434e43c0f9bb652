import json

import pytest

from sklearn_ladmpsap.gene_sets._loading import load_sets

SETS = {"a": ["ATM", "7157"], "b": ["NA", "MYC"]}
WEIGHTED = {"a": {"ATM": 1.5, "7157": -1}, "b": {"NA": 2, "MYC": 0.25}}
MSIGDB = {k: {"pmid": "1", "msigdbURL": "u", "geneSymbols": x} for k, x in SETS.items()}
LONG = "a,ATM,1.5\na,7157,-1\nb,NA,2\nb,MYC,0.25\n"
TABS = LONG.replace(",", "\t")


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("sets.json", json.dumps(MSIGDB, indent=1), SETS),
        ("sets.JSON", json.dumps(SETS).replace('"7157"', "7157"), SETS),
        ("sets.json", json.dumps(WEIGHTED), WEIGHTED),
        ("a.grp", "# mine\nATM\n7157\nATM\n", {"a": SETS["a"]}),
        ("x.grp", "a\n> about it\nATM\n7157\n", {"a": SETS["a"]}),
        ("x.grp", "a\n# https://a.example\nATM\n7157\n", {"a": SETS["a"]}),
        ("sets.csv", "source,target,weight\n" + LONG, WEIGHTED),
        ("sets.csv", LONG, WEIGHTED),
        ("sets.csv", LONG.replace(",", ";").replace(".", ","), WEIGHTED),
        ("sets.txt", "gs_name\tgene_symbol\tp_value\n" + TABS, SETS),
        ("sets.tsv", "gene\tterm\nATM\ta\n7157\ta\nNA\tb\nMYC\tb\n", SETS),
        ("sets.tsv", "a\tATM\na\t7157\nb\tNA\nb\tMYC\n", SETS),
        ("enrichr.txt", "a\t\tATM\t7157\nb\t\tNA\tMYC\n", SETS),
        ("sets.gmx", "a\tb\nna\tna\nATM\tNA\n7157\tMYC\n", SETS),
    ],
)
def test_every_format(file, name, text, expected):
    assert load_sets(file(text, name)) == expected


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("sets.json", "[1]", "must be a JSON object"),
        ("sets.json", "[" * 100_000, "must be a JSON object"),
        ("sets.json", '{"a": ', "line 2 is not JSON"),
        ("sets.json", '{"a": {"genes": ["A"]}}', "the set 'a' is .*'genes'"),
        ("sets.grp", "# empty\n", "no line has a gene"),
        ("sets.csv", "set,gene,weight\n" + LONG + "b,X,up\n", "line 6 has 'up'"),
        ("sets.csv", "set,gene,weight\n" + LONG + "b,X,NA\n", "line 6 lacks"),
        ("sets.csv", "a,na,A,B\nb,na,C,D\n", "Head its columns 'source'"),
    ],
    ids=lambda value: value[:20],
)
def test_a_wrong_file_names_the_cause(file, name, text, message):
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        load_sets(file(text, name))
