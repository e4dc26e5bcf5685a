"""A route inside a user's mission, from either kind of file to either."""

import json
import math
from dataclasses import replace

import pytest

from support.drawn_plans import drawn_flight, drawn_plan
from support.missions import CIRCUIT, HOME, qgc_plan, waypoints
from support.mutations import damaged_bytes, damaged_json
from zono_planner.errors import InputError
from zono_planner.formats.exports.insertion import UserMission
from zono_planner.formats.exports.items import Item, Mission
from zono_planner.formats.exports.mission import mission_without_hold
from zono_planner.formats.exports.mission_files import qgc_plan_text, waypoints_text
from zono_planner.formats.exports.mission_reader import read_mission
from zono_planner.formats.exports.sequence import flown_order
from zono_planner.settings.sections import Limits, Origin
from zono_planner.world.frame import LocalFrame

PLAN = drawn_plan(drawn_flight([(20, 0)], hold=[(110, 0.3)]))
ROUTE = mission_without_hold(PLAN, PLAN.flights[0])
R = [178, 16, 16]
PATTERN = {
    "type": "ComplexItem",
    "complexItemType": "fwLandingPattern",
    "altitudesAreRelative": True,
    "landingApproachCoordinate": [35.69, 139.76, 40],
    "landCoordinate": [35.683, 139.762, 0],
    "loiterClockwise": False,
    "loiterRadius": 75,
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "own").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_mission(tmp_path / "own", Limits())

    return read


def around(mission):
    return UserMission(mission, "own").with_route(ROUTE)


def commands(mission):
    return [item.command for item in mission.items]


@pytest.mark.parametrize("write", [waypoints, qgc_plan])
@pytest.mark.parametrize("save", [waypoints_text, qgc_plan_text])
@pytest.mark.parametrize(
    ("items", "expected", "warning"),
    [
        (CIRCUIT, [22, *R, 189, 16, 21], "not checked against the map"),
        ([(22,), (16,), (16,), (21,)], [22, *R, 16, 21], ""),
        ([(22,), (17,), (21,)], [22, *R, 21], ""),
        ([(22,), (16,), (20,)], [22, *R, 20], ""),
        ([(22,), (189,), (31,), (21,)], [22, *R, 189, 31, 21], ""),
        ([(84,), (3000,), (16,), (3000,), (189,), (85,)], [84, 3000, *R, 3000, 189, 85], ""),
        ([(22,), (16,), (178, 0, 9), (16,), (20,)], [22, *R, 20], "left out: 3 (command 178)"),
        ([(22,), (16,), (177, 2, -1), (20,)], [22, *R, 20], "left out: 3 (command 177)"),
        ([(22,), (600, 7), (16,), (601, 7, -1), (20,)], [22, 600, *R, 20], "4 (command 601)"),
        ([(22,), (177, 4, 1), (16,), (20,)], [22, 177, 16, *R, 20], ""),
        ([(22,), (16,), (177, 99, 1)], [22, *R], "has no landing"),
        ([(16,), (189,), (16,), (21,)], [*R, 189, 16, 21], "has no take-off"),
    ],
)
def test_what_stays_and_what_goes(read, caplog, write, save, items, expected, warning):
    result = read(save(around(read(write(items)))))
    assert commands(result) == expected
    assert result.home.all_parameters[4:] == HOME
    assert warning in caplog.text


@pytest.mark.parametrize("write", [waypoints, qgc_plan])
@pytest.mark.parametrize("save", [waypoints_text, qgc_plan_text])
def test_kept_items_keep_their_values_and_jumps_their_targets(read, write, save):
    own = read(write([(22, 15), (16,), (189,), (16,), (177, 4, 2), (21, 25)]))
    *_, approach, jump, land = (result := read(save(around(own)))).items
    assert result.items[int(jump.parameters[0]) - 1] is approach
    for kept, old in ((result.items[0], own.items[0]), (land, own.items[-1])):
        assert kept.parameters[:3] == old.parameters[:3]
        assert kept.all_parameters[4:] == pytest.approx(old.all_parameters[4:], abs=1e-7)
        assert math.isnan(kept.parameters[3]) == (save is qgc_plan_text)


def test_a_plan_keeps_its_patterns_and_all_else(read, caplog):
    text = qgc_plan([(22,), {"type": "ComplexItem", "complexItemType": "survey"}, PATTERN])
    mission = around(read(text))
    own, new = json.loads(text), json.loads(qgc_plan_text(mission))
    first, *route, last = new["mission"].pop("items")
    assert (first, last, len(route)) == (own["mission"].pop("items")[0], PATTERN, 3)
    assert new == own | {"mission": own["mission"] | {"cruiseSpeed": 15}}
    plain = read(waypoints_text(mission))
    assert commands(plain) == [22, *R, 189, 31, 21]
    assert plain.items[-2].all_parameters == (1, -75, 0, 1, 35.69, 139.76, 40)
    assert "cannot hold the fence and rally points" in caplog.text


