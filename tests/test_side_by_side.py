"""Iterators that threads advance in step."""

import pytest

from sklearn_ladmpsap._parallel import side_by_side


@pytest.mark.parametrize("n_jobs", [None, 2, 8])
def test_rounds_come_in_order_and_none_is_made_in_vain(n_jobs):
    made = []

    def count(k):
        for i in range(100):
            made.append(i)
            yield k, i

    with side_by_side([count(k) for k in range(3)], n_jobs) as advance:
        for i, n_rounds in enumerate([2, 1, 3, 2, 1]):
            assert advance(n_rounds) == [(0, i), (1, i), (2, i)]
    assert sorted(made) == sorted([*range(5)] * 3)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_error_reaches_the_caller(n_jobs):
    with side_by_side([(1 / x for x in [1, 0, 1]), iter("abc")], n_jobs) as advance:
        assert advance(3) == [1, "a"]
        with pytest.raises(ZeroDivisionError):
            advance(2)
