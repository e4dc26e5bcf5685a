import numpy as np
import pytest

from support.receiver import C, Rig, light_time
from support.skies import NOW, PLACE
from zono_planner import InputError, Signal
from zono_planner.onboard.ekf import Ekf
from zono_planner.onboard.observation import PlannedStep


def unstarted(rig):
    rig.ekf = Ekf(rig.settings, PLACE)
    return rig


@pytest.mark.parametrize("clock", ["unknown", "synced"])
def test_with_no_plan_the_error_matches_its_covariance(clock):
    rig, squares = Rig(clock=clock), []
    for _ in range(400):
        assert rig.step(planned=False).ok
        squares.append(rig.error @ np.linalg.solve(rig.ekf.covariance, rig.error))
    assert 2 < np.mean(squares) < 4
    np.testing.assert_allclose(
        rig.ekf.error_bound.covariance[:3, :3], rig.ekf.covariance, atol=1e-9
    )


def test_offsets_and_jumps_of_the_clocks_change_nothing():
    steady, jumping = Rig(systems="GE"), Rig(systems="GE")
    galileo = {name: 700.0 for name in jumping.names if name[0] == "E"}
    for step in range(30):
        steady.step()
        assert jumping.step(galileo, clock=C * 0.001 * (step // 10 * 7 - 5)).ok
    np.testing.assert_allclose(jumping.ekf.state, steady.ekf.state, atol=1e-6)


def test_it_starts_far_from_the_origin_on_true_light_time_ranges():
    rig = unstarted(Rig())
    ekf, receiver = rig.ekf, rig.ekf.frame.to_ecef([40_000, -25_000, 65])
    sent = zip(rig.sky.names, light_time(rig.sky, receiver, NOW), strict=True)
    ranges = [(name, at, (0, 0, 0), np.linalg.norm(at - receiver) + C * 0.003) for name, at in sent]
    ekf.update(NOW, [Signal(*row) for row in ranges], 3.0)
    np.testing.assert_allclose(ekf.state, [40_000, -25_000, 3], atol=0.01, rtol=0)
    assert 1 < np.trace(ekf.covariance) < 50


def test_it_waits_for_enough_satellites_to_start():
    rig = unstarted(Rig())
    rig.step(dict.fromkeys(rig.names[2:], np.nan))
    assert not rig.ekf.started
    assert all(report.ok for report in rig.fly(30))
    assert np.hypot(*rig.error[:2]) < 3


@pytest.mark.parametrize("fault", [150, 299_792, -2.1e7, 1e11])
def test_a_fault_in_the_first_epoch_is_left_out(fault):
    rig = unstarted(Rig())
    reports = rig.fly(5, {rig.names[1]: fault})
    assert np.hypot(*rig.error[:2]) < 6
    assert reports[-1].excluded == (rig.names[1],)


def test_after_a_long_gap_it_starts_afresh():
    rig = Rig()
    rig.ekf.predict(rig.command, 1e9)
    assert not rig.ekf.started
    rig.fly(5)
    assert np.hypot(*rig.error[:2]) < 6


def test_a_pose_with_nan_is_refused():
    with pytest.raises(InputError, match="finite"):
        Rig().ekf.start_at([0, np.nan, 0])


def test_flying_due_west_makes_no_jump():
    rig, yaws = Rig(start=(0, 0, np.pi)), []
    for _ in range(100):
        rig.command[1] = -2 * np.sin(rig.truth[2] - np.pi)
        rig.step()
        yaws.append(rig.ekf.state[2])
        assert abs(rig.error[2]) < 0.12
    assert min(yaws) < -3 < 3 < max(yaws)


@pytest.mark.parametrize("junk", [np.nan, np.inf, -1e300])
def test_unusable_measurements_are_skipped(junk):
    clean, dirty = Rig(), Rig()
    ranges, _, _ = clean.measure()
    lost = clean.names[0]
    dirty.update(ranges | {lost: junk, "R01": 2e7}, junk if junk != -1e300 else None)
    del ranges[lost]
    clean.update(ranges)
    np.testing.assert_array_equal(dirty.ekf.state, clean.ekf.state)
    assert set(dirty.ekf.used_satellites) == set(ranges)


def test_it_uses_only_the_planned_satellites():
    rig = Rig()
    rig.bounds = dict.fromkeys(rig.names[:4], 0.0)
    assert all(report.ok for report in rig.fly(5, {rig.names[5]: 500}))
    assert set(rig.ekf.used_satellites) == set(rig.names[:4])


def test_on_a_plan_the_covariance_does_not_depend_on_the_estimate():
    covariances = []
    for start in ([0, 0, 0], [3, -2, 0.3]):
        rig = Rig()
        ranges, compass, planned = rig.measure()
        rig.ekf.start_at(start)
        rig.ekf.predict([start[0] + 1, 0], 0.2, (0.0, 15.0))
        rig.update(ranges, compass, PlannedStep(np.zeros(3), planned.satellites))
        covariances.append(rig.ekf.covariance)
    np.testing.assert_allclose(*covariances, rtol=1e-9, atol=1e-12)


def test_a_long_prediction_is_made_of_steps():
    once, stepwise = Rig().ekf, Rig().ekf
    once.predict([15, 0.3], 1.0)
    for _ in range(5):
        stepwise.predict([15, 0.3], 0.2)
    np.testing.assert_allclose(once.state, stepwise.state)
    np.testing.assert_allclose(once.covariance, stepwise.covariance)


@pytest.mark.parametrize("command", [None, [np.nan, 0], [1e300, 0]])
def test_it_follows_an_aircraft_whose_commands_it_does_not_know(command):
    rig = Rig()
    for _ in range(60):
        rig.move()
        rig.ekf.predict(command, 0.2)
        assert rig.update(*rig.measure()[:2]).ok
    assert np.hypot(*rig.error[:2]) < 10


def test_the_error_bound_holds_under_full_bias_and_wind_and_is_not_idle():
    rig = Rig(wind=0.5)
    rig.bounds = dict.fromkeys(rig.names, 30.0)
    lines = rig.ekf.frame.from_ecef(rig.sky.positions(NOW))
    biases = dict(zip(rig.sky.names, 30 * np.sign(lines[:, 0]), strict=True))  # These pull west.
    shares = []
    for _ in range(300):
        assert rig.step(biases).ok
        error = rig.ekf.error_bound
        shares.append(
            -rig.error[0] / (error.ellipsoid[0, 0] ** 0.5 + 4 * error.covariance[0, 0] ** 0.5)
        )
    assert 0.7 < max(shares) < 1