def test_the_joining_legs_are_measured(read, caplog):
    around(read(waypoints([(22,), (189,), (16,), (21,)])))
    assert "269 m to the route's start" in caplog.text
    assert "swing wide" not in caplog.text
    around(read(waypoints([(22,)]).replace("139.762", "139.77")))
    assert "will swing wide of the route" in caplog.text


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\t", "  ").replace("\n", "\r\n"),
        lambda text: text.replace("\n1", "\n# Take off\n\n1"),
        lambda text: text.replace(".", ","),
        lambda text: text.replace("\t", ","),
        lambda text: text.replace(".", ",").replace("\t", ";"),
        lambda text: '"' + text.replace("\t", '"\t"').replace("\n", '"\n"')[:-1],
        lambda text: "QGC WPL 120\n" + text.split("\n", 2)[2],
    ],
)
def test_other_spellings_of_a_waypoints_file(read, change):
    text = waypoints(CIRCUIT).replace("nan", "0")
    assert read(change(text)).items == read(text).items


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is not a mission"),
        ("QGC WPL 110\n", "holds no items"),
        (waypoints(CIRCUIT)[:-9], "line 9: has 10 columns"),
        (waypoints(CIRCUIT).replace("35.685", "135.685"), "line 4: .* is not a latitude"),
        (waypoints([(5001,)]), "holds a fence"),
        (waypoints([(189,), (21,), (22,)]), "comes before its take-off"),
        (qgc_plan([{"complexItemType": "spiral"}]), r"items\[0\]: the pattern 'spiral'"),
    ],
)
def test_a_bad_mission_is_refused_with_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        around(read(text))


def test_damage_gives_a_mission_or_a_clear_error(read):
    items, outcomes = [*CIRCUIT, (177, 5, 1)], set()
    files = [*damaged_bytes(waypoints(items).encode(), 150)]
    for data in files + [*damaged_json(json.loads(qgc_plan([*items, PATTERN])), 250)]:  # noqa: RUF005
        try:
            mission = around(read(data))
        except InputError:
            outcomes.add("refused")
        else:
            assert commands(read(waypoints_text(mission))) == commands(mission)
            assert commands(read(qgc_plan_text(mission))) == commands(mission)
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(
    ("name", "expected"),
    [("FW_mission_1.plan", [22, *R, 189, 31, 21]), ("CMAC-circuit.txt", [22, *R])],
)
def test_real_missions(shared, name, expected):
    own = read_mission(shared / "data/missions" / name, Limits())
    with pytest.raises(InputError, match="km from the route, so it is a mission for another place"):
        around(own)
    nearby = replace(PLAN, origin=Origin(own.home.lat, own.home.lon))
    assert (
        commands(UserMission(own, "own").with_route(mission_without_hold(nearby, PLAN.flights[0])))
        == expected
    )


def located(*items):
    """Each item is a command, then east and north if it has a place."""
    frame, made = LocalFrame(PLAN.origin), []
    for command, *place in [(16, 0, -300), *items]:
        lon, lat = frame.to_lon_lat(place).tolist() if place else (0, 0)
        made.append(Item(command, 3, lat=lat, lon=lon, altitude=65))
    return Mission(made[0], tuple(made[1:]), None)


def places_of_actions(mission):
    """Return each action's command, with where the last waypoint before it is."""
    frame, found = LocalFrame(PLAN.origin), []
    for item in mission.items:
        if item.is_navigation:
            here = frame.from_lon_lat((item.lon, item.lat)).round().tolist()
        elif item.command != 178:
            found.append((item.command, *here))
    return found


def out_and_back():
    flight = drawn_flight([(100, 0), (50, math.pi / 10), (100, 0)], start=(0, 0, 0))
    return mission_without_hold(drawn_plan(flight), flight)


def test_actions_stay_at_their_places():
    own = located(
        (22, 0, -300), (16, 0, 0), (206,), (16, 150, 8), (211,), (183,), (16, 400, 400),
        (16, 90, 96), (181,), (16, 900, 0), (3000,), (189,), (21, 0, -300),
    )  # fmt: skip
    found = places_of_actions(UserMission(own, "own").with_route(out_and_back()))
    assert found[:4] == [(206, 0, 0), (211, 150, 0), (183, 150, 0), (181, 90, 95)]
    assert [command for command, *_ in found[4:]] == [3000, 189]
    assert found[4][1:] == pytest.approx((3, 95), abs=1)


@pytest.mark.parametrize(
    ("items", "cause"),
    [
        ([(16, 150, 40), (211,), (20,)], r"item 3 \(command 211\) happens at item 2"),
        ([(16, 90, 96), (211,), (16, 150, 0), (183,), (20,)], "item 5 .* mission's order"),
        ([(16, 0, 0), (85, 9, 9), (84, 9, 9), (85, 0, 0)], r"takes off again \(item 4\)"),
    ],
)
def test_a_merge_that_would_change_what_the_mission_does_is_refused(items, cause):
    with pytest.raises(InputError, match=cause):
        UserMission(located((22, 0, -300), *items), "own").with_route(out_and_back())


def test_a_jump_over_a_failsafe_block_leads_to_the_route_and_the_real_landing(read):
    own = read(waypoints([(22,), (177, 5, -1), (19, 120), (20,), (16,), (189,), (16,), (21,)]))
    mission = around(own)
    flown = [mission[number].command for number in flown_order(mission).numbers]
    assert flown == [22, 177, *R, 189, 16, 21]
    assert commands(mission)[2:4] == [19, 20]
    with pytest.raises(InputError, match="jumps from the landing back to item 2"):
        around(read(waypoints([(22,), (16,), (189,), (177, 2, 1), (21,)])))
