"""Why members are not found, whether all are lost or only many."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_ladmpsap import OverlapGroupLogisticRegression
from sklearn_ladmpsap._matching import match_columns, match_groups
from sklearn_ladmpsap.gene_sets import read_gct, read_gmt

SYMBOLS = [f"AB-C{j}" for j in range(1000)]
ENSEMBL = [f"ENSG{j:011}" for j in range(1000)]
ENTREZ = [str(j + 1) for j in range(1000)]
SEPTINS = [f"SEPT{j}" for j in range(1, 11)]


def in_tens(genes):
    return {f"set{j}": genes[j : j + 10] for j in range(0, len(genes), 10)}


def match(members, columns, **options):
    return match_groups(in_tens(members), len(columns), columns, **options)


@pytest.mark.parametrize("side", ["columns", "members"])
@pytest.mark.parametrize("n_changed", [10, 800, 1000])
@pytest.mark.parametrize(
    ("genes", "change", "cause"),
    [
        (SYMBOLS, str.capitalize, "letter case"),
        (SYMBOLS, "{} ".format, "spaces"),
        (SYMBOLS, '"{}"'.format, "quotes"),
        (ENSEMBL, "{}.7".format, "version"),
        (ENTREZ, "X{}".format, "check.names"),
        (SYMBOLS, lambda name: name.replace("-", "."), "check.names"),
        (SYMBOLS, "{},1.0".format, "weight"),
        (SYMBOLS, "scale__{}".format, "verbose_feature_names_out"),
        (SYMBOLS, "{}|7157".format, "joined"),
        (SYMBOLS, "{} (7157)".format, "joined"),
        (SYMBOLS, "ENSG01_{}".format, "joined"),
    ],
)
def test_a_spelling_is_named(genes, change, cause, n_changed, side):
    changed = [*map(change, genes[:n_changed]), *genes[n_changed:]]
    pair = (genes, changed) if side == "columns" else (changed, genes)
    report = pytest.raises(ValueError) if n_changed == 1000 else pytest.warns()
    with report as caught:
        match(*pair)
    (message,) = [caught.value] if n_changed == 1000 else [w.message for w in caught]
    assert f"{n_changed} member(s) differ" in str(message) and cause in str(message)
    assert str(message).count("differ from") == 1


def test_versions_may_differ_but_clones_are_other_genes():
    with pytest.raises(ValueError, match="version"):
        match([f"{x}.1" for x in ENSEMBL], [f"{x}.2" for x in ENSEMBL])
    clones = [f"AL{j}." for j in range(20)]
    match(["MYC", *(x + "1" for x in clones)], ["MYC", *(x + "3" for x in clones)])


@pytest.mark.parametrize(
    "date",
    [
        "{}-Sep".format,
        "{:02}-sept.".format,
        "{}. Sep".format,
        "Sep-{:02}".format,
        "{}-Sep-24".format,
        "X{}.Sep".format,
        "9/{}/2024".format,
        "{:02}.09.2024".format,
        "2024-09-{:02} 00:00:00".format,
        lambda day: str(45535 + day),
    ],
)
def test_dates(date):
    dates = [*map(date, range(1, 11))]
    for members, columns in (SEPTINS, dates), (dates, SEPTINS):
        with pytest.warns(UserWarning, match="10 member.*look like dates"):
            match(members + SYMBOLS, columns + SYMBOLS)
    match(["MARCH1", *SYMBOLS], dates + SYMBOLS)  # No gene of the sets is among them.


@pytest.mark.parametrize(
    ("members", "columns", "cause"),
    [
        (SYMBOLS + ENTREZ[:10], SYMBOLS, "Entrez ids and the other gene symbols"),
        (SYMBOLS, SYMBOLS[:200] + ENSEMBL[200:], "800 of the 1000 .*Ensembl"),
        (ENSEMBL, ENSEMBL[:1] + [f"ENSMUSG{j}" for j in range(999)], "human.*mouse"),
        (SYMBOLS, SYMBOLS[:1] + [f"GSM{j}00" for j in range(10, 99)], "genes in rows"),
    ],
)
def test_another_kind_of_identifier(members, columns, cause):
    with pytest.warns(UserWarning, match=cause):
        match(members, columns)


@pytest.mark.parametrize(
    "columns",
    [SYMBOLS[::50], SYMBOLS + ENSEMBL, [*SYMBOLS[1:], SYMBOLS[0].lower()]],
    ids=["a panel", "unannotated genes", "one odd name"],
)
def test_ordinary_losses_are_no_alarm(columns):
    assert match(SYMBOLS, columns).indices.size == len({*SYMBOLS} & {*columns})


@pytest.mark.slow
def test_published_sets_on_published_tables_raise_no_alarm(data_dir, load):
    tables = [np.load(path)["genes"] for path in (data_dir / "cohorts").glob("*.npz")]
    tables += [load(name)["feature_names"] for name in ("p53", "vantveer2002_breast")]
    leukemia = read_gct(next((data_dir / "gsea_leukemia").glob("*.gct"))).columns
    tables.append(leukemia[~leukemia.str.contains("///")])
    for path in (data_dir / "gmt").glob("[!w]*.gmt"):  # WikiPathways has Entrez ids.
        gene_sets = read_gmt(path)
        for genes in tables:
            assert match_groups(gene_sets, len(genes), genes).indices.size


def test_messages_name_the_callers_argument():
    with pytest.raises(ValueError, match=r"^gene_sets gives .*as feature_names"):
        match_groups([["MYC"]], 2, None, argument="gene_sets")
    with pytest.raises(ValueError, match=r"^gene_sets\['a'\] has the index 2"):
        match_groups({"a": [2]}, 2, None, argument="gene_sets")
    with pytest.raises(ValueError, match="^covariates names 'age'"):
        match_columns(["age"], 1, ["MYC"], argument="covariates")


def test_the_way_that_the_error_names_for_a_sparse_table_works():
    genes, gene_sets = SYMBOLS[:100], in_tens(SYMBOLS[:110])
    y = np.arange(60) % 2
    X = np.random.default_rng(0).normal(size=(60, 100))
    X[:, :10] += y[:, None]

    def fit(groups, X):
        model = OverlapGroupLogisticRegression(groups, alpha=0.3)
        pipeline = make_pipeline(StandardScaler(with_mean=False), model)
        if isinstance(X, pd.DataFrame):
            pipeline.set_output(transform="pandas")
        return pipeline.fit(X, y)[-1].selected_groups_.tolist()

    with pytest.raises(ValueError, match="PathwayClassifier.*feature_names=") as error:
        fit(gene_sets, sparse.csr_array(X))
    names = {"genes": genes, "gene_sets": gene_sets}
    exec(str(error.value).partition("positions: ")[2], names)
    selected = fit(names["groups"], sparse.csr_array(X))
    assert selected == fit(gene_sets, pd.DataFrame(X, columns=genes))
    assert "set0" in selected
