import numpy as np
import pytest

from zono_planner.model.filter import Filter
from zono_planner.model.measurements import satellite_number
from zono_planner.settings.sections import GnssSettings, Settings

RNG = np.random.default_rng(0)
NAMES = ["G01", "E01", "G02", "G03", "E02", "C19", "E03"]
JACOBIAN = RNG.uniform(-0.7, 0.7, (7, 2))
VARIANCES = RNG.uniform(5, 200, 7)
PRIOR = np.array([[2, 0.3, 0.01], [0.3, 1, -0.02], [0.01, -0.02, 0.002]])


def corrected(used, clock="unknown", compass=True):
    """Return L, with the compass last, and P."""
    kalman = Filter(Settings(gnss=GnssSettings(clock=clock)), 3, 7)
    kalman.covariance.array[:] = PRIOR
    for s in used:
        kalman.measurements.add_range(
            0, satellite_number(NAMES[s]), *-JACOBIAN[s], 5, VARIANCES[s], 0
        )
    if compass:
        kalman.measurements.add_compass(0)
    kalman.correct()
    return kalman.gain.array, kalman.covariance.array


@pytest.mark.parametrize("clock", ["synced", "unknown"])
def test_the_gain_is_the_textbooks_with_a_free_clock_state_for_each_constellation(clock):
    c = np.zeros((8, 6))
    c[:7, :2], c[7, 2] = JACOBIAN, 1
    c[:7, 3:] = [[name[0] == system for system in "GEC"] for name in NAMES]
    p = np.diag(np.full(6, 1e9 * (clock == "unknown")))
    p[:3, :3] = PRIOR
    expected = p @ c.T @ np.linalg.inv(c @ p @ c.T + np.diag([*VARIANCES, 0.001]))

    gain, updated = corrected(range(7), clock)
    np.testing.assert_allclose(gain, expected[:3], atol=1e-7)
    np.testing.assert_allclose(updated, (p - expected @ c @ p)[:3, :3], atol=1e-7)


@pytest.mark.parametrize("used", [[], [0], [0, 1, 5]])
def test_with_no_two_satellites_on_one_clock_only_the_compass_counts(used):
    gain, _ = corrected(used)
    assert not gain[:, :-1].any()
    np.testing.assert_allclose(gain[:, -1], PRIOR[2] / 0.003)


def test_with_nothing_measured_nothing_changes():
    gain, updated = corrected([], compass=False)
    assert not gain.any()
    np.testing.assert_allclose(updated, PRIOR)
