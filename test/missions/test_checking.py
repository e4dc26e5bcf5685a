"""Judging and mending missions."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely

from support.corridors import item, jump, local, mission, pursue, town
from support.ground import cone, feature, grounded, layer, write_model, write_zones
from zono_planner.errors import InputError
from zono_planner.formats.exports.sequence import flown_order
from zono_planner.missions.checking import MissionChecker
from zono_planner.missions.mending import repair_mission
from zono_planner.missions.return_home import return_altitude

TOWER = ((-20, -20, 20, 20), 150)
UP, DOWN = item(84, -800, 0, 40), item(85, -800, 0, 0)
WEST, EAST, NORTH = item(16, -500, 0), item(16, 500, 0), item(16, 0, 600)


def verdict(scenario, *items, **more):
    return MissionChecker(scenario, **more).check(mission(*items))


def unsafe(scenario, *items, **more):
    check = verdict(scenario, *items, **more)
    return {(*leg.source[:2], leg.blocking_hazards[0].kind) for leg in check.unsafe_legs}


@pytest.mark.parametrize(
    ("items", "expected"),
    [
        ([UP, WEST, NORTH, WEST, DOWN], set()),
        ([UP, WEST, item(183), EAST, NORTH, DOWN], {(2, 4)}),
        ([item(16, -500, 0, 170), item(16, 500, 0, 170)], set()),
        ([item(16, -500, 0, 470, frame=0), item(16, 500, 0, 470, frame=5)], set()),
        ([item(16, -500, 0, 440, frame=0), item(16, 500, 0, 440, frame=5)], {(1, 2)}),
        ([WEST, NORTH, EAST, jump(1, 1), item(16, 500, 600)], {(3, 1)}),
        ([WEST, NORTH, EAST, jump(1, 0), item(16, 500, 600)], set()),
        ([WEST, jump(4, -1), EAST, NORTH], set()),
        ([WEST, item(600, parameters=(7,)), NORTH, EAST, item(601, parameters=(7, 3))], set()),
        ([NORTH, EAST, item(20)], {(2, 3)}),
        ([NORTH, item(17, 0, 110, parameters=(0, 0, 100))], {(2, 2)}),
        ([item(16, 0, 900), item(17, 0, 400, parameters=(0, 0, 100))], set()),
        ([item(16, -900, 0, 60), item(16, -200, 0, 170), item(16, 500, 0, 170)], {(2, 3)}),
        ([item(16, -900, 300), item(16, -400, 0, 40), item(21, 300, 0, 0)], {(2, 3)}),
    ],
)
def test_each_leg_that_is_flown_is_judged(items, expected):
    found = unsafe(town(TOWER, vehicle={"climb_rate": 1.5}), *items)
    assert {key[:2] for key in found} == expected


def test_a_turn_can_swing_into_a_tower_that_no_leg_comes_near():
    items = item(16, -600, 0), item(16, -75, 0, parameters=(0, 5)), item(16, -600, 60)
    track = pursue(local(items), [0, 5, 5], 18, 4 + 0j, 17)
    assert shapely.box(*TOWER[0]).distance(shapely.LineString(track)) < 20
    assert (2, 3, "building") in unsafe(town(TOWER), *items)


def test_a_canyon_is_unsafe_for_its_sky_alone():
    walls = ((-300, 30, 300, 60), 300), ((-300, -60, 300, -30), 300)
    assert unsafe(town(*walls), WEST, EAST) == {(1, 2, "sky")}
    assert not unsafe(town(*walls), item(16, -500, 0, 320), item(16, 500, 0, 320))


def test_altitudes_count_from_the_ground_at_home_or_follow_the_terrain(tmp_path):
    hill = write_model(tmp_path / "hill.tif", cone(60, 0, 0, slope=0.08), half=1400)
    scenario = grounded(town(), terrain={"file": hill, "horizon": 0})
    assert unsafe(scenario, WEST, EAST) == {(1, 2, "ground")}
    assert not unsafe(scenario, WEST, EAST, home_altitude=-30)
    assert not unsafe(scenario, replace(WEST, frame=10), replace(EAST, frame=10))
    assert not unsafe(scenario, *(replace(end, frame=0, altitude=300) for end in (WEST, EAST)))
    landing = (
        item(22, -800, 300, 30),
        item(16, -800, 600),
        item(16, -900, 400, 25),
        item(21, -800, 0, 0),
    )
    assert not unsafe(scenario, *landing)


def test_airspace_counts_between_its_limits(tmp_path):
    zones = write_zones(tmp_path / "z.json", feature((-50, -50, 50, 50), layer(100, 200)))
    fence = write_zones(tmp_path / "f.json", feature((-700, -300, 700, 300)))
    scenario = grounded(
        town(), airspace={"keep_out": zones, "fence": fence}, terrain={"ceiling": 130}
    )
    assert not unsafe(scenario, WEST, EAST)
    assert unsafe(scenario, item(16, -500, 0, 110), item(16, 500, 0, 110)) == {(1, 2, "zone")}
    assert unsafe(scenario, item(16, -500, 200, 128), item(16, 500, 200, 128)) == {
        (1, 2, "ceiling")
    }
    assert unsafe(scenario, WEST, NORTH) == {(1, 2, "fence")}


@pytest.mark.parametrize(
    ("items", "why"),
    [
        ([WEST, item(16, 1500, 0)], "leaves the scenario's area"),
        ([WEST, NORTH, item(30, 0, 0), EAST], "Item 3 has command 30"),
        ([WEST, NORTH, item(16, 9, 9, frame=1)], "in frame 1"),
        ([WEST, NORTH, item(179)], "moves home"),
        ([WEST], "no leg"),
    ],
)
def test_what_cannot_be_judged_is_listed_and_not_called_safe(items, why):
    check = verdict(town(), *items)
    assert (check.is_safe, check.unsafe_legs) == (False, [])
    assert why in " ".join(check.unchecked_notes)


def test_a_low_building_beside_a_pad_is_listed_and_a_tall_one_is_unsafe():
    def beside(height):
        return verdict(town(((-830, -10, -808, 10), height)), UP, WEST)

    assert beside(8).is_safe
    assert "Item 1: At (-800, 0) the leg passes 8 m" in beside(8).assumptions[0].replace(
        "-0)", "0)"
    )
    assert [leg.source[:2] for leg in beside(25).unsafe_legs] == [(1, 1)]


def test_repeats_are_walked_once_and_widen_the_time():
    loop = [WEST, NORTH, EAST, NORTH]
    order = flown_order(mission(*loop, jump(1, 10), item(20)))
    assert (len(order.numbers) + sum(map(len, order.repeated_laps)), order.numbers[-1]) == (56, 6)
    few, many = (verdict(town(), *loop, jump(1, n)).legs[-1].corridor.times[-1, 1] for n in (1, 5))
    assert many > few + 4 * 3100 / 22
    assert flown_order(mission(*loop, jump(1, -1), item(20))).is_endless
    with pytest.raises(InputError, match="item 2 jumps to an item"):
        flown_order(mission(WEST, jump(9, 1)))


def test_each_lap_of_a_delivery_takes_the_time_of_its_descent_and_of_its_climb():
    def lap_time(climb_rate, sink_rate):
        scenario = town(vehicle={"climb_rate": climb_rate, "sink_rate": sink_rate})
        lap = item(16, -500, 0, 60), item(94, 500, 0, 60), item(16, 0, 600, 60)
        two, three = (verdict(scenario, *lap, jump(1, n)).legs[-1].corridor for n in (2, 3))
        return three.times[-1, 1] - two.times[-1, 1]

    assert lap_time(1, 2) - lap_time(2, 2) == pytest.approx(60 / 1 - 60 / 2)
    assert lap_time(2, 1) - lap_time(2, 2) == pytest.approx(60 / 1 - 60 / 2)


def test_a_loiter_that_is_entered_from_two_sides_counts_once_in_each_lap():
    def lap_time(loiter_s):
        items = WEST, item(19, 500, 0, parameters=(loiter_s,)), NORTH
        two, three = (verdict(town(), *items, jump(2, n)).legs[-1].corridor for n in (2, 3))
        return three.times[-1, 1] - two.times[-1, 1]

    assert lap_time(150) - lap_time(100) == pytest.approx(50)


def test_the_return_altitude_clears_what_stands_between_the_legs_and_home(tmp_path):
    def lowest(scenario):
        checker = MissionChecker(scenario)
        return return_altitude(checker.check(mission(WEST, NORTH, EAST)), checker.router)

    aside = ((0, -500, 50, -450), 300)
    assert 155 < lowest(town(TOWER, aside)).above_home <= 160
    assert lowest(town(((0, 0, 9, 9), 0))).above_home is None
    assert "ceiling" in lowest(town(TOWER, terrain={"ceiling": 120})).reason


def flown_places(flown):
    return local([flown[n] for n in flown_order(flown).numbers])


@pytest.mark.parametrize(
    "items",
    [
        [UP, WEST, EAST, item(211), item(183), replace(WEST), DOWN],
        [WEST, NORTH, EAST, item(183), jump(1, -1)],
        [WEST, NORTH, EAST, item(183), jump(1, 2), item(16, 500, 700)],
        [item(16, -500, 0, 380, frame=0), item(16, 500, 0, 400, frame=0)],
        [NORTH, EAST, item(20)],
    ],
)
def test_mending_adds_waypoints_and_moves_nothing(items):
    checker, given = MissionChecker(town(TOWER)), mission(*items)
    before = checker.check(given)
    after, repairs = repair_mission(checker, before)
    assert (before.is_safe, after.is_safe) == (False, True)
    assert {repair.source[:2] for repair in repairs} == {
        leg.source[:2] for leg in before.unsafe_legs
    }

    def events(flown):
        """Each of the user's items as it is flown, with the last move before it."""
        found, last = [], None
        for one in (flown[number] for number in flown_order(flown).numbers):
            if one.command != 177 and any(one is own for own in items):
                found.append((one, None if one.is_navigation else last))
            last = one if one.is_navigation else last
        return found

    assert events(after.mission)[: len(items)] == events(given)[: len(items)]
    route = shapely.LineString(flown_places(after.mission))
    assert route.distance(shapely.box(*TOWER[0])) > 15
    assert all(math.isfinite(one.altitude) for one in after.mission.items)
    assert np.ptp([one.frame for one in after.mission.items if one.command == 16]) == 0


@pytest.mark.parametrize(
    ("items", "why"),
    [
        ([WEST, item(16, 0, 0)], "no route"),
        ([WEST, item(114, parameters=(50,)), item(183), EAST], "conditional actions"),
        ([item(16, -400, 0, 40), item(21, 300, 0, 0)], "cannot be added to a take-off"),
    ],
)
def test_what_cannot_be_mended_is_left_and_explained(items, why):
    checker = MissionChecker(town(TOWER))
    before = checker.check(mission(*items))
    after, [repair] = repair_mission(checker, before)
    assert after is before
    assert why in repair.reason
