"""The hooks of a check: when each is called, and what it can change."""

import numpy as np
import pytest

from sklearn_ladmpsap.engine import Auto, Block, Bounds, Stage, State, solve
from sklearn_ladmpsap.engine._stage import DoublePrecision
from sklearn_ladmpsap.functions import Zero
from sklearn_ladmpsap.operators import Identity

BLOCKS, B = [Block(Zero(), Identity())], np.ones(2)


def decaying(iterate):
    return 0.8**iterate.n_iter


def run(gap, **options):
    """Solve with a certificate whose relative gap is given; note where it is called."""
    calls = []

    def certificate(iterate):
        calls.append(iterate.n_iter)
        return Bounds(1.0, 1 - gap(iterate), iterate.polished)

    return solve(BLOCKS, B, certificate=certificate, **options), calls


def test_checks_follow_the_decay_of_the_gap():
    result, calls = run(decaying)
    assert 62 <= result.n_iter <= 64 and len(calls) <= 11


def test_an_estimate_saves_proofs_but_cannot_end_the_run():
    result, calls = run(decaying, estimate=decaying)
    assert result.n_iter <= 64 and len(calls) <= 5
    result, calls = run(decaying, estimate=lambda iterate: 0.0)
    assert 62 <= result.n_iter <= 85 and result.dual_gap <= 1e-6 and len(calls) <= 10


def test_the_certificate_sees_the_polished_point_and_the_history_its_measures():
    def polish(iterate):
        iterate.measures["polishes"] = iterate.measures.get("polishes", 0) + 1
        return "polished"

    result, calls = run(decaying, polish=polish)
    assert result.x == "polished"
    expected = np.searchsorted(calls, np.arange(result.n_iter) + 1, side="right")
    np.testing.assert_array_equal(result.history["polishes"], expected)


@pytest.mark.parametrize(("floor", "last"), [(1e-3, np.float64), (0, np.float32)])
def test_single_precision_is_left_only_when_the_gap_stalls(floor, last):
    solver = Auto(steps=[1.0], penalty=lambda steps: lambda r: r)
    double = DoublePrecision(lambda state: Stage(BLOCKS, B, solver, state))
    start = State([np.zeros(2, np.float32)], np.zeros(2, np.float32))

    def certificate(iterate):
        single = iterate.multiplier.dtype == np.float32
        return 1.0, 1 - decaying(iterate) - floor * single

    options = {"certificate": certificate, "restart": [lambda _: None, double]}
    result = solve(BLOCKS, np.float32(B), solver=solver, warm_start=start, **options)
    assert result.converged and result.multiplier.dtype == last
    # A stall costs the hook's patience, and the wait for a check.
    assert result.n_iter < (105 if floor else 65)


def test_a_slow_gap_with_early_swings_is_no_stall():
    def gap(iterate):
        return 0.03 if iterate.n_iter < 10 else 0.6 / iterate.n_iter

    solver = Auto(steps=[1.0], penalty=lambda steps: lambda r: r)
    result = solve(
        BLOCKS,
        np.float32(B),
        solver=solver,
        warm_start=State([np.zeros(2, np.float32)], np.zeros(2, np.float32)),
        certificate=lambda iterate: (1.0, 1 - gap(iterate)),
        estimate=lambda iterate: gap(iterate) * (not 1 < iterate.n_iter < 10),
        restart=DoublePrecision(lambda state: Stage(BLOCKS, B, solver, state)),
        tol=1e-3,
    )
    assert result.converged and result.multiplier.dtype == np.float32


def test_hooks_need_a_certificate():
    with pytest.raises(ValueError, match="need a certificate"):
        solve(BLOCKS, B, estimate=decaying)
