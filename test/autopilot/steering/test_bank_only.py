"""Under `guidance: path` the bridge commands the bank, and the autopilot holds speed and height."""

from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("pymavlink", reason="pymavlink is not installed (the `mavlink` extra)")

from support.autopilot import LOITER, STEERED
from support.drawn_plans import drawn_flight, drawn_plan
from zono_planner.health import Level
from zono_planner.settings.convert import settings_from

both = pytest.mark.parametrize("kind", ["PX4", "ArduPlane"])
PATH = settings_from({"preset": "field", "guidance": "path", "vehicle": {"speed": 15}})
STRAIGHT = drawn_flight([(300, 0.0)])
"""Its stations are 3 m apart."""


def follow_north(rig, seconds, start=0.0):
    """Command straight flight, with the progress that the mock's position gives."""
    for _ in range(round(seconds / 0.2)):
        rig.bridge.steering.record_progress((rig.plane.north - start) / 3, rig.now)
        rig.run(0.2, (15, 0))
        yield (rig.plane.north - start) / 3


@both
@pytest.mark.parametrize("turn_rate", [0.3, 0, -0.2])
def test_the_turn_rate_is_flown_in_wind_with_no_pitch_or_throttle(bench, kind, turn_rate):
    rig = bench(kind, PATH)
    plane = rig.plane
    plane.wind, plane.airspeed, plane.wanted["throttle"] = (3, 6), 17.0, 0.123
    rig.run(15, (20, turn_rate))
    assert -plane.turn_rate == pytest.approx(turn_rate, abs=0.015)
    assert (plane.airspeed, plane.height) == pytest.approx((15, 65), abs=0.15)
    assert plane.wanted["throttle"] == 0.123
    assert rig.health("response") == (Level.OK, "following")


@both
@pytest.mark.parametrize("tailwind", [-6, 6])
def test_the_height_follows_the_station_at_any_pace(bench, kind, tailwind):
    altitudes = np.interp(np.arange(301), [40, 110], [65, 85])
    rig = bench(kind, PATH)
    rig.plane.wind = tailwind, 0
    rig.run(0.4, (15, 0))
    rig.bridge.follow(drawn_plan(replace(STRAIGHT, altitudes=altitudes)))
    stations = follow_north(rig, 450 / (15 + tailwind), rig.plane.north)
    errors = [rig.plane.height - np.interp(k, range(301), altitudes) for k in stations]
    assert np.abs(errors).max() < 2
    assert rig.plane.height == pytest.approx(85, abs=1)


@both
def test_a_path_departs_with_its_first_command_however_late(bench, kind):
    rig = bench(kind, PATH)
    rig.run(1)
    rig.bridge.follow(drawn_plan(STRAIGHT), 0.0)
    rig.run(8)
    assert abs(rig.plane.turn_rate) > 0.05  # It loiters meanwhile.
    rig.run(0.4, (15, 0))
    assert rig.bridge.steering.schedule.flying


def test_a_path_is_missed_if_it_begins_outside_the_mode(bench):
    rig = bench("ArduPlane", PATH)
    rig.plane.mode = LOITER["ArduPlane"]
    rig.bridge.follow(drawn_plan(STRAIGHT))
    rig.run(1, (15, 0))
    rig.plane.select(STEERED["ArduPlane"], rig.now)
    rig.run(1, (15, 0))
    assert rig.health("commands").message.endswith("was not in GUIDED mode")


def test_a_redirect_keeps_the_old_altitude_until_its_own_progress_comes(bench):
    climbing = replace(STRAIGHT, altitudes=np.interp(np.arange(301), [10, 50], [65, 80]))
    rig = bench("ArduPlane", PATH)
    rig.bridge.follow(drawn_plan(climbing))
    list(follow_north(rig, 16))
    rig.bridge.follow(drawn_plan(replace(climbing, switch_step=100)))
    rig.run(1, (15, 0))
    assert rig.plane.wanted["height"] == pytest.approx(80, abs=0.01)
    assert rig.health("commands") == (Level.OK, "streaming")


@both
def test_lost_height_is_reported(bench, kind):
    rig = bench(kind, PATH)
    rig.run(1, (15, 0))
    for _ in range(30):  # The mock fails if PX4 is told a height far from its own.
        rig.plane.height -= 1.5
        rig.run(0.1, (15, 0))
    assert "height does not follow its target: too low" in rig.health("response").message


@both
def test_an_aircraft_that_is_too_slow_is_told_to_descend_only_at_full_throttle(bench, kind):
    rig = bench(kind, PATH)
    rig.run(1, (15, 0))
    rig.plane.top_speed = 9.0
    rig.run(0.4, (15, 0))
    assert rig.plane.wanted["height"] == pytest.approx(65, abs=0.2)
    rig.plane.wanted["throttle"] = 1.0
    rig.run(0.4, (15, 0))
    assert rig.plane.wanted["height"] < rig.plane.height - 5


def test_px4_flies_on_by_attitude_while_it_has_no_gnss(bench):
    rig = bench("PX4", PATH)
    plane = rig.plane
    plane.gnss_lost_at = 2
    rig.run(36, (15, 0.1))
    assert (plane.mode, plane.holds_energy) == (STEERED["PX4"], False)
    assert (plane.airspeed, plane.height) == pytest.approx((15, 65), abs=0.5)
    assert "PX4 has no GNSS" in rig.health("commands").message
    plane.gnss_lost_at = np.inf
    rig.run(1, (15, 0.1))
    assert plane.holds_energy


def test_a_px4_that_turns_the_other_way_is_given_up(bench):
    rig = bench("PX4", PATH)
    rig.plane.acceleration_sign = 1
    rig.run(5, (15, 0.2))
    assert "banks against its commands" in rig.health("commands").message
    assert max(rig.setpoint_times()) < 3.5


@pytest.mark.parametrize(
    ("ages", "level"),
    [([0.15], Level.OK), ([0.15] * 9 + [0.33], Level.WARN), ([0.33], Level.ERROR)],
)
def test_commands_that_are_later_than_the_tube_allows_are_reported(bench, ages, level):
    rig = bench("ArduPlane", PATH)
    rig.run(1)
    for age in (ages * 10)[:10]:
        rig.bridge.steering.command(15, 0, rig.now - age)
        rig.run(0.2)
    assert rig.health("delay").level == level


def test_the_links_own_latency_counts_as_delay(bench):
    rig = bench("ArduPlane", PATH)
    pump = rig.relay.pump
    rig.relay.pump = lambda: round(rig.now / 0.02) % 20 or pump()  # It passes packets each 0.4 s.
    rig.run(3)
    assert 0.05 < rig.bridge.connection.latency.one_way_s < 0.3


def test_quick_corrections_do_not_spoil_the_turn_efficiency(bench):
    rig = bench("ArduPlane", PATH)
    rig.run(12, (15, 0.2))
    for turn_rate in [0.3, -0.3] * 12:
        rig.plane.efficiency = 0.3  # As if a gust swung the nose against each correction.
        rig.run(0.6, (15, turn_rate))
        if turn_rate < 0 and rig.now < 18:
            settled = rig.bridge.steering.turn_loop.efficiency
    assert rig.bridge.steering.turn_loop.efficiency == pytest.approx(settled, abs=0.01)
    assert settled > 0.67
