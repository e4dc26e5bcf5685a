"""The attitude that comes from the autopilot, and the estimate that goes to it."""

import math

import numpy as np
import pytest
from pyproj import Geod
from scipy.spatial.transform import Rotation

pytest.importorskip("pymavlink", reason="pymavlink is not installed (the `mavlink` extra)")

from support.drawn_plans import drawn_plan
from zono_planner.autopilot.odometry import OdometrySample
from zono_planner.health import Level

COVARIANCE = np.array([[4.0, 1], [1, 9]])


def offer(rig, position=(100, 200), velocity=(15.0, -3.0)):
    velocity = velocity and np.array(velocity)
    rig.bridge.odometry.update_estimate(
        OdometrySample(rig.now, np.array(position), COVARIANCE, velocity, 0.01)
    )


def ready(bench, kind):
    """Return a bench whose autopilot has its origin 300 m north of the plan's."""
    rig, plan = bench(kind, odometry=True, send="nothing"), drawn_plan()
    lon, lat, _ = Geod(ellps="WGS84").fwd(plan.origin.lon, plan.origin.lat, 0, 300)
    rig.plane.origin, rig.plane.fly = (lat, lon), lambda dt: None
    rig.bridge.follow(plan)
    rig.run(0.2)
    return rig


def test_the_attitude_is_turned_into_east_north_up(bench):
    rig = bench("PX4")
    rig.plane.roll, rig.plane.pitch, rig.plane.heading = angles = 0.3, 0.2, -2.5
    rig.plane.fly = lambda dt: None
    rig.run(0.2)
    ned_to_enu, flu_to_frd = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]]), np.diag([1, -1, -1])
    expected = ned_to_enu @ Rotation.from_euler("xyz", angles).as_matrix() @ flu_to_frd
    actual = Rotation.from_euler("ZYX", rig.orientation).as_matrix()
    assert actual == pytest.approx(expected, abs=1e-6)


def test_an_attitude_with_nan_is_not_passed_on(bench):
    rig = bench("ArduPlane")
    rig.plane.pitch = math.nan
    rig.run(0.5)
    assert rig.orientation is None


@pytest.mark.parametrize(("kind", "radius"), [("PX4", 6_371_000), ("ArduPlane", 6_378_100)])
def test_the_estimate_goes_out_on_the_autopilots_own_earth_until_it_is_stale(bench, kind, radius):
    rig, origin = ready(bench, kind), drawn_plan().origin
    began = rig.now
    offer(rig, (0, 3000), (0.0, 15.0))
    rig.run(2)
    times, message = rig.times("ODOMETRY"), rig.last("ODOMETRY")
    assert 10 <= len(times) <= 11
    assert times[-1] - began <= 0.5001
    flown = 3000 + 15 * (times[-1] - began)
    lat = Geod(ellps="WGS84").fwd(origin.lon, origin.lat, 0, flown)[1]
    north = radius * math.radians(lat - rig.plane.origin[0])
    assert north - (flown - 300) > 5  # What our own frame would be off by.
    assert (message.x, message.y, message.z) == pytest.approx((north, 0, -65), abs=0.05)


def test_px4_gets_the_measured_velocity_and_the_covariance_in_north_east_down(bench):
    rig = ready(bench, "PX4")
    offer(rig)
    rig.run(0.1)
    message = rig.last("ODOMETRY")
    assert (message.frame_id, message.child_frame_id) == (1, 1)
    assert (message.vx, message.vy) == (-3, 15)
    assert np.take(message.pose_covariance, [0, 1, 6]) == pytest.approx(4 * np.array([9, 1, 4]))
    assert message.velocity_covariance[0] == pytest.approx(4 * 0.01)


def test_arduplane_reads_back_the_measured_velocity_and_the_right_sigma(bench):
    rig = ready(bench, "ArduPlane")
    rig.plane.roll, rig.plane.pitch, rig.plane.heading = 0.5, 0.1, 2.0
    rig.run(0.1)
    offer(rig)
    rig.run(0.1)
    message = rig.last("ODOMETRY")
    assert (message.frame_id, message.child_frame_id) == (20, 12)
    turn = Rotation.from_quat(np.roll(message.q, -1))
    assert turn.apply([message.vx, message.vy, message.vz]) == pytest.approx([-3, 15, 0], abs=1e-4)
    variances = np.take(message.pose_covariance, [0, 6, 11])
    assert np.cbrt(np.sum(variances**2)) == pytest.approx(math.sqrt(4 * 9))


@pytest.mark.parametrize("kind", ["PX4", "ArduPlane"])
def test_a_parked_aircraft_is_told_of_no_velocity_that_was_not_measured(bench, kind):
    rig = ready(bench, kind)
    rig.plane.airspeed = 1e-3
    rig.run(0.2)
    offer(rig, velocity=None)
    rig.run(0.4)
    message = rig.last("ODOMETRY" if kind == "PX4" else "VISION_POSITION_ESTIMATE")
    assert message.y == pytest.approx(100, abs=0.3)
    assert math.isnan(message.vx) if kind == "PX4" else rig.times("ODOMETRY") == []


@pytest.mark.parametrize(
    ("kind", "sources", "named"),
    [
        ("PX4", {}, "EKF2_EV_CTRL is 15, so the autopilot fuses its own yaw"),
        ("PX4", {"EKF2_EV_CTRL": 5, "EKF2_GPS_CTRL": 0}, "EKF2_GPS_CTRL is 0, so"),
        ("PX4", {"EKF2_EV_CTRL": 1}, ""),
        ("ArduPlane", {"EK3_SRC1_POSXY": 6}, "EK3_SRC1_POSXY is 6, so there is a feedback loop"),
        ("ArduPlane", {"EK3_SRC1_YAW": 6}, "EK3_SRC1_YAW is 6, so the autopilot fuses its own"),
        ("ArduPlane", {}, ""),
    ],
)
def test_sources_that_close_a_loop_through_the_compass_are_named(bench, kind, sources, named):
    rig = ready(bench, kind)
    rig.plane.parameters |= sources
    for _ in range(4):
        offer(rig)
        rig.run(0.2)
    assert rig.health("odometry").message.startswith(
        f"sending, but {named}" if named else "sending"
    )
    assert rig.health("odometry").level == (Level.WARN if named else Level.OK)


def test_an_estimate_with_nan_is_not_sent(bench):
    rig = ready(bench, "PX4")
    offer(rig, (0, math.nan))
    rig.run(0.2)
    assert rig.times("ODOMETRY") == []


def test_nothing_is_sent_until_both_origins_are_known(bench):
    rig = bench("ArduPlane", odometry=True)
    offer(rig)
    rig.run(0.2)
    assert "no origin yet" in rig.bridge.health["odometry"].message
    rig.bridge.follow(drawn_plan())
    rig.run(0.2)
    assert "no GPS_GLOBAL_ORIGIN" in rig.bridge.health["odometry"].message
    assert rig.times("ODOMETRY") == []
