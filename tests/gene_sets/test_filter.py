import numpy as np
import pandas as pd
import pytest

from sklearn_ladmpsap._matching import match_groups
from sklearn_ladmpsap.gene_sets import filter_gene_sets, from_table, read_gmt
from sklearn_ladmpsap.gene_sets._filter import within_bounds

SETS = {"one": ["A", "A", "x"], "two": ["A", "B", "x", "y"], "three": ["A", "B", "C"]}


@pytest.mark.parametrize("container", [list, np.array, pd.Index])
@pytest.mark.parametrize(
    ("min_size", "max_size", "kept"),
    [(1, 1, ["one"]), (2, 2, ["two"]), (2, None, ["two", "three"])],
)
def test_size_counts_distinct_matched_members(container, min_size, max_size, kept):
    columns = container(["A", "B", "C"])
    result = filter_gene_sets(SETS, columns, min_size=min_size, max_size=max_size)
    assert result == {name: SETS[name] for name in kept}
    assert all(result[name] is not SETS[name] for name in kept)


def test_it_says_how_many_sets_it_dropped_and_why(caplog):
    gene_sets = SETS | {"none": ["x", "y"], "tiny": ["A"], "tiny too": []}
    filter_gene_sets(gene_sets, ["A", "B", "C"], min_size=2, max_size=2)
    filter_gene_sets(SETS, ["A", "B", "C"], min_size=1)
    assert caplog.messages == [
        "filter_gene_sets kept 1 of 6 sets and dropped 5: "
        "2 with fewer than min_size=2 members listed, such as 'tiny'; "
        "1 with no member in the table, such as 'none'; "
        "1 with fewer than min_size=2 members in the table, such as 'one'; "
        "1 with more than max_size=2 members, such as 'three'."
    ]


def test_an_estimator_drops_sets_quietly_unless_nearly_all_lack_their_genes(caplog):
    def passes(gene_sets):
        matched = match_groups(gene_sets, 3, ["A", "B", "C"])
        return within_bounds(matched, 2, 500, "Model").sum()

    assert passes(SETS | {f"small {k}": ["A"] for k in range(50)}) == 2
    assert not caplog.messages
    with pytest.warns(UserWarning, match="Model kept 2 of 53 sets.*species"):
        passes(SETS | {f"absent {k}": ["A", "x"] for k in range(50)})


def test_weights_come_from_a_table_and_survive_the_filter():
    sets = from_table([*"aaab"], [*"ABAA"], weights=pd.Series([1.5, -2, 1.5, 3]))
    assert repr(sets) == "{'a': {'A': 1.5, 'B': -2.0}, 'b': {'A': 3.0}}"
    assert filter_gene_sets(sets, ["A", "B"], min_size=2) == {"a": sets["a"]}


@pytest.mark.parametrize(
    ("weights", "message"),
    [([1, np.nan], "nan for 'A' in 'a'"), ([1, "2"], "'2'"), ([1, 2], "both 1.0 and")],
)
def test_a_table_of_bad_weights_is_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        from_table(["a", "a"], ["A", "A"], weights=weights)


def test_entrez_ids_match_integer_labels():
    gene_sets = {"a": ["7157", "4609"], "b": ["0", "1"]}
    kept = filter_gene_sets(gene_sets, pd.Index([4609, 7157]), min_size=1)
    assert list(kept) == ["a"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"min_size": 4}, "sizes run from 1 to 3"),
        ({"min_size": 0}, "min_size must"),
        ({"min_size": 3, "max_size": 2}, "max_size must"),
        ({"feature_names": ["a", "b"]}, "letter case"),
        ({"feature_names": pd.DataFrame({"A": [1]})}, r"X\.columns"),
        ({"feature_names": []}, r"X\.columns"),
        ({"gene_sets": "sets.gmt"}, "must be a dict"),
    ],
)
def test_bad_arguments(arguments, message):
    defaults = {"gene_sets": SETS, "feature_names": ["A", "B", "C"]}
    with pytest.raises(ValueError, match=message):
        filter_gene_sets(**defaults | arguments)


def test_published_sets_on_a_real_table(data_dir, load):
    genes = load("p53")["feature_names"]
    gene_sets = read_gmt(data_dir / "gmt" / "c2.curated.old.gmt")
    known = set(genes)
    expected = [k for k, v in gene_sets.items() if 15 <= len(known & set(v)) <= 500]
    assert list(filter_gene_sets(gene_sets, genes, min_size=15)) == expected

    by_entrez = read_gmt(next((data_dir / "gmt").glob("wikipathways*")))
    with pytest.raises(ValueError, match="Entrez ids and the other gene symbols"):
        filter_gene_sets(by_entrez, genes)
