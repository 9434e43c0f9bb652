import pytest

from sklearn_ladmpsap._checks import available_memory, require_memory


def test_a_job_beyond_the_memory_is_refused_with_its_cure():
    require_memory(2**27, "A small job", "")
    if available_memory() == float("inf"):
        pytest.skip("this platform does not tell its memory")
    with pytest.raises(MemoryError, match=r"The job needs about 1.05e\+06 GiB.*Shrink"):
        require_memory(2**50, "The job", "Shrink it.")
