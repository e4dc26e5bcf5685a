"""The attitude that comes from the autopilot, and the estimate that goes to it."""

import math

import numpy as np
import pytest
from pyproj import Geod
from scipy.spatial.transform import Rotation

from support.drawn_plans import drawn_plan

COVARIANCE = np.array([[4, 1, 0.02], [1, 9, 0.03], [0.02, 0.03, 0.001]])


def offer(rig, state=(100, 200, 0.0)):
    rig.bridge.odometry.offer(rig.now, np.array(state), COVARIANCE, np.array([15.0, 0.0]))


def ready(bench, kind):
    """Return a bench whose autopilot has its origin 300 m north of the plan's."""
    rig, plan = bench(kind, odometry=True), drawn_plan()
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


@pytest.mark.parametrize(("kind", "frame"), [("PX4", 1), ("ArduPlane", 20)])
def test_the_estimate_goes_out_in_the_autopilots_frame_until_it_is_stale(bench, kind, frame):
    rig = ready(bench, kind)
    began = rig.now
    offer(rig)
    rig.run(2)
    times, message = rig.times("ODOMETRY"), rig.last("ODOMETRY")
    assert 15 <= len(times) <= 16
    assert times[-1] - began <= 0.5001
    assert (message.frame_id, message.child_frame_id) == (frame, 12)
    east = 100 + 15 * (times[-1] - began)
    assert (message.x, message.y, message.z) == pytest.approx((-100, east, -65), abs=0.02)
    assert message.q == pytest.approx([math.sqrt(0.5), 0, 0, math.sqrt(0.5)], abs=1e-3)
    north_row, east_row = message.pose_covariance[:6], message.pose_covariance[6:11]
    assert north_row == pytest.approx(6 * np.array([9, 1, 0, 0, 0, -0.03]))
    assert east_row == pytest.approx(6 * np.array([4, 0, 0, 0, -0.02]))


def test_an_estimate_with_nan_is_not_sent(bench):
    rig = ready(bench, "PX4")
    offer(rig, (0, math.nan, 0))
    rig.run(0.2)
    assert rig.times("ODOMETRY") == []


def test_nothing_is_sent_until_both_origins_are_known(bench):
    rig = bench("ArduPlane", odometry=True)
    offer(rig)
    rig.run(0.2)
    assert "waiting for a plan" in rig.bridge.health["odometry"].message
    rig.bridge.follow(drawn_plan())
    rig.run(0.2)
    assert "no GPS_GLOBAL_ORIGIN" in rig.bridge.health["odometry"].message
    assert rig.times("ODOMETRY") == []
