import numpy as np
import pytest

from zono_planner.onboard.fix import Fix, NoFix, sigmas_from_cn0, solve_fix

TRUTH = np.array([4000.0, -2500.0, 65.0])
GUESS = np.array([0.0, 0.0, 65.0])


def sky(count):
    azimuths = 2.4 * np.arange(count)
    elevations = np.radians(20 + 37 * np.arange(count) % 60)
    flat = np.cos(elevations)
    return 2.2e7 * np.column_stack(
        [flat * np.sin(azimuths), flat * np.cos(azimuths), np.sin(elevations)]
    )


def solve(errors, clocks=None, sigma=1.0, satellites=None, **options):
    satellites = sky(len(errors)) if satellites is None else satellites
    clocks = np.zeros(len(errors)) if clocks is None else np.array(clocks)
    ranges = np.linalg.norm(satellites - TRUTH, axis=1) + errors + 1e6 * (clocks + 1)
    return solve_fix(satellites, ranges, np.full(len(errors), sigma), clocks, GUESS, **options)


@pytest.mark.parametrize(
    ("clocks", "used"),
    [
        ([0] * 3, 0),
        ([0] * 4, 4),
        ([0, 0, 0, 1], 0),
        ([0, 0, 1, 1], 0),
        ([0, 0, 0, 0, 1], 4),
        ([], 0),
    ],
)
def test_a_fix_needs_a_pseudorange_to_spare(clocks, used):
    fix = solve(np.zeros(len(clocks)), clocks)
    if used:
        np.testing.assert_allclose(fix.position, TRUTH, atol=1e-3)
        assert fix.used.sum() == used
    else:
        assert fix is NoFix.TOO_FEW


def test_with_a_perfect_clock_three_suffice():
    ranges = np.linalg.norm(sky(3) - TRUTH, axis=1)
    fix = solve_fix(sky(3), ranges, np.ones(3), None, GUESS)
    np.testing.assert_allclose(fix.position, TRUTH, atol=1e-3)


@pytest.mark.parametrize("fault", [30, -30, 3e5, -3e5, 1e11, np.nan, np.inf])
def test_any_one_faulty_pseudorange_is_excluded(fault):
    for index in range(8):
        fix = solve(np.where(np.arange(8) == index, fault, 0))
        assert np.flatnonzero(~fix.used).tolist() == [index]
        np.testing.assert_allclose(fix.position, TRUTH, atol=1e-3)


def test_a_fault_that_cannot_be_singled_out_gives_no_fix():
    assert solve(np.array([300.0, 0, 0, 0])) is NoFix.INCONSISTENT
    assert solve(np.array([300.0, 0, 0, 0, 0])) is NoFix.INCONSISTENT


def test_uncorrected_pseudoranges_give_no_fix():
    rng = np.random.default_rng(0)
    assert {solve(rng.normal(0, 1e5, 12)) for _ in range(20)} == {NoFix.INCONSISTENT}


def test_the_bound_holds_with_noise_and_one_fault_of_any_size():
    rng, shares = np.random.default_rng(1), []
    for _ in range(600):
        errors = rng.normal(0, 2, rng.integers(4, 10))
        errors[rng.integers(len(errors))] += rng.choice([-1, 1]) * 10 ** rng.uniform(0, 2.5)
        if isinstance(fix := solve(errors, sigma=2.0), Fix):
            shares.append(np.hypot(*(fix.position - TRUTH)[:2]) / fix.bound)
    assert len(shares) > 400
    assert 0.3 < max(shares) < 1


def test_satellites_in_a_row_fix_nothing_across_it():
    satellites = sky(6) * [1e-3, 1, 1]
    assert solve(np.zeros(6), satellites=satellites, max_bound=70) is NoFix.BOUND_TOO_WIDE


def test_a_weak_signal_weighs_less_and_an_unknown_strength_goes_by_elevation():
    sigmas = sigmas_from_cn0(np.array([1, 1, 0.5]), np.array([40, 20, np.nan]), 4.0)
    np.testing.assert_allclose(sigmas**2, [3.25, 102.25, 16])
