"""Streaming commands to each autopilot, and falling silent."""

import math
from dataclasses import replace

import numpy as np
import pytest

from support.drawn_plans import drawn_plan
from zono_planner.health import Level

both = pytest.mark.parametrize("kind", ["PX4", "ArduPlane"])
SETPOINT = "SET_ATTITUDE_TARGET"


@both
@pytest.mark.parametrize(("speed", "turn_rate"), [(13.0, 0.3), (18.0, -0.4)])
def test_the_aircraft_settles_on_speed_turn_rate_and_altitude(bench, kind, speed, turn_rate):
    rig = bench(kind)
    rig.bridge.follow(replace(drawn_plan(), altitude=75.0))
    rig.run(25, (speed, turn_rate))
    before = rig.plane.heading
    rig.run(1, (speed, turn_rate))
    assert before - rig.plane.heading == pytest.approx(turn_rate, abs=0.005)
    assert rig.plane.airspeed == pytest.approx(speed, abs=0.1)
    assert rig.plane.height == pytest.approx(75, abs=0.5)
    assert rig.bridge.health["commands"] == (Level.OK, "streaming")


@both
def test_the_stream_stops_when_commands_go_stale_and_resumes(bench, kind):
    rig = bench(kind)
    rig.run(1)
    assert rig.times(SETPOINT) == []
    rig.run(1.1, (15, 0.1))  # The last command is at 2 s.
    assert np.diff(rig.times(SETPOINT)).max() < 0.07
    rig.run(4)
    assert 2.4 < rig.times(SETPOINT)[-1] < 2.51
    assert not rig.plane.is_commanded(rig.now)
    assert rig.bridge.health["commands"] == (Level.ERROR, "not streaming: the commands are stale")
    rig.run(0.2, (15, 0.1))
    assert rig.plane.is_commanded(rig.now)


@pytest.mark.parametrize(("kind", "silence"), [("PX4", 1), ("ArduPlane", 30)])
def test_the_heartbeat_pauses_with_the_stream_for_arduplane_alone(bench, kind, silence):
    rig = bench(kind)
    rig.run(3, (15, 0))
    rig.run(33)
    assert np.diff(rig.times("HEARTBEAT")).max() == pytest.approx(silence, abs=0.9)


@pytest.mark.parametrize("command", [(math.nan, 0), (15, math.inf)])
def test_a_command_that_is_not_finite_does_not_keep_the_stream_alive(bench, command):
    rig = bench("PX4")
    rig.run(1.1, (15, 0))
    rig.run(1, command)
    assert rig.times(SETPOINT)[-1] < 1.51


def test_an_older_command_does_not_replace_a_newer_one(bench):
    rig = bench("ArduPlane")
    rig.run(1.1, (15, 0.2))
    rig.bridge.steering.command(15, -0.2, 0.9)
    rig.run(0.2)
    assert rig.plane.wanted["roll"] < 0


@pytest.mark.parametrize(("limit", "roll"), [(30, -30), (70, -math.degrees(math.atan(13 / 9.81)))])
def test_commands_are_held_to_the_limits(bench, limit, roll):
    rig = bench("ArduPlane", max_bank_deg=limit)
    rig.plane.airspeed = 20.0
    rig.run(1, (1e300, 9))
    assert rig.plane.wanted["speed"] == 20
    assert math.degrees(rig.plane.wanted["roll"]) == pytest.approx(roll, abs=0.2)


def test_px4_is_not_flown_blind(bench):
    rig = bench("PX4")
    rig.run(1, (15, 0))
    rig.relay.drops = lambda packet: packet[7] == 74  # VFR_HUD
    rig.run(2, (15, 0))
    assert rig.times(SETPOINT)[-1] < 1.55
    assert rig.bridge.health["commands"] == (Level.ERROR, "not streaming: no fresh VFR_HUD")


def test_px4_gets_speed_before_height(bench):
    rig = bench("PX4")
    rig.plane.airspeed, rig.plane.height = 8.0, 30.0
    rig.run(0.2, (10, 0))
    assert rig.plane.wanted["throttle"] == 1
    assert rig.plane.wanted["pitch"] <= 1e-6


def test_px4_is_streamed_to_before_offboard_with_no_windup(bench):
    rig = bench("PX4")
    rig.plane.mode, rig.plane.fly = 3 << 16, lambda dt: None
    rig.run(10, (16, 0))
    assert rig.last(SETPOINT).thrust == pytest.approx(0.6 + 0.2)
    assert rig.bridge.health["commands"].level == Level.WARN
    assert "not in Offboard" in rig.bridge.health["commands"].message


def test_a_speed_that_arduplane_refuses_is_reported(bench):
    rig = bench("ArduPlane")
    rig.run(1, (15, 0))
    rig.plane.out.command_ack_send(43000, 4)
    rig.relay.pump()
    rig.run(0.02)
    assert "refuses the speed" in rig.bridge.health["commands"].message


@both
def test_a_multicopter_is_not_steered(bench, kind):
    rig = bench(kind)
    rig.plane.vehicle_type = 2
    rig.run(1, (15, 0))
    assert rig.times(SETPOINT) == []
    assert rig.bridge.health["commands"].level == Level.ERROR


@pytest.mark.parametrize("send", ["nothing", "mission"])
def test_commands_are_streamed_only_on_request(bench, send):
    rig = bench("PX4", send=send)
    rig.run(1, (15, 0))
    assert rig.orientation is not None
    assert rig.times(SETPOINT) == []
