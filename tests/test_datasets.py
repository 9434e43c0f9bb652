import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import matrix_rank, norm
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_ladmpsap.datasets import (
    make_nonnegative_low_rank,
    make_overlapping_groups,
    make_subspaces,
)

GENERATORS = [make_subspaces, make_nonnegative_low_rank, make_overlapping_groups]


def peak_bytes(function, *args, **kwargs):
    tracemalloc.start()
    try:
        return function(*args, **kwargs), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("make", GENERATORS)
def test_the_seed_decides_the_data(make):
    X = make(random_state=0)[0]
    assert_array_equal(X, make(random_state=np.random.RandomState(0))[0])
    assert not np.array_equal(X, make(random_state=1)[0], equal_nan=True)


@given(st.integers(1, 6), st.integers(1, 4), st.integers(0, 20), st.integers(0, 99))
def test_clean_subspaces_are_as_independent_as_the_space_allows(s, dim, spare, seed):
    d = dim + spare
    X, y = make_subspaces(s, 12, d, dim, corrupted=0, random_state=seed)
    assert X.shape == (12 * s, d)
    assert [matrix_rank(X[y == k], tol=1e-10) for k in range(s)] == [dim] * s
    assert norm(X, axis=1).max() <= np.sqrt(dim)
    if s * dim <= d:
        assert matrix_rank(X, tol=1e-10) == s * dim


@pytest.mark.parametrize("n_features", [3, 30])
def test_one_rotation_takes_each_subspace_to_the_next(n_features):
    X, _ = make_subspaces(7, 1, n_features, 1, corrupted=0, random_state=0)
    lines = X / norm(X, axis=1, keepdims=True)
    cosines = lines @ lines.T
    assert_allclose(cosines[1:, 1:], cosines[:-1, :-1], atol=1e-12)


def test_a_fifth_of_the_samples_get_noise_in_proportion_to_their_norm():
    clean, _ = make_subspaces(corrupted=0, random_state=0)
    noise = make_subspaces(random_state=0)[0] - clean
    noisy = noise.any(axis=1)
    assert noisy.sum() == 50
    relative = noise[noisy] / norm(clean[noisy], axis=1, keepdims=True)
    assert relative.std() == pytest.approx(0.1, rel=0.03)


def test_wide_subspaces_need_no_square_matrix():
    (X, _), peak = peak_bytes(make_subspaces, 3, 20, 20_000, 2, random_state=0)
    assert peak < 4 * X.nbytes


@given(st.integers(3, 30), st.integers(3, 30), st.integers(1, 3), st.floats(0, 1))
def test_observations_come_from_a_nonnegative_matrix_of_that_rank(m, n, rank, q):
    X, left, right = make_nonnegative_low_rank(m, n, rank, observed=q, random_state=0)
    truth, seen = left @ right, ~np.isnan(X)
    assert truth.min() >= 0
    assert matrix_rank(truth) == rank
    assert seen.sum() == round(q * (m * n))
    assert_allclose(X[seen], truth[seen])


def test_sparse_and_dense_samples_agree_across_bands():
    settings = {"observed": 0.013, "noise": 0.5, "random_state": 0}
    dense, left, right = make_nonnegative_low_rank(1500, 1501, **settings)
    stored = make_nonnegative_low_rank(1500, 1501, sparse=True, **settings)[0]
    assert stored.format == "csr"
    assert stored.nnz == round(0.013 * 1500 * 1501)
    assert_array_equal(stored.toarray(), np.nan_to_num(dense))
    assert np.nanstd(dense - left @ right) == pytest.approx(0.5, rel=0.03)


def test_a_sparse_sample_never_forms_the_matrix():
    (X, left, right), peak = peak_bytes(
        make_nonnegative_low_rank, 100_000, 30_000, 2, observed=1e-4, sparse=True
    )
    assert X.nnz == 300_000
    assert peak < 50e6
    entries = X.tocoo()
    assert_allclose(entries.data, (left[entries.row] * right.T[entries.col]).sum(1))


def test_default_groups_are_the_papers_chain():
    X, y, groups, support = make_overlapping_groups(random_state=0)
    assert X.shape == (300, 901)
    assert_array_equal(y[:4], [1, 0, 1, 0])
    assert groups[1] == list(range(9, 19))
    assert groups[-1] == list(range(891, 901))
    assert sum(support[group[1:-1]].all() for group in groups) == 10
    assert np.abs(X[:, ~support]).max() <= 0.5
    assert np.abs(X[y == 1][:, support] - 1).max() <= 0.5
    assert np.abs(X[y == 0][:, support] + 1).max() <= 0.5


@given(st.integers(0, 6), st.integers(0, 2), st.integers(0, 99))
def test_support_is_what_the_uninformative_groups_leave(n_informative, overlap, seed):
    _, _, groups, support = make_overlapping_groups(
        4, 6, n_informative, group_size=5, overlap=overlap, random_state=seed
    )
    idle = [group for group in groups if not support[group].any()]
    assert len(idle) == 6 - n_informative
    assert set(np.flatnonzero(~support)) == set().union(*idle)


@pytest.mark.parametrize(
    ("make", "name", "value"),
    [
        (make_subspaces, "n_subspaces", 0),
        (make_subspaces, "n_per_subspace", 2.5),
        (make_subspaces, "subspace_dim", 251),
        (make_subspaces, "corrupted", 1.1),
        (make_subspaces, "noise", np.nan),
        (make_nonnegative_low_rank, "rank", 101),
        (make_nonnegative_low_rank, "observed", 20),
        (make_nonnegative_low_rank, "noise", -1),
        (make_nonnegative_low_rank, "sparse", "no"),
        (make_overlapping_groups, "n_informative", 101),
        (make_overlapping_groups, "overlap", 10),
        (make_overlapping_groups, "shift", np.inf),
    ],
)
def test_a_bad_argument_is_named(make, name, value):
    with pytest.raises(ValueError, match=name):
        make(**{name: value})


@pytest.mark.parametrize("make", GENERATORS)
def test_a_size_beyond_memory_is_refused(make):
    with pytest.raises(MemoryError, match="smaller size"):
        make(10**7, 10**7)
