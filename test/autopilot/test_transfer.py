"""Uploading a mission and reading it back, on simulated time."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest

from support.drawn_plans import drawn_flight, drawn_plan
from support.mavlink import mavlink, message_id
from support.missions import CIRCUIT, waypoints
from zono_planner.errors import InputError
from zono_planner.formats.exports.mission import mission_with_hold
from zono_planner.health import Level

PLAN = drawn_plan(drawn_flight(hold=[(110, 0.3)]))
ITEMS = mission_with_hold(PLAN, PLAN.flights[0]).items


def upload(rig, plan=PLAN):
    rig.bridge.follow(plan)
    rig.run(0.02)
    rig.run(120, until=lambda: rig.bridge.health["mission"].level != Level.WARN)
    return rig.bridge.health["mission"]


@pytest.mark.parametrize(("kind", "home"), [("PX4", 0), ("ArduPlane", 1)])
def test_a_mission_arrives_whole_with_home_first_for_ardupilot(bench, kind, home):
    rig = bench(kind, send="mission")
    assert upload(rig) == (Level.OK, f"uploaded and verified: {len(ITEMS) + home} items")
    stored = [(item.command, item.x / 1e7, item.y / 1e7) for item in rig.store.items[home:]]
    assert stored == [(item.command, item.lat, item.lon) for item in ITEMS]
    assert len(rig.times("MISSION_REQUEST_INT")) == len(ITEMS) + home
    assert rig.last("MISSION_ACK").type == mavlink.MAV_MISSION_ACCEPTED


@pytest.mark.parametrize("seed", range(8))
def test_a_fifth_of_the_packets_may_be_lost(bench, seed):
    rig, rng = bench("ArduPlane", send="mission"), random.Random(seed)
    rig.relay.drops = lambda packet: rng.random() < 0.2
    assert upload(rig).level == Level.OK
    assert [item.command for item in rig.store.items[1:]] == [item.command for item in ITEMS]


def test_a_lost_last_acknowledgement_is_settled_by_reading_back(bench):
    rig, lost = bench("ArduPlane", send="mission"), iter([True])
    rig.relay.drops = lambda p: (
        message_id(p) == mavlink.MAVLINK_MSG_ID_MISSION_ACK and next(lost, 0)
    )
    assert upload(rig).level == Level.OK
    assert (rig.relay.dropped, rig.store.uploads) == (1, 1)


@pytest.mark.parametrize("index", [-1, 3, len(ITEMS) - 1])
def test_a_refusal_fails_at_once_with_its_name(bench, index):
    rig = bench("PX4", send="mission")
    rig.store.refusal = index, mavlink.MAV_MISSION_NO_SPACE
    level, message = upload(rig)
    assert level == Level.ERROR
    assert message.startswith("failed: the autopilot refused it with MAV_MISSION_NO_SPACE")
    assert rig.store.uploads == 1


def test_a_link_cut_in_the_middle_fails(bench):
    rig = bench("ArduPlane", send="mission")
    rig.relay.drops = lambda packet: len(rig.store.items) >= 4
    level, message = upload(rig)
    assert level == Level.ERROR
    assert message.startswith("failed: the autopilot did not ask for item")


def test_the_time_outs_and_retries_are_those_of_the_protocol(bench):
    rig = bench("PX4", send="mission")
    rig.store.serve = lambda messages, now: None
    assert upload(rig).level == Level.ERROR
    assert len(rig.times("MISSION_COUNT")) == 3 * 6
    assert np.diff(rig.times("MISSION_COUNT")[:6]) == pytest.approx([1.5] * 5, abs=0.03)

    rig = bench("PX4", send="mission")
    rig.store._on_mission_request_int = lambda *_: None
    assert "did not send item 0 back" in upload(rig).message
    assert np.diff(rig.times("MISSION_REQUEST_INT")[:6]) == pytest.approx([0.25] * 5, abs=0.03)


def test_an_autopilot_that_asks_for_one_item_for_ever_fails(bench):
    rig = bench("PX4", send="mission")
    rig.store._on_mission_item_int = lambda item, sender, now: rig.store._ask(now)
    assert "did not ask for item 1" in upload(rig).message


@pytest.mark.parametrize(
    ("index", "field", "value"),
    [
        (0, "param2", 20.0),
        (2, "x", 356_850_000),
        (2, "z", math.nan),
        (2, "frame", 0),
        (2, "command", 21),
        (len(ITEMS) - 1, "param3", 50),
    ],
)
def test_a_mission_that_reads_back_changed_fails(bench, index, field, value):
    rig = bench("PX4", send="mission")
    rig.store.tamper = lambda item: item.seq == index and setattr(item, field, value)
    level, message = upload(rig)
    assert level == Level.ERROR
    assert f"item {index} on the autopilot differs" in message


def test_answers_to_another_station_or_about_a_fence_are_ignored(bench):
    rig = bench("PX4", send="mission")
    rig.bridge.follow(PLAN)
    rig.run(5, until=lambda: len(rig.store.items) == 2)
    rig.plane.out.mission_ack_send(255, 190, mavlink.MAV_MISSION_DENIED)
    rig.plane.out.mission_ack_send(1, 191, mavlink.MAV_MISSION_DENIED, mission_type=1)
    rig.run(4)
    assert rig.bridge.health["mission"].level == Level.OK


@pytest.mark.parametrize(("kind", "mode"), [("PX4", 0x04040000), ("ArduPlane", 10)])
def test_a_mission_that_is_being_flown_is_not_replaced(bench, kind, mode):
    rig = bench(kind, send="mission")
    rig.plane.mode = mode
    rig.bridge.follow(PLAN)
    rig.run(3)
    assert rig.store.uploads == 0
    assert "leaves its mission mode" in rig.bridge.health["mission"].message
    rig.plane.mode = 0
    rig.run(5)
    assert rig.bridge.health["mission"].level == Level.OK


def test_a_new_route_is_uploaded_but_a_renewed_hold_or_a_withdrawn_plan_is_not(bench):
    rig = bench("PX4", send="mission")
    upload(rig)
    upload(rig, drawn_plan(replace(drawn_flight([], hold=[(110, 0.3)]), switch_step=9)))
    rig.bridge.follow(PLAN)
    rig.bridge.follow(None)
    rig.run(1)
    assert rig.store.uploads == 1
    assert (
        upload(rig, drawn_plan(replace(drawn_flight([(50, 0)]), switch_step=9))).level == Level.OK
    )
    assert [item.command for item in rig.store.items] == [178, 16, 16, 17]


@pytest.mark.parametrize(("kind", "first"), [("PX4", 0), ("ArduPlane", 1)])
def test_a_second_mission_starts_at_its_first_item(bench, kind, first):
    rig = bench(kind, send="mission")
    rig.store.current = 14
    assert upload(rig).level == Level.OK
    assert rig.store.current == first


def test_an_autopilot_that_keeps_its_place_fails(bench):
    rig = bench("ArduPlane", send="mission")
    rig.store.current, rig.store._on_mission_set_current = 14, lambda *_: None
    assert upload(rig).message.startswith("failed: the autopilot stays at item 14")


def test_a_mission_that_px4_rejects_fails_with_its_reason(bench):
    rig = bench("PX4", send="mission")
    rig.store.needs_landing = True
    level, message = upload(rig)
    assert level == Level.ERROR
    assert "Landing waypoint/pattern required. Set the parameter `into`" in message


def test_px4_sends_no_text_to_a_link_with_no_ground_station(bench):
    rig = bench("PX4", send="mission")
    rig.store.needs_landing = True
    rig.relay.drops = lambda packet: message_id(packet) == mavlink.MAVLINK_MSG_ID_STATUSTEXT
    assert upload(rig).message.startswith("failed: the autopilot says: a landing is required")


def test_px4_gives_its_verdict_once_it_has_a_position(bench):
    rig = bench("PX4", send="mission")
    rig.store.has_position = False
    assert upload(rig).level == Level.ERROR
    rig.store.has_position = True
    rig.store.report_checks()
    rig.run(0.1)
    assert rig.bridge.health["mission"].level == Level.OK


def test_silence_is_no_verdict(bench):
    rig = bench("PX4", send="mission")
    rig.store.report_checks = lambda: None
    rig.bridge.follow(PLAN)
    rig.run(15)
    level, message = rig.bridge.health["mission"]
    assert (level, "has not said that it is valid" in message) == (Level.WARN, True)


@pytest.mark.parametrize(("kind", "home"), [("PX4", 0), ("ArduPlane", 1)])
def test_the_route_goes_into_the_users_mission(bench, kind, home, tmp_path):
    (tmp_path / "own").write_text(waypoints([*CIRCUIT, (177, 5, 1)]))
    rig = bench(kind, send="mission", into=str(tmp_path / "own"))
    rig.store.needs_landing = True
    assert upload(rig).level == Level.OK
    commands = [item.command for item in rig.store.items]
    assert commands[home : home + 3] + commands[-4:] == [22, 178, 16, 189, 16, 21, 177]
    assert commands[int(rig.store.items[-1].param1)] == 189
    assert math.isnan(rig.store.items[home].param4) == (kind == "PX4")
    with pytest.raises(InputError, match=r"into: .*absent: cannot be read"):
        bench(kind, send="mission", into=str(tmp_path / "absent"))


def test_a_mission_that_arduplane_would_not_arm_with_fails(bench, tmp_path):
    (tmp_path / "own").write_text(waypoints(CIRCUIT))
    rig = bench("ArduPlane", send="mission", into=str(tmp_path / "own"))
    rig.store.lands_on_return = False
    assert upload(rig).message.startswith("failed: the autopilot says: PreArm: DO_LAND_START")
