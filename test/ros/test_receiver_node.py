"""The driver on real DDS: from a pseudo-terminal and from logs, and on into the filter."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")
pytest.importorskip("pyubx2", reason="pyubx2 is not installed (the `ublox` extra)")

from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String

from support.gnss_files import navigation, observations, yuma
from support.receiver import C, light_time, raw_pseudoranges
from support.skies import NOW, PLACE, WHEN, broadcast, broadcast_sky, walker
from support.ublox import RAWX, SFRBX, Terminal, cold_start, frame, rawx
from zono_planner.errors import InputError
from zono_planner.plans.scheduled_flight import nanoseconds
from zono_planner.ros import messages
from zono_planner.ros.messages.pseudoranges import measurements_of
from zono_planner.ros.node import ERROR, LATCHED, OK, WARN
from zono_planner.ros.nodes.ekf_node import EkfNode
from zono_planner.ros.nodes.receiver_node import ReceiverNode
from zono_planner.world.frame import LocalFrame

NAME, SKY = "/uas1/receiver_node", broadcast_sky("GE")


@pytest.fixture
def nav(tmp_path):
    (tmp_path / "log.nav").write_text(navigation(broadcast("GE")))
    return str(tmp_path / "log.nav")


def assert_corrected(table, seconds, clock):
    """The stamp is true UTC, and each pseudorange is the range plus the receiver's clock."""
    assert messages.time_of(table) == pytest.approx(nanoseconds(WHEN) + seconds * 1e9, abs=2000)
    antenna = LocalFrame(PLACE).origin_ecef
    ranges = np.linalg.norm(light_time(SKY, antenna, NOW + seconds) - antenna, axis=1)
    found = measurements_of(table)
    assert len(found) > 10
    for name, item in found.items():
        assert item.pseudorange == pytest.approx(ranges[SKY.names.index(name)] + C * clock, abs=0.3)


def test_a_serial_receiver_is_corrected_and_the_computers_clock_reported(ros, tmp_path, nav):
    terminal, tables = Terminal(tmp_path), ros.record(PointCloud2, "/uas1/gnss/pseudoranges")
    ros.add(ReceiverNode, {"receiver": terminal.path, "gnss.file": nav})
    ros.wait(terminal.commands)
    epoch = rawx(*raw_pseudoranges(SKY, PLACE, NOW, 0.004), leap=18)
    ros.wait(lambda: tables, lambda: terminal.send(b"\xb5\x62noise" + epoch))
    assert_corrected(tables[0], 0, 0.004)
    assert {item.cn0 for item in measurements_of(tables[0]).values()} == {42}
    ros.wait_for_health(f"{NAME}: clock", ERROR, "s ahead of GNSS time")
    terminal.send(rawx(*raw_pseudoranges(SKY, PLACE, NOW + 1), leap=19))
    ros.wait_for_health(f"{NAME}: clock", ERROR, "19 leap seconds")
    terminal.unplug()
    ros.wait_for_health(NAME, ERROR, "trying again")


@pytest.mark.parametrize("systems", ["G", "GEC"])
def test_the_constellations_to_track_are_a_parameter(ros, tmp_path, systems):
    parameters = {"receiver": Terminal(tmp_path).path, "gnss.systems": systems}
    assert ros.add(ReceiverNode, parameters).config.settings.gnss.systems == systems


def test_a_rinex_log_is_played_with_its_clock_and_its_ephemeris(ros, tmp_path, nav):
    epochs = [raw_pseudoranges(SKY, PLACE, NOW + k, -0.002) for k in range(30)]
    (tmp_path / "log.obs").write_text(observations(epochs))
    given = {"receiver": str(tmp_path / "log.obs"), "gnss.file": nav, "replay_speed": 30}
    ros.add(ReceiverNode, given | {"use_sim_time": True})
    ros.wait_for_health(NAME, WARN, "waiting for a subscriber")
    clock, skies = ros.record(Clock, "/clock"), ros.record(String, "/gnss/ephemeris", LATCHED)
    tables = ros.record(PointCloud2, "/uas1/gnss/pseudoranges")
    ros.wait_for_health(NAME, WARN, "the log has ended")
    ros.wait(lambda: skies and tables and clock and clock[-1].clock == tables[-1].header.stamp)
    ros.wait(lambda: messages.time_of(tables[-1]) > nanoseconds(WHEN) + 28.5e9)
    assert_corrected(tables[-1], 29, -0.002)
    assert skies[0].data == navigation(broadcast("GE"))


def test_a_real_cold_start_gives_the_filter_a_steady_fix(ros, shared, tmp_path):
    """The fleet's almanac is there too, and the aircraft's own ephemeris wins over it."""
    raw = [item for item in cold_start(shared) if item[0] in (RAWX, SFRBX)]
    (tmp_path / "log.ubx").write_bytes(b"".join(frame(*item) for item in raw[:900]))
    place = {"origin.lat": 47.25132, "origin.lon": 5.99337, "origin.height": 362, "altitude": 2}
    estimates = ros.record(Odometry, "/uas1/odom")
    ros.add(EkfNode, place | {"measurement_wait": 0.01})
    given = {"receiver": str(tmp_path / "log.ubx"), "replay_speed": 30, "share_ephemeris": False}
    ros.add(ReceiverNode, given)
    ros.wait_for_health(NAME, OK, "receiving")
    ros.publisher(String, "/gnss/ephemeris", LATCHED).publish(String(data=yuma(walker())))
    ros.wait_for_health(NAME, WARN, "the log has ended")
    ros.wait(lambda: estimates and messages.time_of(estimates[-1]) / 1e9 % 3600 > 2350)
    errors = [np.hypot(*messages.state_of(item.pose.pose)[:2]) for item in estimates]
    assert np.median(errors) < 6
    assert max(errors[-10:]) < 12


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({}, "receiver is required"),
        ({"receiver": "absent.ubx"}, "cannot be read"),
        ({"receiver": "log.obs"}, "a RINEX log needs gnss.file"),
        ({"receiver": "log.obs", "gnss.file": "sky.alm"}, "is an almanac"),
    ],
)
def test_bad_parameters_are_refused(ros, tmp_path, monkeypatch, given, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.obs").write_text(observations([(NOW, {"G01": 2e7})]))
    (tmp_path / "sky.alm").write_text(yuma(walker()))
    with pytest.raises(InputError, match=cause):
        ros.add(ReceiverNode, given)
