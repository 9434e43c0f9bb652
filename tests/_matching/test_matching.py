import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from sklearn_ladmpsap._matching import match_groups

GENES = np.array(["TP53", "MYC", "EGFR", "C3"], dtype=object)


def rows(matched):
    return [row.tolist() for row in np.split(matched.indices, matched.indptr[1:-1])]


def test_none_gives_singletons():
    matched = match_groups(None, 3, None)
    assert rows(matched) == [[0], [1], [2]]
    assert matched.names.tolist() == [0, 1, 2]
    assert matched.n_listed.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    "groups",
    [
        [[1, 0], [3, 1]],
        ((0, 1, 0), {1, 3}),
        [range(2), pd.Index([3, 1])],
        np.array([[1, 0], [1, 3]]),
        [np.array([0, 1], np.uint64), np.array([3, 1, 1], np.int8)],
        np.array([[0, 1], [3, 3, 1]], dtype=object),
        [["MYC", "TP53"], np.array(["C3", "MYC"])],
        [["MYC", 0, 1], [3, np.int32(1)]],
    ],
)
def test_every_spelling_gives_the_same_groups(groups):
    matched = match_groups(groups, 4, GENES)
    assert rows(matched) == [[0, 1], [1, 3]]
    assert matched.n_listed.tolist() == [2, 2]


@pytest.mark.parametrize("container", [dict, pd.Series])
def test_absent_names_are_counted_and_empty_sets_keep_their_row(container):
    groups = {"a": ["MYC", "?", "?", "!"], "b": ["?"], "c": [], "d": ["C3"]}
    matched = match_groups(container(groups), 4, GENES)
    assert matched.names.tolist() == ["a", "b", "c", "d"]
    assert rows(matched) == [[1], [], [], [3]]
    assert matched.n_listed.tolist() == [3, 1, 0, 1]


def test_tuples_stay_whole_as_names():
    matched = match_groups({("a", 1): [0], ("b", 2): np.array([])}, 2, None)
    assert matched.names.tolist() == [("a", 1), ("b", 2)]


@given(st.lists(st.lists(st.integers(0, 40), max_size=8), max_size=6), st.booleans())
def test_agrees_with_python_sets(groups, by_name):
    groups = [[0], *groups]
    n_features = 17 if by_name else 41
    spell = (lambda g: [f"g{j}" for j in g]) if by_name else lambda g: np.array(g, int)
    spelled = [spell(group) for group in groups]
    matched = match_groups(spelled, n_features, [f"g{j}" for j in range(n_features)])
    assert rows(matched) == [sorted({j for j in g if j < n_features}) for g in groups]
    assert matched.n_listed.tolist() == [len(set(group)) for group in groups]
    assert [list(g) for g in spelled] == [list(spell(g)) for g in groups]


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([], "no member"),
        ({"a": []}, "no member"),
        (3, "list of lists"),
        ("sets.gmt", "read_gmt"),
        (iter([[0]]), "list of lists"),
        (sparse.eye(4, format="csr"), "list of lists"),
        (sparse.eye(4, format="dok"), "list of lists"),
        (pd.DataFrame(np.eye(4, dtype=int)), "list of lists"),
        ([0, 0, 1, 1], r"groups\[0\].*one label per feature"),
        ({"a": "MYC"}, r"groups\['a'\] must be a flat list"),
        ([np.zeros((2, 2), int)], "flat list"),
        ([[0], [1.0]], r"groups\[1\].*float"),
        ([[True, False]], "flatnonzero"),
        (np.eye(4, dtype=bool), "flatnonzero"),
        ([["MYC", None]], "NoneType"),
        ([[[0, 1]]], "type list"),
        ([[0], [4]], r"groups\[1\] has the index 4, out of range"),
        ([np.array([-1])], "index -1, out of range"),
        ([[10**30]], "out of range"),
        ({"a": ["MYC", 4]}, r"groups\['a'\] has the index 4"),
    ],
)
def test_bad_groups(groups, message):
    with pytest.raises(ValueError, match=message):
        match_groups(groups, 4, GENES)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (None, "set_output"),
        (["x0", "x1"], "'x0'.*set_output"),
        (["Tp53", "Myc"], "'Tp53'.*letter case"),
        ([" TP53", " MYC"], "spaces"),
        (["7157", "4609"], "'7157'.*Entrez ids and the other gene symbols"),
        (["scale__TP53", "scale__MYC"], "verbose_feature_names_out"),
        (["ENSG01", "ENSG02"], "'ENSG01'.*same kind of identifier"),
    ],
)
def test_no_match_shows_both_sides_and_the_cause(columns, cause):
    with pytest.raises(ValueError, match=f"'TP53', 'MYC'.*{cause}"):
        match_groups([["TP53", "MYC"]], 2, columns)


def test_a_stray_match_does_not_hide_a_difference_of_case():
    mouse = ["C3"] + [f"Gene{j}" for j in range(20)]
    with pytest.warns(UserWarning, match="Only 1 of the 21 .* letter case"):
        match_groups([[name.upper() for name in mouse]], 21, mouse)


def test_duplicate_columns_matter_only_when_listed():
    columns = ["MYC", "C3", "MYC"]
    assert rows(match_groups([["C3"]], 3, columns)) == [[1]]
    with pytest.raises(ValueError, match=r"duplicate column names.*'MYC'"):
        match_groups([["MYC"]], 3, columns)


def test_integer_labels_are_never_taken_for_positions():
    labels = pd.Index([2, 0, 7157])
    with pytest.raises(ValueError, match="a label or a position"):
        match_groups([[0, 2]], 3, None, labels)
    assert rows(match_groups([["7157", "2"]], 3, None, labels)) == [[0, 2]]


def test_default_labels_are_positions_and_not_names():
    assert rows(match_groups([[0, 2]], 3, None, pd.RangeIndex(3))) == [[0, 2]]
    with pytest.raises(ValueError, match="no column names"):
        match_groups([["0", "2"]], 3, None, pd.RangeIndex(3))


def test_weights_line_up_with_the_matched_columns():
    groups = {"a": {"C": -2, "?": 9.0, "A": 0.5}, "b": ["C", "B", "C"], "c": {}}
    matched = match_groups(groups, 3, ["A", "B", "C"])
    assert rows(matched) == [[0, 2], [1, 2], []]
    assert matched.weights.tolist() == [0.5, -2, 1, 1]
    assert matched.n_listed.tolist() == [3, 2, 0]
    assert match_groups({"b": ["A"]}, 1, ["A"]).weights is None


@pytest.mark.parametrize("weight", [np.nan, np.inf, "1", None, [1]])
def test_a_weight_must_be_a_finite_number(weight):
    with pytest.raises(ValueError, match=r"groups\['a'\] gives 'B' the weight"):
        match_groups({"a": {"A": 1, "B": weight}}, 2, ["A", "B"])
